"""Finds where a list of poses changes gear or stands still."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from obca_planner.geometry.pose import Floats, Ints, wrap_angle

SHORTEST_LEG = 5e-4  # m
SAME_PLACE = 5e-6  # m; a double resolves about 1e-6 m in the largest map frames


class Stretch(NamedTuple):
    """The rows of a path that make one leg, each further along than the last, and their distances from its start."""

    direction: int
    rows: Ints
    s: Floats


def step_lengths(points: Floats) -> Floats:
    return np.hypot(*np.diff(points[:, :2], axis=0).T)


def body_steps(poses: Floats) -> tuple[Floats, Floats]:
    """How far each step goes ahead, and to the left, of the heading midway through it."""
    dx, dy, turn = np.diff(poses, axis=0).T
    heading = poses[:-1, 2] + wrap_angle(turn) / 2
    return dx * np.cos(heading) + dy * np.sin(heading), dy * np.cos(heading) - dx * np.sin(heading)


def position_noise(points: Floats) -> float:
    """The typical sideways scatter of the points, which smooth curves and a few corners do not add to."""
    steps = np.diff(points[:, 0] + 1j * points[:, 1])
    steps = steps[abs(steps) > SAME_PLACE]
    if len(steps) < 8:
        return 0.0
    lengths = np.minimum(abs(steps[1:]), abs(steps[:-1]))
    bends = np.angle(steps[1:] / steps[:-1])
    # The change of bend is a third difference, whose median size is three times the scatter.
    return float(np.median(abs(np.diff(bends)) * np.minimum(lengths[1:], lengths[:-1]))) / 3


def spaced_rows(points: Floats, spacing: float) -> Ints:
    """Rows, from the first, that are each at least `spacing` from the one before."""
    places = (points[:, 0] + 1j * points[:, 1]).tolist()
    rows = [0]
    for row, place in enumerate(places):
        if abs(place - places[rows[-1]]) >= spacing:
            rows.append(row)
    return np.array(rows)


def headings_from_positions(points: Floats, spacing: float, facing: float | None) -> Floats:
    """Body headings for a path that has none. A turn of over 120 degrees is a cusp, through which the body is steady.

    The car starts in the gear that is nearer to `facing`, and forward when that is unknown.
    """
    rows = spaced_rows(points, spacing)
    if len(rows) < 2:
        rows = np.array([0, len(points) - 1])
    dx, dy = np.diff(points[rows], axis=0).T
    travel = np.arctan2(dy, dx)
    gear_changes = np.r_[0, np.cumsum(np.cos(np.diff(travel)) < -0.5)]
    starts_in_reverse = facing is not None and np.cos(travel[0] - facing) < 0
    headings = np.unwrap(travel + np.pi * (gear_changes + starts_in_reverse))
    return np.interp(np.arange(len(points)), (rows[1:] + rows[:-1]) / 2, headings)


def split(poses: Floats, hysteresis: float, times: Floats | None) -> list[Stretch]:
    """The legs between cusps, and between waits where there are times. A reversal within `hysteresis` is noise."""
    ahead = body_steps(poses)[0]
    odometer = np.r_[0.0, np.cumsum(ahead)]
    cuts = {0, len(poses) - 1, *_reversals(odometer.tolist(), max(hysteresis, SHORTEST_LEG))}
    if times is not None:
        waiting = (abs(ahead) < SAME_PLACE) & (np.diff(times) > 1e-3)
        cuts.update(np.flatnonzero(waiting[1:] & ~waiting[:-1]) + 1)
    return [
        _advancing(odometer, first, last)
        for first, last in pairwise(sorted(cuts))
        if abs(odometer[last] - odometer[first]) >= SHORTEST_LEG
    ]


def _reversals(odometer: list[float], hysteresis: float) -> list[int]:
    reversals, furthest, direction = [], 0, 0
    for row, reading in enumerate(odometer):
        gain = reading - odometer[furthest]
        if direction * gain > 0:
            furthest = row
        elif abs(gain) >= hysteresis:
            reversals.append(furthest)
            furthest, direction = row, 1 if gain > 0 else -1
    return reversals


def _advancing(odometer: Floats, first: int, last: int) -> Stretch:
    direction = 1 if odometer[last] > odometer[first] else -1
    s = direction * (odometer[first : last + 1] - odometer[first])
    advances = np.flatnonzero(s[1:] > np.maximum.accumulate(s)[:-1] + SAME_PLACE) + 1
    inner = advances[s[advances] < s[-1] - SAME_PLACE]
    # Of the rows that repeat an end, the leg has the last at its start and the first at its end.
    departure = np.flatnonzero(abs(s[: inner[0] if len(inner) else -1]) <= SAME_PLACE)[-1]
    arrival = np.flatnonzero(abs(s - s[-1]) <= SAME_PLACE)
    kept = np.r_[departure, inner, arrival[arrival > max([departure, *inner[-1:]])][0]]
    return Stretch(direction, first + kept, s[kept] - s[departure])
