"""The parameters that the nodes have beyond a scenario's settings."""

from dataclasses import dataclass
from typing import ClassVar

from obca_planner.settings import SettingGroup, setting


@dataclass(frozen=True)
class NodeSettings(SettingGroup):
    """Every node's. They are fixed at start-up."""

    scenario: str = setting("", "A scenario file or bundled scene, whose settings replace the parameters' defaults")
    frame: str = setting("map", "The frame to plan in, and that of any message that names none")
    rear_axle_offset: float = setting(
        0.0, "How far the middle of the rear axle is ahead of the odometry's base frame", "m", low=-30.0, high=30.0
    )


@dataclass(frozen=True)
class PlannerWiring(SettingGroup):
    """The planner node's. They are fixed at start-up."""

    listen_to_goal_pose: bool = setting(True, "Plan for goals on goal_pose. Turn this off beside Nav2's bt_navigator")


@dataclass(frozen=True)
class FollowerWiring(SettingGroup):
    """The follower node's. They are fixed at start-up."""

    listen_to_plan: bool = setting(True, "Drive the paths on plan. An empty one stops the car either way")
    enable_stamped_cmd_vel: bool = setting(False, "cmd_vel is a TwistStamped, not a Twist")
    publish_when_idle: bool = setting(True, "Keep commanding zero speed with no path. Turn this off to share cmd_vel")


@dataclass(frozen=True)
class SimulatorWiring(SettingGroup):
    """The simulator node's. They are fixed at start-up."""

    enable_stamped_cmd_vel: bool = setting(False, "cmd_vel is a TwistStamped, not a Twist")
    listen_to_drive: bool = setting(False, "Obey the Ackermann commands on drive, not cmd_vel")


@dataclass(frozen=True)
class HeartbeatSettings(SettingGroup):
    """How the follower makes sure that someone is watching its path."""

    section: ClassVar[str] = "heartbeat"

    required: bool = setting(True, "Drive only while the planner node lives. Turn this off for other planners' paths")
    timeout: float = setting(1.0, "Silence of the planner that stops the car", "s", low=0.2, high=60.0)


@dataclass(frozen=True)
class MissionSettings(SettingGroup):
    """How the planner node sees a goal through."""

    section: ClassVar[str] = "mission"

    lookahead: float = setting(1.0, "Time for which a moving car keeps to its old plan", "s", low=0.3, high=10.0)
    clearance_share: float = setting(0.5, "A plan is kept while it has this share of the margin", low=0.0, high=0.95)
    patience: float = setting(10.0, "Time for which a blocked car tries for a new plan", "s", low=0.0, high=3600.0)
    jump: float = setting(0.2, "Jump of the localisation that calls for a new plan", "m", low=0.001, high=100.0)
    rest_speed: float = setting(0.05, "Measured speed below which the car is at rest", "m/s", low=0.001, high=1.0)
    failed_query_file: str = setting("failed_query.yaml", "Where the save_failed_query service writes")
