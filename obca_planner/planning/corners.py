"""Rounds the corners of a differential drive's path, so that its warm start need not stop at each."""

import math

import numpy as np

from obca_planner.geometry.pose import Floats, Pose
from obca_planner.geometry.space import Space
from obca_planner.search.arcs import NEGLIGIBLE, SPIN, follow, free_length
from obca_planner.vehicles.kinematics import Limits

SHARPEST = 2.4  # rad
CUTS = (1.0, 0.6, 0.35, 0.2, 0.1)  # of the widest rounding, in the order tried
SKIN = 0.001  # of the body's length


def rounded(space: Space, start: Pose, arcs: Floats, limits: Limits) -> Floats:
    """With an arc in place of each spin between two straights in one gear, where there is room for one."""
    spins, amounts = arcs[:, 0] == SPIN, arcs[:, 1]
    straights = np.where(arcs[:, 0] == 0, amounts, 0.0)
    inner = spins[1:-1] & (straights[:-2] * straights[2:] > 0) & (abs(amounts[1:-1]) < SHARPEST)
    corners, result = set((np.flatnonzero(inner) + 1).tolist()), arcs.copy()
    pose = (start.x, start.y, start.yaw)
    for row, (curvature, amount) in enumerate(arcs.tolist()):
        if row in corners:
            gear, tangent = math.copysign(1, amounts[row - 1]), math.tan(abs(amount) / 2)
            ahead = abs(amounts[row + 1]) / (2 if row + 2 in corners else 1)
            widest = min(_wanted_cut(amount, gear, limits), abs(result[row - 1, 1]), ahead)
            for cut in (float(gear * widest * share) for share in CUTS):
                length, entry = cut * abs(amount) / tangent, follow(pose, 0.0, -cut)
                if free_length(space, SKIN * 2 * space.body.half_length, entry, (amount / length, length)) == length:
                    result[row] = amount / length, length
                    result[[row - 1, row + 1], 1] -= cut
                    break
        pose = follow(pose, curvature, amount)
    return result[abs(result[:, 1]) > NEGLIGIBLE]


def _wanted_cut(turn: float, gear: float, limits: Limits) -> float:
    """How far before the corner a turn at top speed begins, for the yaw rate and for the time to build it up."""
    seconds = max(1.5 * math.tan(abs(turn) / 2) / limits.steering, 1.5 * math.sqrt(abs(turn) / limits.steering_rate))
    return seconds * float(limits.top_speed(gear))
