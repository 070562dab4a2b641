"""Clearance of any trajectory, driven or planned earlier, against a scenario's obstacles.

Moving obstacles run on the trajectory's own clock.
"""

import numpy as np

from obca_planner.geometry.pose import Floats, Pose
from obca_planner.planning.scene import Scene
from obca_planner.planning.walking import walk, walk_past
from obca_planner.scenario import Scenario
from obca_planner.trajectory import PlanarTrajectory

RESOLUTION = 0.002  # m


def least_clearance(scenario: Scenario, trajectory: PlanarTrajectory) -> float:
    """The whole body's least distance to an obstacle, within a millimetre: 0 on contact, infinite with no obstacles."""
    shortfalls, least = _walk(scenario, trajectory.t, trajectory.poses, 0.0, RESOLUTION)
    return 0.0 if shortfalls.any() else least


def first_conflict(
    scenario: Scenario, trajectory: PlanarTrajectory, clearance: float, since: float = 0.0
) -> float | None:
    """The time, to a row and not before `since`, from which the body is too near an obstacle. None if it never is."""
    later = trajectory.t > since
    times = np.r_[max(since, trajectory.t[0]), trajectory.t[later]]
    poses = np.vstack([trajectory.state_at(since).pose, trajectory.poses[later]])
    shortfalls, _ = _walk(scenario, times, poses, clearance, np.inf)
    return float(times[np.flatnonzero(shortfalls)[0]]) if shortfalls.any() else None


def _walk(scenario: Scenario, times: Floats, poses: Floats, margin: float, resolution: float) -> tuple[Floats, float]:
    scene = Scene.of(scenario, Pose(*poses[0]))
    times, poses = np.r_[times, times[-1] + 1e-6], scene.local_poses(np.vstack([poses, poses[-1]]))
    poses[:, 2] = np.unwrap(poses[:, 2])
    if scene.clearance(Pose(*poses[0]), 1.0, float(times[0])) == 0:
        return np.ones(1), 0.0
    required = np.full(len(poses) - 1, float(margin))
    shortfalls, least = walk(scene.index, scene.body, poses, required, resolution)
    for mover in scene.movers:
        missed, nearest = walk_past(mover, scene.body, times, poses, required, resolution)
        shortfalls, least = np.maximum(shortfalls, missed), min(least, nearest)
    return shortfalls, least
