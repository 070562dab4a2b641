"""Every obstacle as the segments of its boundary.

A body that starts outside an obstacle and never touches its boundary stays outside it. So polygons, convex or not,
polylines, discs and grid cells all become one table, whose rows are (x0, y0, x1, y1, radius).
"""

from collections.abc import Sequence

import numpy as np
import shapely
from numpy.typing import NDArray

from obca_planner.geometry.pose import Floats, Ints, Pose
from obca_planner.geometry.shapes import Circle, Obstacle, Polyline
from obca_planner.kernels import allocating_kernel

DECIMALS = 6  # rounding to a micrometre makes a scene plan the same wherever it lies


def shape_segments(obstacles: Sequence[Obstacle], frame: Pose) -> Floats:
    """Segments in `frame`. Their form and order do not depend on how tidily the shapes were written."""
    tables = [np.empty((0, 5))]
    if circles := [each for each in obstacles if isinstance(each, Circle)]:
        centers = frame.to_local([circle.center for circle in circles]).round(DECIMALS)
        tables.append(np.column_stack([centers, centers, [circle.radius for circle in circles]]))
    if lines := [each.points for each in obstacles if isinstance(each, Polyline)]:
        tables.append(_chain_segments(*stacked(lines), frame))
    if rings := [each.points for each in obstacles if not isinstance(each, Circle | Polyline)]:
        tables.append(_chain_segments(*_closed(*stacked(rings)), frame))
    table = np.concatenate(tables)
    backwards = (table[:, 0] > table[:, 2]) | ((table[:, 0] == table[:, 2]) & (table[:, 1] > table[:, 3]))
    table[backwards] = table[backwards][:, [2, 3, 0, 1, 4]]
    return table[np.lexsort(table.T)]


def stacked(chains: list[Floats]) -> tuple[Floats, Ints]:
    """All points, and the number of the chain that each belongs to."""
    return np.concatenate(chains), np.repeat(np.arange(len(chains)), [len(chain) for chain in chains])


def _closed(points: Floats, owners: Ints) -> tuple[Floats, Ints]:
    """Each ring as a chain from its leftmost point round to it again. That point is a true corner."""
    sizes = np.bincount(owners)
    firsts = np.cumsum(sizes) - sizes
    leftmost = np.lexsort((points[:, 1], points[:, 0], owners))[firsts] - firsts
    chain = np.repeat(np.arange(len(sizes)), sizes + 1)
    along = np.arange(len(chain)) - firsts[chain] - chain
    return points[firsts[chain] + (leftmost[chain] + along) % sizes[chain]], chain


def _chain_segments(points: Floats, owners: Ints, frame: Pose) -> Floats:
    lines = shapely.linestrings(frame.to_local(points), indices=owners)
    simple = shapely.simplify(lines, 10.0**-DECIMALS, preserve_topology=False)
    points, owners = shapely.get_coordinates(np.where(shapely.is_empty(simple), lines, simple), return_index=True)
    points = points.round(DECIMALS)
    return np.column_stack([points[:-1], points[1:], np.zeros(len(points) - 1)])[owners[:-1] == owners[1:]]


def grid_segments(blocked: NDArray[np.bool_], resolution: float) -> Floats:
    """The edges between free and blocked cells, in the grid's frame. The outside counts as blocked."""
    padded = np.pad(blocked, 1, constant_values=True)
    return _edge_runs(padded) * resolution


@allocating_kernel
def _edge_runs(padded: NDArray[np.bool_]) -> Floats:
    """Unbroken runs of cell edges, in units of cells."""
    rows, columns = padded.shape
    runs = []
    upright_since = np.full(columns, -1)
    for row in range(1, rows):
        level_since = -1
        for column in range(1, columns):
            x, y = column - 1, row - 1
            if padded[row, column] != padded[y, column]:
                level_since = x if level_since < 0 else level_since
            elif level_since >= 0:
                runs.append((level_since, y, x, y))
                level_since = -1
            if padded[row, column] != padded[row, x]:
                upright_since[x] = y if upright_since[x] < 0 else upright_since[x]
            elif upright_since[x] >= 0:
                runs.append((x, upright_since[x], x, y))
                upright_since[x] = -1
    table = np.zeros((len(runs), 5))
    for index, run in enumerate(runs):
        table[index, 0], table[index, 1], table[index, 2], table[index, 3] = run
    return table
