"""A benchmark's report, for a terminal."""

from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Column, Table

from obca_planner.bench.outcome import Figures

MAX_LISTED_CASES = 60

# Label, keys into a row or a summary, format, and the factor to the label's unit.
_Line = tuple[str, tuple[str, ...], str, float]
_CASE: tuple[_Line, ...] = (
    ("plan\n(ms)", ("plan_time",), ".0f", 1000),
    ("manoeuvre\n(s)", ("duration",), ".1f", 1),
    ("length\n(m)", ("length",), ".1f", 1),
    ("gear\nchanges", ("gear_changes",), "d", 1),
)
_SUMMARY: tuple[_Line, ...] = (
    ("cases", ("cases",), "d", 1),
    ("solved", ("solved",), "d", 1),
    ("optimised", ("optimized",), "d", 1),
    ("plan time, median (ms)", ("plan_time", "median"), ".0f", 1000),
    ("plan time, mean (ms)", ("plan_time", "mean"), ".0f", 1000),
    ("plan time, 95 % (ms)", ("plan_time", "p95"), ".0f", 1000),
    ("plan time, worst (ms)", ("plan_time", "max"), ".0f", 1000),
    ("manoeuvre, mean (s)", ("duration", "mean"), ".1f", 1),
    ("length, mean (m)", ("length", "mean"), ".1f", 1),
    ("gear changes, mean", ("gear_changes", "mean"), ".1f", 1),
    ("steering travel, mean (rad)", ("steering_travel", "mean"), ".1f", 1),
    ("clearance, least (m)", ("clearance", "min"), ".3f", 1),
    ("parked without contact", ("drive", "parked"), "d", 1),
    ("driven clearance, least (m)", ("drive", "clearance", "min"), ".3f", 1),
    ("tracking error, worst (m)", ("drive", "tracking_error", "max"), ".3f", 1),
    ("end error, worst (m)", ("drive", "position_error", "max"), ".3f", 1),
    ("end error, worst (rad)", ("drive", "heading_error", "max"), ".3f", 1),
    ("peak memory (MB)", ("peak_memory_mb",), ".0f", 1),
)
_BASELINE: tuple[_Line, ...] = (
    ("solved", ("solved",), "d", 1),
    ("plan time, mean (ms)", ("plan_time",), ".0f", 1000),
    ("manoeuvre, mean (s)", ("duration",), ".1f", 1),
    ("its plan time over ours", ("ratio",), ".1f", 1),
)
_RATIOS: tuple[_Line, ...] = (
    ("plan time", ("time",), ".1f", 1),
    ("memory allocated", ("allocated",), ".1f", 1),
    ("peak memory", ("peak_memory",), ".1f", 1),
)


def print_report(report: Figures) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 500  # in a file, a case keeps to one line
    rows = report["cases"]
    tables = [_case_table(rows)] if len(rows) <= MAX_LISTED_CASES else []
    if "ratios" in report:
        tables.append(_side_by_side("ratio at ten times the", _RATIOS, report["ratios"]))
    else:
        tables.append(_side_by_side("", _SUMMARY, report["groups"] | {"all": report["summary"]}))
    if "baseline" in report:
        tables.append(_side_by_side("baseline", _BASELINE, report["baseline"]))
    with console.capture() as capture:  # rich would answer a closed pipe with an exit status of its own
        for table in tables:
            console.print(table, "")
    failures = [f"{row['name']}: {row['error']}: {row['message']}\n" for row in rows if not row["success"]]
    print(report["benchmark"], "\n\n", capture.get(), *failures, sep="", end="")


def _case_table(rows: Sequence[Figures]) -> Table:
    table = _table("case", ["result", *(label for label, *_ in _CASE)])
    for row in rows:
        result = row.get("error") or ("optimised" if row["optimized"] else "search path")
        table.add_row(row["name"], result, *(_cell(row, line) for line in _CASE))
    return table


def _side_by_side(title: str, lines: Sequence[_Line], columns: Figures) -> Table:
    table = _table(title, columns)
    for line in lines:
        cells = [_cell(figures, line) for figures in columns.values()]
        if any(cells):
            table.add_row(line[0], *cells)
    return table


def _table(first: str, others: Iterable[str]) -> Table:
    columns = (Column(header, justify="right", overflow="fold", no_wrap=True) for header in others)
    return Table(Column(first, overflow="fold"), *columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)


def _cell(figures: Figures, line: _Line) -> str:
    _, keys, style, factor = line
    value: Any = figures
    for key in keys:
        value = value.get(key) if value else None
    return "" if value is None else format(value * factor, style)
