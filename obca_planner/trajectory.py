"""A timed motion of a car."""

import os
from dataclasses import dataclass, fields

import numpy as np

from obca_planner.atomic import write_atomically
from obca_planner.errors import invalid_input
from obca_planner.geometry.pose import Floats
from obca_planner.vehicles.car import CarState

MAX_ROW_INTERVAL = 0.05  # s
RESTING_SPEED = 1e-3  # m/s below which a car is in no gear


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Read-only columns of equal length, in time order.

    `yaw` is continuous, so it may leave [-pi, pi]. `speed` is negative in reverse. A row's `acceleration` holds until
    the next row.
    """

    t: Floats
    x: Floats
    y: Floats
    yaw: Floats
    speed: Floats
    steering: Floats
    acceleration: Floats

    def __post_init__(self) -> None:
        for name in COLUMNS:
            column = np.array(getattr(self, name), dtype=float)
            if column.ndim != 1 or not column.size or column.shape != np.shape(self.t):
                raise invalid_input(f"a trajectory's {name} must be a list of numbers as long as its t, and not empty.")
            column.flags.writeable = False
            object.__setattr__(self, name, column)

    def __len__(self) -> int:
        return len(self.t)

    @property
    def poses(self) -> Floats:
        """Rows of x, y and yaw."""
        return np.column_stack([self.x, self.y, self.yaw])

    @property
    def duration(self) -> float:
        return float(self.t[-1] - self.t[0])

    @property
    def length(self) -> float:
        """Distance that the middle of the rear axle travels."""
        return float(np.hypot(np.diff(self.x), np.diff(self.y)).sum())

    @property
    def gear_changes(self) -> int:
        return int(np.count_nonzero(np.diff(np.sign(self.speed[abs(self.speed) > RESTING_SPEED]))))

    def state_at(self, t: float) -> CarState:
        """The state at a time, interpolated, and held beyond either end."""
        return CarState(*(float(np.interp(t, self.t, getattr(self, name))) for name in CarState._fields))

    def write_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the trajectory file, atomically."""
        table = np.column_stack([getattr(self, name) for name in COLUMNS])
        with write_atomically(path) as stream:
            np.savetxt(stream, table.round(9) + 0.0, fmt="%.9f", delimiter=",", header=",".join(COLUMNS), comments="")


COLUMNS = tuple(column.name for column in fields(Trajectory))
