"""Makes a horizon's guess clear of the obstacles, and its reference fair to a vehicle that they hold up."""

import math

import numpy as np

from obca_planner.control.receding.view import View
from obca_planner.geometry.pose import Floats, wrap_angle
from obca_planner.vehicles.bicycle import SPEED, STEERING, YAW

ON_PATH = 0.25  # of the vehicle's length, within which a state counts as on its reference
MERGING_TIME = 2.0  # s in which the path, as a guess, is reached from where the vehicle is
SIDESTEPS = (0.5, 1.0, 1.5, 2.5, 4.0)  # widths of the body
DETOUR_SPEED = 0.7  # of the top speed


def held_clear(guess: Floats, times: Floats, view: View) -> Floats:
    """The guess as far as it is clear, and at rest from there."""
    conflict = view.first_conflict(times, np.ascontiguousarray(guess[:, :SPEED]), view.berth)
    if conflict is None:
        return guess
    rest = (*guess[conflict, :SPEED], 0.0, guess[conflict, STEERING] if view.limits.wheelbase else 0.0)
    return np.vstack([guess[: conflict + 1], np.tile(rest, (len(guess) - conflict - 1, 1))])


def nearer_guess(guess: Floats, path: Floats, times: Floats, view: View) -> Floats:
    """The clear guess, or else the path if that gets further, as when the solutions have caught on a corner."""
    if (own := lags(guess, path)).max() < ON_PATH * view.scene.scenario.vehicle.length:
        return guess
    fading = (1 - (times - times[0]) / MERGING_TIME).clip(0.0)
    other = held_clear(path + np.outer(fading, guess[0] - path[0]), times, view)
    return other if (lags(other, path) ** 2).sum() < (own**2).sum() / 2 else guess


def detour(guess: Floats, path: Floats, times: Floats, view: View) -> Floats | None:
    """A clear way past what blocks the path, to one side of it, if the guess has come to rest before that.

    An optimiser alone slides round a corner, but not round what it meets head on. A car needs a new plan for that.
    """
    body = view.scene.body
    length, to_go = 2 * body.half_length, lags(path, path[-1:])
    if (left := lags(guess[-1:], path[-1:])[0]) < length or view.limits.wheelbase:
        return None
    conflict = view.first_conflict(times, np.ascontiguousarray(path[:, :SPEED]), view.berth)
    if conflict is None or left < to_go[conflict] - length / 2:
        return None
    for offset in np.outer(SIDESTEPS, (2 * body.half_width, -2 * body.half_width)).flat:
        other = _sidestep(guess[0], path[conflict:], offset, times, view)
        if other is not None and view.first_conflict(times, np.ascontiguousarray(other[:, :SPEED]), view.berth) is None:
            return other
    return None


def _sidestep(start: Floats, rest: Floats, offset: float, times: Floats, view: View) -> Floats | None:
    """Straight to a point beside the rest of the path, and then along it. None if that takes too long."""
    limits, beside = view.limits, rest.copy()
    beside[:, :YAW] += offset * np.column_stack([-np.sin(rest[:, YAW]), np.cos(rest[:, YAW])])
    way, speed = beside[0, :YAW] - start[:YAW], DETOUR_SPEED * limits.speed
    turn = wrap_angle(math.atan2(way[1], way[0]) - start[YAW])
    sets_off = times[0] + 2 * math.sqrt(abs(turn) / limits.steering_rate)
    count = int(np.searchsorted(times, sets_off + math.hypot(*way) / speed)) + 1
    beside = beside[: max(len(times) - count, 0)]
    if not len(beside) or lags(beside[:1], beside[-1:])[0] < view.scene.body.half_length:
        return None
    shares = np.interp(times[:count], (sets_off, times[count]), (0.0, 1.0))
    headings = start[YAW] + turn * np.interp(times[:count], (times[0], sets_off + 1e-6), (0.0, 1.0))
    there = np.column_stack([start[:YAW] + np.outer(shares, way), headings, speed * (shares > 0), 0 * shares])
    return np.vstack([start, there[1:], beside, np.tile(beside[-1], (len(times) - count - len(beside), 1))])


def fair_reference(guess: Floats, path: Floats, length: float) -> Floats:
    """Where the guess is far from the path, only the path's position pulls.

    Its heading would keep the vehicle from turning aside, and its speed would have it back off to take a run-up.
    """
    away = (lags(guess, path) / (ON_PATH * length) - 1).clip(0.0, 1.0)[:, None]
    return np.hstack([path[:, :YAW], path[:, YAW:] + away * (guess - path)[:, YAW:]])


def lags(states: Floats, path: Floats) -> Floats:
    return np.hypot(*(states - path)[:, :YAW].T)
