"""A vehicle's own blocks: one step of its dynamics, and its speed.

A swept step has its length as a variable. It also hands on, as further states, its first position, the point half a
step along the velocity there, and for a body that turns, its first attitude. The step's curve is to second order the
Bézier curve of those two points and its last, so a constraint can hold a whole step without knowing the dynamics.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import casadi as ca

from obca_planner.errors import invalid_input
from obca_planner.optimization.assembly import compiles
from obca_planner.optimization.problem import Block
from obca_planner.vehicles.flyer import Equations, Flyer
from obca_planner.vehicles.integrators import INTEGRATORS

KEPT_MODELS = 12


class Model(NamedTuple):
    """All that the blocks depend on."""

    equations: Equations
    sizes: tuple[int, int, int]  # of the states, the inputs and the constants
    position: tuple[int, ...]
    attitude: tuple[int, ...]  # empty unless a swept body turns
    integrator: str
    substeps: int
    swept: bool

    @classmethod
    def of(cls, vehicle: Flyer, integrator: str, substeps: int, swept: bool) -> "Model":
        sizes = len(vehicle.states), len(vehicle.inputs), len(vehicle.constants)
        position = tuple(vehicle.numbers_of(vehicle.position))
        attitude = (
            tuple(vehicle.numbers_of(vehicle.attitude))
            if swept and vehicle.semi_axes.min() < vehicle.semi_axes.max()
            else ()
        )
        return cls(vehicle.equations, sizes, position, attitude, integrator, substeps, swept)

    @property
    def is_padded(self) -> bool:
        """Whether there is a last state that stays 0, to stand for the coordinates that the vehicle lacks."""
        return len(self.position) < 3 or len(self.attitude) == 1

    @property
    def point_columns(self) -> list[int]:
        return [*self.position, -1][:3]

    @property
    def attitude_columns(self) -> list[int]:
        return [-1, -1, *self.attitude][-3:] if self.attitude else []

    def compiles(self) -> bool:
        """Compile the blocks now. False where they hold an operation that only IPOPT can evaluate."""
        try:
            return all(map(compiles, blocks_of(self)))
        except RuntimeError as error:
            cause = str(error).strip().splitlines()[-1]
            raise invalid_input(
                f"CasADi must be able to differentiate vehicle.dynamics twice, but says: {cause}"
            ) from None


@lru_cache(KEPT_MODELS)
def blocks_of(model: Model) -> tuple[Block, Block]:
    """The next stage's states, and the square of the speed as a share of its limit."""
    states, inputs, constants = map(ca.SX.sym, ("states", "inputs", "constants"), model.sizes)
    offset, duration, top_speed = ca.SX.sym("offset", model.sizes[0]), ca.SX.sym("duration"), ca.SX.sym("top_speed")

    def rates(state: ca.SX) -> ca.SX:
        parts: Any = ca.vertsplit(state + offset), ca.vertsplit(inputs), ca.vertsplit(constants), ca
        return ca.vertcat(ca.SX(0, 1), *model.equations(*parts))

    after = states
    for _ in range(model.substeps):
        after = INTEGRATORS[model.integrator](rates, after, duration / model.substeps)
    padded, velocity = ca.vertcat(states, 0), ca.vertcat(rates(states), 0)[model.point_columns]
    variables, parameters = ca.vertcat(states, inputs), ca.vertcat(offset, constants)
    speed = Block.of("speed", variables, ca.vertcat(parameters, top_speed), [ca.sumsqr(velocity / top_speed)])
    rows = [after]
    if model.swept:
        point = padded[model.point_columns]
        rows += [point, point + velocity * duration / 2, *(padded[column] for column in model.attitude_columns)]
        variables = ca.vertcat(variables, duration)
    else:
        parameters = ca.vertcat(parameters, duration)
    return Block.of("flight", variables, parameters, [*rows, *[0] * model.is_padded]), speed
