"""Moves of a ball among solids: straight, out of an obstacle, and sliding along one."""

import math

from obca_planner.geometry.airspace import nearest_solid
from obca_planner.geometry.box_tree import next_leaf
from obca_planner.geometry.pose import Floats, Ints
from obca_planner.geometry.solid_distance import Solids, point_gap, rough_gap
from obca_planner.geometry.vectors import Vector, dot, minus, moved, norm, stretched, unit, vector_at
from obca_planner.kernels import kernel

TOUCH = 1e-5  # m
PUSHES = 8
THINNEST_SKIN = 2e-4  # m
LEAST_PROGRESS = 0.1  # of a step
SMALLEST_SIZE = 0.05  # m; what stands for the radius of a smaller ball, where a length is needed
NARROW = 4  # radii


@kernel
def is_clear(solids: Solids, start: Vector, end: Vector, radius: float) -> bool:
    """Along a line, the distance to a convex solid is convex, so its tangent says how far it is safe to go."""
    length, direction = norm(minus(end, start)), unit(minus(end, start))
    middle, leaf = moved(start, direction, length / 2), -1
    while True:
        leaf = next_leaf(solids.tree, leaf, middle, radius + length / 2)
        if leaf < 0:
            break
        solid = solids.tree.items[leaf]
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
    size = max(radius, SMALLEST_SIZE)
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


@kernel
def pull_corners(solids: Solids, path: Floats, radius: float, freedom: Vector) -> None:
    """Move each inner corner of a clear path to where the path is shorter and still clear, if such a place is found."""
    for row in range(1, len(path) - 1):
        before, corner, after = vector_at(path, row - 1), vector_at(path, row), vector_at(path, row + 1)
        first, second = norm(minus(corner, before)), norm(minus(after, corner))
        pull = minus(moved(before, minus(after, before), first / (first + second)), corner)
        kept = min(nearest_solid(solids, corner)[0], 1.5 * abs(radius))
        for share in (1.0, 0.3, 0.1):
            for room in (radius, kept):
                point = pushed_out(solids, moved(corner, pull, share), room, freedom)
                shorter = norm(minus(point, before)) + norm(minus(after, point)) < first + second
                if shorter and is_clear(solids, before, point, radius) and is_clear(solids, point, after, radius):
                    path[row, 0], path[row, 1], path[row, 2] = point
                    break
            if vector_at(path, row) != corner:
                break


@kernel
def move_into_gaps(solids: Solids, points: Floats, pairs: Ints, radius: float, freedom: Vector) -> None:
    """Move each point to between its pair of solids, where they leave a narrow gap in which the ball fits."""
    for row in range(len(points)):
        foot = other = point = vector_at(points, row)
        for turn in range(3):
            gap, normal = point_gap(solids, pairs[row, turn % 2], foot)
            foot, other = moved(foot, normal, -max(gap, 0.0)), foot
        if 2 * radius < norm(minus(other, foot)) < NARROW * max(radius, SMALLEST_SIZE):
            middle = moved(foot, minus(other, foot), 0.5)
            middle = moved(point, stretched(minus(middle, point), freedom), 1.0)
            middle = pushed_out(solids, middle, radius + 2 * THINNEST_SKIN, freedom)
            if nearest_solid(solids, middle)[0] > radius + TOUCH:
                points[row, 0], points[row, 1], points[row, 2] = middle
