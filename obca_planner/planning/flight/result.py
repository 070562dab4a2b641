"""What `plan` returns for a `FlightScenario`."""

from dataclasses import dataclass

from obca_planner.flight.trajectory import FlightTrajectory
from obca_planner.planning.result import PlanResult


@dataclass(frozen=True, eq=False)
class FlightResult(PlanResult):
    """Its `search_path` is rows of x, y and z."""

    trajectory: FlightTrajectory  # type: ignore[assignment]
    iterations: int = 0
    """How many nonlinear programs were solved to keep it clear: CIAO's iterations, or OBCA's rounds."""
