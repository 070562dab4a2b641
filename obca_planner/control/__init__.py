"""Drives a path, stops when that is not safe, and simulates a vehicle to try it on.

Needs no ROS, and loads the planner only for a receding horizon.
"""

from obca_planner.control.choice import make_controller
from obca_planner.control.contacts import Contact
from obca_planner.control.controller import Controller, Solve, Status
from obca_planner.control.driving import DriveResult, drive
from obca_planner.control.follower import Follower
from obca_planner.control.progress import Progress, progress_along
from obca_planner.control.settings import CONTROL_PERIOD, FollowerSettings, SimulatorSettings
from obca_planner.control.signals import Command, Odometry, from_twist, standstill, to_twist
from obca_planner.control.simulator import SimulatedVehicle

__all__ = [
    "CONTROL_PERIOD",
    "Command",
    "Contact",
    "Controller",
    "DriveResult",
    "Follower",
    "FollowerSettings",
    "Odometry",
    "Progress",
    "SimulatedVehicle",
    "SimulatorSettings",
    "Solve",
    "Status",
    "drive",
    "from_twist",
    "make_controller",
    "progress_along",
    "standstill",
    "to_twist",
]
