"""Planning among moving obstacles: a path as if they were not there, a timing that misses them, then both at once."""

import math
from itertools import chain
from typing import NamedTuple

import numpy as np

from obca_planner.errors import PlanningError
from obca_planner.planning.detours import first_meeting, ways_around, ways_aside
from obca_planner.planning.refinement import TIME_TOLERANCE, Refiner
from obca_planner.planning.retiming import Timing, earliest_timing
from obca_planner.planning.task import Checked, Finder, Manoeuvre, Task
from obca_planner.planning.walking import walk_past
from obca_planner.vehicles.kinematics import Motion

# Spacings in widths of the body, and tolerances. The second is for a mover that leaves little room.
CARE = ((0.06, TIME_TOLERANCE), (0.015, 0.0))
PATIENCE, PATIENCE_SHARE = 3.0, 0.25  # s, and of the time with no mover: a delay that is not worth a detour
SETTLINGS = 4
BRIEF_SEARCH = 8  # checkpoints, for a detour where waiting would do


class _Timed(NamedTuple):
    manoeuvre: Manoeuvre
    timing: Timing | None  # None where it needed none
    tolerance: float = 0.0

    @property
    def duration(self) -> float:
        return self.manoeuvre.checked.trajectory.duration


def among_traffic(task: Task, find: Finder) -> Manoeuvre | None:
    """None if `find` has no path even without the movers."""
    if (direct := find(task.without_movers())) is None:
        return None
    best, enough = _timed(task, direct), PATIENCE + (1 + PATIENCE_SHARE) * direct.checked.trajectory.duration
    if best is None:
        _require_goal_left_free(task)
    try:
        if best is None or best.duration > enough:
            around = ways_around(task, direct, find, BRIEF_SEARCH if best else math.inf)
            for other in chain(around, () if best else ways_aside(task, direct, find)):
                if best is None or other.checked.trajectory.duration < best.duration:
                    best = min(filter(None, (best, _timed(task, other))), key=lambda each: each.duration, default=None)
                if best and best.duration <= max(enough, PATIENCE + other.checked.trajectory.duration):
                    break
    except PlanningError as error:
        if error.code == "cancelled" or best is None:
            raise
    if best is None:
        mover, time = first_meeting(task, direct.checked)
        raise PlanningError(
            "no_path",
            f"obstacle {mover.number + 1} is in the way from about {time:.1f} s, and neither waiting nor a detour "
            "keeps clear of it. Check that it does not run into the start or bar the way for good, or plan later.",
        )
    return _smoothed(task, best)


def _require_goal_left_free(task: Task) -> None:
    for mover in task.surroundings.movers:
        if len(mover.knots) and not task.scene.mover_clearance(mover, task.goal, 1.0, mover.knots[-1]):
            raise PlanningError(
                "goal_occupied",
                f"obstacle {mover.number + 1} comes to rest on the goal before it can be reached. Move the goal.",
            )


def _timed(task: Task, nominal: Manoeuvre) -> _Timed | None:
    """With room for a vehicle that is a little early or late, if there is any."""
    untimed = task.check(nominal.checked.motion)
    for spacing, tolerance in CARE:
        if untimed.passed and _tolerates(task, untimed, tolerance):
            return _Timed(nominal._replace(checked=untimed), None)
        with task.stopwatch.timing("search"):
            timing = earliest_timing(task, nominal.checked, spacing * 2 * task.space.body.half_width, tolerance)
        if timing and (checked := task.check(timing.exact(task.limits.wheelbase))).passed:
            return _Timed(nominal._replace(checked=checked), timing, tolerance)
    return None


def _tolerates(task: Task, checked: Checked, tolerance: float) -> bool:
    rows, space = checked.trajectory, task.space
    required = np.full(len(rows) - 1, min(space.start.required, space.goal.required))
    return not tolerance or not any(
        walk_past(mover, space.body, rows.t + shift, rows.poses, required, np.inf)[0].any()
        for mover in task.surroundings.movers for shift in (-tolerance, tolerance)
    )  # fmt: skip


def _smoothed(task: Task, timed: _Timed) -> Manoeuvre:
    if timed.timing and timed.manoeuvre.optimized and task.settings.method == "obca":
        refiner = Refiner(task, Motion.standing(task.start))
        setup = refiner.setup._replace(time_tolerance=timed.tolerance)
        checked = refiner.settle(timed.timing.guess(task.limits.wheelbase), setup, SETTLINGS)
        task.budget.raise_if_cancelled()
        if checked and checked.trajectory.duration < timed.duration + PATIENCE:
            return timed.manoeuvre._replace(checked=checked)
    return timed.manoeuvre
