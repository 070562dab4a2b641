"""Attitudes in space, as roll, pitch and yaw: turns about the fixed x, y and z axes, in that order, as in ROS."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from obca_planner.geometry.pose import Floats

ANGLES = ("roll", "pitch", "yaw")
AXES = ("x", "y", "z")


def rotation_rows(roll: Any, pitch: Any, yaw: Any, maths: Any = np) -> list[list[Any]]:
    """The matrix whose columns are the turned axes. `maths` has `sin` and `cos`: numpy, or casadi."""
    (sr, cr), (sp, cp), (sy, cy) = ((maths.sin(angle), maths.cos(angle)) for angle in (roll, pitch, yaw))
    return [
        [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
        [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
        [-sp, cp * sr, cp * cr],
    ]


def rotation_matrices(attitudes: ArrayLike) -> Floats:
    """A matrix (..., 3, 3) for each attitude (..., 3)."""
    roll, pitch, yaw = np.moveaxis(np.asarray(attitudes, float), -1, 0)
    return np.ascontiguousarray(np.moveaxis(np.array(rotation_rows(roll, pitch, yaw)), (0, 1), (-2, -1)))
