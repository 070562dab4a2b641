"""Which controller drives, and how far it looks ahead."""

from dataclasses import dataclass
from typing import ClassVar

from obca_planner.settings import SettingGroup, setting


@dataclass(frozen=True)
class ControllerSettings(SettingGroup):
    """How to drive."""

    section: ClassVar[str] = "controller"

    method: str = setting(
        "lqr", "lqr follows the plan; mpc and ciao optimise a receding horizon", choices=("lqr", "mpc", "ciao")
    )
    target: str = setting("plan", "What a receding horizon steers at", choices=("plan", "goal"))
