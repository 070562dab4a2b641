"""A vehicle's outline in the forms that kernels need."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import shapely

from obca_planner.geometry.pose import Floats


class Body(NamedTuple):
    """In the vehicle's frame."""

    corners: Floats  # anticlockwise
    is_box: bool  # whether it fills its bounding box
    box_x: float
    box_y: float
    half_length: float
    half_width: float
    reach: float  # the most that its outline moves as it turns by a radian
    disc_x: float  # a large disc inside the body
    disc_y: float
    disc_radius: float
    is_disc: bool = False  # whether it is that disc


def body_of(outline: Floats) -> Body:
    return _body_of(tuple(map(tuple, outline.tolist())))


def disc_body(outline: Floats, center: tuple[float, float], radius: float, least_length: float) -> Body:
    """Its box, which sets the scale of the search, is at least `least_length` long and a quarter as wide."""
    half_length, half_width = max(radius, least_length / 2), max(radius, least_length / 8)
    reach = float(np.hypot(*center))  # turning moves a disc only as far as its centre
    return Body(np.array(outline), False, *center, half_length, half_width, reach, *center, radius, True)


@lru_cache(maxsize=8)
def _body_of(outline: tuple[tuple[float, ...], ...]) -> Body:
    corners, polygon = np.array(outline), shapely.Polygon(outline)
    half, center = np.ptp(corners, axis=0) / 2, (corners.min(axis=0) + corners.max(axis=0)) / 2
    is_box = bool(polygon.area >= 4 * half.prod() * (1 - 1e-12))
    reach = float(np.hypot(*corners.T).max())
    (x, y), (half_length, half_width) = center.tolist(), half.tolist()
    disc = _inner_disc(polygon, center, half)
    return Body(corners, is_box, x, y, half_length, half_width, reach, *disc)


def _inner_disc(polygon: shapely.Polygon, center: Floats, half: Floats) -> tuple[float, float, float]:
    steps = np.linspace(-1, 1, 21)
    lattice = center + half * np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    candidates = np.vstack([lattice, polygon.representative_point().coords])
    radii = shapely.distance(polygon.exterior, shapely.points(candidates)) * shapely.contains_xy(polygon, *candidates.T)
    best = np.argmax(radii - 1e-6 * np.hypot(*(candidates - center).T))
    return float(candidates[best, 0]), float(candidates[best, 1]), float(radii[best])


def convex_parts(corners: Floats) -> list[Floats]:
    """An anticlockwise polygon as convex ones, each anticlockwise, cut along the edges into its reflex corners."""
    into = corners - np.roll(corners, 1, axis=0)
    out_of = np.roll(into, -1, axis=0)
    turns = into[:, 0] * out_of[:, 1] - into[:, 1] * out_of[:, 0]
    if turns.min() >= -1e-9:
        return [corners]
    corner, along = corners[turns.argmin()], into[turns.argmin()] / np.hypot(*into[turns.argmin()])
    across, size = np.array([-along[1], along[0]]), 2 * np.ptp(corners, axis=0).sum()
    parts = []
    for side in (across, -across):
        half_plane = shapely.Polygon(corner + size * np.array([-along, along, along + side, side - along]))
        for part in shapely.get_parts(shapely.intersection(shapely.Polygon(corners), half_plane, grid_size=1e-9)):
            if part.area > 1e-7:
                ring = part.simplify(1e-7).exterior
                parts += convex_parts(np.array(ring.coords[:-1] if ring.is_ccw else ring.coords[:0:-1]))
    return parts
