"""Parking while a pedestrian crosses the aisle, or a car leaves the next bay: 100 seeded variations of each."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from obca_planner.bench.cases import Case
from obca_planner.bench.outcome import Figures
from obca_planner.bench.queries import Query
from obca_planner.bench.running import DRIVING_FLAGS, Bench
from obca_planner.bench.summary import plan_tables, report_of, spread, summarize
from obca_planner.bench.tables import Figure, Table, side_by_side
from obca_planner.bench.traffic import leaving_car, pedestrian
from obca_planner.planning import least_clearance, plan
from obca_planner.scenario import Scenario

FLAGS = DRIVING_FLAGS
SEEDS = 100
SCENES = {"pedestrian": pedestrian, "leaving car": leaving_car}

_MOVER = (
    Figure("would hit a plan that ignores it", "in_the_way", "d"),
    Figure("lengthens the manoeuvre, mean (s)", "delay.mean"),
    Figure("lengthens the manoeuvre, most (s)", "delay.max"),
)


def run(bench: Bench) -> Figures:
    queries = [
        Query(f"{name}, seed {seed}", partial(make, seed), name)
        for name, make in SCENES.items() for seed in range(0, SEEDS, bench.every)
    ]
    rows = bench.plans(queries)
    blind_rows = bench.rows([Case(query.name, partial(_ignoring_movers, query.load)) for query in queries])
    for row, blind in zip(rows, blind_rows, strict=True):
        row["in_the_way"] = blind.get("in_the_way", False)
        row["delay"] = row["duration"] - blind["duration"] if "duration" in row and blind["success"] else None
    return report_of(rows, _summary)


def tables(report: Figures) -> list[Table]:
    return [*plan_tables(report), side_by_side("the mover", _MOVER, report["groups"])]


def _ignoring_movers(load: Callable[[], Scenario]) -> Figures:
    scenario = load()
    blind = plan(replace(scenario, obstacles=scenario.static_obstacles)).trajectory
    return {"success": True, "duration": blind.duration, "in_the_way": bool(least_clearance(scenario, blind) <= 0)}


def _summary(rows: Sequence[Figures]) -> Figures:
    in_the_way = sum(row["in_the_way"] for row in rows)
    return summarize(rows) | {"in_the_way": in_the_way, "delay": spread(row["delay"] for row in rows)}
