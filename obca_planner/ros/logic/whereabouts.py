"""Where the planner believes the car to be."""

import math

from obca_planner.control import Odometry
from obca_planner.ros.logic.errors import NodeError
from obca_planner.vehicles.car import Car, CarState

MAX_AGE = 1.0  # s for which the odometry of a moving car says where it is
STEERING_SPEED = 4  # times the rest speed, below which the yaw rate says too little of the steering


def start_state(odometry: Odometry | None, now: float, car: Car, rest_speed: float) -> CarState:
    """A start within the car's limits, from a report that is noisy and has no steering angle. Raises `NodeError`."""
    if odometry is None:
        raise NodeError("no_odometry", "the car's pose is unknown. Publish a finite nav_msgs/Odometry on odom.")
    if abs(odometry.speed) < rest_speed:
        return CarState(*odometry.pose)
    if now - odometry.t > MAX_AGE:
        raise NodeError("no_odometry", f"the car was moving when odom last spoke, {now - odometry.t:.1f} s ago.")
    steering = math.atan(car.wheelbase * odometry.yaw_rate / odometry.speed)
    known = abs(odometry.speed) > STEERING_SPEED * rest_speed
    return within_limits(CarState(*odometry.pose, odometry.speed, steering if known else 0.0), car)


def within_limits(state: CarState, car: Car) -> CarState:
    return state._replace(
        speed=min(max(state.speed, -car.max_reverse_speed), car.max_speed) + 0.0,
        steering=min(max(state.steering, -car.max_steering_angle), car.max_steering_angle),
    )
