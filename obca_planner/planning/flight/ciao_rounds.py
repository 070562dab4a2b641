"""CIAO along a route: Algorithm 2, and then the last of its iterates that passes the verifier."""

import math
from dataclasses import replace

import numpy as np

from obca_planner.errors import PlanningError
from obca_planner.optimization.flight.ciao import between_samples, ciao_for
from obca_planner.optimization.flight.course import Course, FlightMotion
from obca_planner.optimization.flight.transcription import transcribe
from obca_planner.options.ciao import CiaoSettings
from obca_planner.options.planner import PlannerSettings
from obca_planner.planning.ends import CONTACT
from obca_planner.planning.flight.attempt import Attempt, Flight
from obca_planner.planning.flight.settings import step_count
from obca_planner.planning.flight.verifier import state_errors

REPAIRS = 3
CHECKED_ITERATES = 3
LEAST_RADIUS = 0.01  # m, of a ball on the route
TAIL = 0.4  # of the warm start's duration
ARRIVED = 0.1  # in each state's own unit
SETTLING = 8  # usual steps, to get from there to the goal exactly


def steps_by_spare(course: Course, settings: PlannerSettings) -> dict[float, float]:
    """The steps worth trying, by the room that a route needs for each. A shorter step fits a narrower opening."""
    steps = [settings.step] if settings.step else [course.vehicle.usual_step / share for share in (1, 2, 4)]
    return {between_samples(course, step) + LEAST_RADIUS: step for step in steps}


def require_room_for_a_ball(course: Course) -> None:
    rooms = course.airspace.distance(course.points(course.ends))[0] - course.vehicle.semi_axes.max()
    if rooms.min() < CONTACT:
        end = ("start", "goal")[rooms.argmin()]
        raise PlanningError(
            "no_path", f"the {end} is too tight for the ball that ciao puts around the body. Use planner.method: obca."
        )


def fly_by_ciao(attempt: Attempt, settings: CiaoSettings) -> Flight | None:
    count = step_count(attempt.settings)
    if (guess := attempt.warm_start(count)) is None:
        return None
    flight = _verified(attempt, guess if count else _with_tail(attempt.course, guess), settings)
    if flight and not count and (shorter := _without_tail(attempt.course, flight.motion)):
        return _verified(attempt, shorter, replace(settings, max_iterations=1)) or flight
    return flight


def _verified(attempt: Attempt, guess: FlightMotion, settings: CiaoSettings) -> Flight | None:
    for repairs in range(1 + REPAIRS):
        with attempt.stopwatch.timing("optimize"):
            transcription = transcribe(attempt.course, guess)
            ciao = ciao_for(transcription, attempt.allowance, attempt.solve)
            iterates = list(ciao.iterates(settings, attempt.budget))
        attempt.iterations += len(iterates)
        motions = [transcription.motion(each.values) for each in iterates if each.feasible][::-1]
        if not motions:
            attempt.failure = "it does not fit in CIAO's free balls, so try planner.method: obca"
            return None
        if (last := attempt.check(motions[0])).passed:
            return last
        if attempt.budget.spent or repairs == REPAIRS:
            return next((flight for flight in map(attempt.check, motions[1:CHECKED_ITERATES]) if flight.passed), None)
        attempt.take_more_care(last.findings, fixed_step=True)
        guess = last.motion
    return None


def _with_tail(course: Course, motion: FlightMotion) -> FlightMotion:
    """Add time at the goal, since the way through the balls may take longer. A goal that moves cannot be waited at."""
    if course.end_velocities[1].any():
        return motion
    more = (0, math.ceil(TAIL * len(motion.inputs)))
    inputs = np.vstack([motion.inputs, np.tile(course.resting_inputs, (more[1], 1))])
    return FlightMotion(np.pad(motion.states, (more, (0, 0)), "edge"), inputs, np.pad(motion.durations, more, "edge"))


def _without_tail(course: Course, motion: FlightMotion) -> FlightMotion | None:
    """Cut off the time that it spends at the goal, or creeping the last of the way there."""
    away = np.flatnonzero(state_errors(course.vehicle, motion.states, course.ends[1]).max(axis=1) > ARRIVED)
    count = away.max(initial=0) + math.ceil(SETTLING * course.vehicle.usual_step / motion.durations[0])
    if count >= len(motion.inputs):
        return None
    states = np.vstack([motion.states[:count], course.ends[1]])
    return FlightMotion(states, motion.inputs[:count], motion.durations[:count])
