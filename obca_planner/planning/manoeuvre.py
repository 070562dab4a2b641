"""Algorithm 1 of H-OBCA for one task: search, optimise, and fall back on the search path."""

import math
from dataclasses import replace

import numpy as np

from obca_planner.errors import PlanningError
from obca_planner.geometry.pose import Floats, Pose
from obca_planner.optimization.warm_start import Route, warm_start
from obca_planner.planning.refinement import Refiner
from obca_planner.planning.routes import chained, first_leg_length, route_of_arcs, route_of_motion
from obca_planner.planning.search_motion import stop_and_steer, ways_to_stop
from obca_planner.planning.task import Checked, Manoeuvre, Task
from obca_planner.search.connect import Port
from obca_planner.search.hybrid_a_star import find_path, rules_for
from obca_planner.vehicles.bicycle import Motion

CREEP = 0.002  # of the body's length; a car that can stop within this does so before anything is optimised
STOPS_TRIED = 3


def find_manoeuvre(task: Task) -> Manoeuvre | None:
    """None if the search finds no path."""
    if task.settings.method == "obca" and _is_rolling(task) and (onward := _rolling_on(task)):
        return onward
    for braking in clear_stops(task):
        if (arcs := _search(task, braking.end.pose)) is not None:
            return _along(task, braking, arcs)
    return None


def clear_stops(task: Task) -> list[Motion]:
    """The ways to bring the car to rest that pass the verifier, gentlest first. For a car at rest, standing still."""
    if not task.start.speed and not (task.limits.wheelbase is None and task.start.steering):
        return [Motion.standing(task.start)]
    stops = []
    for braking in ways_to_stop(task.start, task.vehicle, task.limits):
        if replace(task, goal=braking.end.pose).check(braking).passed:
            stops.append(braking)
            # A car that can reverse gets from one place to stop to any other.
            if task.limits.reverse_speed or len(stops) == STOPS_TRIED:
                break
    if not stops:
        speed = abs(task.start.speed)
        raise PlanningError("no_path", f"at {speed:g} m/s the car cannot stop clear of the obstacles. Brake first.")
    return stops


def _is_rolling(task: Task) -> bool:
    return task.start.speed**2 / (2 * task.limits.acceleration) > CREEP * task.body_length


def _rolling_on(task: Task) -> Manoeuvre | None:
    """Search from where the car is now. That path is of use only if it begins in this gear, with room to brake."""
    arcs = _search(task, task.start.pose)
    if arcs is None or not len(arcs):
        return None
    route = route_of_arcs(task.start.pose, arcs, task.body_length)
    room = first_leg_length(route) * math.copysign(1, task.start.speed)
    if room < task.start.speed**2 / (2 * task.vehicle.max_acceleration):
        return None
    checked = _refined(task, Motion.standing(task.start), route, briefly=True)
    return Manoeuvre(checked, True, route.poses) if checked else None


def _search(task: Task, start: Pose) -> Floats | None:
    with task.stopwatch.timing("search"):
        port = Port((start.x, start.y, start.yaw), (0.0, float(np.sign(task.start.speed))))
        goal = (task.goal.x, task.goal.y, task.goal.yaw)
        return find_path(task.search_space, rules_for(task.limits, task.body_length), port, goal, task.budget)


def _along(task: Task, braking: Motion, arcs: Floats) -> Manoeuvre:
    onward = route_of_arcs(braking.end.pose, arcs, task.body_length)
    whole = chained(route_of_motion(braking, task.limits.wheelbase), onward) if task.start.speed else onward
    checked = None
    if task.settings.method == "obca" and len(arcs):
        if _is_rolling(task):
            checked = _refined(task, Motion.standing(task.start), whole, briefly=True)
        checked = checked or _refined(task, braking, onward, briefly=False)
    task.budget.raise_if_cancelled()
    if checked:
        return Manoeuvre(checked, True, whole.poses)
    checked = task.check(braking.then(stop_and_steer(braking.end, arcs, task.limits)))
    if not checked.passed:
        raise PlanningError("no_path", "the only path found is too tight to be verified. Lower margin a little.")
    return Manoeuvre(checked, False, whole.poses)


def _refined(task: Task, lead_in: Motion, route: Route, briefly: bool) -> Checked | None:
    with task.stopwatch.timing("optimize"):
        guess = warm_start(task.space, route, lead_in.end, task.limits)
    refiner = Refiner(task, lead_in)
    return refiner.try_briefly(guess) if briefly else refiner.optimize(guess)
