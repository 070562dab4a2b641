"""The `planes` formulation: for each step and piece, a line with the body on one side and the piece on the other.

With the normal n = (cos angle, sin angle),

    n . (corner - anchor) >= offset                                  for the body's corners, all through the step
    n . (vertex - anchor) + radius + clearance + extra <= offset     for the piece's vertices.

This is OBCA's dual condition with n = A'λ, in two variables and with no equality. Over a step a corner follows a
curve, which to fourth order is the cubic with its positions and velocities at both ends. That cubic lies in the hull
of its four Bézier points, so those are what the line has to hold.
"""

from functools import cache

import casadi as ca
import numpy as np

from obca_planner.geometry.pose import Floats, Ints, place
from obca_planner.optimization.pieces import SWING, Pieces
from obca_planner.optimization.problem import Block, Problem
from obca_planner.optimization.transcription import Transcription
from obca_planner.vehicles.bicycle import YAW, advance

STEADYING = 0.15  # s for each square metre or square radian that a line moves


def keep_clear(transcription: Transcription, part: Floats, pieces: Pieces, targets: Floats, thorough: Ints) -> None:
    """Keep one convex part of the body clear of its pieces.

    Only the corners that face a piece are held to its line, except at the steps where `thorough` is true.
    """
    problem, states, steps = transcription.problem, transcription.guess.motion.states, pieces.steps
    normals = np.column_stack([np.cos(pieces.angles), np.sin(pieces.angles)])
    corners = place(part, states[:, :3])
    heights = np.minimum(*(np.einsum("pcd,pd->pc", corners[at] - pieces.anchors[:, None], normals)
                           for at in (steps, steps + 1)))  # fmt: skip
    vertices = pieces.vertices[:, :2] - pieces.anchors[pieces.owners]
    needs = pieces.vertices[:, 2] + targets[steps[pieces.owners]]
    fronts = np.full(len(steps), -np.inf)
    np.maximum.at(fronts, pieces.owners, (vertices * normals[pieces.owners]).sum(axis=1) + needs)
    lines = _add_lines(problem, pieces, (fronts + heights.min(axis=1)) / 2)

    variables = np.column_stack([lines[pieces.owners], transcription.extra_clearance[steps[pieces.owners]]])
    problem.add(_vertex_block(), variables, np.column_stack([vertices, needs]), lower=0.0)

    piece, corner = np.nonzero(_facing(part, pieces.angles - states[steps, YAW]) | thorough[steps, None])
    step = steps[piece]
    lower = np.zeros((len(piece), 4))
    at_rest = transcription.guess.rolling_gears == 0  # where two Bézier points are one
    lower[at_rest[step], 1] = lower[at_rest[step + 1], 2] = -np.inf
    parameters = np.column_stack([part[corner], pieces.anchors[piece], np.full(len(piece), transcription.wheelbase)])
    problem.add(_corner_block(), np.column_stack([transcription.step_variables[step], lines[piece]]), parameters, lower)


def _add_lines(problem: Problem, pieces: Pieces, offsets: Floats) -> Ints:
    guess, swing = np.column_stack([pieces.angles, offsets]), np.array([SWING, np.inf])
    lines = problem.add_variables(pieces.steps, guess, guess - swing, guess + swing)
    problem.add(_steadying_block(), lines, guess)
    return lines


def _facing(part: Floats, angles: Floats) -> Ints:
    """For each normal, in the body's frame, the corners that are lowest along it or along one near it."""
    swung = angles[:, None] + np.linspace(-SWING, SWING, 2 * len(part) - 3)
    lowest = (np.cos(swung)[..., None] * part[:, 0] + np.sin(swung)[..., None] * part[:, 1]).argmin(axis=2)
    return (lowest[..., None] == np.arange(len(part))).any(axis=1)


@cache
def _corner_block() -> Block:
    variables, parameters = ca.SX.sym("variables", 10), ca.SX.sym("parameters", 5)
    *state, acceleration, rate, duration, angle, offset = ca.vertsplit(variables)
    forward, left, anchor_x, anchor_y, wheelbase = ca.vertsplit(parameters)

    def height_and_climb(x: ca.SX, y: ca.SX, yaw: ca.SX, speed: ca.SX, steering: ca.SX) -> tuple[ca.SX, ca.SX]:
        along, across = ca.cos(angle - yaw), ca.sin(angle - yaw)
        axle = ca.cos(angle) * (x - anchor_x) + ca.sin(angle) * (y - anchor_y) - offset
        climb = speed * (along + ca.tan(steering) / wheelbase * (across * forward - along * left))
        return axle + along * forward + across * left, climb * duration / 3

    first, first_climb = height_and_climb(*state)
    last, last_climb = height_and_climb(*advance(state, (acceleration, rate, duration), wheelbase, ca))
    return Block.of("corner", variables, parameters, [first, first + first_climb, last - last_climb, last])


@cache
def _vertex_block() -> Block:
    variables, parameters = ca.SX.sym("variables", 3), ca.SX.sym("parameters", 3)
    (angle, offset, extra), (x, y, need) = ca.vertsplit(variables), ca.vertsplit(parameters)
    return Block.of("vertex", variables, parameters, [offset - ca.cos(angle) * x - ca.sin(angle) * y - need - extra])


@cache
def _steadying_block() -> Block:
    """A line that touches nothing could lie anywhere. A slight pull to where it began gives the solver one answer."""
    variables, start = ca.SX.sym("variables", 2), ca.SX.sym("start", 2)
    return Block.of("steadying", variables, start, cost=STEADYING * ca.sumsqr(variables - start))
