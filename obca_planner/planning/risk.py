"""The chance constraint: the margin holds for every pose error within a confidence ellipsoid.

A Gaussian error lies in that ellipsoid with the probability 1 - risk. That bounds the risk at any instant, whatever the
number of obstacles, and over the whole manoeuvre where the error stays the same.
"""

import numpy as np

from obca_planner.geometry.pose import Floats, Pose
from obca_planner.geometry.surroundings import Surroundings
from obca_planner.optimization.avoidance.separation import near_pieces, swept_corners
from obca_planner.optimization.pieces import SWING, Pieces, Sweeps
from obca_planner.optimization.whole_pieces import Schedule, core_of, widest
from obca_planner.options.uncertainty import Uncertainty


def spread_of(uncertainty: Uncertainty, frame: Pose) -> Floats | None:
    """The ellipsoid's matrix in `frame`, or None where the pose is certain."""
    if uncertainty.covariance is None or not np.any(covariance := np.array(uncertainty.covariance)):
        return None
    from scipy.special import chdtri  # slow to import

    turn = np.eye(3)
    turn[:2, :2] = Pose(0.0, 0.0, frame.yaw).to_local(np.eye(2)).T
    return chdtri(np.linalg.matrix_rank(covariance), uncertainty.risk) * turn @ covariance @ turn.T


def tightenings(surroundings: Surroundings) -> tuple[float, float]:
    """Bounds on the most and the least that the uncertainty adds to the margin, over all directions."""
    if (spread := surroundings.spread) is None:
        return 0.0, 0.0
    least, most = np.sqrt(np.linalg.eigvalsh(spread[:2, :2]).clip(0)).tolist()
    return most + surroundings.body.reach * float(np.sqrt(spread[2, 2])) + surroundings.swerve, least


def risk_shortfalls(surroundings: Surroundings, times: Floats, poses: Floats, required: Floats) -> Floats:
    """For each interval between rows, by how much the worst error in the ellipsoid misses the required clearance."""
    shortfalls, rows = np.zeros(len(required)), np.arange(len(required))
    schedule, reach = Schedule(times[:-1], times[1:], 0 * required), tightenings(surroundings)[0]
    bulges = surroundings.body.reach * np.diff(poses[:, 2]) ** 2 / 8
    for part in surroundings.parts:
        corners, radius = core_of(part)
        needs = required + radius + surroundings.swerve + bulges
        sweeps = Sweeps(swept_corners(corners, poses), needs + reach)
        pieces = near_pieces(surroundings, sweeps, 0 * needs, schedule, rows)
        gaps = _worst_gaps(pieces, sweeps.corners[pieces.steps], poses, schedule, np.asarray(surroundings.spread))
        np.maximum.at(shortfalls, pieces.steps, needs[pieces.steps] - gaps)
    return shortfalls


def _worst_gaps(pieces: Pieces, corners: Floats, poses: Floats, schedule: Schedule, spread: Floats) -> Floats:
    """What is left of each pair's gap under the worst error, along the direction that leaves the most."""
    count, steps = corners.shape[1] // 2, pieces.steps
    arms = corners - np.stack([poses[steps, :2], poses[steps + 1, :2]], axis=1).repeat(count, axis=1)
    corners = corners - pieces.anchors[:, None]
    corners[:, count:] -= (pieces.drifts * (schedule.ends - schedule.begins)[steps, None])[:, None]

    def gaps(angles: Floats) -> Floats:
        cos, sin = np.cos(angles)[:, None], np.sin(angles)[:, None]
        lever = arms[..., :1] * sin - arms[..., 1:] * cos
        variance = spread[0, 0] * cos**2 + 2 * spread[0, 1] * cos * sin + spread[1, 1] * sin**2
        variance = variance + lever * (2 * (spread[0, 2] * cos + spread[1, 2] * sin) + spread[2, 2] * lever)
        heights = corners[..., :1] * cos + corners[..., 1:] * sin - np.sqrt(variance.clip(0))
        return heights.min(axis=1) - pieces.fronts(angles)

    return widest(gaps, pieces.angles, SWING)[1]
