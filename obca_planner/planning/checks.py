"""Clearance of any trajectory, driven or planned earlier, against a scenario's obstacles."""

import numpy as np

from obca_planner.geometry.pose import Floats, Pose
from obca_planner.planning.scene import Scene
from obca_planner.planning.verifier import walk
from obca_planner.scenario import Scenario
from obca_planner.trajectory import Trajectory

RESOLUTION = 0.002  # m


def least_clearance(scenario: Scenario, trajectory: Trajectory) -> float:
    """The whole body's least distance to an obstacle, within a millimetre: 0 on contact, infinite with no obstacles."""
    shortfalls, least = _walk(scenario, trajectory.poses, 0.0, RESOLUTION)
    return 0.0 if shortfalls.any() else least


def first_conflict(scenario: Scenario, trajectory: Trajectory, clearance: float, since: float = 0.0) -> float | None:
    """The time, to a row and not before `since`, from which the body is too near an obstacle. None if it never is."""
    later = trajectory.t > since
    times = np.r_[max(since, trajectory.t[0]), trajectory.t[later]]
    poses = np.vstack([trajectory.state_at(since).pose, trajectory.poses[later]])
    shortfalls, _ = _walk(scenario, poses, clearance, np.inf)
    return float(times[np.flatnonzero(shortfalls)[0]]) if shortfalls.any() else None


def _walk(scenario: Scenario, poses: Floats, clearance: float, resolution: float) -> tuple[Floats, float]:
    scene = Scene.of(scenario, Pose(*poses[0]))
    poses = scene.local_poses(np.vstack([poses, poses[-1]]))
    poses[:, 2] = np.unwrap(poses[:, 2])
    if scene.clearance(Pose(*poses[0]), 1.0) == 0:
        return np.ones(1), 0.0
    return walk(scene.index, scene.body, poses, np.full(len(poses) - 1, float(clearance)), resolution)
