"""A benchmark's report, for a terminal."""

from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Column
from rich.table import Table as RichTable

from obca_planner.bench.outcome import Figures
from obca_planner.bench.tables import Table


def print_report(report: Figures, tables: Iterable[Table]) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 500  # in a file, a case keeps to one line
    with console.capture() as capture:  # rich would answer a closed pipe with an exit status of its own
        for table in tables:
            if table.title:
                console.print(table.title)
            console.print(_laid_out(table), "")
    failures = [f"{row['name']}: {row['error']}: {row['message']}\n" for row in report["cases"] if "error" in row]
    print(report["benchmark"], "\n\n", capture.get(), *failures, sep="", end="")


def _laid_out(table: Table) -> RichTable:
    first, *others = table.headers
    columns = (Column(header, justify="right", overflow="fold", no_wrap=True) for header in others)
    laid_out = RichTable(Column(first, overflow="fold"), *columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for row in table.rows:
        laid_out.add_row(*row)
    return laid_out
