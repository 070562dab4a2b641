"""How to plan, and how near to the goal is near enough."""

from dataclasses import dataclass
from typing import ClassVar

from obca_planner.errors import invalid_input
from obca_planner.settings import SettingGroup, setting

SHORTEST_STEP = 0.02  # s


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
        "obca", "obca and ciao optimise the search path; search only gives it a speed profile",
        choices=("obca", "ciao", "search"),
    )
    formulation: str = setting(
        "planes", "How OBCA keeps clear of obstacles", choices=("planes", "distance", "signed_distance")
    )
    solver: str = setting("fatrop", "The solver to try first", choices=("fatrop", "ipopt"))
    time_limit: float = setting(10.0, "Longest time for one query, not counting compilation", "s", low=1e-3, high=3600)
    reserve: float = setting(
        0.1, "Share of the acceleration and steering rate, and half that of speed and lock, left to the follower",
        low=0.0, high=0.5,
    )
    integrator: str = setting("rk4", "The optimiser's model of one step", choices=("rk4", "rk2", "euler"))
    step: float = setting(0.0, "Length of every step; 0 leaves each to the optimiser", "s", low=0.0, high=10.0)
    horizon: float = setting(
        0.0, "With a fixed step, the length of the whole plan; 0 makes it as short as fits", "s", low=0.0, high=3600.0
    )
    cost: str = setting("time", "What OBCA minimises: time, or the `tracking` cost", choices=("time", "tracking"))
    least_penetration: bool = setting(False, "Where nothing is clear, give the least intrusive trajectory")

    def __post_init__(self) -> None:
        super().__post_init__()
        if 0 < self.step < SHORTEST_STEP:
            raise invalid_input(f"planner.step is {self.step:g}, but must be 0 or at least {SHORTEST_STEP:g} s.")
        if self.horizon and not self.step:
            raise invalid_input("planner.horizon needs a fixed step. Set planner.step too, or remove it.")


@dataclass(frozen=True)
class TrackingCost(SettingGroup):
    """Weights on squared errors from the goal, for each step of 0.2 s. The defaults are the course report's."""

    section: ClassVar[str] = "tracking"

    position: float = setting(22.0, "Weight on the distance", "1/m²", low=0.0, high=1e6)
    heading: float = setting(10.0, "Weight on the heading's error", "1/rad²", low=0.0, high=1e6)
    speed: float = setting(20.0, "Weight on the speed", "s²/m²", low=0.0, high=1e6)
    inputs: float = setting(0.1, "Weight on the acceleration, and on the steering angle or yaw rate", low=0.0, high=1e6)
    final_position: float = setting(40.0, "Weight on the distance at the horizon's end", "1/m²", low=0.0, high=1e6)
    final_heading: float = setting(10.0, "Weight on the heading's error there", "1/rad²", low=0.0, high=1e6)
    final_speed: float = setting(20.0, "Weight on the speed there", "s²/m²", low=0.0, high=1e6)
