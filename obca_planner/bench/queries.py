"""Measuring a planning query, and the drive along its plan."""

import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from obca_planner.bench.attempts import Driving, attempt
from obca_planner.bench.cases import MEGABYTE
from obca_planner.bench.outcome import Figures

if TYPE_CHECKING:
    from obca_planner.formats.scenario_reader import AnyScenario

REPEATS = 3


@dataclass(frozen=True)
class Query:
    """A scenario that is loaded in the process that plans it, outside the timing."""

    name: str
    load: Callable[[], "AnyScenario"]
    group: str = ""
    repeat: bool = False
    """Take the best of several times, which leaves out costs that come once, and trace what a query allocates."""

    def measure(self, driving: Driving | None = None) -> Figures:
        first = attempt(self.load(), driving)
        row = {"plan_time": first.plan_time, **first.figures}
        if self.repeat and first.result is not None:
            row["plan_time"] = min(attempt(self.load()).plan_time for _ in range(REPEATS))
            row["allocated_mb"] = _allocated(self.load())
        return row


def _allocated(scenario: "AnyScenario") -> float:
    """The peak of what Python, numpy and the kernels allocate. The solver's own memory is not seen."""
    tracemalloc.start()
    try:
        attempt(scenario)
        return tracemalloc.get_traced_memory()[1] / MEGABYTE
    finally:
        tracemalloc.stop()
