"""Every scenario in a folder."""

from functools import partial
from pathlib import Path

from obca_planner.bench.outcome import Figures
from obca_planner.bench.queries import Query
from obca_planner.bench.running import Bench
from obca_planner.bench.summary import report_of
from obca_planner.errors import invalid_input
from obca_planner.formats import load_scenario, scenario_files


def run_folder(folder: Path, bench: Bench) -> Figures:
    return report_of(bench.plans(folder_queries(folder, bench.every)))


def folder_queries(folder: Path, every: int) -> list[Query]:
    files = scenario_files(folder)
    if not files:
        raise invalid_input(f"{folder} holds no .yaml, .json or .csv scenario. Subfolders are not searched.")
    return [Query(file.name, partial(load_scenario, file)) for file in files[::every]]
