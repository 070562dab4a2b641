"""Moves of a ball among solids: straight, out of an obstacle, and sliding along one."""

import math

from obca_planner.geometry.airspace import nearest_solid
from obca_planner.geometry.pose import Floats
from obca_planner.geometry.solid_distance import Solids, point_gap, rough_gap
from obca_planner.geometry.vectors import Vector, dot, minus, moved, norm, stretched, unit
from obca_planner.kernels import kernel

TOUCH = 1e-5  # m
PUSHES = 8
THINNEST_SKIN = 2e-4  # m
LEAST_PROGRESS = 0.1  # of a step


@kernel
def is_clear(solids: Solids, start: Vector, end: Vector, radius: float) -> bool:
    """Along a line, the distance to a convex solid is convex, so its tangent says how far it is safe to go."""
    length, direction = norm(minus(end, start)), unit(minus(end, start))
    middle = moved(start, direction, length / 2)
    for solid in range(len(solids.kinds)):
        done = 0.0 if rough_gap(solids, solid, middle) < radius + length / 2 else math.inf
        while done <= length:
            gap, normal = point_gap(solids, solid, moved(start, direction, done))
            if not gap >= radius + TOUCH:
                return False
            slope = dot(normal, direction)
            done += (gap - radius) / -slope if slope < 0 else math.inf
    return True


@kernel
def pushed_out(solids: Solids, point: Vector, radius: float, freedom: Vector) -> Vector:
    """A point nearby where the ball fits, if one is found. `freedom` is 1 for each axis that it may move along."""
    for _ in range(PUSHES):
        gap, normal = nearest_solid(solids, point)
        if gap >= radius - TOUCH:
            break
        away = stretched(normal, freedom)
        point = moved(point, away, (radius - gap) / max(dot(away, away), 0.1))
    return point


@kernel
def slide(solids: Solids, point: Vector, target: Vector, radius: float, freedom: Vector, trail: Floats) -> int:
    """Move towards the target, around what is in the way, while that gets nearer. Returns the trail's length.

    The rim of an opening acts as a funnel, so a slide along a wall finds holes that a straight move never hits.
    """
    size = max(radius, 0.05)
    step, count = size, 0
    while count < len(trail) and step * step > 4 * size * THINNEST_SKIN:
        remaining = norm(minus(target, point))
        room = nearest_solid(solids, point)[0] - radius
        length = min(remaining, max(step, room - step))
        following = moved(point, unit(minus(target, point)), length)
        arrived = length == remaining and is_clear(solids, point, following, radius)
        if not arrived:  # the skin makes room for the chord to cut a rounded corner
            following = pushed_out(solids, following, radius + step * step / (4 * size), freedom)
            progress = remaining - norm(minus(target, following))
            if progress <= LEAST_PROGRESS * length or not is_clear(solids, point, following, radius):
                step /= 2
                continue
        point, step = target if arrived else following, min(2 * step, size)
        trail[count, 0], trail[count, 1], trail[count, 2] = point
        count += 1
        if arrived:
            break
    return count
