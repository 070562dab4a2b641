"""The same steps of a receding horizon on Fatrop and on IPOPT.

Fatrop's time includes laying out the problem, which it does for every step. IPOPT's leaves out building its graph and
derivatives, which is done once. A whole step adds the same work to each: the balls, the problem's tables and the check.
"""

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from obca_planner.bench.outcome import Figures
from obca_planner.budget import Budget
from obca_planner.control.controller import Solve
from obca_planner.optimization import fatrop
from obca_planner.optimization.prebuilt_ipopt import PrebuiltIpopt
from obca_planner.optimization.problem import Problem, Solution

SAMPLED_STEPS = 10  # one in this many is solved on both
ITERATIONS = 300

_PREBUILT: dict[tuple[object, ...], PrebuiltIpopt] = {}


class Lap(NamedTuple):
    converged: bool
    iterations: int
    solve_time: float
    step_time: float


class SolverRace:
    """A controller's solver, which keeps each problem and how long Fatrop took."""

    def __init__(self) -> None:
        self._runs: list[tuple[Problem, Solution, float]] = []

    def __call__(self, problem: Problem, budget: Budget, max_iterations: int) -> Solution:
        began = time.perf_counter()
        solution = fatrop.solve(problem, budget, max_iterations)
        self._runs.append((problem, solution, time.perf_counter() - began))
        return solution

    @property
    def seconds(self) -> float:
        return sum(seconds for *_, seconds in self._runs)

    def laps(self, steps: Sequence[Solve]) -> list[tuple[Lap, Lap]]:
        """On Fatrop and on IPOPT, for a sample of the controller's `steps`."""
        laps = []
        for (problem, solution, seconds), step in list(zip(self._runs, steps, strict=False))[::SAMPLED_STEPS]:
            shape = tuple((term.block, len(term.variables)) for term in (problem.dynamics, *problem.terms))
            if shape not in _PREBUILT:
                _PREBUILT[shape] = PrebuiltIpopt(problem, ITERATIONS)
                _PREBUILT[shape].solve(problem)  # the first solve loads the library
            began = time.perf_counter()
            other = _PREBUILT[shape].solve(problem)
            taken = time.perf_counter() - began
            ours = Lap(solution.converged, solution.iterations, seconds, step.seconds)
            laps.append((ours, Lap(other.converged, other.iterations, taken, step.seconds - seconds + taken)))
        return laps


def race_summary(laps: Sequence[tuple[Lap, Lap]]) -> Figures:
    if not laps:
        return {}
    means = [Lap(*row) for row in np.mean(laps, axis=0).tolist()]
    return {
        name: mean._asdict() | {
            "steps": len(laps),
            "solve_ratio": mean.solve_time / means[0].solve_time,
            "step_ratio": mean.step_time / means[0].step_time,
        }
        for name, mean in zip(("Fatrop", "IPOPT"), means, strict=True)
    }  # fmt: skip
