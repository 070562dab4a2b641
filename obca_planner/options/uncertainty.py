"""How well the vehicle's pose is known, and how much risk to take."""

import reprlib
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from obca_planner.errors import invalid_input
from obca_planner.settings import SettingGroup, setting

MAX_VARIANCE = 100.0  # m² and rad²


@dataclass(frozen=True)
class Uncertainty(SettingGroup):
    """`covariance` is that of the error in (x, y, yaw), in the scenario's frame: 3 rows of 3, or the 3 variances."""

    section: ClassVar[str] = "uncertainty"

    covariance: tuple[tuple[float, ...], ...] | None = None
    risk: float = setting(
        0.01, "With a covariance, the greatest chance at any instant of being within the margin", low=1e-9, high=0.5
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.covariance is not None:
            object.__setattr__(self, "covariance", _checked_covariance(self.covariance))


def _checked_covariance(covariance: Any) -> tuple[tuple[float, ...], ...]:
    try:
        matrix = np.array(covariance, dtype=float)
    except (TypeError, ValueError, OverflowError):
        matrix = np.empty(0)
    matrix = np.diag(matrix) if matrix.shape == (3,) else matrix
    if matrix.shape != (3, 3) or not abs(matrix).max() <= MAX_VARIANCE:
        raise invalid_input(
            f"uncertainty.covariance is {reprlib.repr(covariance)}, but must be the 3 variances of x, y and yaw, "
            f"or 3 rows of 3, in m² and rad², and at most {MAX_VARIANCE:g}."
        )
    if abs(matrix - matrix.T).max() > 1e-9 or np.linalg.eigvalsh(matrix).min() < -1e-12:
        raise invalid_input("uncertainty.covariance must be symmetric, with no negative variance in any direction.")
    return tuple(map(tuple, matrix.tolist()))
