"""CIAO's cost: squared errors from a reference, with weights that grow along the horizon.

    Σ_k growth^k |q(x_k) - q(reference_k)|²_weights

q replaces each angle by its cosine and sine, so that a whole turn is no error.
"""

from functools import cache

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from obca_planner.geometry.pose import Ints
from obca_planner.optimization.problem import Block, Problem


def add_reference_cost(
    problem: Problem, variables: Ints, reference: ArrayLike, weights: ArrayLike,
    angles: tuple[int, ...] = (), growth: float = 1.0,
) -> None:  # fmt: skip
    """`variables` has a row for each stage that pays, and `angles` names its columns that are angles.

    `reference` and `weights` are each one row, or a row for each stage.
    """
    grown = np.broadcast_to(weights, variables.shape) * growth ** problem.stages[variables[:, :1]]
    parameters = np.hstack([np.broadcast_to(reference, variables.shape), grown])
    problem.add(_reference_block(variables.shape[1], angles), variables, parameters)


@cache
def _reference_block(size: int, angles: tuple[int, ...]) -> Block:
    variables, reference, weights = (ca.SX.sym(name, size) for name in ("variables", "reference", "weights"))
    errors = ca.vertsplit(variables - reference)
    squares = [2 - 2 * ca.cos(error) if column in angles else error**2 for column, error in enumerate(errors)]
    return Block.of("reference", variables, ca.vertcat(reference, weights), cost=ca.dot(weights, ca.vertcat(*squares)))
