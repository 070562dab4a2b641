"""Room for the discs that CIAO covers a body with: at the ends, and along the search path."""

from dataclasses import replace

import numpy as np

from obca_planner.errors import PlanningError
from obca_planner.geometry.point_distance import BoundaryDistance
from obca_planner.geometry.pose import Pose
from obca_planner.planning.ends import goals_to_try, space_between
from obca_planner.planning.task import Finder, Manoeuvre, Task, attempt
from obca_planner.vehicles.discs import covering_discs

ROOMY_SHARE = 0.6  # of the time left, before the body's own way is searched for
ROOMY_CHECKPOINTS = 60  # batches of the search, for the same


def with_room_for_discs(task: Task, find: Finder) -> Manoeuvre | None:
    """Search with the margin widened by all that the discs add, and failing that for the bare body."""
    excess = covering_discs(task.vehicle).excess
    if not excess:
        return find(task)
    if _room(task, task.start.pose) <= 0:
        raise _too_tight(task, "start", task.start.pose)
    if _room(task, task.goal) <= 0:
        tolerated = goals_to_try(task.scene, task.scene.local(task.scene.scenario.goal))
        if any(_room(task, other) > 0 for other in tolerated):
            return None  # that one's turn will come
        raise _too_tight(task, "goal", task.goal)
    wide = space_between(task.scene, task.start.pose, task.goal, excess)
    wide = wide._replace(obstacles=task.space.obstacles, end_radius=task.space.end_radius)
    return attempt(replace(task, search_space=wide), find, ROOMY_SHARE, ROOMY_CHECKPOINTS) or find(task)


def _room(task: Task, pose: Pose) -> float:
    """For a body that is clear: the discs' clearance, which is negative where they overlap an obstacle."""
    discs = covering_discs(task.vehicle)
    distances = BoundaryDistance(task.scene.index, 2 * discs.radii.max())(pose.to_world(discs.centers))[0]
    return float(np.min(distances - discs.radii))


def _too_tight(task: Task, name: str, pose: Pose) -> PlanningError:
    return PlanningError(
        "start_occupied" if name == "start" else "goal_occupied",
        f"the {name} is too tight for ciao: the discs that cover the body reach {abs(_room(task, pose)):.3f} m into "
        "an obstacle there. Set planner.method to obca, which uses the exact body.",
    )
