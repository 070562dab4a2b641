"""Measuring one case."""

import sys
import time
import tracemalloc
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from obca_planner.bench.figures import drive_figures, plan_figures
from obca_planner.bench.outcome import Figures, failure
from obca_planner.control import SimulatorSettings, drive
from obca_planner.errors import PlanningError
from obca_planner.planning import plan
from obca_planner.scenario import Scenario

MEGABYTE = 1e6
REPEATS = 3


@dataclass(frozen=True)
class Case:
    """A query that is loaded in the process that plans it, outside the timing."""

    name: str
    load: Callable[[], Scenario]
    group: str = ""
    car: SimulatorSettings | None = None
    """The simulated car that drives the plan, if any."""
    repeat: bool = False
    """Take the best of several times, which leaves out costs that come once, and trace what a query allocates."""


def measure(case: Case) -> Figures:
    """The case's row. Whatever goes wrong is a row too, so that one case cannot end a run."""
    row: Figures = {"name": case.name, "group": case.group}
    try:
        _fill(row, case)
    except PlanningError as error:
        row |= failure(error.code, str(error))
    except Exception as error:
        row |= failure("crashed", f"{type(error).__name__}: {error}")
    return row | {"peak_memory_mb": _peak_memory()}


def _fill(row: Figures, case: Case) -> None:
    scenario = case.load()
    began = time.perf_counter()
    try:
        result = plan(scenario)
    finally:
        row["plan_time"] = time.perf_counter() - began
    row |= plan_figures(result)
    if case.car is not None:
        row |= drive_figures(scenario, drive(scenario, result.trajectory, case.car))
    if case.repeat:
        row["plan_time"] = min(_plan_time(case.load()) for _ in range(REPEATS))
        row["allocated_mb"] = _allocated(case.load())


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


def _peak_memory() -> float | None:
    """The most that this process has had resident."""
    with suppress(OSError, IndexError):  # on Linux, getrusage would count the parent's peak too
        return int(Path("/proc/self/status").read_bytes().partition(b"VmHWM:")[2].split()[0]) * 1024 / MEGABYTE
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / MEGABYTE
    return None
