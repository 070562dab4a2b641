"""Settings of CIAO, the free-ball method."""

from dataclasses import dataclass
from typing import ClassVar

from obca_planner.settings import SettingGroup, setting


@dataclass(frozen=True)
class CiaoSettings(SettingGroup):
    """When offline optimisation stops."""

    section: ClassVar[str] = "ciao"

    max_iterations: int = setting(50, "Most CIAO iterations from one warm start", low=1, high=10_000)
    cost_threshold: float = setting(
        0.005, "Stop once an iteration lowers the cost by less than this share of it", low=0.0, high=1.0
    )
