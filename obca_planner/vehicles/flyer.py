"""What the planner needs to know of any vehicle that moves in three dimensions."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from obca_planner.geometry.pose import Floats
from obca_planner.geometry.solids import Triple, checked_lengths
from obca_planner.settings import SettingGroup

Equations = Callable[[Sequence[Any], Sequence[Any], Sequence[Any], Any], Sequence[Any]]
"""From states, inputs, constants and a module of maths (numpy or casadi) to the rate of each state."""


class Flyer(SettingGroup, ABC):
    """The body is a ball of `radius` around the position, or an ellipsoid of `radii` that turns with the attitude."""

    section: ClassVar[str] = "vehicle"
    model: ClassVar[str]

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    position: tuple[str, ...]  # the states that are x, y and z. Without the last, z is 0
    attitude: tuple[str, ...]  # those that are roll, pitch and yaw; or the yaw alone; or none
    radius: float
    radii: Triple | None
    max_speed: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.radii is not None:
            object.__setattr__(self, "radii", checked_lengths("vehicle.radii", self.radii))

    @property
    @abstractmethod
    def equations(self) -> Equations:
        """Equal for vehicles that differ only in their `constants`, so that they share compiled code."""

    @property
    @abstractmethod
    def constants(self) -> tuple[float, ...]: ...

    @property
    @abstractmethod
    def ranges(self) -> Mapping[str, tuple[float, float]]:
        """The least and greatest value of each state and input that has a limit."""

    @property
    @abstractmethod
    def agility(self) -> float:
        """An acceleration that the vehicle can keep up in any direction, in m/s²."""

    @property
    @abstractmethod
    def peak_acceleration(self) -> float:
        """The greatest acceleration of its position, in m/s²."""

    @property
    @abstractmethod
    def usual_step(self) -> float:
        """How long an input can be held without losing much of what the vehicle can do, in seconds."""

    @abstractmethod
    def turning_time(self, angle: float) -> float:
        """Roughly how long it needs to turn by `angle` about its slowest axis, from rest to rest."""

    @abstractmethod
    def resting_inputs(self, state: Floats) -> Floats:
        """The inputs that come nearest to holding it still."""

    @property
    def semi_axes(self) -> Floats:
        return np.array(self.radii or (self.radius,) * 3)

    def numbers_of(self, names: Sequence[str]) -> list[int]:
        return [self.states.index(name) for name in names]

    def limits_of(self, names: Sequence[str]) -> tuple[Floats, Floats]:
        lower, upper = np.array([self.ranges.get(name, (-np.inf, np.inf)) for name in names]).T
        return lower, upper

    def positions(self, states: Floats) -> Floats:
        """x, y and z (..., 3) out of states."""
        positions = np.zeros((*states.shape[:-1], 3))
        positions[..., : len(self.position)] = states[..., self.numbers_of(self.position)]
        return positions

    def attitudes(self, states: Floats) -> Floats:
        """Roll, pitch and yaw (..., 3) out of states."""
        attitudes = np.zeros((*states.shape[:-1], 3))
        attitudes[..., 3 - len(self.attitude) :] = states[..., self.numbers_of(self.attitude)]
        return attitudes

    def velocities(self, states: Floats, inputs: Floats) -> Floats:
        return self.positions(self.rates(states, inputs))

    def rates(self, states: Floats, inputs: Floats) -> Floats:
        """The rate of change of each row of `states`."""
        return np.array(self.equations(list(states.T), list(inputs.T), self.constants, np)).T
