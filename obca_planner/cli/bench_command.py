"""`obca bench`."""

import os
from argparse import Namespace
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from obca_planner.bench.experiments import experiment_names, load_experiment
from obca_planner.bench.folders import run_folder
from obca_planner.bench.outcome import Figures
from obca_planner.bench.running import DRIVING_FLAGS, Bench
from obca_planner.bench.summary import plan_tables
from obca_planner.bench.tables import Table
from obca_planner.cli.kernels import running_kernels
from obca_planner.cli.outputs import check_outputs
from obca_planner.cli.tables import print_report
from obca_planner.errors import invalid_input
from obca_planner.planning import is_compiled, warm_up
from obca_planner.settings import suggestion

_OPTIONAL_FLAGS = (*DRIVING_FLAGS, "baseline", "cases", "plot")


class Benchmark(NamedTuple):
    name: str
    run: Callable[[Bench], Figures]
    tables: Callable[[Figures], list[Table]]
    flags: Collection[str]


def run_bench(arguments: Namespace) -> Figures:
    benchmark, flags = chosen_benchmark(arguments), _given_flags(arguments)
    if (plot := flags.pop("plot", None)) is not None:
        if Path(plot).suffix.lower() != ".png":
            raise invalid_input(f"cannot draw {plot}: a benchmark's picture must have a name that ends in .png.")
        check_outputs(arguments.target, None, plot)
    jobs = min(arguments.jobs, os.cpu_count() or 1)  # more would only make each query look slower
    if not is_compiled():  # here, and not in every worker at once
        with running_kernels():
            warm_up()
    with _progress_bar() as on_progress:
        bench = Bench(arguments.every, jobs, **flags, on_progress=on_progress)
        report = {"benchmark": benchmark.name, "jobs": jobs, **benchmark.run(bench)}
    if plot is not None:
        from obca_planner.plotting.time_maps import save_time_maps

        save_time_maps(plot, load_experiment(benchmark.name).time_maps(report))
    if not arguments.json:
        print_report(report, benchmark.tables(report))
    return report


def chosen_benchmark(arguments: Namespace) -> Benchmark:
    """Or an error, if there is no such one or it would ignore a flag."""
    benchmark = _benchmark(arguments.target)
    for flag in _given_flags(arguments):
        if flag not in benchmark.flags:
            takers = [f"`{name}`" for name in experiment_names() if flag in getattr(load_experiment(name), "FLAGS", ())]
            where = f"{'a folder, or ' if flag in DRIVING_FLAGS else ''}the experiment {' or '.join(takers)}"
            raise invalid_input(f"--{flag} goes only with {where}, not with {benchmark.name}.")
    return benchmark


def _benchmark(target: str) -> Benchmark:
    """A folder wins over an experiment of the same name."""
    if os.path.isdir(target):  # noqa: PTH112 - never raises
        return Benchmark(str(Path(target).absolute()), partial(run_folder, Path(target)), plan_tables, DRIVING_FLAGS)
    name, names = target.lower().replace("-", "_"), experiment_names()
    if name not in names:
        hint = suggestion(target, names) or f" The experiments are: {', '.join(names)}."
        raise invalid_input(f"'{target}' is neither a folder nor an experiment.{hint}")
    experiment = load_experiment(name)
    return Benchmark(name, experiment.run, experiment.tables, getattr(experiment, "FLAGS", ()))


def _given_flags(arguments: Namespace) -> dict[str, Any]:
    return {flag: value for flag in _OPTIONAL_FLAGS if (value := getattr(arguments, flag)) not in (None, False)}


@contextmanager
def _progress_bar() -> Iterator[Callable[[int, int], None]]:
    console = Console(stderr=True)
    columns = "{task.description}", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("Measuring", total=None)
        yield lambda done, total: progress.update(task, completed=done, total=total)
