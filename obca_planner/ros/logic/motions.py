"""Which markers move, and how."""

from collections.abc import Hashable, Sequence
from typing import Any

from obca_planner.geometry.moving import Moving
from obca_planner.geometry.pose import Floats
from obca_planner.geometry.shapes import Obstacle
from obca_planner.ros.logic.forecasts import Forecast, read_forecasts
from obca_planner.ros.logic.settings import MotionSettings
from obca_planner.ros.logic.tracks import Sighting, Track
from obca_planner.ros.logic.transforms import Lookup


class Motions:
    """A track for each marker, and a forecast for some. Both outlive a deletion, which many publishers send before
    each new set of markers.
    """

    def __init__(self, lookup: Lookup) -> None:
        self.settings = MotionSettings()
        self._lookup = lookup
        self._tracks: dict[Hashable, Track] = {}
        self._forecasts: dict[Any, Forecast] = {}

    def set_forecasts(self, message: Any, now: float) -> None:
        self._forecasts = read_forecasts(message, now)

    def add(self, key: Hashable, sighting: Sighting) -> None:
        self._tracks.setdefault(key, Track()).add(sighting, self.settings.least_speed, self.settings.timeout)

    def forget(self, key: Hashable) -> None:
        self._tracks.pop(key, None)

    def expire(self, now: float) -> None:
        longest = max(self.settings.timeout, self.settings.memory)
        self._tracks = {key: track for key, track in self._tracks.items() if abs(now - track.seen_at) <= longest}
        self._forecasts = {key: each for key, each in self._forecasts.items() if now < each.start + each.duration}

    def may_move(self, key: Hashable, now: float) -> bool:
        if key in self._forecasts or (isinstance(key, tuple) and key[0] and key[0] == self.settings.namespace):
            return True
        track, settings = self._tracks.get(key), self.settings
        remembered = track is not None and now - track.moved_at <= max(settings.memory, settings.timeout)
        return remembered and settings.estimate

    def fresh_track(self, key: Hashable, now: float) -> Track | None:
        track = self._tracks.get(key)
        return track if track and now - track.seen_at <= self.settings.timeout else None

    def of(self, key: Hashable, shapes: Sequence[Obstacle], turn: Floats, now: float, start: float) -> list[Moving]:
        """A marker's shapes on a clock that begins at `start`. `turn` leads out of the frame that it is tracked in.

        With neither a forecast nor a fresh track, it stands where it was last seen. Raises `NodeError`.
        """
        if forecast := self._forecasts.get(key):
            seen_at = self._tracks[key].seen_at if key in self._tracks else forecast.start
            return [forecast.carrying(shape, seen_at, self._lookup(forecast.frame, 0), start) for shape in shapes]
        track = self.fresh_track(key, now)
        if track is None or not track.velocity or not self.settings.estimate:
            return [Moving(shape) for shape in shapes]
        x, y = turn[:2, :2] @ (track.velocity.real, track.velocity.imag)
        return [Moving(shape, (x, y)).since(start - track.seen_at) for shape in shapes]
