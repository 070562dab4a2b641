"""What passes between the follower and a vehicle."""

import math
from typing import NamedTuple

from obca_planner.geometry.pose import Pose
from obca_planner.vehicles.car import Car

STANDSTILL = 0.01  # m/s of measured speed below which a car counts as at rest


class Odometry(NamedTuple):
    """The middle of the rear axle at time `t`, in the path's frame."""

    t: float
    x: float
    y: float
    yaw: float
    speed: float
    yaw_rate: float

    @property
    def pose(self) -> Pose:
        return Pose(self.x, self.y, self.yaw)


class Command(NamedTuple):
    """The speed (negative in reverse) and steering angle that the vehicle should move towards."""

    speed: float
    steering: float


def to_twist(command: Command, car: Car) -> tuple[float, float]:
    """A Twist's `linear.x` and `angular.z`. The steering angle is lost when the speed is zero."""
    return command.speed, command.speed * math.tan(command.steering) / car.wheelbase


def from_twist(linear_x: float, angular_z: float, car: Car, held_steering: float) -> Command:
    """The inverse of `to_twist`. At zero speed the wheel stays at `held_steering`."""
    if abs(linear_x) < 1e-6:
        return Command(0.0, held_steering)
    return Command(linear_x, math.atan(car.wheelbase * angular_z / linear_x))


def clamp(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


def move_towards(value: float, target: float, most: float) -> float:
    return clamp(target, value - most, value + most)


def along_arc(x: float, y: float, yaw: float, distance: float, turn: float) -> tuple[float, float, float]:
    """The pose after a signed `distance` on the circle that changes the heading by `turn`."""
    half = turn / 2
    chord = distance * math.sin(half) / half if half else distance
    return x + chord * math.cos(yaw + half), y + chord * math.sin(yaw + half), yaw + turn
