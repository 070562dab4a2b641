"""Which part of the world a picture shows."""

from typing import NamedTuple

import numpy as np

from obca_planner.geometry.pose import Floats, place
from obca_planner.scenario import Scenario

FAR = 10_000.0  # m from the origin, past which the axes count from a round number nearby
SURROUNDINGS = 2.0  # m that a picture shows around a small vehicle on a long way
FLATTEST, TALLEST = 0.3, 0.8  # height over width


class View(NamedTuple):
    """A box in the picture's coordinates, which are the world's less `offset`."""

    offset: Floats
    low: Floats
    high: Floats

    @property
    def shape(self) -> float:
        """Height over width."""
        width, height = self.high - self.low
        return float(height / width)

    @property
    def size(self) -> float:
        return float((self.high - self.low).max())

    @property
    def labels(self) -> list[str]:
        """Of the x and y axes."""
        shifts = (f" {-offset:+,.0f}" if offset else "" for offset in self.offset)
        return [f"{name}{shift} (m)" for name, shift in zip("xy", shifts, strict=True)]

    @property
    def corners(self) -> Floats:
        (left, bottom), (right, top) = self.low, self.high
        return np.array([(left, bottom), (right, bottom), (right, top), (left, top)])

    def local(self, poses: Floats) -> Floats:
        return poses - (*self.offset, 0.0)


def view_of(scenario: Scenario, paths: list[Floats]) -> View:
    """The body at all its poses, with room around. Obstacles have no say, so a stray point cannot shrink it."""
    poses = np.vstack([scenario.start.pose, scenario.goal, *paths])
    points = place(scenario.vehicle.outline, poses).reshape(-1, 2)
    low, high = points.min(axis=0), points.max(axis=0)
    middle, size = (low + high) / 2, high - low
    room = max(0.5 * scenario.vehicle.length, 0.05 * size.max(), min(0.2 * size.max(), SURROUNDINGS))
    width, height = size + 2 * room * (1 if paths else 3)  # with no plan, what is in the way matters more
    half = np.array([max(width, height / TALLEST), max(height, width * FLATTEST)]) / 2
    offset = np.where(abs(middle) > FAR, middle.round(-2), 0.0)
    return View(offset, middle - offset - half, middle - offset + half)
