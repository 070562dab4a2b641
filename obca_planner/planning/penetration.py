"""The least intrusive trajectory, for when no clear one exists.

A body that is thinner all round by some depth finds the way; bisection finds the least depth that has one. The true
body is then optimised along it with slack, as in problems (13) and (18) of the OBCA paper.
"""

from dataclasses import replace

import numpy as np
import shapely

from obca_planner.errors import PlanningError
from obca_planner.geometry.shapes import Circle, Polygon
from obca_planner.limits import MAX_FOOTPRINT_VERTICES
from obca_planner.optimization.legs import GearedMotion
from obca_planner.options.planner import GoalTolerance
from obca_planner.planning.attempts import clear_manoeuvre
from obca_planner.planning.depth import worst_intrusion
from obca_planner.planning.refinement import Refiner
from obca_planner.planning.scene import Scene
from obca_planner.planning.task import Manoeuvre, Task, attempt
from obca_planner.vehicles.bicycle import Motion
from obca_planner.vehicles.vehicle import Shape

DEEPEST = 0.85  # of the radius of the largest disc in the body; any deeper, and no side is the way out
RESOLUTION = 0.02  # of that radius
MISSES = 3  # searches that may fail
SEARCH_SHARE = 0.15  # of the time left
SEARCH_CHECKPOINTS = 30
SETTLINGS = 3


def least_intrusive(task: Task, refusal: PlanningError) -> Manoeuvre:
    """Its `checked` is the true body's, and has passed only if the manoeuvre turned out to be clear after all."""
    deepest = DEEPEST * task.space.body.disc_radius
    depth, fallback = _least_depth(task, deepest)
    if fallback is None:
        task.budget.raise_if_cancelled()
        raise PlanningError(refusal.code, f"{refusal} Nor is there a way that reaches in by {deepest:.2g} m or less.")
    found = [fallback]
    if task.settings.method == "obca" and (thin := attempt(_thinned(task, depth, "obca"), clear_manoeuvre, 0.5)):
        setup = Refiner(task, Motion.standing(task.start)).setup._replace(soft=True)
        judge = Refiner(_thinned(task, deepest, "obca"), Motion.standing(task.start))
        checked = judge.settle(GearedMotion.of(thin.checked.motion), setup, SETTLINGS) if thin.optimized else None
        found = [*([thin._replace(checked=checked)] if checked else []), thin, fallback]
    task.budget.raise_if_cancelled()
    found = [each._replace(checked=task.check(each.checked.motion)) for each in found]
    clearances = np.array([worst_intrusion(task.scene, each.checked.trajectory).clearance for each in found])
    return found[int(np.argmax(clearances >= clearances.max() - RESOLUTION * deepest / 4))]


def _least_depth(task: Task, deepest: float) -> tuple[float, Manoeuvre | None]:
    best = attempt(_thinned(task, deepest, "search"), clear_manoeuvre, 0.4)
    too_little, enough, misses = 0.0, deepest, 0
    while best and misses < MISSES and enough - too_little > RESOLUTION * deepest:
        depth = (too_little + enough) / 2
        if other := attempt(_thinned(task, depth, "search"), clear_manoeuvre, SEARCH_SHARE, SEARCH_CHECKPOINTS):
            best, enough = other, depth
        else:
            too_little, misses = depth, misses + 1
    return enough, best


def _thinned(task: Task, depth: float, method: str) -> Task:
    scenario = task.scene.scenario
    vehicle = replace(scenario.vehicle, footprint=None, body=(_eroded(task, depth),))
    planner = replace(scenario.planner, method=method)
    thin = replace(scenario, vehicle=vehicle, margin=0.0, planner=planner, goal_tolerance=GoalTolerance())
    return Task.of(Scene(thin, task.scene.frame, task.scene.index, vehicle.geometry), task.budget, task.stopwatch)


def _eroded(task: Task, depth: float) -> Shape:
    body = task.space.body
    if body.is_disc:
        return Circle((body.disc_x, body.disc_y), body.disc_radius - depth)
    pieces = shapely.get_parts(shapely.Polygon(body.corners).buffer(-depth, join_style="mitre"))
    ring, tolerance = max(pieces, key=lambda piece: piece.area).exterior, 1e-6
    while len(ring.coords) > MAX_FOOTPRINT_VERTICES:
        ring, tolerance = ring.simplify(tolerance), 2 * tolerance
    return Polygon(np.array(ring.coords[:-1]))
