"""Solves a problem with Fatrop, an interior-point method whose work grows linearly with the number of stages."""

import ctypes
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from obca_planner.budget import Budget
from obca_planner.geometry.pose import Floats, Ints
from obca_planner.interrupts import interrupt_handled_by
from obca_planner.kernels import kernel
from obca_planner.optimization.assembly import DYNAMICS, EQUALITY, INEQUALITY, Assembly
from obca_planner.optimization.fatrop_library import Callbacks, Library, Matrix, Write, library
from obca_planner.optimization.machine_code import call_address
from obca_planner.optimization.problem import Problem, Solution

OPTIONS: dict[str, Any] = {
    "print_level": 0,
    # The constraints must hold closely, but the last hundredth of a second of the manoeuvre is not worth iterations.
    "tol": 1e-2,
    "constr_viol_tol": 5e-5,
    "barrier_tol_factor": 100.0,
    "mu_init": 1e-2,  # small, since the warm start is close
    "bound_push": 0.005,  # a larger push would start the slacks of a tight slot far from the truth
    "linsol_it_ref": False,
}
_SHORTCUTS: dict[tuple[bool, bool], dict[str, Any]] = {  # by whether a problem is rough, and nearly solved
    (False, False): {},
    (False, True): {"mu_init": 1e-3},
    (True, False): {"constr_viol_tol": 5e-4, "tol": 5e-2},
    (True, True): {"constr_viol_tol": 5e-4, "tol": 0.3, "mu_init": 1e-3, "bound_push": 1e-3},
}
DONE = 1  # a callback's answer when it has dealt with every stage
MATRIX_BYTES = ctypes.sizeof(Matrix)
_CREATION = threading.Lock()  # creating a solver touches Fatrop's globals


def is_available() -> bool:
    return library() is not None


def solve(problem: Problem, budget: Budget, max_iterations: int) -> Solution:
    fatrop = library()
    assert fatrop is not None, "ask is_available() first"
    run = _Run(fatrop, Assembly(problem), problem.states.shape[1], budget)
    options = OPTIONS | _SHORTCUTS[problem.rough, problem.nearly_solved]
    # A KeyboardInterrupt raised in a callback would be lost, so stop the solver first and interrupt after that.
    with interrupt_handled_by(lambda *_: setattr(run, "failure", KeyboardInterrupt())):
        solution = run.solve(options | {"max_iter": max_iterations})
    if run.failure:
        raise run.failure
    return solution


class _Run:
    """One solve, and the callbacks that Fatrop makes during it."""

    def __init__(self, fatrop: Library, assembly: Assembly, state_size: int, budget: Budget) -> None:
        self.failure: BaseException | None = None
        self._fatrop, self._assembly, self._state_size, self._budget = fatrop, assembly, state_size, budget
        self._solver = None
        self._views: dict[tuple[int, int], Floats] = {}
        counts = assembly.counts
        self._first_rows = (np.cumsum(counts) - counts.ravel()).reshape(counts.shape)
        self._first_variables = np.cumsum(assembly.widths) - assembly.widths
        self._jacobian_starts = assembly.row_starts[self._first_rows]
        self._hessian_starts = assembly.hessian_starts[self._first_variables]

    def solve(self, options: dict[str, Any]) -> Solution:
        functions, callbacks = self._fatrop.functions, self._callbacks()
        with _CREATION:
            self._solver = functions.fatrop_ocp_c_create(callbacks, _silence_once(self._fatrop), None)
        try:
            for name, value in options.items():
                self._set(name, value)
            converged = functions.fatrop_ocp_c_solve(self._solver) == 0
            point = self._point(functions.fatrop_ocp_c_get_primal(self._solver).contents.values)
            iterations = functions.fatrop_ocp_c_get_stats(self._solver).contents.iterations
            return Solution(point[self._assembly.position], converged, iterations)
        finally:
            functions.fatrop_ocp_c_destroy(self._solver)

    def _set(self, name: str, value: float) -> None:
        kind = {bool: "bool", int: "int", float: "double"}[type(value)]
        getattr(self._fatrop.functions, f"fatrop_ocp_c_set_option_{kind}")(self._solver, name.encode(), value)

    def _callbacks(self) -> Callbacks:
        assembly, states = self._assembly, self._state_size
        inputs, counts = (assembly.widths - states).tolist(), assembly.counts.tolist()
        first_variables, first_rows = self._first_variables.tolist(), self._first_rows[INEQUALITY].tolist()
        guess, lower, upper = (array.ctypes.data for array in (assembly.guess, assembly.lower, assembly.upper))

        def copy(target: int, source: int, first: int, count: int) -> int:
            ctypes.memmove(target, source + 8 * first, 8 * count)
            return 0

        def bounds(low: int, high: int, stage: int, _: None) -> int:
            span = first_rows[stage], counts[INEQUALITY][stage]
            return copy(low, lower, *span) + copy(high, upper, *span)

        functions: dict[str, Any] = {
            "stage_count": lambda _: len(inputs),
            "state_count": lambda *_: states,
            "input_count": lambda stage, _: inputs[stage],
            "equality_count": lambda stage, _: counts[EQUALITY][stage],
            "inequality_count": lambda stage, _: counts[INEQUALITY][stage],
            "bounds": bounds,
            "input_guess": lambda to, stage, _: copy(to, guess, first_variables[stage], inputs[stage]),
            "state_guess": lambda to, stage, _: copy(to, guess, first_variables[stage] + inputs[stage], states),
            **{name: self._guarded(getattr(self, f"_{name}")) for name in _EVALUATIONS},
        }
        types: dict[str, Any] = {field[0]: field[1] for field in Callbacks._fields_}
        return Callbacks(**{name: types[name](function) for name, function in functions.items()})

    def _guarded(self, evaluate: Callable[..., None]) -> Callable[..., int]:
        """An exception cannot pass through C, so keep it, and have Fatrop stop at the end of this iteration."""

        def callback(*arguments: Any) -> int:
            try:
                evaluate(*arguments)
            except Exception as error:
                self.failure = self.failure or error
            if self.failure or self._budget.spent:
                self._set("max_iter", 0)
            return DONE

        return callback

    def _view(self, address: int, size: int) -> Floats:
        if (address, size) not in self._views:
            self._views[address, size] = np.frombuffer(memoryview((ctypes.c_char * (8 * size)).from_address(address)))
        return self._views[address, size]

    def _point(self, address: int) -> Floats:
        return self._view(address, len(self._assembly.guess))

    def _cost(self, weight: float, point: int, _stage: None, _global: None, result: int, *_: None) -> None:
        self._view(result, 1)[0] = self._assembly.cost(self._point(point), weight)

    def _gradient(self, weight: float, point: int, _stage: None, _global: None, result: int, *_: None) -> None:
        self._point(result)[:] = self._assembly.gradient(self._point(point), weight)

    def _residuals(self, point: int, _stage: None, _global: None, result: int, *_: None) -> None:
        self._view(result, len(self._assembly.lower))[:] = self._assembly.residuals(self._point(point))

    def _jacobian(self, point: int, _stage: None, _global: None, *matrices: int) -> None:
        values = self._assembly.jacobian(self._point(point))
        for kind, first_matrix in zip((DYNAMICS, EQUALITY, INEQUALITY), matrices, strict=False):
            self._pack(values, self._jacobian_starts[kind], self._assembly.counts[kind], first_matrix)

    def _hessian(self, weight: float, point: int, duals: int, _stage: None, _global: None, to: int, *_: None) -> None:
        values = self._assembly.hessian(self._point(point), weight, self._view(duals, len(self._assembly.lower)))
        self._pack(values, self._hessian_starts, self._assembly.widths, to)

    def _pack(self, values: Floats, starts: Ints, counts: Ints, first_matrix: int) -> None:
        if not _pack_stages(self._fatrop.pack_address, values, starts, self._assembly.widths, counts, first_matrix):
            self._set("max_iter", 0)


_EVALUATIONS = ("cost", "gradient", "residuals", "jacobian", "hessian")


@kernel
def _pack_stages(pack: int, values: Floats, starts: Ints, widths: Ints, counts: Ints, first_matrix: int) -> bool:
    """Copy each stage's rows into the columns of its matrix. False if they diverged, which would hang Fatrop."""
    sound = True
    for position in range(len(values)):
        if not abs(values[position]) < 1e30:
            values[position], sound = 0.0, False
    for stage in range(len(widths)):
        if counts[stage]:
            width, source = np.int32(widths[stage]), np.int64(values.ctypes.data) + 8 * starts[stage]
            matrix, corner = first_matrix + stage * MATRIX_BYTES, np.int32(0)
            call_address(pack, (width, np.int32(counts[stage]), source, width, matrix, corner, corner))
    return sound


_silenced: list[Library] = []


def _silence_once(fatrop: Library) -> Any:
    """Fatrop has one output stream, and replacing it under a solve in another thread would free it."""
    if _silenced:
        return Write()
    _silenced.append(fatrop)
    return fatrop.silence
