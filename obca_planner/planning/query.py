"""One query, from its scenario to a verified trajectory."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from obca_planner.budget import Budget
from obca_planner.errors import PlanningError
from obca_planner.geometry.pose import Floats, Pose
from obca_planner.optimization import fatrop
from obca_planner.optimization.obca import Obca, Optimum
from obca_planner.optimization.warm_start import Route
from obca_planner.planning.ends import is_within_tolerance, require_clear, space_between, usable_goal
from obca_planner.planning.result import PlanResult
from obca_planner.planning.sampling import sample
from obca_planner.planning.scene import Scene
from obca_planner.planning.search_motion import route_of_arcs, route_of_trajectory, stop_and_steer, ways_to_stop
from obca_planner.planning.verifier import verify
from obca_planner.scenario import Scenario
from obca_planner.search.connect import Port
from obca_planner.search.hybrid_a_star import find_path, rules_for
from obca_planner.trajectory import Trajectory
from obca_planner.vehicles.bicycle import Limits, Motion
from obca_planner.vehicles.car import CarState

REPAIRS = 3
POLISHES = 2
POSES_PER_LENGTH = 40  # along a route, for each length of the body
DEBUG: list = []


class Checked(NamedTuple):
    trajectory: Trajectory
    clearance: float
    passed: bool
    shortfalls: Floats  # for each step of its motion


class Query:
    """Everything but the result is in the scene's frame."""

    def __init__(self, scenario: Scenario, budget: Budget) -> None:
        self._began = time.perf_counter()
        self._timings = dict.fromkeys(("prepare", "search", "optimize", "verify"), 0.0)
        self._scenario, self._budget = scenario, budget
        self._limits = Limits.of(scenario.vehicle, scenario.planner.reserve)
        with self._timing("prepare"):
            self._scene = scene = Scene.of(scenario)
            start, goal = scene.local(scenario.start.pose), scene.local(scenario.goal)
            self._start = CarState(*start, *scenario.start[3:])
            require_clear(scene, start, "start")
            self._is_there = scenario.start.speed == 0 and is_within_tolerance(scene, start, goal)
            self._goal = start if self._is_there else usable_goal(scene, goal)
            require_clear(scene, self._goal, "goal")
            self._space = space_between(scene, start, self._goal)

    def answer(self) -> PlanResult:
        braking, arcs = self._search()
        route = self._route(braking, arcs)
        wants_optimum = self._scenario.planner.method == "obca"
        checked = self._optimize(route) if wants_optimum and len(route.distances) else None
        optimized = checked is not None or (wants_optimum and self._is_there)
        self._budget.raise_if_cancelled()
        checked = checked or self._check(braking.then(stop_and_steer(braking.end, arcs, self._limits)))
        if not checked.passed:
            raise PlanningError("no_path", "the only path found is too tight to be verified. Lower margin a little.")
        path = np.column_stack([self._scene.frame.to_world(route.poses[:, :2]), route.poses[:, 2] + self._yaw_shift])
        timings = {**self._timings, "total": time.perf_counter() - self._began}
        return PlanResult(self._in_world(checked.trajectory), optimized, checked.clearance, path, timings)

    def _search(self) -> tuple[Motion, Floats]:
        """A way to stop, which is no motion for a car at rest, and the arcs from there to the goal."""
        can_stop = False
        for braking in ways_to_stop(self._start, self._scenario.vehicle, self._limits):
            if self._start.speed and not self._check(braking, braking.end.pose).passed:
                continue
            if self._is_there or (braking.inputs.size and is_within_tolerance(self._scene, braking.end.pose, self._goal)):
                self._goal = braking.end.pose
                return braking, np.empty((0, 2))
            if (arcs := self._arcs_from(braking.end)) is not None:
                return braking, arcs
            can_stop = True
            if self._limits.reverse_speed:  # it could have backed up to any other place to stop
                break
        if not can_stop:
            speed = abs(self._start.speed)
            raise PlanningError("no_path", f"at {speed:g} m/s the car cannot stop clear of the obstacles. Brake first.")
        gears = "" if self._limits.reverse_speed else " without reversing"
        raise PlanningError(
            "no_path",
            f"no way to the goal{gears} keeps the body {self._scenario.margin:g} m clear of the obstacles. "
            "Check that the goal is not walled in, or lower margin.",
        )

    def _arcs_from(self, rest: CarState) -> Floats | None:
        with self._timing("search"):
            port = Port(tuple(rest.pose), (0.0, float(np.sign(self._start.speed))))
            rules = rules_for(self._limits, 2 * self._scene.body.half_length)
            arcs = find_path(self._space, rules, port, tuple(self._goal), self._budget)
        full_lock = self._scenario.vehicle.max_steering_angle
        if arcs is None and not rules.can_reverse and self._limits.steering < full_lock:
            self._limits = self._limits._replace(steering=full_lock)  # a plan with no reserve is better than none
            return self._arcs_from(rest)
        return arcs

    def _route(self, braking: Motion, arcs: Floats) -> Route:
        route = route_of_arcs(braking.end.pose, arcs, 2 * self._scene.body.half_length / POSES_PER_LENGTH)
        if not braking.inputs.size:
            return route
        first = route_of_trajectory(sample(braking, self._limits.wheelbase)[0])
        return Route(np.vstack([first.poses, route.poses[1:]]), np.r_[first.distances, route.distances])

    def _optimize(self, route: Route) -> Checked | None:
        first = self._scenario.planner.solver if fatrop.is_available() else "ipopt"
        second = "ipopt" if first == "fatrop" or not fatrop.is_available() else "fatrop"
        for solver, caution in ((first, 1.0), (first, 4.0), (second, 2.0)):
            if outcome := self._solve(route, solver, caution):
                break
        else:
            return None
        for _ in range(POLISHES):
            if not outcome[0].is_confined:
                break
            better = self._solve(route_of_trajectory(outcome[1].trajectory), solver, 1.0)
            if not better or better[1].trajectory.duration >= outcome[1].trajectory.duration:
                break
            outcome = better
        return outcome[1]

    def _solve(self, route: Route, solver: str, caution: float) -> tuple[Optimum, Checked] | None:
        with self._timing("optimize"):
            problem = Obca(self._space, route, self._start, self._limits, caution)
        for _ in range(1 + REPAIRS):
            with self._timing("optimize"):
                optimum = None if self._budget.spent else problem.solve(solver, self._budget)
            if optimum is None:
                break
            checked = self._check(optimum.motion)
            if checked.passed:
                return optimum, checked
            if not checked.shortfalls.any():
                break
            problem.tighten(optimum.motion, checked.shortfalls)
        return None

    def _check(self, motion: Motion, goal: Pose | None = None) -> Checked:
        with self._timing("verify"):
            trajectory, steps = sample(motion, self._limits.wheelbase)
            verdict = verify(self._space, self._scenario.vehicle, trajectory, self._start, goal or self._goal)
            shortfalls = np.zeros(len(motion.inputs))
            np.maximum.at(shortfalls, steps, verdict.shortfalls)
            DEBUG.append((round(trajectory.duration, 1), verdict.faults))
            return Checked(trajectory, verdict.clearance, not verdict.faults, shortfalls)

    @property
    def _yaw_shift(self) -> float:
        return self._scenario.start.yaw - self._start.yaw

    def _in_world(self, trajectory: Trajectory) -> Trajectory:
        x, y = self._scene.frame.to_world(np.column_stack([trajectory.x, trajectory.y])).T
        return replace(trajectory, x=x, y=y, yaw=trajectory.yaw + self._yaw_shift)

    @contextmanager
    def _timing(self, stage: str) -> Iterator[None]:
        began = time.perf_counter()
        try:
            yield
        finally:
            self._timings[stage] += time.perf_counter() - began
