"""What `plan` returns."""

from collections.abc import Mapping
from dataclasses import dataclass

from obca_planner.geometry.pose import Floats
from obca_planner.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class PlanResult:
    """A verified trajectory, and how it came about."""

    trajectory: Trajectory
    optimized: bool
    """False when the search path, with a speed profile that stops to steer, stands in for the optimiser's result."""
    clearance: float
    """Least distance from the body to an obstacle, in metres. Infinite when there is none."""
    search_path: Floats
    """Rows of x, y and yaw along the Hybrid A* path."""
    timings: Mapping[str, float]
    """Seconds spent on `prepare`, `search`, `optimize` and `verify`, and their `total`."""
