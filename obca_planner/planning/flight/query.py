"""One query in three dimensions: the order of attempts, and what is returned."""

import math
import threading
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from obca_planner.budget import Budget
from obca_planner.errors import PlanningError
from obca_planner.flight.scenario import FlightScenario
from obca_planner.geometry.airspace import Airspace
from obca_planner.geometry.solids import Sphere
from obca_planner.optimization.flight.course import Course, FlightMotion
from obca_planner.optimization.flight.dynamics import Model
from obca_planner.planning.flight.attempt import Attempt, Flight
from obca_planner.planning.flight.ciao_rounds import fly_by_ciao, require_room_for_a_ball, steps_by_spare
from obca_planner.planning.flight.ends import course_of
from obca_planner.planning.flight.obca_rounds import fly_by_obca
from obca_planner.planning.flight.result import FlightResult
from obca_planner.planning.flight.routes import Route, find_routes, least_intrusive_route, usual_spares
from obca_planner.planning.flight.settings import refuse_unhonoured
from obca_planner.planning.task import Stopwatch
from obca_planner.search.rrt import BATCH, Rrt


def plan_flight(scenario: FlightScenario, cancel: threading.Event | None = None) -> FlightResult:
    refuse_unhonoured(scenario)
    Budget(math.inf, cancel).raise_if_cancelled()
    course = course_of(scenario)
    _compile(course, swept=scenario.planner.method == "obca")
    return _Query(scenario, course, Budget(scenario.planner.time_limit, cancel)).answer()


class _Query:
    def __init__(self, scenario: FlightScenario, course: Course, budget: Budget) -> None:
        self._scenario, self._course, self._budget, self._stopwatch = scenario, course, budget, Stopwatch()
        self._settings = scenario.planner

    def answer(self) -> FlightResult:
        try:
            return self._staying() or self._flying()
        finally:
            self._budget.raise_if_cancelled()

    def _staying(self) -> FlightResult | None:
        """The answer where the vehicle is at the goal already."""
        course = self._course
        attempt = self._attempt(Route(course.points(course.ends[:1]), 0.0), course.vehicle.usual_step)
        flight = attempt.check(FlightMotion(course.ends[:1], np.empty((0, len(course.vehicle.inputs))), np.empty(0)))
        acceptable = flight.passed or (flight.findings.nearest and self._settings.least_penetration)
        return self._result(attempt, flight, self._settings.method != "search") if acceptable else None

    def _flying(self) -> FlightResult:
        failure, method = None, self._settings.method
        for attempt in self._attempts():
            if method != "search":
                if flight := fly_by_obca(attempt) if method == "obca" else fly_by_ciao(attempt, self._scenario.ciao):
                    return self._result(attempt, flight, optimized=True)
                failure = attempt.failure
            if flight := attempt.along_the_route():
                return self._result(attempt, flight, optimized=False)
            failure = attempt.failure if method == "search" else failure
        if self._settings.least_penetration:
            with self._stopwatch.timing("search"):
                route = least_intrusive_route(self._course, self._budget)
            attempt = self._attempt(route, self._course.vehicle.usual_step)
            if flight := fly_by_obca(attempt, intrusive=True):
                return self._result(attempt, flight, optimized=True)
            failure = attempt.failure
        self._budget.raise_if_spent()
        raise PlanningError("no_path", self._why_not(failure))

    def _attempts(self) -> Iterator[Attempt]:
        course = self._course
        if (course.end_clearances < course.end_margins).any():
            return
        if self._settings.method == "ciao":
            require_room_for_a_ball(course)
            steps = steps_by_spare(course, self._settings)
        else:
            steps = dict.fromkeys(usual_spares(course), course.vehicle.usual_step)
        routes = find_routes(course, list(steps), self._budget)
        while True:
            with self._stopwatch.timing("search"):
                route = next(routes, None)
            if route is None:
                return
            yield self._attempt(route, steps[route.spare])

    def _attempt(self, route: Route, step: float) -> Attempt:
        return Attempt(self._course, route, self._settings, self._budget, self._stopwatch, step)

    def _result(self, attempt: Attempt, flight: Flight, optimized: bool) -> FlightResult:
        return FlightResult(
            flight.trajectory, optimized, flight.findings.verdict.clearance,
            attempt.route.path + self._course.airspace.origin, self._stopwatch.readings(),
            penetration=flight.findings.nearest, iterations=attempt.iterations,
        )  # fmt: skip

    def _why_not(self, failure: str | None) -> str:
        if failure:
            return (
                f"the body can get to the goal, but no motion that way passed the checks: {failure}. "
                "Check the vehicle's limits, and that it can stop from its start and reach the goal's state."
            )
        other = ", or use planner.method: obca, which needs less room" if self._settings.method == "ciao" else ""
        return (
            f"found no way to the goal that keeps the body {self._scenario.margin:g} m clear of the obstacles. "
            f"Check that the goal is not walled in, or lower margin{other}."
        )


def _compile(course: Course, swept: bool) -> None:
    """The kernels and the vehicle's blocks, which the time limit does not count."""
    for integrator in {course.integrator, "rk4"}:
        Model.of(replace(course, integrator=integrator), swept).compiles()
    airspace, ends = Airspace.of([Sphere((0, 0, 0), 1)], None, np.zeros(3), np.zeros(3)), np.array([(-2.0, 0, 0), (2, 0, 0)])
    Rrt(airspace, 0.1, 3, Budget(math.inf)).path(ends[0], ends[1], samples=BATCH, seed=0)
    airspace.swept_clearance(ends, 0 * ends, 0.0)
