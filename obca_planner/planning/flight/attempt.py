"""Work on one route: solving, checking, and growing more careful after a check has failed."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from obca_planner.budget import Budget
from obca_planner.flight.trajectory import FlightTrajectory
from obca_planner.optimization.flight.course import Course, FlightMotion
from obca_planner.optimization.flight.dynamics import Model
from obca_planner.optimization.flight.transcription import FlightTranscription
from obca_planner.optimization.flight.warm_start import following, rough_motion, shaken, timed
from obca_planner.optimization.obca import SOLVERS
from obca_planner.optimization.problem import Problem, Solution
from obca_planner.options.planner import PlannerSettings
from obca_planner.planning.flight.routes import Route
from obca_planner.planning.flight.sampling import sample
from obca_planner.planning.flight.settings import MAX_SUBSTEPS, step_count, too_short
from obca_planner.planning.flight.verifier import Findings, verify
from obca_planner.planning.refinement import solver_order
from obca_planner.planning.task import Stopwatch

ITERATIONS = 200
SLOWNESSES = (1.0, 1.5, 2.5, 5.0)
ALLOWANCE = 0.002  # m
MORE_RESERVE, MOST_RESERVE = 0.06, 0.6
FINER = 0.7
HURRY = 0.75  # the least share of its time that a route may be squeezed into


class Flight(NamedTuple):
    motion: FlightMotion
    trajectory: FlightTrajectory
    findings: Findings

    @property
    def passed(self) -> bool:
        return not self.findings.verdict.faults


@dataclass
class Attempt:
    course: Course
    route: Route
    settings: PlannerSettings
    budget: Budget
    stopwatch: Stopwatch
    step: float  # s, the length that steps start with
    allowance: float = ALLOWANCE  # kept beyond the margin
    iterations: int = 0
    failure: str = "the solver did not converge"

    @property
    def swept(self) -> bool:
        return self.settings.method == "obca"

    def solve(self, problem: Problem) -> Solution:
        """With the other solver if the first fails."""
        compiles = Model.of(self.course.vehicle, self.course.integrator, self.course.substeps, self.swept).compiles()
        for solver in dict.fromkeys(solver_order(self.settings.solver)) if compiles else ["ipopt"]:
            solution = SOLVERS[solver](problem, self.budget, ITERATIONS)
            if solution.converged or self.budget.spent:
                break
        return solution

    def motion(self, transcription: FlightTranscription) -> FlightMotion | None:
        solution = None if self.budget.spent else self.solve(transcription.problem)
        return transcription.motion(solution.values) if solution and solution.converged else None

    def check(self, motion: FlightMotion) -> Flight:
        with self.stopwatch.timing("verify"):
            trajectory = sample(self.course, motion)
            findings = verify(self.course, trajectory)
        self.failure = next(iter(findings.verdict.faults), self.failure)
        return Flight(motion, trajectory, findings)

    def warm_start(self, count: int = 0) -> FlightMotion | None:
        """A motion along the route that rounds its corners, and so may not be quite clear."""
        rounding = (self.course.vehicle.semi_axes.min() + self.course.margin) / 2 + max(self.route.spare, 0.0)
        for seed, slowness in enumerate(SLOWNESSES):
            with self.stopwatch.timing("optimize"):
                if rough := self._rough(rounding, slowness, count):
                    rough = shaken(self.course, rough, seed) if seed else rough
                    if motion := self.motion(following(self.course, rough, rounding * slowness**2, self.swept)):
                        return motion
        return None

    def along_the_route(self) -> Flight | None:
        """The route itself, flown as slowly as it takes to pass the verifier."""
        rounding = max(self.route.spare, 0.0) / 4
        for slowness in SLOWNESSES:
            with self.stopwatch.timing("optimize"):
                rough = self._rough(rounding, slowness, step_count(self.settings))
                motion = self.motion(following(self.course, rough, rounding, self.swept)) if rough else None
            if motion is None:
                continue
            if (flight := self.check(motion)).passed:
                return flight
            if not flight.findings.nearest:
                self.take_more_care(flight.findings, fixed_step=bool(self.settings.step))
        return None

    def take_more_care(self, findings: Findings, fixed_step: bool) -> None:
        course = self.course
        if findings.off_model and course.integrator != "rk4":
            self.course = replace(course, integrator="rk4")
        elif findings.off_model and fixed_step:
            self.course = replace(course, substeps=min(2 * course.substeps, MAX_SUBSTEPS))
        elif findings.off_model:
            self.step *= FINER
        elif findings.over_limits:
            self.course = replace(course, reserve=min(course.reserve + MORE_RESERVE, MOST_RESERVE))
            self.step *= 1.0 if fixed_step else FINER**0.5
        else:  # a large miss comes from a solid that was too far to be paired, and the next round mends it
            most = ALLOWANCE * (10 if fixed_step else 1)
            self.allowance += min(1.5 * findings.verdict.shortfalls.max(initial=0.0), most)
            self.step *= 1.0 if fixed_step else FINER**0.5

    def _rough(self, rounding: float, slowness: float, count: int) -> FlightMotion | None:
        """None where it is too slow for the `count` of steps."""
        path = timed(self.course, self.route.path, rounding, slowness)
        if not count or count * self.step >= HURRY * path.times[-1]:
            return rough_motion(self.course, path, self.step, count)
        if slowness == SLOWNESSES[0]:
            raise too_short(self.settings, path.times[-1])
        return None
