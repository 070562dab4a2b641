"""The `path_follower` node: turns a path and odometry into commands."""

import math
import time
from contextlib import suppress
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from std_msgs.msg import Float64
from std_srvs.srv import Trigger

from obca_planner.control import CONTROL_PERIOD, Command, Follower, FollowerSettings, Status
from obca_planner.errors import PlanningError
from obca_planner.ros import topics
from obca_planner.ros.action_server import PreemptingServer, nav2_actions
from obca_planner.ros.base_node import BaseNode
from obca_planner.ros.commands import CommandPublisher
from obca_planner.ros.diagnostics import ERROR, WARN, key_values
from obca_planner.ros.logic import paths
from obca_planner.ros.logic.errors import FOLLOW
from obca_planner.ros.logic.heartbeat import Heartbeat
from obca_planner.ros.logic.parameter_values import ParameterValues
from obca_planner.ros.logic.settings import FollowerWiring, HeartbeatSettings
from obca_planner.ros.logic.transforms import all_ahead
from obca_planner.ros.messages import header
from obca_planner.ros.parameters import declare_changeable, declare_fixed
from obca_planner.ros.plan_subscription import PlanSubscription
from obca_planner.vehicles.car import Car

ORDERED_STOPS = ("cancelled", "empty_path", "shutdown")  # these are not faults
LAST_ZEROS = 5  # commands after a path has ended, where idle ones are not published


class PathFollowerNode(BaseNode):
    def __init__(self, actions: Any = nav2_actions) -> None:
        super().__init__("path_follower")
        self._wiring: FollowerWiring = declare_fixed(self, FollowerWiring)
        groups = [self.scenario.vehicle, FollowerSettings(), HeartbeatSettings()]
        self._values = declare_changeable(self, groups, self._configure)
        self._car = self._values[Car]
        self._follower = Follower(self._car, self._values[FollowerSettings])
        self._heartbeat = Heartbeat()
        self._odometry: tuple[Odometry, float] | None = None  # with the time at which it came
        self._command = Command(0.0, 0.0)
        self._next_plan: paths.PathData | None = None
        self._path_stamp, self._zeros_left = 0, 0
        self._path_came_at = -math.inf
        self._hold_until = -math.inf  # while a new path waits for the first heartbeat
        self._is_shutting_down = False
        self._announced = ("idle", "")

        self._commands = CommandPublisher(self, self._wiring.enable_stamped_cmd_vel)
        self._events = self.create_publisher(DiagnosticStatus, topics.FOLLOWER_STATUS, topics.latched(10))
        self.create_timer(CONTROL_PERIOD, self._control)
        self.create_subscription(Odometry, "odom", self._on_odometry, topics.best_effort(5))
        self.create_subscription(Float64, topics.HEARTBEAT, self._on_heartbeat, topics.best_effort())
        self._plans = PlanSubscription(self, self._on_plan, lambda born: self._tell_planner("started", born))
        self.create_service(Trigger, "~/cancel", self._on_cancel)
        self._action = actions and PreemptingServer(
            self, actions.FollowPath, "~/follow_path", FOLLOW, self._on_request, self._cancel
        )
        self.diagnostics.report("idle")

    def halt(self, code: str, message: str) -> None:
        self._is_shutting_down |= code == "shutdown"
        if code in ORDERED_STOPS:
            self._next_plan = None
        self._follower.stop(code, message)
        self._announce()

    def may_exit(self) -> bool:
        return not self._follower.is_active

    def last_words(self) -> None:
        self._publish(Command(0.0, self._command.steering))

    def _configure(self, values: ParameterValues) -> None:
        self._values = values
        self._follower.configure(values[Car], values[FollowerSettings])

    def _on_odometry(self, message: Odometry) -> None:
        self._odometry = message, self.now()
        self._observe()

    def _observe(self) -> None:
        if self._odometry:
            message, received = self._odometry
            try:
                transform = self.frames.lookup(message.header.frame_id)
                self._follower.observe(self.frames.rear_axle(message, received, transform))
            except PlanningError as error:
                self.halt("odometry_invalid" if error.code == "invalid_input" else error.code, str(error))

    def _on_heartbeat(self, message: Float64) -> None:
        is_unwatched = self._heartbeat.hear(message.data, time.monotonic(), self._path_came_at)
        if is_unwatched and self._values[HeartbeatSettings].required:
            self.halt("heartbeat_lost", "the planner has restarted, and no longer watches the path.")

    def _on_plan(self, path: paths.PathData) -> None:
        if not len(path.poses):
            self.halt("empty_path", "an empty plan says to stop.")
        elif self._wiring.listen_to_plan:
            self._next_plan = path

    def _take_next_plan(self) -> None:
        """Just after a command, so that the work does not delay the next one."""
        path, self._next_plan = self._next_plan, None
        if path:
            if self._action:
                self._action.abort("preempted", "a path on the plan topic took this one's place.")
            with suppress(PlanningError):  # the follower's status has it
                self._follow(path)
            self._announce()

    def _on_request(self, request: Any) -> None:
        path, self._next_plan = paths.from_message(request.path), None
        if not len(path.poses):
            self.halt("invalid_path", "the path is empty.")
            self._action.abort("invalid_path", "the path is empty.")
            return
        if path.poses.shape[1] == 3:  # Nav2's poses are of the base frame
            path = path._replace(poses=all_ahead(path.poses, self.settings.rear_axle_offset))
        with suppress(PlanningError):
            self._follow(path)
            self._tell_planner("requested", path.stamp)
        self._announce()

    def _follow(self, path: paths.PathData) -> None:
        if self._is_shutting_down:
            return
        self._path_came_at = time.monotonic()
        if not self._follower.is_active:
            self._hold_until = self._path_came_at + self._values[HeartbeatSettings].timeout
        self._path_stamp, self._car, self._announced = path.stamp, self._values[Car], ("", "")
        if path.frame != self.frames.target:
            self.frames.target = path.frame
            self._observe()
        self._follower.follow(path.poses, path.times)
        self._observe()  # which refuses the path at once if its frame is unknown

    def _on_cancel(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._cancel()
        self._tell_planner("cancelled", self._path_stamp)
        response.success, response.message = True, "The car is stopping."
        return response

    def _cancel(self) -> None:
        self.halt("cancelled", "the path was cancelled.")

    def _control(self) -> None:
        began, was_active = time.perf_counter(), self._follower.is_active
        command = Command(0.0, self._command.steering)
        try:
            if self._may_step():
                command = self._follower.step(self.now())
        finally:
            self._zeros_left = LAST_ZEROS if was_active else self._zeros_left - 1
            if self._wiring.publish_when_idle or self._zeros_left > 0:
                self._publish(command)
        self.diagnostics.values["step_time"] = time.perf_counter() - began
        self._announce()
        self._give_feedback(self._follower.status)
        self._take_next_plan()

    def _may_step(self) -> bool:
        """False while a path that found the car at rest waits for the planner's heartbeat."""
        settings, now = self._values[HeartbeatSettings], time.monotonic()
        if not settings.required or self._heartbeat.is_alive(now, settings.timeout):
            self._hold_until = -math.inf
        elif now < self._hold_until and self._follower.status.state != "stopping":
            return False
        else:
            self._follower.stop(
                "heartbeat_lost",
                f"the planner has been silent for over {settings.timeout:g} s. "
                "To follow another planner's paths, set heartbeat.required to false.",
            )
        return True

    def _publish(self, command: Command) -> None:
        self._command = command
        frame = self._odometry[0].child_frame_id if self._odometry else ""
        self._commands.publish(header(frame, self.stamp()), command, self._car)

    def _announce(self) -> None:
        status = self._follower.status
        self.diagnostics.values.update(distance_to_goal=status.distance_to_goal, tracking_error=status.tracking_error)
        if (status.state, status.reason) == self._announced:
            return
        if status.reason and status.reason != self._announced[1]:
            self._tell_planner("stopped", self._path_stamp, code=status.reason, message=status.message)
        self._announced = status.state, status.reason
        level = WARN if status.reason in ORDERED_STOPS else ERROR
        self.diagnostics.report(status.state, status.reason, status.message, level)

    def _give_feedback(self, status: Status) -> None:
        if not (self._action and self._action.active):
            return
        if status.state == "arrived":
            self._action.succeed()
        elif not status.active:
            self._action.abort(status.reason, status.message)
        elif self._odometry:
            odometry, remaining = self._odometry[0], float(status.distance_to_goal)
            self._action.give_feedback(
                header=header(self.frames.target, self.stamp()),
                robot_pose=PoseStamped(header=odometry.header, pose=odometry.pose.pose),
                distance_to_goal=remaining,
                remaining_path_length=remaining,
                speed=abs(float(status.speed)),
                position_tracking_error=float(status.lateral_offset),
                heading_tracking_error=-float(status.heading_offset),  # Nav2 counts a turn to the right
            )

    def _tell_planner(self, event: str, stamp: int, code: str = "", message: str = "") -> None:
        values = key_values({"event": event, "stamp": stamp, "code": code})
        self._events.publish(DiagnosticStatus(name=self.get_name(), message=message, values=values))
