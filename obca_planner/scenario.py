"""One planning query, checked when it is made."""

import math
import reprlib
from dataclasses import dataclass, field
from typing import ClassVar

from obca_planner.errors import invalid_input
from obca_planner.geometry.grid import OccupancyGrid, OccupancySettings
from obca_planner.geometry.pose import Pose
from obca_planner.geometry.shapes import Obstacle, Polygon, Polyline, checked_numbers
from obca_planner.limits import MAX_ROUTE_LENGTH, MAX_VERTICES
from obca_planner.settings import Setting, SettingGroup, setting
from obca_planner.vehicles.car import Car, CarState


@dataclass(frozen=True)
class GoalTolerance(SettingGroup):
    """How far from the goal the car may end, in the goal's frame, when the goal itself will not do."""

    section: ClassVar[str] = "goal_tolerance"

    lateral: float = setting(0.0, "Allowed offset across the goal's heading", "m", low=0.0, high=20.0)
    longitudinal: float = setting(0.0, "Allowed offset along the goal's heading", "m", low=0.0, high=20.0)
    heading: float = setting(0.0, "Allowed turn from the goal's heading", "rad", low=0.0, high=3.1416)


@dataclass(frozen=True)
class PlannerSettings(SettingGroup):
    """How to plan."""

    section: ClassVar[str] = "planner"

    method: str = setting(
        "obca", "obca optimises the search path; search only gives it a speed profile", choices=("obca", "search")
    )
    formulation: str = setting("planes", "How the optimiser keeps clear of obstacles", choices=("planes",))
    solver: str = setting("fatrop", "The solver to try first", choices=("fatrop", "ipopt"))
    time_limit: float = setting(10.0, "Longest time for one query, not counting compilation", "s", low=1e-3, high=3600)
    reserve: float = setting(
        0.1, "Share of the acceleration and steering rate, and half that of speed and lock, left to the follower",
        low=0.0, high=0.5,
    )


@dataclass(frozen=True, eq=False)
class Scenario(SettingGroup):
    """A vehicle, its start and goal, and what is in the way. Change one with `dataclasses.replace`.

    `start` and `goal` may be plain sequences. `bounds` is (x_min, y_min, x_max, y_max), a box that the body stays in.
    Raises `PlanningError` with the code `invalid_input`.
    """

    start: CarState
    goal: Pose
    obstacles: tuple[Obstacle, ...] = ()
    map: OccupancyGrid | None = None
    bounds: tuple[float, float, float, float] | None = None
    margin: float = setting(0.05, "Least clearance, at every instant", "m", low=0.0, high=10.0)
    vehicle: Car = field(default_factory=Car)
    goal_tolerance: GoalTolerance = field(default_factory=GoalTolerance)
    occupancy: OccupancySettings = field(default_factory=OccupancySettings)
    planner: PlannerSettings = field(default_factory=PlannerSettings)

    def __post_init__(self) -> None:
        super().__post_init__()
        for group in SETTING_GROUPS:
            _require_type(group.section, getattr(self, group.section), group)
        if self.map is not None:
            _require_type("map", self.map, OccupancyGrid)
        object.__setattr__(self, "start", _checked_start(self.start, self.vehicle))
        object.__setattr__(self, "goal", Pose(*checked_numbers("goal", self.goal, Pose._fields)))
        object.__setattr__(self, "obstacles", _checked_obstacles(self.obstacles))
        if self.bounds is not None:
            object.__setattr__(self, "bounds", _checked_bounds(self.bounds))
        distance = math.dist(self.start[:2], self.goal[:2])
        if distance > MAX_ROUTE_LENGTH:
            raise invalid_input(
                f"the goal is {distance:.6g} m from the start, and the limit is {MAX_ROUTE_LENGTH:g} m. "
                "Check that both are in metres and in the same frame."
            )


SETTING_GROUPS: tuple[type[SettingGroup], ...] = (Car, GoalTolerance, OccupancySettings, PlannerSettings)
"""The sections of a scenario. Each is the `Scenario` field that its `section` names."""


def _require_type(name: str, value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise invalid_input(f"{name} is {reprlib.repr(value)}, but must be an obca_planner.{kind.__name__}.")


def _checked_start(start: object, car: Car) -> CarState:
    state = CarState(*checked_numbers("start", start, CarState._fields, optional=2))
    speed = Setting(0.0, "", "m/s, the vehicle's limits", low=0 - car.max_reverse_speed, high=car.max_speed)
    steering = Setting(0.0, "", "rad, the vehicle's limits", low=-car.max_steering_angle, high=car.max_steering_angle)
    speed.checked("the start's speed", state.speed)
    steering.checked("the start's steering angle", state.steering)
    return state


def _checked_obstacles(obstacles: object) -> tuple[Obstacle, ...]:
    if not isinstance(obstacles, list | tuple) or not all(isinstance(each, Obstacle) for each in obstacles):
        raise invalid_input("obstacles must be a list of obca_planner's Polygon, Polyline, Circle or Ellipse.")
    vertices = sum(len(each.points) if isinstance(each, Polygon | Polyline) else 1 for each in obstacles)
    if vertices > MAX_VERTICES:
        raise invalid_input(
            f"the obstacles have {vertices:,} vertices, and the limit is {MAX_VERTICES:,}. Simplify them, or use a map."
        )
    return tuple(obstacles)


def _checked_bounds(bounds: object) -> tuple[float, ...]:
    box = checked_numbers("bounds", bounds, ("x_min", "y_min", "x_max", "y_max"))
    if box[0] >= box[2] or box[1] >= box[3]:
        raise invalid_input(f"bounds is {list(box)}, which is empty. The order is [x_min, y_min, x_max, y_max].")
    return box
