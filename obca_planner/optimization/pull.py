"""A cost that pulls variables towards given values."""

from functools import cache

import casadi as ca
import numpy as np

from obca_planner.geometry.pose import Floats, Ints
from obca_planner.optimization.problem import Block, Problem


def add_pull(problem: Problem, variables: Ints, towards: Floats, weight: float) -> None:
    """For each row of variables, `weight` times their squared distance."""
    problem.add(_pull_block(variables.shape[1]), variables, np.column_stack([towards, np.full(len(towards), weight)]))


@cache
def _pull_block(size: int) -> Block:
    variables, towards, weight = ca.SX.sym("variables", size), ca.SX.sym("towards", size), ca.SX.sym("weight")
    return Block.of("pull", variables, ca.vertcat(towards, weight), cost=weight * ca.sumsqr(variables - towards))
