"""IPOPT at its quickest, to measure Fatrop against: built once for a shape of problem, with Fatrop's tolerances."""

from typing import Any

import casadi as ca
import numpy as np

from obca_planner.optimization import fatrop, ipopt
from obca_planner.optimization.problem import Problem, Solution

_SHARED_OPTIONS = ("tol", "constr_viol_tol", "barrier_tol_factor", "mu_init", "bound_push")


class PrebuiltIpopt:
    """For problems that differ from `model` only in their guess, parameters and bounds."""

    def __init__(self, model: Problem, max_iterations: int) -> None:
        variables, terms = ca.SX.sym("variables", len(model.guess)), [model.dynamics, *model.terms]
        tables = [ca.SX.sym("parameters", *term.parameters.T.shape) for term in terms]
        cost, rows = ca.SX(0), []
        for term, table in zip(terms, tables, strict=True):
            inputs = ca.reshape(variables[term.variables.ravel().tolist()], *term.variables.T.shape)
            costs, values = term.block.function.map(len(term.variables))(inputs, table)
            cost += ca.sum2(costs)
            rows.append(ca.vec(values))
        rows[0] -= variables[model.states[1:].ravel().tolist()]
        program: Any = {"x": variables, "p": ca.veccat(*tables), "f": cost, "g": ca.cse(ca.vertcat(*rows))}
        options: Any = {"print_time": False, "calc_lam_p": False}
        shared = {name: fatrop.OPTIONS[name] for name in _SHARED_OPTIONS}
        options["ipopt"] = ipopt.OPTIONS | shared | {"max_iter": max_iterations}
        self._solver = ca.nlpsol("prebuilt", "ipopt", program, options)

    def solve(self, problem: Problem) -> Solution:
        parameters, lower, upper = (
            np.concatenate([getattr(term, name).ravel() for term in (problem.dynamics, *problem.terms)])
            for name in ("parameters", "lower", "upper")
        )
        bounds = {"lbx": problem.lower, "ubx": problem.upper, "lbg": lower, "ubg": upper}
        result = self._solver(x0=problem.guess, p=parameters, **bounds)
        stats = self._solver.stats()
        return Solution(result["x"].full().ravel(), stats["success"], stats["iter_count"])
