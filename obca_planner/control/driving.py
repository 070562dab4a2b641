"""Drives a plan in simulation, through the same messages as the nodes: poses and times in, a Twist out."""

import math
from dataclasses import dataclass

import numpy as np

from obca_planner.control.follower import Follower
from obca_planner.control.progress import Progress
from obca_planner.control.settings import CONTROL_PERIOD, FollowerSettings, SimulatorSettings
from obca_planner.control.signals import to_twist
from obca_planner.control.simulator import SimulatedCar
from obca_planner.geometry.pose import Pose, wrap_angle
from obca_planner.scenario import Scenario
from obca_planner.trajectory import Trajectory
from obca_planner.vehicles.car import Car, CarState

ROWS_PER_PERIOD = 4  # the car ramps and then holds within a period, which fewer rows would not show
REPORTS_BEFORE_THE_PLAN = 20


@dataclass(frozen=True, eq=False)
class DriveResult:
    """How a simulated drive went. The errors are the true ones, not what the follower believed."""

    trajectory: Trajectory
    """The driven motion."""
    arrived: bool
    reason: str
    """Why the car did not arrive; empty if it did."""
    tracking_error: float
    """Greatest distance from the middle of the rear axle to the plan, in metres."""
    position_error: float
    """Distance from the plan's last pose at the end, in metres."""
    heading_error: float
    """Angle to the plan's last pose at the end, in radians."""


def drive(
    scenario: Scenario,
    trajectory: Trajectory,
    imperfections: SimulatorSettings | None = None,
    settings: FollowerSettings | None = None,
) -> DriveResult:
    """Follow `trajectory` from the scenario's start with a simulated car, which is perfect by default.

    Without `settings`, the follower is told the car's delay, and nothing else about its imperfections.
    Raises `PlanningError` if the trajectory is no path that can be followed.
    """
    imperfections = imperfections or SimulatorSettings()
    follower = Follower(scenario.vehicle, settings or FollowerSettings(delay=imperfections.delay))
    vehicle = SimulatedCar(scenario.vehicle, scenario.start, imperfections)
    if not scenario.start.speed:
        for tick in range(-REPORTS_BEFORE_THE_PLAN, 0):
            follower.observe(vehicle.odometry(tick * CONTROL_PERIOD))
    follower.observe(vehicle.odometry(0.0))
    follower.follow(trajectory.poses, trajectory.t)
    driven = _as_trajectory(_run(follower, vehicle, scenario.vehicle))

    status, (x, y, yaw) = follower.status, trajectory.poses[-1]
    return DriveResult(
        driven,
        arrived=status.state == "arrived",
        reason=f"{status.reason}: {status.message}" if status.reason else "",
        tracking_error=_tracking_error(trajectory, driven, scenario.vehicle),
        position_error=math.hypot(driven.x[-1] - x, driven.y[-1] - y),
        heading_error=float(abs(wrap_angle(driven.yaw[-1] - yaw))),
    )


def _run(follower: Follower, vehicle: SimulatedCar, car: Car) -> list[CarState]:
    """The car's states until the follower arrives or stops, as its supervision makes sure that it does."""
    states, tick = [vehicle.state], 0
    while follower.is_active:
        vehicle.command_twist(*to_twist(follower.step(tick * CONTROL_PERIOD), car))
        for _ in range(ROWS_PER_PERIOD):
            vehicle.advance(CONTROL_PERIOD / ROWS_PER_PERIOD)
            states.append(vehicle.state)
        tick += 1
        follower.observe(vehicle.odometry(tick * CONTROL_PERIOD))
    return states


def _as_trajectory(states: list[CarState]) -> Trajectory:
    interval = CONTROL_PERIOD / ROWS_PER_PERIOD
    table = np.array(states)
    x, y, yaw, speed, steering = table.T
    acceleration = np.r_[np.diff(speed) / interval, 0.0]
    return Trajectory(np.arange(len(table), dtype=np.float64) * interval, x, y, yaw, speed, steering, acceleration)


def _tracking_error(plan: Trajectory, driven: Trajectory, car: Car) -> float:
    progress, worst = Progress(plan, car), 0.0
    rows = np.column_stack([driven.poses, driven.speed])[:: 2 * ROWS_PER_PERIOD]
    for *pose, speed in rows.tolist():
        progress.update(Pose(*pose), speed)
        worst = max(worst, progress.offset)
    return worst
