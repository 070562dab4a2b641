"""Motions that need no optimiser: braking to rest, and driving a path of arcs exactly."""

import math
from collections.abc import Iterator

import numpy as np

from obca_planner.geometry.pose import Floats
from obca_planner.planning.routes import along_arc
from obca_planner.vehicles.bicycle import SPEED, Limits, Motion
from obca_planner.vehicles.car import Car, CarState

BRAKING_STEPS = 16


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
                x, y, yaw = along_arc(before.pose, curvature, np.array([distance]))[0]
                inputs.append(((gear * speed - before.speed) / duration, 0.0, duration))
                states.append(CarState(x, y, yaw, gear * speed, steering))
    return Motion(np.array(states, float), np.array(inputs).reshape(-1, 3))
