"""Calls to plan() that hand out only what is clear."""

import math
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from obca_planner.errors import PlanningError
from obca_planner.geometry.pose import Pose
from obca_planner.geometry.shapes import Circle
from obca_planner.options.planner import PlannerSettings
from obca_planner.planning import Penetration, PlanResult, plan, warm_up
from obca_planner.ros.logic.routes import joined
from obca_planner.scenario import Scenario
from obca_planner.vehicles.car import Car

REHEARSAL_LIMIT = 60.0  # s


class NotClearError(PlanningError):
    """There is only a least-penetration `result`, which is for showing."""

    def __init__(self, result: PlanResult, penetration: Penetration) -> None:
        super().__init__(
            "no_path", f"nothing is clear. The least intrusive way {intrusion(result, penetration)}, and is not driven."
        )
        self.result = result


def intrusion(result: PlanResult, penetration: Penetration) -> str:
    x, y, *_ = result.trajectory.state_at(penetration.time)
    harm = f"reaches {100 * penetration.depth:.1f} cm into an obstacle" if penetration.depth else "loses the margin"
    return f"{harm} at ({x:.2f}, {y:.2f})"


def rehearse(template: Scenario) -> None:
    """Compile what this vehicle and method need beyond the usual, so that the first goal does not wait for it."""
    warm_up()
    planner = replace(template.planner, time_limit=REHEARSAL_LIMIT, horizon=0.0, least_penetration=False)
    if isinstance(template.vehicle, Car) and planner == PlannerSettings(time_limit=REHEARSAL_LIMIT):
        return
    size = template.vehicle.length + template.margin
    post = Circle((2 * size, size / 2), size / 4)
    with suppress(PlanningError):  # a real query reports what is wrong with the settings
        plan(replace(template, goal=Pose(4 * size, 0.0, 0.0), obstacles=(post,), bounds=None, planner=planner))


def plan_to(
    query: Scenario, may_penetrate: bool, cancel: threading.Event, previous: PlanResult | None = None
) -> PlanResult:
    result = plan(query, cancel=cancel, previous=previous)
    if result.penetration and not may_penetrate:
        raise NotClearError(result, result.penetration)
    return result


def plan_through(
    query: Scenario, goals: Sequence[Pose], may_penetrate: bool, cancel: threading.Event, tried: list[Scenario]
) -> PlanResult:
    """A plan that comes to rest at each goal in turn. Each query is appended to `tried` before it is made."""
    whole: PlanResult | None = None
    for goal in goals:
        start = whole.trajectory.state_at(math.inf) if whole else query.start
        tried.append(replace(query, start=start, goal=goal))
        part = plan_to(tried[-1], may_penetrate, cancel)
        whole = _both(whole, part) if whole else part
    assert whole is not None
    return whole


def _both(first: PlanResult, second: PlanResult) -> PlanResult:
    later = second.penetration and replace(second.penetration, time=first.trajectory.duration + second.penetration.time)
    return PlanResult(
        joined(first.trajectory, second.trajectory),
        first.optimized and second.optimized,
        min(first.clearance, second.clearance),
        np.vstack([first.search_path, second.search_path]),
        {name: seconds + second.timings[name] for name, seconds in first.timings.items()},
        max(filter(None, (first.penetration, later)), key=lambda each: each.depth, default=None),
    )
