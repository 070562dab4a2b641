"""A car: its body, its limits and its state."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
import shapely

from obca_planner.errors import invalid_input
from obca_planner.geometry.pose import Floats, Pose
from obca_planner.geometry.shapes import checked_points
from obca_planner.limits import MAX_FOOTPRINT_VERTICES
from obca_planner.settings import SettingGroup, setting

MAX_FOOTPRINT_REACH = 100.0  # m


class CarState(NamedTuple):
    """The pose of the middle of the rear axle, the speed (negative in reverse) and the steering angle."""

    x: float
    y: float
    yaw: float
    speed: float = 0.0
    steering: float = 0.0

    @property
    def pose(self) -> Pose:
        return Pose(self.x, self.y, self.yaw)


@dataclass(frozen=True)
class Car(SettingGroup):
    """A kinematic bicycle. The defaults are the car of the OBCA papers.

    `footprint` is a polygon around the middle of the rear axle, x forward, that replaces the rectangle.
    """

    section: ClassVar[str] = "vehicle"

    wheelbase: float = setting(2.7, "Rear axle to front axle", "m", low=0.05, high=30.0)
    front_overhang: float = setting(1.0, "Front axle to front bumper", "m", low=0.0, high=15.0)
    rear_overhang: float = setting(1.0, "Rear axle to rear bumper", "m", low=0.0, high=15.0)
    width: float = setting(2.0, "Width of the body", "m", low=0.05, high=15.0)
    max_speed: float = setting(2.0, "Top speed forward", "m/s", low=0.01, high=50.0)
    max_reverse_speed: float = setting(1.0, "Top speed in reverse; 0 forbids reversing", "m/s", low=0.0, high=50.0)
    max_acceleration: float = setting(1.0, "Limit on speeding up and on braking", "m/s²", low=0.01, high=20.0)
    max_steering_angle: float = setting(0.6, "Steering lock of the bicycle model", "rad", low=0.02, high=1.5)
    max_steering_rate: float = setting(0.6, "Top speed of the steering", "rad/s", low=0.01, high=15.0)
    footprint: tuple[tuple[float, float], ...] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.footprint is not None:
            object.__setattr__(self, "footprint", _checked_footprint(self.footprint))

    @cached_property
    def outline(self) -> Floats:
        """The body's corners (n, 2), anticlockwise, around the middle of the rear axle."""
        if self.footprint is None:
            front, rear, side = self.wheelbase + self.front_overhang, -self.rear_overhang, self.width / 2
            corners = np.array([(front, side), (rear, side), (rear, -side), (front, -side)])
        else:
            ring = shapely.Polygon(self.footprint).simplify(0).exterior
            corners = np.array(ring.coords[:-1] if ring.is_ccw else ring.coords[:0:-1])
        corners.flags.writeable = False
        return corners

    @property
    def length(self) -> float:
        return float(np.ptp(self.outline[:, 0]))

    @property
    def max_curvature(self) -> float:
        return math.tan(self.max_steering_angle) / self.wheelbase


def _checked_footprint(footprint: object) -> tuple[tuple[float, float], ...]:
    points = checked_points("vehicle.footprint", footprint, least=3)
    if len(points) > MAX_FOOTPRINT_VERTICES:
        raise invalid_input(
            f"vehicle.footprint has {len(points)} points, and the limit is {MAX_FOOTPRINT_VERTICES}. Simplify it."
        )
    if abs(points).max() > MAX_FOOTPRINT_REACH:
        raise invalid_input(
            f"vehicle.footprint reaches {abs(points).max():g} m. Give it in metres, around the middle of the rear axle."
        )
    polygon = shapely.Polygon(points)
    if not polygon.is_valid or polygon.area < 1e-4:
        raise invalid_input("vehicle.footprint crosses itself or has no area. List its corners in order around it.")
    return tuple((x, y) for x, y in points.tolist())
