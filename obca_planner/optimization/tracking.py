"""The course report's cost (11): squared errors from the goal at each step, and heavier ones at the end."""

from functools import cache

import casadi as ca
import numpy as np

from obca_planner.optimization.problem import Block
from obca_planner.optimization.transcription import Transcription
from obca_planner.options.planner import TrackingCost
from obca_planner.vehicles.kinematics import ACCELERATION, DURATION, Motion

DOMINANCE = 25.0  # what the largest weight is scaled to, for each second; the transcription's cost then only smooths
CALM = 0.02  # s², on the steering rate; the report has no such term, and its wheel chatters


def track_goal(transcription: Transcription, cost: TrackingCost) -> None:
    """The last state is the goal itself, so the final weights have nothing to act on."""
    weights = np.array([cost.position, cost.heading, cost.speed, cost.inputs])
    goal = transcription.guess.motion.states[-1, :3]
    distance = np.linalg.norm(transcription.guess.motion.states[:, :2] - goal[:2], axis=1).max()
    scale = DOMINANCE / max(weights.max(), 1e-9) / max(distance, 1.0)
    transcription.problem.add(_tracking_block(), transcription.step_variables, np.r_[goal, scale * weights])


def tracking_cost(motion: Motion, cost: TrackingCost) -> float:
    """The weighted squared errors from its end, integrated over time."""
    offsets, inputs = motion.states[:-1] - np.r_[motion.states[-1, :3], 0, 0], motion.inputs
    squares = offsets**2 @ (cost.position, cost.position, cost.heading, cost.speed, cost.inputs)
    return float((squares + cost.inputs * inputs[:, ACCELERATION] ** 2) @ inputs[:, DURATION])


@cache
def _tracking_block() -> Block:
    variables, goal, weights = ca.SX.sym("variables", 8), ca.SX.sym("goal", 3), ca.SX.sym("weights", 4)
    _, _, yaw, speed, steering, acceleration, rate, duration = ca.vertsplit(variables)
    errors = [ca.sumsqr(variables[:2] - goal[:2]), (yaw - goal[2]) ** 2, speed**2, acceleration**2 + steering**2]
    cost = duration * (ca.dot(weights, ca.vertcat(*errors)) + CALM * rate**2)
    return Block.of("tracking", variables, ca.vertcat(goal, weights), cost=cost)
