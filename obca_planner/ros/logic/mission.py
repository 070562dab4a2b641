"""Sees one goal through: plans, watches the plan, replans, and stops the car when it must."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

from obca_planner.control import Odometry
from obca_planner.errors import PlanningError
from obca_planner.geometry.pose import Pose
from obca_planner.planning import PlanResult, plan
from obca_planner.ros.logic import routes
from obca_planner.ros.logic.errors import NodeError
from obca_planner.ros.logic.settings import MissionSettings
from obca_planner.ros.logic.watch import CHECK_ALLOWANCE, Watch, conflict_check
from obca_planner.ros.logic.whereabouts import start_state, within_limits
from obca_planner.ros.logic.worker import Worker
from obca_planner.ros.logic.world import Surroundings
from obca_planner.scenario import Scenario
from obca_planner.trajectory import Trajectory

INPUT_WAIT = 3.0  # s for which a goal waits for odometry and transforms
RETRY_PERIOD = 0.5  # s
HANDOVER_LEAD = 0.15  # s before the car reaches a new plan's start by which that plan must be out
REACTION = 1.0  # s of driving to spare, beyond braking, between a new plan's start and an obstacle
SETTLING = 2.0  # s, beyond its braking time, that a car is given to come to rest
HUNG_AFTER = 10.0  # s past its time limit after which a query counts as hung
ON_PLAN = 0.05  # of the car's length


class Host(Protocol):
    """What a mission needs of its node. Methods that read may raise `PlanningError`."""

    def now(self) -> float: ...
    def odometry(self) -> Odometry | None: ...
    def surroundings(self) -> Surroundings: ...
    def template(self) -> Scenario: ...
    def mission_settings(self) -> MissionSettings: ...
    def publish(self, scenario: Scenario, result: PlanResult) -> None: ...
    def publish_stop(self) -> None: ...
    def report(self, state: str, code: str = "", message: str = "") -> None: ...
    def report_failure(self, state: str, error: PlanningError, goal: Pose | None, query: Scenario | None) -> None: ...


@dataclass(frozen=True)
class _Attempt:
    query: Scenario
    surroundings: Surroundings
    handover: float | None  # the time on the old plan at which the new one starts
    deadline: float  # after which the car may no longer keep to the old plan


class Mission:
    """Call `tick` often, and `deliver` on the workers, all on one thread."""

    def __init__(self, host: Host, planning: Worker, checking: Worker) -> None:
        self._host, self._planning, self._checking = host, planning, checking
        self._goal: Pose | None = None
        self._watch: Watch | None = None  # the plan that the car is driving
        self._attempt: _Attempt | None = None
        self._plan_at = math.inf  # when the next attempt is due
        self._is_new_goal = False  # there has been no plan to this goal yet
        self._give_up_at = self._at_rest_by = -math.inf

    def set_goal(self, goal: Pose) -> None:
        self._drop_attempt()
        self._goal, self._is_new_goal = goal, True
        self._plan_at, self._give_up_at = -math.inf, self._host.now() + INPUT_WAIT
        self._host.report("planning")
        self.tick()

    def hand_over(self, planned: tuple[Scenario, PlanResult] | None) -> None:
        """Someone else has given the follower a path. One that was `planned` here is stopped when it is blocked."""
        self._release()
        if planned:
            scenario, result = planned
            self._watch = Watch(scenario, result.trajectory, result.clearance, self._checking)
        self._host.report("driving" if planned else "idle")

    def _release(self) -> None:
        """Forget the goal and the plan, and leave the car alone."""
        self._drop_attempt()
        self._checking.cancel()
        self._goal, self._watch, self._plan_at = None, None, math.inf

    def abort(self, code: str, message: str) -> None:
        self._stop()
        self._release()
        self._host.report("stopped", code, message)

    def follower_stopped(self, code: str, message: str) -> None:
        """The follower has given up the current plan. Only a new goal moves the car again."""
        if self._watch and self._is_new_goal and self._goal:
            self._stop()
        elif self._watch:
            self.abort(code, message)

    def relocalized(self, distance: float) -> None:
        """The car's pose has jumped, although the car has not."""
        if distance <= self._host.mission_settings().jump:
            return
        if self._attempt:
            self._restart_attempt()
        if self._watch:
            self._replan("localization_jump", f"the localisation jumped by {distance:.2f} m.")
            self._stop()

    def tick(self) -> None:
        try:
            if self._watch:
                self._supervise(self._watch)
            if self._watch and self._attempt and not self._may_keep_plan(self._watch, self._attempt):
                self._stop()
            if self._goal and not self._attempt and self._host.now() >= self._plan_at:
                self._begin(self._goal)
        except PlanningError as error:
            if self._watch and not self._is_plan_due:
                self._give_up_at = self._host.now() + self._host.mission_settings().patience
            self._fail(error, None)

    @property
    def _is_plan_due(self) -> bool:
        return self._plan_at < math.inf

    def _supervise(self, watch: Watch) -> None:
        settings, odometry = self._host.mission_settings(), self._host.odometry()
        if odometry:
            watch.progress.update(odometry.pose, odometry.speed)
        watch.refresh(self._host.surroundings(), settings.clearance_share)
        if self._is_plan_due:
            return
        if odometry and watch.progress.finished and abs(odometry.speed) < settings.rest_speed:
            self._release()
            self._host.report("arrived")
        elif watch.conflict is not None:
            x, y, *_ = watch.trajectory.state_at(watch.conflict)
            self._replan("plan_blocked", f"an obstacle blocks the plan where the car would be at ({x:.2f}, {y:.2f}).")

    def _replan(self, code: str, message: str) -> None:
        if self._goal is None:
            self.abort(code, message)
            return
        self._plan_at, self._give_up_at = -math.inf, self._host.now() + self._host.mission_settings().patience
        self._host.report("replanning", code, message)

    def _begin(self, goal: Pose) -> None:
        host, watch = self._host, self._watch
        template, settings, now = host.template(), host.mission_settings(), host.now()
        start = start_state(host.odometry(), now, template.vehicle, settings.rest_speed)
        if start.speed and not watch and now < self._at_rest_by:
            return
        handover = None
        if watch and start.speed and watch.progress.offset < ON_PLAN * template.vehicle.length:
            old = watch.trajectory
            handover = float(old.t[routes.row_at(old, watch.progress.time_after(settings.lookahead))])
            start = within_limits(old.state_at(handover), template.vehicle)
        surroundings = host.surroundings()
        query = replace(template, start=start, goal=goal, **surroundings._asdict())
        self._attempt = attempt = _Attempt(query, surroundings, handover, now + settings.lookahead)
        if watch and not self._may_keep_plan(watch, attempt):
            self._stop()
        if self._attempt:
            allowance = query.planner.time_limit + HUNG_AFTER
            self._planning.submit(lambda cancel: plan(query, cancel=cancel), partial(self._finish, attempt), allowance)

    def _may_keep_plan(self, watch: Watch, attempt: _Attempt) -> bool:
        """Whether the car can go on along its old plan while it waits for the new one."""
        start, car = attempt.query.start, attempt.query.vehicle
        if self._host.now() > attempt.deadline:
            return False
        if attempt.handover is None:
            leaves_at = watch.progress.time
            if not start.speed and self._speed():
                return False
        else:
            leaves_at = attempt.handover
            if watch.progress.time > leaves_at - HANDOVER_LEAD:
                return False
        return watch.conflict is None or watch.conflict > leaves_at + abs(start.speed) / car.max_acceleration + REACTION

    def _finish(self, attempt: _Attempt, outcome: PlanResult | PlanningError) -> None:
        self.tick()  # the car may have passed the new plan's start
        if self._attempt is not attempt:
            return
        if not isinstance(outcome, PlanningError):
            self._confirm(attempt, outcome)
        elif self._watch and attempt.query.start.speed and not outcome.code.startswith("goal_"):
            self._stop()  # there may be a way from rest
        else:
            self._fail(outcome, attempt.query)

    def _confirm(self, attempt: _Attempt, result: PlanResult) -> None:
        """Drive a new plan, unless something has got in its way while it was being made."""

        def conclude(conflict: float | PlanningError | None) -> None:
            self.tick()
            if self._attempt is attempt and conflict is None:
                self._drive(attempt, result)
            elif self._attempt is attempt:
                self._restart_attempt()

        try:
            surroundings = self._host.surroundings()
        except PlanningError as error:
            self._fail(error, None)
            return
        if surroundings is attempt.surroundings:
            self._drive(attempt, result)
        else:
            needed = self._host.mission_settings().clearance_share * min(attempt.query.margin, result.clearance)
            check = conflict_check(attempt.query, surroundings, result.trajectory, needed)
            self._planning.submit(check, conclude, CHECK_ALLOWANCE)

    def _drive(self, attempt: _Attempt, result: PlanResult) -> None:
        if self._watch and attempt.handover is not None:
            result = replace(
                result,
                trajectory=self._led_into(self._watch, attempt.handover, result.trajectory),
                clearance=min(result.clearance, self._watch.clearance),
            )
        self._attempt, self._plan_at, self._is_new_goal = None, math.inf, False
        self._host.publish(attempt.query, result)
        self._watch = Watch(attempt.query, result.trajectory, result.clearance, self._checking)
        self.tick()

    @staticmethod
    def _led_into(watch: Watch, handover: float, new: Trajectory) -> Trajectory:
        return routes.joined(routes.between(watch.trajectory, watch.progress.time, handover), new)

    def _fail(self, error: PlanningError, query: Scenario | None) -> None:
        goal, now = self._goal, self._host.now()
        worth_retrying = error.code in ("no_odometry", "missing_transform") or not self._is_new_goal
        if goal and worth_retrying and now < self._give_up_at:
            if self._watch:
                self._stop()
            self._drop_attempt()
            awaits_input = isinstance(error, NodeError) and query is None
            self._plan_at = now if awaits_input else now + RETRY_PERIOD
            if awaits_input and self._is_new_goal:  # the nodes may still be discovering each other
                self._host.report("waiting", message=str(error))
            else:
                self._host.report_failure("waiting", error, goal, query)
        else:
            self._stop()
            self._release()
            self._host.report_failure("failed", error, goal, query)

    def _stop(self) -> None:
        """Order the car to brake. An attempt is kept only if the car is still at its start."""
        speed = self._speed()
        if self._watch:
            braking = abs(speed) / self._host.template().vehicle.max_acceleration
            self._at_rest_by = self._host.now() + braking + SETTLING
        if self._attempt and (speed or self._attempt.query.start.speed or self._attempt.handover is not None):
            self._restart_attempt()
        self._checking.cancel()
        self._watch = None
        self._host.publish_stop()

    def _speed(self) -> float:
        """Zero at rest, and when it is not known."""
        try:
            odometry = self._host.odometry()
        except PlanningError:
            return 0.0
        return odometry.speed if odometry and abs(odometry.speed) >= self._host.mission_settings().rest_speed else 0.0

    def _restart_attempt(self) -> None:
        self._drop_attempt()
        self._plan_at = -math.inf

    def _drop_attempt(self) -> None:
        self._planning.cancel()
        self._attempt = None
