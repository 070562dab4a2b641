"""The least intrusive trajectory, for when no clear one exists.

A body that is thinner all round by some depth finds the way, and the depth is halved for as long as it does. The true
body is then optimised along it with slack, as in problems (13) and (18) of the OBCA paper. A last search asks whether
another way is shallower than the result.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely

from obca_planner.errors import PlanningError
from obca_planner.geometry.shapes import Circle, Polygon
from obca_planner.limits import MAX_FOOTPRINT_VERTICES
from obca_planner.optimization.legs import GearedMotion
from obca_planner.optimization.warm_start import STEP_TIME
from obca_planner.options.planner import GoalTolerance
from obca_planner.planning.attempts import clear_manoeuvre
from obca_planner.planning.depth import Intrusion, worst_intrusion
from obca_planner.planning.refinement import Refiner
from obca_planner.planning.scene import Scene
from obca_planner.planning.task import Manoeuvre, Task, attempt
from obca_planner.vehicles.kinematics import Motion
from obca_planner.vehicles.vehicle import Shape

DEEPEST = 0.85  # of the radius of the largest disc in the body; any deeper, and no side is the way out
RESOLUTION = 0.01  # of that radius
GAIN = 0.8  # the share of a depth at which another way is looked for
SEARCH_SHARE, SEARCH_CHECKPOINTS = 0.2, 24  # of the time left
SETTLINGS = 3


class _Candidate(NamedTuple):
    manoeuvre: Manoeuvre
    intrusion: Intrusion


def least_intrusive(task: Task, refusal: PlanningError) -> tuple[Manoeuvre, Intrusion]:
    """Its `checked` is the true body's, and has passed only if the manoeuvre turned out to be clear after all."""
    depth, finest = (share * task.space.body.disc_radius for share in (DEEPEST, RESOLUTION))
    if (path := attempt(_thinned(task, depth, "search"), clear_manoeuvre, 0.5)) is None:
        task.budget.raise_if_cancelled()
        concession = f"reaches in by {depth:.2g} m or less" if depth else "only gives up the margin"
        raise PlanningError(refusal.code, f"{refusal} Nor is there a way that {concession}.")
    while depth > finest and (other := _path(task, depth / 2)):
        depth, path = depth / 2, other
    best, too_little = _polished(task, depth, path), depth / 2
    while (depth := GAIN * min(depth, best.intrusion.penetration.depth)) > too_little and (path := _path(task, depth)):
        best = max(best, _polished(task, depth, path), key=lambda each: each.intrusion.clearance)
    task.budget.raise_if_cancelled()
    return best


def _path(task: Task, depth: float) -> Manoeuvre | None:
    return attempt(_thinned(task, depth, "search"), clear_manoeuvre, SEARCH_SHARE, SEARCH_CHECKPOINTS)


def _polished(task: Task, depth: float, path: Manoeuvre) -> _Candidate:
    found, standing = [path], Motion.standing(task.start)
    if task.settings.method == "obca" and len(path.checked.motion.inputs):
        thin = attempt(_thinned(task, depth, "obca"), clear_manoeuvre, 0.5) or path
        guess = GearedMotion.of(thin.checked.motion)
        judge = Refiner(_thinned(task, DEEPEST * task.space.body.disc_radius, "obca"), standing)
        setup = Refiner(task, standing).setup._replace(soft=True)
        checked = judge.settle(guess if thin.optimized else guess.in_steps_of(STEP_TIME), setup, SETTLINGS)
        found = [*([thin._replace(checked=checked, optimized=True)] if checked else []), thin, path]
    found = [each._replace(checked=task.check(each.checked.motion)) for each in found]
    candidates = [_Candidate(each, worst_intrusion(task.scene, each.checked.trajectory)) for each in found]
    enough = max(each.intrusion.clearance for each in candidates) - RESOLUTION * task.space.body.disc_radius / 2
    return next(each for each in candidates if each.intrusion.clearance >= enough)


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
    pieces = shapely.get_parts(shapely.Polygon(body.corners).buffer(-depth, quad_segs=2))
    ring, tolerance = max(pieces, key=lambda piece: piece.area).exterior, 1e-6
    while len(ring.coords) > MAX_FOOTPRINT_VERTICES:
        ring, tolerance = ring.simplify(tolerance), 2 * tolerance
    return Polygon(np.array(ring.coords[:-1]))
