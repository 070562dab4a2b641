"""The cases of a folder, and of each named experiment. `every` keeps every so-many-th."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from obca_planner.bench.car_parks import car_park
from obca_planner.bench.cases import Case
from obca_planner.bench.kerbs import kerb_street
from obca_planner.errors import invalid_input
from obca_planner.formats import load_bundled, load_scenario, scenario_files
from obca_planner.scenario import Scenario
from obca_planner.vehicles.car import CarState

PAPER_SCENES = ("reverse", "parallel")
PAPER_STARTS = tuple(CarState(float(x), y, 0.0) for x in range(-9, 10) for y in (6.5, 8.0, 9.5))
GENERATORS = {"carparks": car_park, "kerbs": kerb_street}
SEEDS = 250  # of each generator
BAY_KINDS = ("perpendicular", "angled", "parallel")


def folder_cases(folder: Path, every: int) -> list[Case]:
    files = scenario_files(folder)
    if not files:
        raise invalid_input(f"{folder} holds no .yaml, .json or .csv scenario. Subfolders are not searched.")
    return [Case(file.name, partial(load_scenario, file)) for file in files[::every]]


def paper_cases(every: int) -> list[Case]:
    return [
        Case(f"{scene} from ({start.x:g}, {start.y:g})", partial(_paper_query, scene, start), scene)
        for scene in PAPER_SCENES for start in PAPER_STARTS[::every]
    ]


def generated_cases(experiment: str, every: int) -> list[Case]:
    return [
        Case(f"seed {seed}", partial(GENERATORS[experiment], seed), BAY_KINDS[seed % 3])
        for seed in range(0, SEEDS, every)
    ]


def _paper_query(scene: str, start: CarState) -> Scenario:
    return replace(load_bundled(scene), start=start)
