"""Checks what is left of a plan against each change of the surroundings."""

from collections.abc import Callable
from dataclasses import replace

from obca_planner.control import Progress
from obca_planner.errors import PlanningError
from obca_planner.planning import first_conflict
from obca_planner.ros.logic.worker import Worker
from obca_planner.ros.logic.world import Surroundings
from obca_planner.scenario import Scenario
from obca_planner.trajectory import Trajectory

CHECK_ALLOWANCE = 5.0  # s after which a check counts as hung; preparing a large map takes about one
LEAST_CLEARANCE = 1e-6  # m, so that contact is a conflict even with no margin


def conflict_check(
    scenario: Scenario, surroundings: Surroundings, trajectory: Trajectory, clearance: float, since: float = 0.0
) -> Callable[[object], float | None]:
    """A worker's job that finds when the trajectory first lacks `clearance` in new surroundings."""
    needed = max(clearance, LEAST_CLEARANCE)
    return lambda _: first_conflict(replace(scenario, **surroundings._asdict()), trajectory, needed, since)


class Watch:
    """Follows the car along a trajectory. `conflict` is the trajectory time at which it is blocked, or None."""

    def __init__(self, scenario: Scenario, trajectory: Trajectory, clearance: float, worker: Worker) -> None:
        """`clearance` is the least that the trajectory had when it was planned."""
        self.trajectory = trajectory
        self.clearance = min(scenario.margin, clearance)
        self.progress = Progress(trajectory, scenario.vehicle)
        self.conflict: float | None = None
        self._scenario = scenario
        self._worker = worker
        self._checked: Surroundings | None = None
        self._error: PlanningError | None = None
        worker.cancel()

    def refresh(self, surroundings: Surroundings, share: float) -> None:
        """Start a check, if one is due, that `share` of the clearance is left. Raises the last check's error."""
        if self._error:
            raise self._error
        # A running check is left to finish, or a stream of updates would never let one end.
        if surroundings is self._checked or self._worker.busy:
            return
        self._checked = surroundings
        needed = share * self.clearance
        check = conflict_check(self._scenario, surroundings, self.trajectory, needed, self.progress.time)
        self._worker.submit(check, self._note, CHECK_ALLOWANCE)

    def _note(self, outcome: float | PlanningError | None) -> None:
        if isinstance(outcome, PlanningError):
            self._error = outcome
        else:
            self.conflict = outcome
