"""Tables I to IV of the H-OBCA paper, and its Figure 1: 57 starts, RK2 steps, and a car of 0.4 m/s²."""

from collections.abc import Sequence
from functools import partial

from obca_planner.bench.cases import Case
from obca_planner.bench.naive_starts import GUESSES, measure_guess
from obca_planner.bench.outcome import Figures
from obca_planner.bench.paper_scenes import HOBCA, SCENES
from obca_planner.bench.paper_tables import (
    SEARCH,
    Line,
    beside_published,
    counts_table,
    group_of,
    maps_by_start,
    paper_summary,
    published_figures,
    variant_cases,
)
from obca_planner.bench.running import Bench
from obca_planner.bench.summary import report_of, spread
from obca_planner.bench.tables import Figure, Table, listing

FLAGS = ("imperfect", "plot")
OURS = "signed_distance"  # whose multipliers have norm 1, as in the paper's (7)
PUBLISHED = {
    "Table I: computation time (s)": (
        Line("Hybrid A*", OURS, "search_time", (0.1496, 4.2263, 0.9276), (0.1437, 2.1362, 0.4603)),
        Line("OBCA", OURS, "optimize_time", (0.2814, 3.2961, 0.8743), (0.3137, 4.0192, 1.2475)),
        Line("total", OURS, "plan_time", (0.4481, 4.7011, 1.8019), (0.4645, 4.3262, 1.7078)),
    ),
    "Table II: H-OBCA, driven by the follower": (
        Line("manoeuvre (s)", OURS, "driven_time", (14.05, 34.85, 24.193), (17.45, 67.35, 39.5675), ".1f"),
        Line("tracking error (m)", OURS, "tracking_error", (0.0380, 0.0880, 0.0578), (0.0500, 0.1328, 0.0742)),
    ),
    # The paper prints the least and the mean parallel manoeuvre in each other's place.
    "Table IV: Hybrid A*, driven by the follower": (
        Line("manoeuvre (s)", SEARCH, "driven_time", (36.85, 75.9, 55.2404), (51.1, 131.9, 86.4588), ".1f"),
        Line("tracking error (m)", SEARCH, "tracking_error", (0.0051, 0.1195, 0.0692), (0.0367, 0.1445, 0.0860)),
    ),
}
# The share solved, and the greatest and the mean time, in the order of GUESSES.
PUBLISHED_GUESSES = {
    "reverse": ((0.439, 13.4529, 8.1932), (0.842, 13.8684, 6.1525), (1.0, 4.7011, 1.8019)),
    "parallel": ((0.456, 13.2161, 5.3833), (0.298, 13.6204, 5.8313), (1.0, 4.3262, 1.7078)),
}

_GUESS_FIGURES = tuple(
    Figure(f"{whose}{label}", f"{key}{path}", style)
    for whose, key in (("", ""), ("paper's\n", "published."))
    for label, path, style in (("solved", "share", ".1%"), ("max", "time.max", ".3f"), ("mean", "time.mean", ".3f"))
)


def run(bench: Bench) -> Figures:
    report = report_of(bench.rows(variant_cases(HOBCA, bench.every, bench.imperfect, (OURS, SEARCH))), paper_summary)
    guesses = report_of(bench.rows([
        Case(f"{name}, {guess}", partial(measure_guess, scene, start, guess), group_of(scene, guess))
        for name, scene, start in HOBCA.queries(bench.every) for guess in GUESSES
    ]), _guess_summary)
    for scene in SCENES:
        for guess, (share, most, mean) in zip(GUESSES, PUBLISHED_GUESSES[scene], strict=True):
            published = {"share": share, "time": {"max": most, "mean": mean}}
            guesses["groups"][group_of(scene, guess)]["published"] = published
    return report | {
        "success": report["success"] and guesses["success"], "cases": report["cases"] + guesses["cases"],
        "published": published_figures(PUBLISHED), "guesses": guesses["groups"],
    }


def tables(report: Figures) -> list[Table]:
    first, second, fourth = (beside_published(title, lines, report) for title, lines in PUBLISHED.items())
    third = listing("", _GUESS_FIGURES, report["guesses"], "Table III: problem (7) from each guess, and its time (s)")
    return [counts_table(report), first, second, third, fourth]


time_maps = partial(maps_by_start, measure="plan_time")


def _guess_summary(rows: Sequence[Figures]) -> Figures:
    feasible = sum(row.get("feasible", False) for row in rows)
    return {"cases": len(rows), "share": feasible / len(rows), "time": spread(row.get("plan_time") for row in rows)}
