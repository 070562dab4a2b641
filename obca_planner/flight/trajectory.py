"""A timed motion in three dimensions."""

import os
from dataclasses import dataclass

import numpy as np

from obca_planner.errors import invalid_input
from obca_planner.geometry.pose import Floats
from obca_planner.trajectory import write_columns
from obca_planner.vehicles.flyer import Flyer


@dataclass(frozen=True, eq=False)
class FlightTrajectory:
    """Read-only rows in time order, with the vehicle's own states and inputs. A row's inputs hold until the next."""

    vehicle: Flyer
    t: Floats
    states: Floats
    inputs: Floats

    def __post_init__(self) -> None:
        rows, vehicle = np.size(self.t), self.vehicle
        shapes = {"t": (rows,), "states": (rows, len(vehicle.states)), "inputs": (rows, len(vehicle.inputs))}
        for name, shape in shapes.items():
            table = np.array(getattr(self, name), dtype=float)
            if table.shape != shape or not rows:
                raise invalid_input(f"a trajectory's {name} has the shape {table.shape}, but needs a row for each t.")
            table.flags.writeable = False
            object.__setattr__(self, name, table)

    def __len__(self) -> int:
        return len(self.t)

    @property
    def columns(self) -> dict[str, Floats]:
        """Every column by its name, in the order of the file."""
        names = ("t", *self.vehicle.states, *self.vehicle.inputs)
        return dict(zip(names, (self.t, *self.states.T, *self.inputs.T), strict=True))

    @property
    def positions(self) -> Floats:
        """Rows of x, y and z."""
        return self.vehicle.positions(self.states)

    @property
    def speed(self) -> Floats:
        return np.linalg.norm(self.vehicle.velocities(self.states, self.inputs), axis=1)

    @property
    def duration(self) -> float:
        return float(self.t[-1] - self.t[0])

    @property
    def length(self) -> float:
        """Distance that the vehicle's position travels."""
        return float(np.linalg.norm(np.diff(self.positions, axis=0), axis=1).sum())

    def state_at(self, t: float) -> Floats:
        """The state at a time, interpolated, and held beyond either end."""
        return np.array([np.interp(t, self.t, column) for column in self.states.T])

    def write_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the trajectory file, atomically."""
        write_columns(self.columns, path)
