"""One try at a new plan: where and when it starts, and how it joins the old one."""

from dataclasses import dataclass, replace

from obca_planner.planning import PlanResult
from obca_planner.ros.logic import routes
from obca_planner.ros.logic.surroundings import Surroundings
from obca_planner.ros.logic.watch import Watch
from obca_planner.ros.logic.whereabouts import is_at_rest, within_limits
from obca_planner.scenario import Scenario, State

HANDOVER_LEAD = 0.15  # s before the vehicle reaches a new plan's start by which that plan must be out
REACTION = 1.0  # s of driving to spare, beyond braking, between a new plan's start and an obstacle
ON_PLAN = 0.05  # of the vehicle's length


@dataclass(frozen=True)
class Attempt:
    """Times are the node's, but for `handover`: the time on the old plan at which the new one starts."""

    query: Scenario
    surroundings: Surroundings
    began: float
    starts: float  # the query's time 0
    handover: float | None

    @property
    def is_from_rest(self) -> bool:
        return self.handover is None and is_at_rest(self.query.start)

    def lets_keep(self, watch: Watch, is_moving: bool) -> bool:
        """Whether the vehicle can go on along its old plan while it waits for the new one."""
        if self.is_from_rest and is_moving:
            return False
        if self.handover is not None and watch.time > self.handover - HANDOVER_LEAD:
            return False
        leaves_at = watch.time if self.handover is None else self.handover
        braking = abs(self.query.start.speed) / self.query.vehicle.max_acceleration
        return watch.conflict is None or watch.conflict > leaves_at + braking + REACTION

    def start_time(self, watch: Watch | None, now: float) -> float:
        """When the new plan would start, if it went out now."""
        if watch and self.handover is not None:
            return now + self.handover - watch.time
        return max(self.starts, now)

    def led_into(self, result: PlanResult, watch: Watch | None, now: float) -> PlanResult:
        """The new plan from now on: after what is left of the old one, or after a wait for its time."""
        if watch and self.handover is not None:
            old = routes.between(watch.result.trajectory, watch.time, self.handover)
            clearance = min(result.clearance, watch.result.clearance)
            return replace(result, trajectory=routes.joined(old, result.trajectory), clearance=clearance)
        return replace(result, trajectory=routes.delayed(result.trajectory, self.starts - now))


def handover_on(watch: Watch | None, template: Scenario, state: State, ahead: float) -> tuple[float | None, State]:
    """The old plan's time and state `ahead` seconds on, if the vehicle is driving along it. Else None and `state`."""
    if not watch or is_at_rest(state) or watch.progress.offset >= ON_PLAN * template.vehicle.length:
        return None, state
    old = watch.result.trajectory
    handover = float(old.t[routes.row_at(old, watch.time + ahead)])
    return handover, within_limits(old.state_at(handover), template.vehicle)
