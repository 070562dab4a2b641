"""Motions that need no optimiser: braking to rest, and driving a path of arcs exactly."""

import math
from collections.abc import Iterator

import numpy as np

from obca_planner.geometry.pose import Floats, Pose
from obca_planner.optimization.warm_start import Route
from obca_planner.trajectory import Trajectory
from obca_planner.vehicles.bicycle import SPEED, Limits, Motion
from obca_planner.vehicles.car import Car, CarState

BRAKING_STEPS = 16
LEAST_POSES_IN_ARC = 4


def ways_to_stop(start: CarState, car: Car, limits: Limits) -> Iterator[Motion]:
    """The gentlest first: with the wheel held, then steering aside, and then braking as hard as the car can."""
    if start.speed == 0:
        yield Motion.standing(start)
        return
    for deceleration in (limits.acceleration, car.max_acceleration):
        duration = abs(start.speed) / deceleration
        times = np.linspace(0, duration, BRAKING_STEPS + 1)
        for aim in (start.steering, *(limits.steering * np.array([0, 0.25, -0.25, 0.5, -0.5, 1, -1]))):
            turned = np.clip(aim - start.steering, -limits.steering_rate * times, limits.steering_rate * times)
            rates = np.diff(turned) / np.diff(times)
            inputs = np.column_stack([np.full(BRAKING_STEPS, -start.speed / duration), rates, np.diff(times)])
            motion = Motion.integrated(start, inputs, limits.wheelbase)
            motion.states[-1, SPEED] = 0.0
            yield motion


def stop_and_steer(start: CarState, arcs: Floats, limits: Limits) -> Motion:
    """From rest, drive each arc as fast as the limits allow, and turn the wheel only while standing."""
    states, inputs = [start], []
    for curvature, length in arcs.tolist():
        steering, gear = math.atan(curvature * limits.wheelbase), math.copysign(1, length)
        if abs(swing := steering - states[-1].steering) > 1e-9:
            inputs.append((0.0, swing / (duration := max(abs(swing) / limits.steering_rate, 0.01)), duration))
            states.append(states[-1]._replace(steering=steering))
        peak = min(float(limits.top_speed(gear)), math.sqrt(limits.acceleration * abs(length)))
        ramp = peak / limits.acceleration
        for speed, duration in ((peak, ramp), (peak, abs(length) / peak - ramp), (0.0, ramp)):
            if duration > 1e-6:
                before = states[-1]
                distance = (before.speed + gear * speed) / 2 * duration
                x, y, yaw = _along_arc(before.pose, curvature, np.array([distance]))[0]
                inputs.append(((gear * speed - before.speed) / duration, 0.0, duration))
                states.append(CarState(x, y, yaw, gear * speed, steering))
    return Motion(np.array(states, float), np.array(inputs).reshape(-1, 3))


def route_of_arcs(start: Pose, arcs: Floats, spacing: float) -> Route:
    poses, distances = [np.array([start])], [np.empty(0)]
    for curvature, length in arcs.tolist():
        count = max(math.ceil(abs(length) / spacing), LEAST_POSES_IN_ARC)
        poses.append(_along_arc(Pose(*poses[-1][-1]), curvature, np.arange(1, count + 1) * length / count))
        distances.append(np.full(count, length / count))
    return Route(np.vstack(poses), np.concatenate(distances))


def route_of_trajectory(trajectory: Trajectory) -> Route:
    distances = (trajectory.speed[:-1] + trajectory.speed[1:]) / 2 * np.diff(trajectory.t)
    return Route(trajectory.poses[np.r_[True, distances != 0]], distances[distances != 0])


def _along_arc(start: Pose, curvature: float, lengths: Floats) -> Floats:
    half_turns = curvature * lengths / 2
    chords, bearings = lengths * np.sinc(half_turns / math.pi), start.yaw + half_turns
    return np.column_stack([start.x + chords * np.cos(bearings), start.y + chords * np.sin(bearings), bearings + half_turns])
