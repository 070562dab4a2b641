"""Follows a path, stops when that is not safe, and simulates a car to try it on. Needs neither ROS nor the planner."""

from obca_planner.control.driving import DriveResult, drive
from obca_planner.control.follower import Follower, Status
from obca_planner.control.progress import Progress
from obca_planner.control.settings import CONTROL_PERIOD, FollowerSettings, SimulatorSettings
from obca_planner.control.signals import Command, Odometry, from_twist, to_twist
from obca_planner.control.simulator import SimulatedCar

__all__ = [
    "CONTROL_PERIOD",
    "Command",
    "DriveResult",
    "Follower",
    "FollowerSettings",
    "Odometry",
    "Progress",
    "SimulatedCar",
    "SimulatorSettings",
    "Status",
    "drive",
    "from_twist",
    "to_twist",
]
