"""OBCA: build the problem around a warm start, solve it, and tighten it where a check fails."""

import numpy as np

from obca_planner.budget import Budget
from obca_planner.geometry.body import convex_parts
from obca_planner.geometry.pose import Floats, place
from obca_planner.geometry.space import Space
from obca_planner.optimization import fatrop, ipopt
from obca_planner.optimization.avoidance import planes
from obca_planner.optimization.legs import GearedMotion
from obca_planner.optimization.pieces import Sweeps, find_pieces
from obca_planner.optimization.transcription import Transcription, transcribe
from obca_planner.optimization.warm_start import step_targets, stride, swept_corners
from obca_planner.vehicles.bicycle import Limits, Motion

REACH = 1.15  # strides, within which obstacles get a line
SHIFT = 1.0  # strides, that a pose may move from the warm start along each axis
TURN = 0.6  # rad that a pose may turn from the warm start
COMFORT = 0.08  # of the body's width

SOLVERS = {"fatrop": fatrop.solve, "ipopt": ipopt.solve}


class Obca:
    def __init__(self, space: Space, start: GearedMotion, limits: Limits, caution: float = 1.0) -> None:
        """More `caution` keeps the result nearer to its warm start."""
        self._space, self._limits = space, limits
        self._parts = convex_parts(space.body.corners)
        self._start = start
        self._poses = self._start.motion.states[:, :3]
        length, steps = stride(limits, 2 * space.body.half_length), len(self._start.gears)
        self._targets = step_targets(space, self._poses)
        self._leeway = np.tile(np.array([SHIFT * length, SHIFT * length, TURN]) / caution, (steps + 1, 1))
        self._reaches = np.full(steps, REACH * length)
        self._thorough = np.zeros(steps, bool)

    def solve(self, solver: str, budget: Budget, max_iterations: int) -> Motion | None:
        """None if the solver did not converge."""
        transcription = self.transcription()
        solution = SOLVERS[solver](transcription.problem, budget, max_iterations)
        return transcription.motion(solution.values) if solution.converged else None

    def tighten(self, motion: Motion, shortfalls: Floats) -> None:
        """Prepare to solve again, after `motion` came too near an obstacle in each step by `shortfalls`."""
        failed = shortfalls > 0
        failed = failed | np.r_[failed[1:], False] | np.r_[False, failed[:-1]]
        corners = self._space.body.corners
        moved = np.linalg.norm(place(corners, motion.states[:, :3]) - place(corners, self._poses), axis=2).max(axis=1)
        moved = np.maximum(moved[:-1], moved[1:])
        self._reaches = np.maximum(self._reaches, moved + failed * self._space.body.half_width)
        # Where everything was in the problem already, the fault lies in how well it models the motion.
        self._targets = self._targets + self._thorough * np.minimum(2 * shortfalls, 0.01 * self._space.body.half_width)
        self._thorough |= failed

    def transcription(self) -> Transcription:
        width = 2 * self._space.body.half_width
        transcription = transcribe(self._start, self._limits, self._leeway, COMFORT * width)
        moving = np.flatnonzero(self._start.gears)
        for part in self._parts:
            sweeps = Sweeps(swept_corners(part, self._poses)[moving], self._targets[moving])
            pieces = find_pieces(self._space.obstacles, sweeps, self._reaches[moving], width)
            pieces = pieces._replace(steps=moving[pieces.steps])
            planes.keep_clear(transcription, part, pieces, self._targets, self._thorough)
        return transcription
