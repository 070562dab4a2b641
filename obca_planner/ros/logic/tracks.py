"""Estimates an obstacle's velocity from the places where it has been seen."""

import math
import statistics
from collections import deque
from typing import NamedTuple

WINDOW = 1.0  # s of sightings that a velocity is fitted to, or else the last three
SPACING = 0.04  # s; sightings that come faster replace each other
KEPT = 40  # sightings, which the jitter is measured on
LEAST_JITTER = 0.002  # m
TOP_SPEED = 70.0  # m/s; a faster step is a new obstacle under an old id
DOUBT_TO_START, DOUBT_TO_GO_ON = 1e-4, 0.05  # the greatest chance that jitter alone would look like the motion


class Sighting(NamedTuple):
    t: float
    place: complex
    size: float = 0.0  # when it changes, the place shifts although nothing has moved


class _Line(NamedTuple):
    velocity: complex
    residue: float  # the sum of squared distances from the line
    spread: float  # and from the mean


class Track:
    """The sightings of one obstacle. `velocity` is zero until they show a motion that jitter does not explain.

    It is fitted to the longest recent run that lies on one line, so a turn, a stop or a teleport cuts off what came
    before it.
    """

    def __init__(self) -> None:
        self.velocity = 0j
        self.moved_at = -math.inf
        self._sightings: deque[Sighting] = deque(maxlen=KEPT)

    @property
    def seen_at(self) -> float:
        return self._sightings[-1].t if self._sightings else -math.inf

    def add(self, new: Sighting, least_speed: float, timeout: float) -> None:
        seen = self._sightings
        if not -WINDOW <= new.t - self.seen_at <= timeout:  # a silence, or a clock that was reset
            seen.clear()
        elif new.t <= self.seen_at:
            return
        elif len(seen) > 1 and seen[-1].t - seen[-2].t < SPACING:
            seen.pop()
        seen.append(new)
        is_still = len(seen) < 3 or seen[-3].place == seen[-2].place == new.place
        velocity = 0j if is_still else self._estimate(list(seen))
        self.velocity = velocity if least_speed <= abs(velocity) <= TOP_SPEED else 0j
        if self.velocity:
            self.moved_at = new.t

    def _estimate(self, seen: list[Sighting]) -> complex:
        jitter = _jitter(seen)
        longest = max(sum(each.t >= seen[-1].t - WINDOW for each in seen), 3)
        for count in range(longest, 2, -1):
            run = seen[-count:]
            line = _fitted(run)
            if line.residue <= 2 * (count - 2) * (2 * jitter) ** 2:
                return line.velocity if self._is_motion(run, line) else 0j
        # The last three bend: a sharp turn if the speed is much as it was, and else a teleport.
        step = _fitted(seen[-2:]).velocity
        return step if abs(step) < 2 * abs(self.velocity) else 0j

    def _is_motion(self, run: list[Sighting], line: _Line) -> bool:
        if abs(line.velocity) * (run[-1].t - run[0].t) <= 2 * abs(run[-1].size - run[0].size):
            return False
        doubt = (line.residue / line.spread) ** (len(run) - 2)  # the F-test of a slope in two dimensions
        return doubt < (DOUBT_TO_GO_ON if self.velocity else DOUBT_TO_START)


def _fitted(run: list[Sighting]) -> _Line:
    times, places = [each.t - run[0].t for each in run], [each.place - run[0].place for each in run]
    mean_time, mean_place = sum(times) / len(run), sum(places) / len(run)
    inertia = sum((t - mean_time) ** 2 for t in times)
    velocity = sum((t - mean_time) * place for t, place in zip(times, places, strict=True)) / inertia
    spread = sum(abs(place - mean_place) ** 2 for place in places)
    return _Line(velocity, max(spread - abs(velocity) ** 2 * inertia, 0.0), spread)


def _jitter(seen: list[Sighting]) -> float:
    """Its standard deviation on each axis, by a median that a few turns and jumps do not add to."""
    misses = [
        abs(b.place - a.place - (c.place - a.place) * (b.t - a.t) / (c.t - a.t))
        for a, b, c in zip(seen, seen[1:], seen[2:], strict=False)
    ]
    return max(statistics.median(misses) / 1.44, LEAST_JITTER)
