"""The checks that stop the car, and the one that says it has arrived."""

import math
from typing import NamedTuple

from obca_planner.control.leg import Leg, Offset
from obca_planner.control.reference import Reference
from obca_planner.control.settings import FollowerSettings
from obca_planner.control.signals import Odometry
from obca_planner.geometry.pose import Pose, wrap_angle
from obca_planner.limits import MAX_COORDINATE

MAX_MEASURED_RATE = 1e3  # m/s or rad/s
LEAST_JUDGED_TRAVEL = 0.02  # m; progress is not judged on less, which noise could hide


class Fault(NamedTuple):
    """Why the car stops: `reason` for a program, `message` for a person."""

    reason: str
    message: str


def check_report(report: Odometry) -> Fault | None:
    sound_pose = all(abs(value) <= MAX_COORDINATE for value in report[:4])
    if sound_pose and abs(report.speed) < MAX_MEASURED_RATE and abs(report.yaw_rate) < MAX_MEASURED_RATE:
        return None
    return Fault("odometry_invalid", f"The odometry is not finite, or is absurd: {report}.")


def check_age(report: Odometry | None, now: float, settings: FollowerSettings) -> Fault | None:
    if report is None:
        return Fault("odometry_stale", "No odometry has arrived.")
    age = now - report.t
    if abs(age) <= settings.odometry_timeout:
        return None
    when = f"{age:.2f} s old" if age > 0 else f"stamped {-age:.2f} s in the future"
    limit = settings.odometry_timeout
    return Fault("odometry_stale", f"The odometry is {when}, and follower.odometry_timeout is {limit:g} s.")


def check_tracking(leg: Leg, offset: Offset, settings: FollowerSettings) -> Fault | None:
    distance, angle = math.hypot(offset.lateral, leg.overhang(offset.s)), abs(offset.heading)
    if distance > settings.max_tracking_error:
        found = f"{distance:.2f} m from the path, and follower.max_tracking_error is {settings.max_tracking_error:g} m"
    elif angle > settings.max_heading_error:
        found = f"at {angle:.2f} rad to the path, and follower.max_heading_error is {settings.max_heading_error:g} rad"
    else:
        return None
    return Fault("tracking_error", f"The car is {found}.")


def check_rest(waited: float, settings: FollowerSettings) -> Fault | None:
    """The fault of a car that still moves, `waited` seconds after it was told to stand."""
    if waited <= settings.progress_timeout:
        return None
    return Fault("no_progress", f"The odometry still shows a speed {waited:.1f} s after the car was told to stand.")


def check_goal(reference: Reference, pose: Pose, settings: FollowerSettings) -> Fault | None:
    distance = math.dist(pose[:2], reference.goal)
    angle = 0.0 if reference.goal_yaw is None else abs(wrap_angle(pose.yaw - reference.goal_yaw))
    if distance <= settings.position_tolerance and angle <= settings.heading_tolerance:
        return None
    return Fault(
        "missed_goal",
        f"The car stopped {distance:.3f} m and {angle:.3f} rad from the goal, and follower.position_tolerance and "
        f"heading_tolerance are {settings.position_tolerance:g} m and {settings.heading_tolerance:g} rad.",
    )


class StallWatch:
    """Notices when the car covers less than a quarter of the distance that it is told to."""

    def __init__(self, now: float, s: float, settings: FollowerSettings) -> None:
        self._timeout = settings.progress_timeout
        self._since, self._from, self._told = now, s, 0.0

    def check(self, now: float, s: float, told: float) -> Fault | None:
        """`told` is the distance that was commanded since the last call."""
        self._told += told
        if self._told < LEAST_JUDGED_TRAVEL:
            return None
        if s - self._from >= self._told / 4:
            self._since, self._from, self._told = now, s, 0.0
        elif now - self._since > self._timeout:
            covered = f"{s - self._from:.2f} m of the {self._told:.2f} m"
            return Fault("no_progress", f"The car covered {covered} that it was told to in {now - self._since:.1f} s.")
        return None
