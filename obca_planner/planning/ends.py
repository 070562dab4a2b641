"""The start and the goal: whether they can be used, and how much clearance to ask near them."""

import itertools
import math
from typing import Literal

import numpy as np

from obca_planner.errors import ErrorCode, PlanningError
from obca_planner.geometry.distance import clearance
from obca_planner.geometry.pose import Pose
from obca_planner.geometry.space import End, Space
from obca_planner.planning.scene import Scene

CONTACT = 1e-4  # m; a body nearer than this touches
LEAST_MARGIN = 0.001  # m, so that a margin of 0 still means no contact
END_SLACK = 0.001  # m by which the car may come nearer than an end that is itself within the margin
SAME_POSITION, SAME_HEADING = 0.002, 0.002  # m and rad within which the car is at the goal already
ROOM = 0.03  # of the body's width: the clearance beyond the margin that a moved goal tries to get
TOLERANCE_SHARES = (0.0, *(sign * 0.98 * 0.7**power for power in range(8) for sign in (1, -1)))

_CODES: dict[str, tuple[ErrorCode, ErrorCode]] = {
    "start": ("start_outside_map", "start_occupied"),
    "goal": ("goal_outside_map", "goal_occupied"),
}


def require_clear(scene: Scene, pose: Pose, name: Literal["start", "goal"]) -> None:
    if scene.clearance(pose, CONTACT) >= CONTACT:
        return
    x, y = getattr(scene.scenario, name)[:2]
    where, (outside, occupied) = f"the {name} ({x:.9g}, {y:.9g})", _CODES[name]
    if scene.is_outside(pose):
        limit = "the map or the bounds" if scene.scenario.bounds else "the map"
        raise PlanningError(outside, f"{where} is outside {limit}. Check its frame, and the map's origin.")
    mend = "Move the goal, or allow a goal_tolerance" if name == "goal" else "Check the start pose and the body's size"
    raise PlanningError(occupied, f"at {where} the body overlaps {scene.culprit(pose)}. {mend}.")


def is_within_tolerance(scene: Scene, pose: Pose, goal: Pose) -> bool:
    along, across, turn = goal.relative(pose)
    tolerance = scene.scenario.goal_tolerance
    return (
        abs(along) <= max(tolerance.longitudinal, SAME_POSITION)
        and abs(across) <= max(tolerance.lateral, SAME_POSITION)
        and abs(turn) <= max(tolerance.heading, SAME_HEADING)
    )


def usable_goal(scene: Scene, goal: Pose) -> Pose:
    """The goal if it keeps the margin, or else the nearest pose within its tolerance that does, or the roomiest."""
    tolerance, margin, body = scene.scenario.goal_tolerance, scene.scenario.margin, scene.body
    ranges = (tolerance.longitudinal, tolerance.lateral, tolerance.heading)
    wanted = margin + ROOM * 2 * body.half_width
    if not any(ranges) or scene.clearance(goal, wanted) >= max(margin, CONTACT):
        return goal
    offsets = np.array([*itertools.product(*(np.unique(np.multiply(TOLERANCE_SHARES, each)) for each in ranges))])
    offsets = offsets[np.argsort(np.hypot(*offsets[:, :2].T) + body.reach * abs(offsets[:, 2]), kind="stable")]
    poses = np.column_stack([goal.to_world(offsets[:, :2]), goal.yaw + offsets[:, 2]]).tolist()
    clearances = []
    for pose in poses:
        clearances.append(clearance(scene.index, body, tuple(pose), wanted))
        if clearances[-1] >= wanted and scene.clearance(Pose(*pose), wanted) > 0:
            return Pose(*pose)
    for row in np.argsort(-np.array(clearances), kind="stable"):
        if clearances[row] >= CONTACT and scene.clearance(Pose(*poses[row]), wanted) > 0:
            return Pose(*poses[row])
    return goal


def space_between(scene: Scene, start: Pose, goal: Pose) -> Space:
    margin, length = max(scene.scenario.margin, LEAST_MARGIN), 2 * scene.body.half_length

    def end(pose: Pose) -> End:
        own = clearance(scene.index, scene.body, (pose.x, pose.y, pose.yaw), margin + length)
        required = min(margin, max(own - END_SLACK, own / 2))
        return End(pose.x, pose.y, required, own - required)

    return Space(scene.index, scene.body, margin, end(start), end(goal), length)


def facing_like(pose: Pose, yaw: float) -> Pose:
    """The same pose, with whole turns added so that its heading is near `yaw`."""
    return pose._replace(yaw=pose.yaw + math.tau * round((yaw - pose.yaw) / math.tau))
