"""The body and the obstacles in their exact shapes, as the optimiser takes them."""

from typing import NamedTuple

from obca_planner.geometry.body import Body
from obca_planner.geometry.index import SegmentIndex
from obca_planner.geometry.mover import Mover
from obca_planner.geometry.pose import Floats
from obca_planner.geometry.shapes import Ellipse, Part


class Surroundings(NamedTuple):
    body: Body
    parts: list[Part]  # of the body
    segments: SegmentIndex  # whatever stands still, but for the ellipses
    ellipses: tuple[Ellipse, ...] = ()
    movers: tuple[Mover, ...] = ()
    spread: Floats | None = None  # S: the margin has to hold for every error e of (x, y, yaw) with eᵀ S⁻¹ e ≤ 1

    @property
    def swerve(self) -> float:
        """By how much an error of heading moves the body beyond what is linear in it."""
        return 0.0 if self.spread is None else self.body.reach * float(self.spread[2, 2]) / 2
