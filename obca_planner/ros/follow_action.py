"""Nav2's FollowPath."""

from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry

from obca_planner.control import Status
from obca_planner.ros.action_server import PreemptingServer
from obca_planner.ros.base_node import BaseNode
from obca_planner.ros.logic import paths
from obca_planner.ros.logic.errors import FOLLOW
from obca_planner.ros.logic.transforms import all_ahead
from obca_planner.ros.messages import header


class FollowAction(PreemptingServer):
    """`follow` gets each request's path, as poses of the axle."""

    def __init__(
        self, node: BaseNode, kind: Any, follow: Callable[[paths.PathData], None], cancel: Callable[[], None]
    ) -> None:
        super().__init__(node, kind, "~/follow_path", FOLLOW, self._on_request, cancel)
        self._follower, self._follow = node, follow

    def report(self, status: Status, odometry: Odometry | None) -> None:
        """Give feedback, or the result once the vehicle is at rest."""
        if not self.active:
            return
        if status.state == "arrived":
            self.succeed()
        elif not status.active:
            self.abort(status.reason, status.message)
        elif odometry:
            remaining = float(status.distance_to_goal)
            self.give_feedback(
                header=header(self._follower.frames.target, self._follower.stamp()),
                robot_pose=PoseStamped(header=odometry.header, pose=odometry.pose.pose),
                distance_to_goal=remaining,
                remaining_path_length=remaining,
                speed=abs(float(status.speed)),
                position_tracking_error=float(status.lateral_offset),
                heading_tracking_error=-float(status.heading_offset),  # Nav2 counts a turn to the right
            )

    def _on_request(self, request: Any) -> None:
        path = paths.from_message(request.path)
        if not len(path.poses):
            self._follower.halt("invalid_path", "the path is empty.")
            self.abort("invalid_path", "the path is empty.")
        elif path.poses.shape[1] == 3:  # Nav2's poses are of the base frame
            self._follow(path._replace(poses=all_ahead(path.poses, self._follower.settings.rear_axle_offset)))
        else:
            self._follow(path)
