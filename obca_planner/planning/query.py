"""One query: from a scenario into the scene's frame, through the tasks worth trying, and back."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from obca_planner.budget import Budget
from obca_planner.errors import PlanningError
from obca_planner.geometry.pose import Floats, Pose
from obca_planner.planning.ends import goals_to_try, is_within_tolerance, require_clear, space_between
from obca_planner.planning.manoeuvre import find_manoeuvre
from obca_planner.planning.result import PlanResult
from obca_planner.planning.scene import Scene
from obca_planner.planning.search_motion import ways_to_stop
from obca_planner.planning.task import Manoeuvre, Stopwatch, Task
from obca_planner.scenario import Scenario
from obca_planner.vehicles.bicycle import Limits
from obca_planner.vehicles.car import CarState

STANDSTILL = 1e-4  # m/s
WIDE_END_ZONE = 4  # lengths of the body, for an end that lies within the margin of something long


class Query:
    def __init__(self, scenario: Scenario, budget: Budget) -> None:
        self._scenario, self._budget, self._stopwatch = scenario, budget, Stopwatch()
        self._limits = Limits.of(scenario.vehicle, scenario.planner.reserve)
        with self._stopwatch.timing("prepare"):
            self._scene = scene = Scene.of(scenario)
            speed = scenario.start.speed if abs(scenario.start.speed) > STANDSTILL else 0.0
            self._start = CarState(*scene.local(scenario.start.pose), speed, scenario.start[4])
            self._goal = scene.local(scenario.goal)
            require_clear(scene, self._start.pose, "start")

    def answer(self) -> PlanResult:
        if manoeuvre := self._merely_stopping():
            return self._result(manoeuvre)
        for task in self._tasks():
            if manoeuvre := find_manoeuvre(task):
                return self._result(manoeuvre)
        gears = "" if self._limits.reverse_speed else " without reversing"
        raise PlanningError(
            "no_path",
            f"no way to the goal{gears} keeps the body {self._scenario.margin:g} m clear of the obstacles. "
            "Check that the goal is not walled in, or lower margin.",
        )

    def _merely_stopping(self) -> Manoeuvre | None:
        """The answer where the car is at the goal already, or will be once it has braked."""
        braking = next(ways_to_stop(self._start, self._scenario.vehicle, self._limits))
        if not is_within_tolerance(self._scene, braking.end.pose, self._goal):
            return None
        checked = self._task(braking.end.pose).check(braking)
        optimized = self._scenario.planner.method == "obca"
        return Manoeuvre(checked, optimized, checked.trajectory.poses) if checked.passed else None

    def _tasks(self) -> Iterator[Task]:
        """What was asked for, and then each concession that the scenario permits."""
        for goal in goals_to_try(self._scene, self._goal):
            require_clear(self._scene, goal, "goal")
            task = self._task(goal)
            yield task
            space, full_lock = task.space, Limits.of(task.vehicle, 0.0).steering
            if min(space.start.required, space.goal.required) < space.margin:
                space = space._replace(end_radius=WIDE_END_ZONE * task.body_length)
                task = replace(task, space=space, search_space=space)
                yield task
            if not task.limits.reverse_speed and task.limits.steering < full_lock:
                yield replace(task, limits=task.limits._replace(steering=full_lock))

    def _task(self, goal: Pose) -> Task:
        space = space_between(self._scene, self._start.pose, goal)
        scene, work = self._scene, (self._budget, self._stopwatch)
        return Task(scene, space, space, scene.surroundings, self._limits, self._start, goal, *work)

    def _result(self, manoeuvre: Manoeuvre) -> PlanResult:
        local, clearance = manoeuvre.checked.trajectory, manoeuvre.checked.clearance
        x, y, yaw = self._in_world(local.poses).T
        trajectory, path = replace(local, x=x, y=y, yaw=yaw), self._in_world(manoeuvre.search_path)
        return PlanResult(trajectory, manoeuvre.optimized, clearance, path, self._stopwatch.readings())

    def _in_world(self, poses: Floats) -> Floats:
        turn = self._scenario.start.yaw - self._start.yaw  # the frame's, plus the whole turns in the user's heading
        return np.column_stack([self._scene.frame.to_world(poses[:, :2]), poses[:, 2] + turn])
