"""RRT-Connect for a ball among solids, with shortcuts. The same seed gives the same path."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from obca_planner.budget import Budget
from obca_planner.geometry.airspace import Airspace
from obca_planner.geometry.polyline import points_at, stations_of, without_repeats
from obca_planner.geometry.pose import Floats, Ints
from obca_planner.geometry.vectors import Vector
from obca_planner.search.sliding import TOUCH, is_clear, move_into_gaps, pull_corners, pushed_out, slide

LONGEST_SLIDE = 200  # points
SHORTENINGS, SHORTCUTS, PULLS = 3, 20, 20
BATCH = 100  # samples, after each of which the sampled box may grow by the distance between the ends


class _Tree:
    def __init__(self, root: Floats, capacity: int) -> None:
        self.points = np.tile(root, (capacity + 1, 1))
        self._branches: list[tuple[int, Floats]] = [(-1, root[None])]  # each node's parent, and the way from there

    def nearest(self, target: Floats) -> int:
        offsets = self.points[: len(self._branches)] - target
        return int(np.einsum("ij,ij->i", offsets, offsets).argmin())

    def add(self, parent: int, trail: Floats) -> int:
        self.points[len(self._branches)] = trail[-1]
        self._branches.append((parent, trail))
        return len(self._branches) - 1

    def way_to(self, node: int) -> Floats:
        trails = []
        while node >= 0:
            node, trail = self._branches[node]
            trails.append(trail)
        return np.vstack(trails[::-1])


@dataclass(frozen=True)
class Rrt:
    airspace: Airspace
    radius: float
    dimension: int  # 2 keeps to the plane of the ends
    budget: Budget

    def path(self, start: Floats, goal: Floats, samples: int, seed: int) -> Floats | None:
        """Corners from the start to the goal, or None. An end too tight for the ball is left by the shortest way."""
        first, last = self.way_out(start), self.way_out(goal)
        if first is None or last is None:
            return None
        random = np.random.default_rng(seed)
        path = np.array([first, last]) if self.is_clear(first, last) else self._connect(first, last, samples, random)
        return None if path is None else without_repeats(np.vstack([start, self._shortened(path, random), goal]))

    def is_clear(self, start: Floats, end: Floats) -> bool:
        return is_clear(self.airspace.solids, _vector(start), _vector(end), self.radius)

    @property
    def _freedom(self) -> Vector:
        return 1.0, 1.0, float(self.dimension == 3)

    def way_out(self, end: Floats) -> Floats | None:
        solids, own = self.airspace.solids, self.airspace.distance(end[None])[0][0]
        for skin in (0.02 * abs(self.radius), 0.0):
            moved = pushed_out(solids, _vector(end), self.radius + skin + 4 * TOUCH, self._freedom)
            if is_clear(solids, moved, moved, self.radius) and is_clear(solids, _vector(end), moved, own - 2 * TOUCH):
                return np.array(moved)
        return end if own > self.radius + TOUCH else None

    def _connect(self, start: Floats, goal: Floats, samples: int, random: np.random.Generator) -> Floats | None:
        trees = _Tree(start, samples), _Tree(goal, samples)
        for number, target in enumerate(self._targets(np.array([start, goal]), samples, random)):
            self.budget.raise_if_spent()
            grown, other = trees[number % 2], trees[1 - number % 2]
            if (node := self._extend(grown, target)) is None:
                continue
            met = self._extend(other, grown.points[node])
            if met is not None and (other.points[met] == grown.points[node]).all():
                path = np.vstack([grown.way_to(node), other.way_to(met)[-2::-1]])
                return path[::-1] if number % 2 else path
        return None

    def _extend(self, tree: _Tree, target: Floats) -> int | None:
        parent, trail = tree.nearest(target), np.empty((LONGEST_SLIDE, 3))
        origin = _vector(tree.points[parent])
        count = slide(self.airspace.solids, origin, _vector(target), self.radius, self._freedom, trail)
        return tree.add(parent, trail[:count].copy()) if count else None

    def _targets(self, ends: Floats, samples: int, random: np.random.Generator) -> Iterator[Floats]:
        """From boxes about the ends of ever more sizes, so that a vast scene does not starve the part that matters."""
        solids, span = self.airspace.solids, np.linalg.norm(ends[1] - ends[0]) + 4 * abs(self.radius)
        reaches = np.linalg.norm(solids.extents, axis=1, keepdims=True) + span
        whole = np.clip(np.vstack([solids.centers - reaches, solids.centers + reaches, ends]), *self.airspace.bounds)
        for batch in range(samples // BATCH):
            paddings = span * (0.5 + batch * random.random((BATCH, 1)) ** 3)
            low = np.maximum(ends.min(axis=0) - paddings, whole.min(axis=0))
            targets = random.uniform(low, np.minimum(ends.max(axis=0) + paddings, whole.max(axis=0)))
            targets[:, self.dimension :] = ends[0, self.dimension :]
            move_into_gaps(solids, targets, self._neighbour_pairs(targets, random), self.radius, self._freedom)
            yield from targets

    def _neighbour_pairs(self, points: Floats, random: np.random.Generator) -> Ints:
        """Two of the solids near each point."""
        as_points = replace(self.airspace, semi_axes=np.zeros(3))
        near = as_points.pairs(points, 0 * points, np.full(len(points), np.inf)).solids.reshape(len(points), -1)
        return np.take_along_axis(near, random.integers(near.shape[1], size=(len(points), 2)), axis=1)

    def _shortened(self, path: Floats, random: np.random.Generator) -> Floats:
        path = self._pruned(path)
        for _ in range(SHORTENINGS if len(path) > 2 else 0):
            path = self._pruned(self._tautened(self._cut(path, random)))
        return path

    def _cut(self, path: Floats, random: np.random.Generator) -> Floats:
        for shares in np.sort(random.random((SHORTCUTS, 2)), axis=1):
            stations = stations_of(path)
            cuts = shares * stations[-1]
            before, after = np.searchsorted(stations, cuts, side="right")
            if before < after and self.is_clear(*(ends := points_at(path, stations, cuts))):
                path = np.vstack([path[:before], ends, path[after:]])
        return without_repeats(path)

    def _tautened(self, path: Floats) -> Floats:
        """Pull each corner towards the line between its neighbours. Unlike a shortcut, this slides it along an edge."""
        path = np.vstack([path[:1], *np.stack([(path[:-1] + path[1:]) / 2, path[1:]], axis=1)])
        for _ in range(PULLS):
            pull_corners(self.airspace.solids, path, self.radius, self._freedom)
        return path

    def _pruned(self, path: Floats) -> Floats:
        """From each corner, go straight to the furthest of some later ones that is in sight."""
        kept = [0]
        while (here := kept[-1]) < len(path) - 1:
            self.budget.raise_if_spent()
            later = np.unique(np.geomspace(1, len(path) - 1 - here, 24).round().astype(int))[::-1] + here
            kept.append(next((there for there in later if self.is_clear(path[here], path[there])), here + 1))
        return path[kept]


def _vector(point: Floats) -> Vector:
    return tuple(point.tolist())
