"""Measuring a planning query, and the drive along its plan."""

import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass

from obca_planner.bench.cases import MEGABYTE
from obca_planner.bench.figures import drive_figures, plan_figures
from obca_planner.bench.outcome import Figures, failure
from obca_planner.control import SimulatorSettings, drive
from obca_planner.errors import PlanningError
from obca_planner.planning import plan
from obca_planner.scenario import Scenario

REPEATS = 3


@dataclass(frozen=True)
class Query:
    """A scenario that is loaded in the process that plans it, outside the timing."""

    name: str
    load: Callable[[], Scenario]
    group: str = ""
    repeat: bool = False
    """Take the best of several times, which leaves out costs that come once, and trace what a query allocates."""

    def measure(self, simulator: SimulatorSettings | None = None) -> Figures:
        """With a `simulator`, the plan is driven too."""
        scenario = self.load()
        began = time.perf_counter()
        try:
            result = plan(scenario)
        except PlanningError as error:
            return {"plan_time": time.perf_counter() - began, **failure(error.code, str(error))}
        row = {"plan_time": time.perf_counter() - began, **plan_figures(result)}
        if simulator is not None:
            row |= drive_figures(scenario, drive(scenario, result.trajectory, simulator))
        if self.repeat:
            row["plan_time"] = min(_plan_time(self.load()) for _ in range(REPEATS))
            row["allocated_mb"] = _allocated(self.load())
        return row


def _plan_time(scenario: Scenario) -> float:
    began = time.perf_counter()
    plan(scenario)
    return time.perf_counter() - began


def _allocated(scenario: Scenario) -> float:
    """The peak of what Python, numpy and the kernels allocate. The solver's own memory is not seen."""
    tracemalloc.start()
    try:
        plan(scenario)
        return tracemalloc.get_traced_memory()[1] / MEGABYTE
    finally:
        tracemalloc.stop()
