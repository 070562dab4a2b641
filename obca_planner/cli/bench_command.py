"""`obca bench`."""

import os
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from obca_planner.bench.baseline import compare_with_baseline
from obca_planner.bench.cases import Case
from obca_planner.bench.outcome import Figures
from obca_planner.bench.scaling import scaling_batches, scaling_ratios
from obca_planner.bench.suites import folder_cases, generated_cases, paper_cases
from obca_planner.bench.summary import report_of
from obca_planner.bench.workers import run_cases
from obca_planner.cli.arguments import EXPERIMENTS
from obca_planner.cli.kernels import compiled_planner
from obca_planner.cli.tables import print_report
from obca_planner.control import SimulatorSettings
from obca_planner.errors import invalid_input
from obca_planner.settings import suggestion


def run_bench(arguments: Namespace) -> Figures:
    experiment = _experiment(arguments)
    batches = [_with_cars(batch, arguments) for batch in _batches(experiment, arguments)]
    jobs = min(arguments.jobs, os.cpu_count() or 1)  # more would only make each query look slower
    with compiled_planner():
        console = Console(stderr=True)
    columns = "{task.description}", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("Planning", total=sum(map(len, batches)))
        rows = [row for batch in batches for row in run_cases(batch, jobs, lambda: progress.advance(task))]
        report = report_of(experiment or str(Path(arguments.target).absolute()), rows)
        report["jobs"] = jobs
        if arguments.baseline is not None:
            progress.add_task("Timing the baseline", total=None)
            report["baseline"] = compare_with_baseline(Path(arguments.baseline), arguments.every, report["groups"])
    if experiment == "scaling":
        report["ratios"] = scaling_ratios(rows)
    if not arguments.json:
        print_report(report)
    return report


def _experiment(arguments: Namespace) -> str | None:
    """None for a folder, which wins over an experiment of the same name."""
    target = arguments.target
    experiment = None if os.path.isdir(target) else target.lower()  # noqa: PTH112 - never raises
    if experiment is not None and experiment not in EXPERIMENTS:
        hint = suggestion(target, EXPERIMENTS) or f" The experiments are: {', '.join(EXPERIMENTS)}."
        raise invalid_input(f"'{target}' is neither a folder nor an experiment.{hint}")
    if arguments.baseline is not None:
        if experiment != "paper":
            raise invalid_input("--baseline goes only with the experiment `paper`, not with a folder or another one.")
        if not os.path.isfile(arguments.baseline):  # noqa: PTH113
            raise invalid_input(f"--baseline must name a Python script, and there is no file '{arguments.baseline}'.")
    return experiment


def _batches(experiment: str | None, arguments: Namespace) -> list[list[Case]]:
    match experiment:
        case None:
            return [folder_cases(Path(arguments.target), arguments.every)]
        case "paper":
            return [paper_cases(arguments.every)]
        case "scaling":
            return scaling_batches(arguments.every)
    return [generated_cases(experiment, arguments.every)]


def _with_cars(cases: list[Case], arguments: Namespace) -> list[Case]:
    if arguments.imperfect:
        return [replace(case, car=SimulatorSettings.imperfect(seed)) for seed, case in enumerate(cases)]
    return [replace(case, car=SimulatorSettings()) for case in cases] if arguments.drive else cases
