"""What the command line hands to an experiment."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from obca_planner.bench.attempts import Driving
from obca_planner.bench.cases import Case
from obca_planner.bench.outcome import Figures
from obca_planner.bench.queries import Query
from obca_planner.bench.workers import run_cases

DRIVING_FLAGS = ("drive", "imperfect", "controller")  # those that `Bench.plans` honours


@dataclass(frozen=True)
class Bench:
    """The flags of one run. An experiment applies `every` itself, as in `range(0, SEEDS, bench.every)`."""

    every: int = 1
    jobs: int = 1
    drive: bool = False
    imperfect: bool = False
    controller: str | None = None
    baseline: str | None = None
    cases: str | None = None
    on_progress: Callable[[int, int], None] = lambda done, total: None

    def rows(self, cases: Sequence[Case]) -> list[Figures]:
        """A row for each case, in their order, from fresh worker processes."""
        return run_cases(cases, self.jobs, lambda done: self.on_progress(done, len(cases)))

    def plans(self, queries: Sequence[Query]) -> list[Figures]:
        """The rows of planning queries, which are driven too if that was asked for."""
        return self.rows([
            Case(query.name, partial(query.measure, self._driving(seed)), query.group)
            for seed, query in enumerate(queries)
        ])

    def _driving(self, seed: int) -> Driving | None:
        asked = self.drive or self.imperfect or self.controller
        return Driving(self.controller, self.imperfect, seed) if asked else None
