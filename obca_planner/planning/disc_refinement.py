"""Refining a route by CIAO in place of OBCA."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from obca_planner.geometry.field import GridDistance
from obca_planner.geometry.grid import OccupancyGrid, OccupancySettings
from obca_planner.geometry.mover import ORIGIN
from obca_planner.geometry.point_distance import BoundaryDistance, ShapeDistance
from obca_planner.optimization.disc_ciao import DiscCiao, DiscSpace, ball_reach
from obca_planner.optimization.legs import GearedMotion
from obca_planner.optimization.warm_start import Route, warm_start
from obca_planner.planning.distances import distance_in
from obca_planner.planning.refinement import ITERATIONS, Refiner, solver_order
from obca_planner.planning.task import Checked, Task
from obca_planner.vehicles.discs import covering_discs
from obca_planner.vehicles.kinematics import Motion

LEAST_SEEN = 0.5  # of the room in the tightest places, which the field must show to be of use


@dataclass(frozen=True)
class DiscRefiner(Refiner):
    room: DiscSpace

    def optimize(self, guess: GearedMotion) -> Checked | None:
        for solver, caution in zip(solver_order(self.task.settings.solver), (1.0, 2.0), strict=True):
            problem = self.optimizer(guess, caution)
            if optimum := self._solve(problem, guess, solver, ITERATIONS):
                return self._pruned(optimum, solver)
            if problem.is_stuck:
                break
        return None

    def optimizer(self, guess: GearedMotion, caution: float = 1.0) -> DiscCiao:
        return DiscCiao(self.setup, self.room, guess, self.task.scene.scenario.ciao, caution)


def prepared(task: Task, lead_in: Motion, route: Route) -> tuple[Refiner, GearedMotion]:
    """The refiner, and a warm start whose steps fit their balls."""
    guess = warm_start(task.search_space, route, lead_in.end, task.limits)
    room = _disc_space(task, guess.motion)
    return DiscRefiner(task, lead_in, room), room.fitted(guess)


def _disc_space(task: Task, guess: Motion) -> DiscSpace:
    """A map's field is quicker than its edges, but can hide half a cell of a passage that has no more to spare."""
    discs = covering_discs(task.vehicle)
    cap = 2 * ball_reach(task.limits, task.body_length) + discs.radii.max() + task.space.margin
    exact = DiscSpace(task.space, task.limits, discs, BoundaryDistance(task.space.obstacles, cap))
    if not task.scene.scenario.map or task.space.obstacles is not task.scene.index:
        return exact
    field = DiscSpace(task.space, task.limits, discs, distance_in(task.scene, cap))
    true, seen = exact.spare(guess), field.spare(guess)
    return exact if ((seen < LEAST_SEEN * true) & (true > 0)).any() else field


@cache
def load_kernels() -> None:
    """Compile or load the distance kernels, which OBCA does not need."""
    grid = OccupancyGrid(np.zeros((2, 2), np.int8), 1.0)
    for distance in (GridDistance(grid, OccupancySettings()), ShapeDistance((), ORIGIN, 1.0)):
        distance(np.ones((1, 2)))
