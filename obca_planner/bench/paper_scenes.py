"""The two scenes of the OBCA papers, and their grids of starts."""

from dataclasses import replace
from functools import partial

from obca_planner.bench.queries import Query
from obca_planner.formats import load_bundled, require_planar
from obca_planner.scenario import Scenario
from obca_planner.vehicles.car import CarState

SCENES = ("reverse", "parallel")
HOBCA_STARTS = tuple(CarState(float(x), y, 0.0) for x in range(-9, 10) for y in (6.5, 8.0, 9.5))


def hobca_queries(every: int) -> list[Query]:
    return [
        Query(f"{scene} from ({start.x:g}, {start.y:g})", partial(hobca_scenario, scene, start), scene)
        for scene in SCENES for start in HOBCA_STARTS[::every]
    ]


def hobca_scenario(scene: str, start: CarState) -> Scenario:
    return replace(require_planar(load_bundled(scene), "a paper's experiment"), start=start)
