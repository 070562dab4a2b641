"""Paths of straight legs for a flight, the most promising first."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from obca_planner.budget import Budget
from obca_planner.geometry.polyline import stations_of, without_repeats
from obca_planner.geometry.pose import Floats
from obca_planner.optimization.flight.course import Course
from obca_planner.search.rrt import Rrt
from obca_planner.search.sliding import TOUCH

TRIALS = 3
BRIEF, THOROUGH = 400, 8000  # samples
TIGHTNESS = 0.08  # the share of its length that a route counts for more with each smaller ball
BISECTIONS = 7
LEAST_SPARE = 0.003  # m


class Route(NamedTuple):
    path: Floats
    spare: float  # by how much its ball is larger than the body with its margin


def usual_spares(course: Course) -> list[float]:
    """Room to follow the path roughly; hardly any; and for a body that can turn, less than its longest radius needs."""
    longest, oblateness = course.vehicle.semi_axes.max(), np.ptp(course.vehicle.semi_axes)
    roomy = max(0.3 * (longest + course.margin), 0.03)
    return [roomy, roomy / 4, LEAST_SPARE, *([-oblateness / 2, LEAST_SPARE - oblateness] if oblateness else [])]


def find_routes(course: Course, spares: Sequence[float], budget: Budget) -> Iterator[Route]:
    """A route for each of the falling `spares` that a brief search serves, and then whatever a long one adds."""
    direct = np.linalg.norm(np.diff(course.points(course.ends), axis=0))
    found: dict[float, tuple[float, Floats]] = {}
    for rank, spare in enumerate(spares):
        handicap = 1 + TIGHTNESS * rank
        if any(cost <= handicap * direct for cost, _ in found.values()):
            break
        if (path := _shortest(course, spare, budget, BRIEF, TRIALS)) is not None:
            found[spare] = handicap * stations_of(path)[-1], path
    yield from (Route(found[spare][1], spare) for spare in sorted(found, key=lambda spare: found[spare][0]))
    for spare in sorted({min(spare for spare in spares if spare > 0), spares[-1]}, reverse=True):
        if max(found, default=-np.inf) < spare and (path := _shortest(course, spare, budget, THOROUGH, 1)) is not None:
            yield Route(path, spare)


def least_intrusive_route(course: Course, budget: Budget) -> Route:
    """That of the largest ball that gets through, whose radius may be negative."""
    path = without_repeats(course.points(course.ends))
    size = course.vehicle.semi_axes.max() + course.margin
    fits = min(course.airspace.distance(np.linspace(path[0], path[-1], 1000))[0].min() - size, 0.0)
    too_large = LEAST_SPARE
    for _ in range(BISECTIONS):
        spare = (fits + too_large) / 2
        if (other := _shortest(course, spare, budget, 2 * BRIEF, TRIALS)) is None:
            too_large = spare
        else:
            path, fits = other, spare
    return Route(path, fits)


def _shortest(course: Course, spare: float, budget: Budget, samples: int, trials: int) -> Floats | None:
    vehicle, ends = course.vehicle, course.points(course.ends)
    radius = vehicle.semi_axes.max() + course.margin + spare
    if spare <= LEAST_SPARE and (course.end_margins < course.margin).any():
        rrt = Rrt(course.airspace, radius, len(vehicle.position), budget)
        if any(rrt.way_out(end) is None for end in ends):
            radius = min(radius, course.airspace.distance(ends)[0].min() - 2 * TOUCH)
    rrt, paths = Rrt(course.airspace, radius, len(vehicle.position), budget), []
    for seed in range(trials):
        if (path := rrt.path(*_at_rest(course, rrt), samples, seed)) is None:
            break
        paths.append(without_repeats(np.vstack([ends[0], path, ends[1]])))
        if len(path) <= 2:
            break
    return min(paths, key=lambda path: stations_of(path)[-1], default=None)


def _at_rest(course: Course, rrt: Rrt) -> tuple[Floats, Floats]:
    """Where a moving start could stop, and where a moving goal could be started from, if the way there is clear."""
    ends, velocities = course.points(course.ends), course.end_velocities * [[1], [-1]]
    stops = ends + velocities * np.linalg.norm(velocities, axis=1, keepdims=True) / (1.6 * course.vehicle.agility)
    first, last = (stop if rrt.is_clear(end, stop) else end for end, stop in zip(ends, stops, strict=True))
    return first, last
