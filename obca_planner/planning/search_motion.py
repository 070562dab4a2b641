"""Motions that need no optimiser: braking to rest, and driving a path of arcs exactly."""

import math
from collections.abc import Iterator

import numpy as np

from obca_planner.geometry.pose import Floats
from obca_planner.planning.routes import along_arc
from obca_planner.scenario import Vehicle
from obca_planner.vehicles.bicycle import SPEED, STEERING, Limits, Motion
from obca_planner.vehicles.car import CarState

BRAKING_STEPS = 16


def ways_to_stop(start: CarState, car: Vehicle, limits: Limits) -> Iterator[Motion]:
    """The gentlest first: with the wheel held, then steering aside, and then braking as hard as the car can."""
    spinning = limits.wheelbase is None and start.steering != 0
    if start.speed == 0 and not spinning:
        yield Motion.standing(start)
        return
    if limits.wheelbase is None:
        yield from (_robot_stop(start, each) for each in (limits, Limits.of(car, 0.0)))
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


def _robot_stop(start: CarState, limits: Limits) -> Motion:
    """The speed and the yaw rate each fall to zero as fast as they may."""
    rates, most = np.array(start[SPEED:]), np.array([limits.acceleration, limits.steering_rate])
    ends = abs(rates) / most
    times = np.unique(np.r_[np.linspace(0, ends.max(), BRAKING_STEPS + 1), ends].round(9))
    values = rates - np.sign(rates) * most * np.minimum(times[:, None], ends)
    inputs = np.column_stack([np.diff(values, axis=0) / np.diff(times)[:, None], np.diff(times)])
    motion = Motion.integrated(start, inputs, None)
    motion.states[-1, [SPEED, STEERING]] = 0.0
    return motion


def stop_and_steer(start: CarState, arcs: Floats, limits: Limits) -> Motion:
    """From rest, drive each arc as fast as the limits allow, and turn the wheel only while standing."""
    states, inputs = [start], []
    for curvature, length in arcs.tolist():
        steering, gear = math.atan(curvature * (limits.wheelbase or 0.0)), math.copysign(1, length)
        if abs(swing := steering - states[-1].steering) > 1e-9:
            inputs.append((0.0, swing / (duration := max(abs(swing) / limits.steering_rate, 0.01)), duration))
            states.append(states[-1]._replace(steering=steering))
        peak = min(float(limits.top_speed(gear)), math.sqrt(limits.acceleration * abs(length)))
        ramp = peak / limits.acceleration
        for speed, duration in ((peak, ramp), (peak, abs(length) / peak - ramp), (0.0, ramp)):
            if duration > 1e-6:
                before = states[-1]
                distance = (before.speed + gear * speed) / 2 * duration
                x, y, yaw = along_arc(before.pose, curvature, np.array([distance]))[0]
                inputs.append(((gear * speed - before.speed) / duration, 0.0, duration))
                states.append(CarState(x, y, yaw, gear * speed, steering))
    return Motion(np.array(states, float), np.array(inputs).reshape(-1, 3))
