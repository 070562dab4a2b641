"""RRT-Connect for a ball among solids, with shortcuts. The same seed gives the same path."""

from dataclasses import dataclass

import numpy as np

from obca_planner.budget import Budget
from obca_planner.geometry.airspace import Airspace
from obca_planner.geometry.polyline import points_at, stations_of, without_repeats
from obca_planner.geometry.pose import Floats
from obca_planner.geometry.vectors import Vector
from obca_planner.search.sliding import TOUCH, is_clear, pushed_out, slide

LONGEST_SLIDE = 200  # points
SHORTCUTS = 80
WIDENING = 100  # samples after which the sampled box has grown by the distance between the ends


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
        """Corners from the start to the goal, or None. An end where the ball does not fit leaves by the shortest way."""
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
        for number, target in enumerate(self._targets(start, goal, samples, random)):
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

    def _targets(self, start: Floats, goal: Floats, samples: int, random: np.random.Generator) -> Floats:
        """From boxes about the ends of ever more sizes, so that a vast scene does not starve the part that matters."""
        solids, span = self.airspace.solids, np.linalg.norm(goal - start) + 4 * abs(self.radius)
        reaches = np.linalg.norm(solids.extents, axis=1, keepdims=True) + span
        lowest = np.maximum((solids.centers - reaches).min(axis=0), self.airspace.bounds[0])
        highest = np.minimum((solids.centers + reaches).max(axis=0), self.airspace.bounds[1])
        paddings = span * (0.5 + np.arange(samples)[:, None] / WIDENING * random.random((samples, 1)) ** 3)
        low = np.maximum(np.minimum(start, goal) - paddings, np.minimum(lowest, np.minimum(start, goal)))
        high = np.minimum(np.maximum(start, goal) + paddings, np.maximum(highest, np.maximum(start, goal)))
        targets = random.uniform(low, high)
        targets[:, self.dimension :] = start[self.dimension :]
        return targets

    def _shortened(self, path: Floats, random: np.random.Generator) -> Floats:
        path = self._pruned(path)
        for shares in np.sort(random.random((SHORTCUTS if len(path) > 2 else 0, 2)), axis=1):
            stations = stations_of(path)
            cuts = shares * stations[-1]
            before, after = np.searchsorted(stations, cuts, side="right")
            if before < after and self.is_clear(*(ends := points_at(path, stations, cuts))):
                path = np.vstack([path[:before], ends, path[after:]])
        return self._pruned(path)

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
