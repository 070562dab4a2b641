"""CIAO's iteration (Algorithm 1), and the loop that repeats it for a whole trajectory (Algorithm 2)."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np

from obca_planner.budget import Budget
from obca_planner.geometry.balls import Balls
from obca_planner.geometry.pose import Floats, Ints
from obca_planner.optimization.problem import Problem, Solution
from obca_planner.options.ciao import CiaoSettings

FEASIBLE = 5e-4  # m of slack that count as none, since an interior-point method never reaches 0

Avoidance = Callable[[Problem], tuple[Balls, Ints]]
"""Makes balls around a problem's guess, and adds their constraints to it. Returns the balls and the slacks."""


class Iterate(NamedTuple):
    values: Floats  # of the problem's own variables
    balls: Balls
    slack: float  # the largest, in metres
    solver_iterations: int

    @property
    def feasible(self) -> bool:
        return self.slack <= FEASIBLE


@dataclass(frozen=True)
class Ciao:
    problem: Problem  # with its dynamics, limits and cost, but no obstacles; it is never changed
    avoid: Avoidance
    solve: Callable[[Problem], Solution]

    def iteration(self, guess: Floats) -> Iterate | None:
        """Solve once, within the balls around `guess`. None if the solver did not converge."""
        problem = copy.copy(self.problem)
        problem.guess, problem.terms = guess, list(problem.terms)
        balls, slacks = self.avoid(problem)
        solution = self.solve(problem)
        if not solution.converged:
            return None
        slack = float(solution.values[slacks].max(initial=0.0))
        return Iterate(solution.values[: len(guess)], balls, slack, solution.iterations)

    def iterates(self, settings: CiaoSettings, budget: Budget) -> Iterator[Iterate]:
        """Every iterate that is better than the one before: first with less slack, and once feasible, cheaper.

        The caller may stop after any of them. They end when the cost falls by less than the threshold, when the
        solver fails, or when the iterations or the budget are spent.
        """
        guess, cost, slack = self.problem.guess, np.inf, np.inf
        for _ in range(settings.max_iterations):
            if budget.spent or (iterate := self.iteration(guess)) is None:
                return
            new_cost = self.cost(iterate.values) if iterate.feasible else np.inf
            if new_cost >= cost and (cost < np.inf or iterate.slack >= slack * (1 - settings.cost_threshold)):
                return
            yield iterate
            if iterate.feasible and cost - new_cost <= settings.cost_threshold * abs(new_cost):
                return
            guess, cost, slack = iterate.values, new_cost, iterate.slack

    def cost(self, values: Floats) -> float:
        """Without the slacks'."""
        return sum(
            float(ca.sum2(term.block.function.map(len(term.variables))(values[term.variables].T, term.parameters.T)[0]))
            for term in (self.problem.dynamics, *self.problem.terms)
        )
