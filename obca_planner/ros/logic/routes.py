"""Cutting, joining and spacing trajectories."""

import math
import threading
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from obca_planner.geometry.pose import Floats, Pose
from obca_planner.planning import PlanResult, plan
from obca_planner.scenario import Scenario
from obca_planner.trajectory import COLUMNS, Trajectory

NAV2_SPACING = 0.05  # m
SAME_PLACE = 1e-6  # m


def row_at(trajectory: Trajectory, t: float) -> int:
    """The last row that is not after `t`."""
    return max(int(np.searchsorted(trajectory.t, t, side="right")) - 1, 0)


def between(trajectory: Trajectory, first: float, last: float) -> Trajectory:
    rows = slice(row_at(trajectory, first), row_at(trajectory, last) + 1)
    return Trajectory(*(getattr(trajectory, name)[rows] for name in COLUMNS))


def joined(first: Trajectory, second: Trajectory) -> Trajectory:
    """One after the other, from time 0. The last row of `first` gives way to the first of `second`."""
    turns = round((first.yaw[-1] - second.yaw[0]) / math.tau)
    shifts = {"t": first.t[-1] - second.t[0], "yaw": turns * math.tau}
    columns = {name: np.r_[getattr(first, name)[:-1], getattr(second, name) + shifts.get(name, 0)] for name in COLUMNS}
    return Trajectory(**{**columns, "t": columns["t"] - first.t[0]})


def plan_through(query: Scenario, goals: Sequence[Pose], cancel: threading.Event, tried: list[Scenario]) -> PlanResult:
    """A plan that comes to rest at each goal in turn. Each query is appended to `tried` before it is made."""
    whole: PlanResult | None = None
    for goal in goals:
        start = whole.trajectory.state_at(math.inf) if whole else query.start
        tried.append(replace(query, start=start, goal=goal))
        part = plan(tried[-1], cancel=cancel)
        whole = _both(whole, part) if whole else part
    assert whole is not None
    return whole


def _both(first: PlanResult, second: PlanResult) -> PlanResult:
    return PlanResult(
        joined(first.trajectory, second.trajectory),
        first.optimized and second.optimized,
        min(first.clearance, second.clearance),
        np.vstack([first.search_path, second.search_path]),
        {name: seconds + second.timings[name] for name, seconds in first.timings.items()},
    )


def evenly_spaced(trajectory: Trajectory, spacing: float = NAV2_SPACING) -> tuple[Floats, Floats]:
    """Poses and times as Nav2's controllers need them: evenly spaced on each leg, each cusp once, and no repeats.

    The times leave out any standing, which a path without repeats cannot show.
    """
    poses = trajectory.poses
    dx, dy = np.diff(trajectory.x), np.diff(trajectory.y)
    moving = np.flatnonzero(np.hypot(dx, dy) > SAME_PLACE)
    if not len(moving):
        return poses[-1:], np.zeros(1)
    poses = poses[np.r_[0, moving + 1]]
    times = np.r_[0.0, np.cumsum(np.diff(trajectory.t)[moving])]
    s = np.r_[0.0, np.cumsum(np.hypot(dx, dy)[moving])]
    forward = (dx * np.cos(trajectory.yaw[:-1]) + dy * np.sin(trajectory.yaw[:-1]))[moving] > 0
    ends = s[np.r_[0, np.flatnonzero(forward[1:] != forward[:-1]) + 1, len(moving)]]
    legs = [np.linspace(a, b, max(round((b - a) / spacing), 2) + 1)[1:] for a, b in pairwise(ends)]
    places = np.concatenate([[0.0], *legs])
    return np.column_stack([np.interp(places, s, column) for column in poses.T]), np.interp(places, s, times)
