"""The first guess: a path given speeds, steering and step lengths that the car could nearly drive."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from obca_planner.geometry.body import convex_parts
from obca_planner.geometry.pose import Floats
from obca_planner.geometry.space import Space, target_clearances
from obca_planner.optimization.avoidance.separation import swept_corners
from obca_planner.optimization.legs import GearedMotion, pause_to_steer
from obca_planner.optimization.pieces import swept_clearances
from obca_planner.vehicles.bicycle import SPEED, STEERING, Limits, Motion
from obca_planner.vehicles.car import CarState

STEP_TIME = 0.5  # s at top speed
SHORTEST_STRIDE, LONGEST_STRIDE = 0.3, 1.5  # of the body's length
STEP_TURN = 0.22  # rad
STEPS_TO_TOP_SPEED = 3.0
STEERING_WINDOW = 0.4  # of the body's length, over which the wheel makes up for a jump in curvature
LEAST_STEPS_IN_LEG, LEAST_STEPS = 3, 6
MAX_SPLITS = 5


class Route(NamedTuple):
    """Closely spaced poses, and the signed distance from each to the next, which is never zero."""

    poses: Floats
    distances: Floats


def warm_start(space: Space, route: Route, start: CarState, limits: Limits) -> GearedMotion:
    """Each leg from rest to rest, except a first one that is already rolling."""
    parts, length = convex_parts(space.body.corners), 2 * space.body.half_length
    gears = np.sign(route.distances).astype(np.int64)
    cusps = np.r_[0, np.flatnonzero(np.diff(gears)) + 1, len(gears)]
    states = [np.array([start])]
    durations: list[ArrayLike] = []
    step_gears: list[ArrayLike] = []
    for first, last in pairwise(cusps):
        leg = Route(route.poses[first : last + 1], route.distances[first:last])
        before = CarState(*states[-1][-1])
        profile = _profile(leg, before, limits, length)
        marks = _marks(profile, limits, length, LEAST_STEPS_IN_LEG if len(cusps) > 2 else LEAST_STEPS)
        marks = _split_where_tight(space, parts, profile, marks)
        rows = _at(profile.states, profile.times, marks)
        if before.speed == 0:
            states.append(rows[:1])
            durations.append([pause_to_steer(rows[0, STEERING] - before.steering, limits)])
            step_gears.append([0])
        states.append(rows[1:])
        durations.append(np.diff(marks))
        step_gears.append(np.full(len(marks) - 1, gears[first]))
    return GearedMotion(Motion.through(np.vstack(states), np.concatenate(durations)), np.concatenate(step_gears))


def stride(limits: Limits, body_length: float) -> float:
    """The length of a step along a straight."""
    return min(max(STEP_TIME * limits.speed, SHORTEST_STRIDE * body_length), LONGEST_STRIDE * body_length)


class _Profile(NamedTuple):
    times: Floats
    along: Floats
    states: Floats


def _profile(leg: Route, before: CarState, limits: Limits, body_length: float) -> _Profile:
    """The fastest speeds along one leg that leave the wheel time to turn."""
    gear, steps = np.sign(leg.distances[0]), abs(leg.distances)
    along = np.r_[0, np.cumsum(steps)]
    half_window = min(STEERING_WINDOW * body_length, along[-1]) / 2
    behind, ahead = np.maximum(along - half_window, 0), np.minimum(along + half_window, along[-1])
    turned = np.interp(ahead, along, leg.poses[:, 2]) - np.interp(behind, along, leg.poses[:, 2])
    slopes = gear * turned / (ahead - behind) * (limits.wheelbase or 0.0)
    steering = np.arctan(slopes).clip(-limits.steering, limits.steering)
    if before.speed:
        steering += (before.steering - steering[0]) * np.maximum(1 - along / (2 * half_window), 0)
    steerable = limits.steering_rate * steps / (abs(np.diff(steering)) + 1e-9)
    caps = np.minimum(np.r_[np.inf, steerable[1:], 0.0], limits.top_speed(gear)) ** 2
    caps[0] = before.speed**2
    gain = 2 * limits.acceleration * along
    reachable = np.minimum.accumulate(caps - gain) + gain
    squares = np.minimum(reachable, np.minimum.accumulate((caps + gain)[::-1])[::-1] - gain)
    # A rolling car cannot be slower than braking makes it, and brakes harder if the leg is too short for that.
    squares = np.maximum(squares, caps[0] * np.maximum(1 - gain / min(caps[0] + 1e-12, gain[-1]), 0))
    speeds = np.sqrt(squares)
    speeds[0], speeds[-1] = abs(before.speed), 0.0
    times = np.r_[0, np.cumsum(2 * steps / np.maximum(speeds[:-1] + speeds[1:], np.sqrt(limits.acceleration * steps)))]
    return _Profile(times, along, np.column_stack([leg.poses, gear * speeds, steering]))


def _marks(profile: _Profile, limits: Limits, body_length: float, least: int) -> Floats:
    """The times at which steps begin and end: none is too long in distance, turn, or change of speed or steering."""
    changes = abs(np.diff(profile.states, axis=0))
    shares = np.maximum.reduce([
        np.diff(profile.along) / stride(limits, body_length),
        changes[:, 2] / STEP_TURN,
        changes[:, SPEED] * STEPS_TO_TOP_SPEED / max(abs(profile.states[:, SPEED]).max(), 0.4 * limits.speed),
        changes[:, STEERING] / (0.75 * limits.steering),
    ])  # fmt: skip
    total = np.r_[0, np.cumsum(shares)]
    return np.interp(np.linspace(0, total[-1], max(int(np.ceil(total[-1] - 1e-3)), least) + 1), total, profile.times)


def _split_where_tight(space: Space, parts: list[Floats], profile: _Profile, marks: Floats) -> Floats:
    """Halve the steps whose convex hull cuts a corner that the body itself clears."""
    for _ in range(MAX_SPLITS):
        poses = _at(profile.states[:, :3], profile.times, marks)
        targets = step_targets(space, poses)
        tight = np.zeros(len(targets), bool)
        for part in parts:
            tight |= swept_clearances(space.obstacles, swept_corners(part, poses), targets.max()) < targets
        if not tight.any():
            break
        marks = np.sort(np.r_[marks, (marks[:-1][tight] + marks[1:][tight]) / 2])
    return marks


def step_targets(space: Space, poses: Floats) -> Floats:
    targets = target_clearances(space, np.ascontiguousarray(poses[:, :2]))
    return np.minimum(targets[:-1], targets[1:])


def _at(table: Floats, times: Floats, marks: Floats) -> Floats:
    return np.column_stack([np.interp(marks, times, column) for column in table.T])
