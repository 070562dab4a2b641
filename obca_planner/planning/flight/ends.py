"""A flight's start and goal: whether they can be used, and the course between them."""

import math

import numpy as np

from obca_planner.errors import PlanningError
from obca_planner.flight.scenario import FlightScenario
from obca_planner.geometry.airspace import FAR, Airspace
from obca_planner.geometry.pose import Floats, wrap_angle
from obca_planner.optimization.flight.course import Course
from obca_planner.planning.ends import CONTACT, END_SLACK, LEAST_MARGIN
from obca_planner.planning.flight.settings import substeps_for


def course_of(scenario: FlightScenario) -> Course:
    vehicle, settings, ends = scenario.vehicle, scenario.planner, _ends(scenario)
    airspace, margin = _airspace(scenario), max(scenario.margin, LEAST_MARGIN)
    own = np.array([_own_clearance(scenario, airspace, end) for end in ("start", "goal")])
    conceded = np.maximum(own - END_SLACK, own / 2)
    return Course(
        vehicle, airspace, ends, vehicle.resting_inputs(ends[1]), margin, own,
        end_margins=np.where(own < CONTACT, margin, np.minimum(margin, conceded)),
        end_radius=2 * max(vehicle.semi_axes.max() + margin, vehicle.max_speed * vehicle.usual_step),
        reserve=settings.reserve, integrator=settings.integrator, substeps=substeps_for(scenario),
    )  # fmt: skip


def _ends(scenario: FlightScenario) -> Floats:
    """With the goal's unlimited angles within half a turn of the start's."""
    vehicle, ends = scenario.vehicle, np.array([scenario.start, scenario.goal])
    for angle in vehicle.numbers_of([name for name in vehicle.attitude if name not in vehicle.ranges]):
        if abs(turn := ends[1, angle] - ends[0, angle]) > math.pi:
            ends[1, angle] = ends[0, angle] + wrap_angle(turn)
    return ends


def _airspace(scenario: FlightScenario) -> Airspace:
    vehicle, bounds = scenario.vehicle, None if scenario.bounds is None else np.reshape(scenario.bounds, (2, 3))
    if bounds is not None and len(vehicle.position) == 2:
        bounds[:, 2] = -FAR, FAR  # a vehicle in the plane has no floor or ceiling
    return Airspace.of(scenario.obstacles, bounds, vehicle.positions(np.array(scenario.start)), vehicle.semi_axes)


def _own_clearance(scenario: FlightScenario, airspace: Airspace, end: str) -> float:
    vehicle, state = scenario.vehicle, np.array(getattr(scenario, end))
    position = vehicle.positions(state)
    point, where = position - airspace.origin, f"the {end} ({', '.join(f'{each:.9g}' for each in position)})"
    if (point < airspace.bounds[0]).any() or (point > airspace.bounds[1]).any():
        message = f"{where} is outside the bounds. Check their order, and the frame."
        raise PlanningError("start_outside_map" if end == "start" else "goal_outside_map", message)
    near = airspace.pairs(point[None], vehicle.attitudes(state[None]), np.array([FAR]))
    clearance = float(near.gaps.min(initial=FAR))
    if clearance < CONTACT and not scenario.planner.least_penetration:
        number = airspace.obstacle_number(near.solids[near.gaps.argmin()])
        culprit = "the bounds" if number is None else f"obstacle {number + 1}"
        message = f"at {where} the body overlaps {culprit}. Move the {end}, or check the body's size."
        raise PlanningError("start_occupied" if end == "start" else "goal_occupied", message)
    return clearance
