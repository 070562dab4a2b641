"""The `simulator` node: a car that obeys cmd_vel, in a scenario's surroundings."""

from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from visualization_msgs.msg import MarkerArray

from obca_planner.control import Command, SimulatedCar, SimulatorSettings
from obca_planner.errors import invalid_input
from obca_planner.ros import commands, topics
from obca_planner.ros.base_node import BaseNode
from obca_planner.ros.frames import tf2_ros
from obca_planner.ros.logic.parameter_values import ParameterValues
from obca_planner.ros.logic.settings import SimulatorWiring
from obca_planner.ros.logic.transforms import ahead
from obca_planner.ros.markers import obstacle_markers
from obca_planner.ros.messages import grid_message, header, pose_message
from obca_planner.ros.parameters import declare_changeable, declare_fixed
from obca_planner.vehicles.car import Car, CarState

PERIOD = 0.02  # s between odometry messages
LONGEST_STEP = 1.0  # s; a longer one is a jump of the clock
BASE_FRAME = "base_link"


class SimulatorNode(BaseNode):
    """Changed parameters apply from the next initialpose."""

    def __init__(self) -> None:
        super().__init__("simulator")
        wiring: SimulatorWiring = declare_fixed(self, SimulatorWiring)
        self._values = declare_changeable(self, [self.scenario.vehicle, SimulatorSettings()], self._configure)
        self._place(self.scenario.start)
        self._odometry = self.create_publisher(Odometry, "odom", topics.reliable())
        self._broadcaster = tf2_ros.TransformBroadcaster(self) if tf2_ros else None
        self._publish_surroundings()
        if not wiring.listen_to_drive:
            kind = commands.twist_type(wiring.enable_stamped_cmd_vel)
            self.create_subscription(kind, "cmd_vel", self._on_twist, topics.best_effort())
        elif commands.AckermannDriveStamped:
            self.create_subscription(commands.AckermannDriveStamped, "drive", self._on_drive, topics.best_effort())
        else:
            raise invalid_input("listen_to_drive is true, but ackermann_msgs is not installed.")
        self.create_subscription(PoseWithCovarianceStamped, "initialpose", self._on_initial_pose, topics.reliable())
        self.create_timer(PERIOD, self._publish_odometry)
        self.diagnostics.report("running")

    def _configure(self, values: ParameterValues) -> None:
        self._values = values

    def _place(self, state: CarState) -> None:
        self._car = SimulatedCar(self._values[Car], state, self._values[SimulatorSettings])
        self._advanced_to = self.stamp()

    def _publish_surroundings(self) -> None:
        scenario, top = self.scenario, header(self.settings.frame)
        if scenario.obstacles:
            markers = obstacle_markers(top, scenario.obstacles, self._values[Car])
            self.create_publisher(MarkerArray, "obstacles", topics.latched()).publish(markers)
        if scenario.map:
            self.create_publisher(OccupancyGrid, "map", topics.latched()).publish(grid_message(top, scenario.map))

    def _advance(self) -> None:
        last, self._advanced_to = self._advanced_to, self.stamp()
        step = (self._advanced_to - last) / 1e9
        if 0 < step <= LONGEST_STEP:
            self._car.advance(step)

    def _on_twist(self, message: Any) -> None:
        twist = getattr(message, "twist", message)
        self._advance()
        self._car.command_twist(twist.linear.x, twist.angular.z)

    def _on_drive(self, message: Any) -> None:
        self._advance()
        self._car.command(Command(message.drive.speed, message.drive.steering_angle))

    def _on_initial_pose(self, message: PoseWithCovarianceStamped) -> None:
        with self.refusing():
            self._place(CarState(*self.frames.pose("initialpose", message.header, message.pose.pose)))
            self.diagnostics.report("running")

    def _publish_odometry(self) -> None:
        self._advance()
        report = self._car.odometry(self._advanced_to / 1e9)
        message = Odometry(header=header(self.settings.frame, self._advanced_to), child_frame_id=BASE_FRAME)
        pose = message.pose.pose = pose_message(ahead(report.pose, -self.settings.rear_axle_offset))
        twist = message.twist.twist
        twist.linear.x, twist.angular.z = float(report.speed), float(report.yaw_rate)
        twist.linear.y = -self.settings.rear_axle_offset * report.yaw_rate
        self._odometry.publish(message)
        self.diagnostics.values.update(speed=report.speed, steering=self._car.state.steering)
        if self._broadcaster:
            link = TransformStamped(header=message.header, child_frame_id=BASE_FRAME)
            link.transform.translation.x, link.transform.translation.y = pose.position.x, pose.position.y
            link.transform.rotation = pose.orientation
            self._broadcaster.sendTransform(link)
