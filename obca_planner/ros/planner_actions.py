"""Nav2's ComputePathToPose and ComputePathThroughPoses. They answer with a path, and do not move the vehicle."""

import threading
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from obca_planner.errors import PlanningError
from obca_planner.geometry.pose import Pose
from obca_planner.planning import PlanResult
from obca_planner.ros.action_server import PreemptingServer
from obca_planner.ros.logic import nav2_fields, paths, routes
from obca_planner.ros.logic.errors import THROUGH_POSES, TO_POSE, NodeError
from obca_planner.ros.logic.queries import plan_through
from obca_planner.ros.logic.transforms import ahead, all_ahead
from obca_planner.ros.logic.whereabouts import standing_at, start_state
from obca_planner.ros.messages import duration, path_message
from obca_planner.scenario import Scenario

if TYPE_CHECKING:
    from obca_planner.ros.planner_node import PlannerNode

PLANNER_IDS = ("", "obca", "GridBased")  # the last is what Nav2's own trees ask for


class _Answer(NamedTuple):
    result: PlanResult
    stamp: int
    message: Any  # the path


class PlanningAction:
    """Poses in requests and paths are of the base frame, as everywhere in Nav2."""

    def __init__(self, node: "PlannerNode", kind: Any, name: str, codes: int, goals_of: Callable[[Any], list]) -> None:
        self._node, self._goals_of = node, goals_of
        self._worker = node.new_worker()
        self._server = PreemptingServer(node, kind, name, codes, self._start, self._worker.cancel)

    def abort(self, code: str, message: str) -> None:
        self._worker.cancel()
        self._server.abort(code, message)

    def _start(self, request: Any) -> None:
        self._worker.cancel()
        try:
            goals = [self._rear_axle("the goal", goal) for goal in self._goals_of(request)]
            query = self._query(request, goals)
        except PlanningError as error:
            self._node.refuse(error, None, None)
            raise
        tried: list[Scenario] = []
        finish = partial(self._finish, time.monotonic(), tried)
        self._worker.submit(partial(self._answer, query, goals, tried), finish, float("inf"))

    def _query(self, request: Any, goals: list[Pose]) -> Scenario:
        node, template = self._node, self._node.template()
        if request.planner_id not in PLANNER_IDS:
            raise NodeError("invalid_planner", f"planner_id is '{request.planner_id}', but must be 'obca' or empty.")
        if not goals:
            raise NodeError("no_goals", "the request has no goals.")
        if request.use_start:
            start = standing_at(self._rear_axle("the start", request.start), template.vehicle)
        else:
            start = start_state(node.odometry(), node.now(), template.vehicle, node.mission_settings().rest_speed)
        # Nav2 drives a path at no set time, and so cannot keep to a plan around what moves.
        return node.surroundings().frozen(node.now()).around(replace(template, start=start, goal=goals[0]))

    def _rear_axle(self, name: str, pose: Any) -> Pose:
        return ahead(self._node.frames.pose(name, pose.header, pose.pose), self._node.settings.rear_axle_offset)

    def _answer(self, query: Scenario, goals: list[Pose], tried: list[Scenario], cancel: threading.Event) -> _Answer:
        """On the worker, since making the message takes too long to keep the next request waiting for it."""
        node = self._node
        result = plan_through(query, goals, node.mission_settings().drive_penetrating, cancel, tried)
        poses, times = routes.evenly_spaced(result.trajectory)
        base_poses = all_ahead(poses, -node.settings.rear_axle_offset)
        path = paths.backdated(node.settings.frame, node.stamp(), base_poses, times)
        return _Answer(result, path.stamp, None if cancel.is_set() else path_message(path))

    def _finish(self, began: float, tried: list[Scenario], outcome: _Answer | PlanningError) -> None:
        node, query = self._node, tried[-1]
        if isinstance(outcome, PlanningError):
            self._server.abort(outcome.code, str(outcome))
            node.refuse(outcome, query.goal, query)
            return
        self._server.succeed(path=outcome.message, planning_time=duration(time.monotonic() - began))
        node.offer(outcome.stamp, query, outcome.result)


def planning_actions(node: "PlannerNode", actions: Any) -> list[PlanningAction]:
    to_pose = actions.ComputePathToPose, "~/compute_path_to_pose", TO_POSE
    through_poses = actions.ComputePathThroughPoses, "~/compute_path_through_poses", THROUGH_POSES
    return [
        PlanningAction(node, *to_pose, nav2_fields.goals_to_pose),
        PlanningAction(node, *through_poses, nav2_fields.goals_through_poses),
    ]
