"""What is in the way now, gathered from messages in any frame."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from obca_planner.errors import PlanningError
from obca_planner.geometry.grid import OccupancyGrid
from obca_planner.geometry.pose import Floats
from obca_planner.geometry.shapes import Obstacle
from obca_planner.ros.logic.errors import NodeError
from obca_planner.ros.logic.obstacles import Placed, Placer, grid_placer, read_grid, read_marker, read_polygon
from obca_planner.ros.logic.transforms import Lookup, nanoseconds

DELETE, DELETEALL = 2, 3  # the actions of a visualization_msgs/Marker
LABELS = (0, 9)  # its types ARROW and TEXT_VIEW_FACING, which are not obstacles
STILL_SHIFT, STILL_TURN = 2e-3, 1e-4  # m and rad by which a frame may drift before its obstacles are placed again


class Surroundings(NamedTuple):
    obstacles: tuple[Obstacle, ...]
    map: OccupancyGrid | None


@dataclass
class _Thing:
    header: Any
    placer: Placer
    expires: float = math.inf
    frame_locked: bool = False
    transform: Floats | None = None
    placed: Placed | None = None


class World:
    """Keeps the map, the polygon and the markers. A message that is refused changes nothing.

    A thing in a frame of `fixed_frames`, or a frame-locked marker, follows its frame. Any other stays where its frame
    was at its stamp, so that what a sensor saw does not travel with the car.
    """

    def __init__(self, lookup: Lookup) -> None:
        self.fixed_frames = {"map"}
        self._lookup = lookup
        self._things: dict[Hashable, _Thing] = {}
        self._grid: OccupancyGrid | None = None  # in its own frame
        self._surroundings: Surroundings | None = None

    def set_map(self, message: Any) -> None:
        grid, old = read_grid(message), self._things.get("map")
        frame = message.header.frame_id
        if old and old.header.frame_id == frame and frame in self.fixed_frames and _same_grid(grid, self._grid):
            return  # the planner has prepared the old instance
        self._grid = grid
        self._put("map", _Thing(message.header, grid_placer(grid)))

    def set_polygon(self, message: Any) -> None:
        if message.polygon.points:
            self._put("polygon", _Thing(message.header, read_polygon(message.polygon)))
        else:
            self._remove(["polygon"])

    def apply_markers(self, message: Any, now: float) -> None:
        """Take every sound marker, and then raise the first `PlanningError` that another caused."""
        errors = []
        for marker in message.markers:
            try:
                self._apply_marker(marker, now)
            except PlanningError as error:
                errors.append(error)
        if errors:
            raise errors[0]

    def surroundings(self, now: float) -> Surroundings:
        """The same object for as long as nothing changes. Raises `NodeError` while something cannot be placed."""
        self.expire(now)
        newest: dict[str, Floats] = {}
        for thing in self._things.values():
            frame = thing.header.frame_id
            if thing.frame_locked or frame in self.fixed_frames:
                if frame not in newest:
                    newest[frame] = self._lookup(frame, 0)
                self._place(thing, newest[frame])
            elif thing.transform is None:
                self._place(thing, self._lookup(frame, nanoseconds(thing.header.stamp)))
        if self._surroundings is None:
            placed = [thing.placed for thing in self._things.values()]
            self._surroundings = Surroundings(
                tuple(obstacle for each in placed if isinstance(each, list) for obstacle in each),
                next((each for each in placed if isinstance(each, OccupancyGrid)), None),
            )
        return self._surroundings

    def expire(self, now: float) -> None:
        self._remove([key for key, thing in self._things.items() if thing.expires <= now])

    def _apply_marker(self, marker: Any, now: float) -> None:
        if marker.action == DELETEALL:  # as in RViz, a namespace narrows it
            self._remove([key for key in self._things if isinstance(key, tuple) and marker.ns in ("", key[0])])
        elif marker.action == DELETE or marker.type in LABELS:
            self._remove([(marker.ns, marker.id)])
        else:
            lifetime = nanoseconds(marker.lifetime) / 1e9
            expires = now + lifetime if lifetime > 0 else math.inf
            self._put((marker.ns, marker.id), _Thing(marker.header, read_marker(marker), expires, marker.frame_locked))

    def _put(self, key: Hashable, thing: _Thing) -> None:
        self._surroundings = None
        try:
            self._place(thing, self._lookup(thing.header.frame_id, nanoseconds(thing.header.stamp)))
        except NodeError:
            self._things[key] = thing  # it is somewhere, so nothing is planned until its transform arrives
            raise
        self._things[key] = thing

    def _remove(self, keys: list[Any]) -> None:
        for key in keys:
            if self._things.pop(key, None):
                self._surroundings = None

    def _place(self, thing: _Thing, transform: Floats) -> None:
        if thing.transform is None or _has_moved(thing.transform, transform):
            thing.placed, thing.transform = thing.placer(transform), transform
            self._surroundings = None


def _has_moved(old: Floats, new: Floats) -> bool:
    if old is new:
        return False
    change = abs(new - old)
    return bool(change[:3, 3].max() > STILL_SHIFT or change[:3, :3].max() > STILL_TURN)


def _same_grid(new: OccupancyGrid, old: OccupancyGrid | None) -> bool:
    if old is None or (new.resolution, new.origin) != (old.resolution, old.origin):
        return False
    return np.array_equal(new.cells, old.cells)
