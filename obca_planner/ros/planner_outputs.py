"""What the planner publishes."""

from nav_msgs.msg import Path
from trajectory_msgs.msg import JointTrajectory
from visualization_msgs.msg import Marker, MarkerArray

from obca_planner.geometry.pose import Pose
from obca_planner.planning import PlanResult
from obca_planner.ros import markers, topics
from obca_planner.ros.base_node import BaseNode
from obca_planner.ros.logic import paths
from obca_planner.ros.messages import header, trajectory_message
from obca_planner.trajectory import Trajectory
from obca_planner.vehicles.car import Car


class PlannerOutputs:
    """`stamp` is that of the last plan, by which the follower refers to it."""

    def __init__(self, node: BaseNode) -> None:
        self._node, self._frame = node, node.settings.frame
        self._plan = node.create_publisher(Path, "plan", topics.latched())
        self._trajectory = node.create_publisher(JointTrajectory, "trajectory", topics.latched())
        self._markers = node.create_publisher(MarkerArray, "plan_markers", topics.latched())
        self._car = node.create_publisher(Marker, "car_marker", topics.reliable(1))
        self.stamp = 0

    def order(self, trajectory: Trajectory | None) -> None:
        """Tell the follower, and any other controller, to drive a trajectory, or to stop."""
        self.stamp = self._node.stamp()
        if trajectory is None:
            path = paths.PathData.empty(self._frame, self.stamp)
        else:
            path = paths.timed(self._frame, self.stamp, trajectory.poses, trajectory.t)
        self._plan.publish(paths.encode(path))
        self._trajectory.publish(trajectory_message(header(self._frame, self.stamp), trajectory))

    def show_plan(self, car: Car, result: PlanResult) -> None:
        self._markers.publish(markers.plan_markers(header(self._frame), car, result))

    def show_refusal(self, car: Car, pose: Pose, text: str) -> None:
        self._markers.publish(markers.refusal_markers(header(self._frame), car, pose, text))

    @property
    def is_car_watched(self) -> bool:
        return self._car.get_subscription_count() > 0

    def show_car(self, car: Car, pose: Pose) -> None:
        self._car.publish(markers.car_marker(header(self._frame), car, pose))
