"""Which controller drives, and how far it looks ahead."""

from dataclasses import dataclass
from typing import ClassVar

from obca_planner.errors import invalid_input
from obca_planner.settings import SettingGroup, setting

FEWEST_STEPS, MOST_STEPS = 3, 500


@dataclass(frozen=True)
class ControllerSettings(SettingGroup):
    """How to drive. All but `method` are for a receding horizon."""

    section: ClassVar[str] = "controller"

    method: str = setting(
        "lqr", "lqr follows the plan; mpc and ciao optimise a receding horizon", choices=("lqr", "mpc", "ciao")
    )
    target: str = setting("plan", "What a receding horizon steers at", choices=("plan", "goal"))
    step: float = setting(0.2, "Length of one step of the horizon", "s", low=0.1, high=2.0)
    horizon: float = setting(
        0.0, "Length of the horizon; 0 takes the time to brake from top speed plus 2 s, and at least 5 s", "s",
        low=0.0, high=100.0,
    )
    time_limit: float = setting(0.1, "Time after which a solve is late, in a node", "s", low=0.001, high=2.0)
    patience: float = setting(30.0, "Time without getting any further before giving up", "s", low=1.0, high=3600.0)
    walking_speed: float = setting(
        1.5, "ciao can always stop before a moving obstacle this fast could reach it; 0 turns that off", "m/s",
        low=0.0, high=50.0,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.horizon and not FEWEST_STEPS <= round(self.horizon / self.step) <= MOST_STEPS:
            raise invalid_input(
                f"controller.horizon is {self.horizon:g} s, but must be 0, or {FEWEST_STEPS} to {MOST_STEPS} steps "
                f"of controller.step, which is {self.step:g} s."
            )
