"""One case of a benchmark, and its row."""

import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from obca_planner.bench.outcome import Figures, failure
from obca_planner.errors import PlanningError

MEGABYTE = 1e6


@dataclass(frozen=True)
class Case:
    """`measure` runs in a worker process, so it must pickle, as a `partial` of a module's function does.

    It returns plain JSON values, with `success` among them.
    """

    name: str
    measure: Callable[[], Figures]
    group: str = ""


def row_of(case: Case) -> Figures:
    """Whatever goes wrong is a row too, so that one case cannot end a run."""
    try:
        figures = case.measure()
    except PlanningError as error:
        figures = failure(error.code, str(error))
    except Exception as error:
        figures = failure("crashed", f"{type(error).__name__}: {error}")
    return {"name": case.name, "group": case.group, **figures, "peak_memory_mb": peak_memory()}


def peak_memory() -> float | None:
    """The most that this process has had resident, in MB."""
    with suppress(OSError, IndexError):  # on Linux, getrusage would count the parent's peak too
        return int(Path("/proc/self/status").read_bytes().partition(b"VmHWM:")[2].split()[0]) * 1024 / MEGABYTE
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / MEGABYTE
    return None
