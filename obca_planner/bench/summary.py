"""Statistics over the rows of a run."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from obca_planner.bench.outcome import Figures

_PLAN_FIGURES = ("plan_time", "duration", "length", "gear_changes", "steering_travel", "clearance")
_DRIVE_FIGURES = ("clearance", "tracking_error", "position_error", "heading_error")


def report_of(name: str, rows: Sequence[Figures]) -> Figures:
    groups = dict.fromkeys(row["group"] for row in rows if row["group"])
    return {
        "benchmark": name,
        "success": all(row["success"] for row in rows),
        "summary": summarize(rows),
        "groups": {group: summarize([row for row in rows if row["group"] == group]) for group in groups},
        "cases": list(rows),
    }


def summarize(rows: Sequence[Figures]) -> Figures:
    """Times count the queries that failed too; the other figures, those that have them."""
    summary = {
        "cases": len(rows),
        "solved": sum("optimized" in row for row in rows),
        "optimized": sum(row.get("optimized", False) for row in rows),
        "errors": dict(Counter(row["error"] for row in rows if not row["success"])),
        **{name: _spread(row.get(name) for row in rows) for name in _PLAN_FIGURES},
        "peak_memory_mb": max(filter(None, (row.get("peak_memory_mb") for row in rows)), default=None),
    }
    if driven := [row for row in rows if "drive" in row]:
        spreads = {name: _spread(row["drive"][name] for row in driven) for name in _DRIVE_FIGURES}
        summary["drive"] = {"parked": sum(row["success"] for row in driven), **spreads}
    return summary


def _spread(values: Iterable[float | None]) -> dict[str, float] | None:
    known = [value for value in values if value is not None]
    if not known:
        return None
    percentiles = np.percentile(known, (0, 50, 95, 100)).tolist()
    return {"mean": float(np.mean(known)), **dict(zip(("min", "median", "p95", "max"), percentiles, strict=True))}
