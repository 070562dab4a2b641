"""The same steps of a receding horizon on Fatrop and on IPOPT.

Fatrop's time includes laying out the problem, which it does for every step. IPOPT is timed twice: as `planner.solver`
runs it, with its graph built for every step, and at its quickest, built once and with Fatrop's looser tolerances.
A whole step adds the same work to each: the balls, the problem's tables and the check.
"""

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from obca_planner.bench.outcome import Figures
from obca_planner.budget import Budget
from obca_planner.control.controller import Solve
from obca_planner.optimization import fatrop, ipopt
from obca_planner.optimization.prebuilt_ipopt import PrebuiltIpopt
from obca_planner.optimization.problem import Problem, Solution

SOLVERS = ("Fatrop", "IPOPT", "IPOPT, built once")
SAMPLED_STEPS = 25  # one in this many is solved on all
ITERATIONS = 300

_PREBUILT: dict[tuple[object, ...], PrebuiltIpopt] = {}


class Lap(NamedTuple):
    converged: bool
    iterations: int
    solve_time: float
    step_time: float = 0.0


class SolverRace:
    """A controller's solver, which keeps each problem and how long Fatrop took."""

    def __init__(self) -> None:
        self._runs: list[tuple[Problem, Lap]] = []

    def __call__(self, problem: Problem, budget: Budget, max_iterations: int) -> Solution:
        solution, lap = _timed(partial(fatrop.solve, problem, budget, max_iterations))
        self._runs.append((problem, lap))
        return solution

    @property
    def seconds(self) -> float:
        return sum(lap.solve_time for _, lap in self._runs)

    def laps(self, steps: Sequence[Solve], first: int) -> list[list[Lap]]:
        """One for each of the solvers, at a sample of the controller's `steps`."""
        heats = []
        for (problem, own), step in list(zip(self._runs, steps, strict=False))[first % SAMPLED_STEPS :: SAMPLED_STEPS]:
            others = (partial(ipopt.solve, problem, Budget(math.inf), ITERATIONS), partial(_built(problem), problem))
            laps = [own, *(_timed(solve)[1] for solve in others)]
            heats.append([lap._replace(step_time=step.seconds - own.solve_time + lap.solve_time) for lap in laps])
        return heats


def _timed(solve: Callable[[], Solution]) -> tuple[Solution, Lap]:
    began = time.perf_counter()
    solution = solve()
    return solution, Lap(solution.converged, solution.iterations, time.perf_counter() - began)


def _built(problem: Problem) -> Callable[[Problem], Solution]:
    shape = tuple((term.block, len(term.variables)) for term in (problem.dynamics, *problem.terms))
    if shape not in _PREBUILT:
        _PREBUILT[shape] = PrebuiltIpopt(problem, ITERATIONS)
        _PREBUILT[shape].solve(problem)  # the first solve loads the library
    return _PREBUILT[shape].solve


def race_summary(laps: Sequence[list[Lap]]) -> Figures:
    if not laps:
        return {}
    means = [Lap(*row) for row in np.mean(laps, axis=0).tolist()]
    return {
        name: mean._asdict() | {
            "steps": len(laps),
            "solve_ratio": mean.solve_time / means[0].solve_time,
            "step_ratio": mean.step_time / means[0].step_time,
        }
        for name, mean in zip(SOLVERS, means, strict=True)
    }  # fmt: skip
