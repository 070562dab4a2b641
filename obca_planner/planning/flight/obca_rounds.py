"""OBCA along a route: solve near a guess, check, and make the answer the next guess."""

import math

import numpy as np

from obca_planner.optimization.flight.course import FlightMotion
from obca_planner.optimization.flight.obca import leeway, obca_problem
from obca_planner.optimization.flight.warm_start import LEAST_STEPS
from obca_planner.planning.flight.attempt import Attempt, Flight
from obca_planner.planning.flight.settings import step_count, too_short

ROUNDS = 8
WORTH_A_ROUND = 0.01  # of the duration
SHALLOWER = 0.001  # m by which a penetration has to shrink to be worth another round
SPARE_TIMES = (1.02, 1.1, 1.3, 1.8)  # of the free optimum's duration, that are tried with a fixed step


def fly_by_obca(attempt: Attempt, intrusive: bool = False) -> Flight | None:
    """The best flight that passes. If it may be `intrusive` and none does, the one that is least so."""
    guess = attempt.warm_start()
    best = _rounds(attempt, guess, 0, intrusive) if guess else None
    if best is None or not (step := attempt.settings.step):
        return best
    quickest, asked = best.motion.duration, step_count(attempt.settings)
    if asked and asked * step < quickest:
        raise too_short(attempt.settings, quickest)
    for count in [asked] if asked else sorted({math.ceil(quickest * spare / step) + 1 for spare in SPARE_TIMES}):
        stretched = best.motion.resampled(count)._replace(durations=np.full(count, step))
        if flight := _rounds(attempt, stretched, count, intrusive):
            return flight
    return None


def _rounds(attempt: Attempt, guess: FlightMotion, fixed_count: int, intrusive: bool) -> Flight | None:
    formulation, best = attempt.settings.formulation, None
    if intrusive and formulation == "distance":  # which cannot tell one overlap from another
        formulation = "signed_distance"
    soft = intrusive or formulation == "signed_distance"
    for _ in range(ROUNDS):
        with attempt.stopwatch.timing("optimize"):
            problem = obca_problem(attempt.course, guess, formulation, attempt.allowance, soft, bool(fixed_count))
            if (motion := attempt.motion(problem)) is None:
                break
        attempt.iterations += 1
        flight = attempt.check(motion)
        if flight.passed or (intrusive and flight.findings.nearest):
            if best is not None and not _is_better(flight, best):
                break
            best = flight
            if flight.passed and not _was_held_back(attempt, guess, motion):
                break
        else:
            attempt.take_more_care(flight.findings, bool(fixed_count))
        guess = motion if fixed_count else motion.resampled(max(LEAST_STEPS, math.ceil(motion.duration / attempt.step)))
    return best


def _is_better(flight: Flight, best: Flight) -> bool:
    if not best.passed:
        return flight.passed or flight.findings.verdict.clearance > best.findings.verdict.clearance + SHALLOWER
    return flight.passed and flight.motion.duration < best.motion.duration * (1 - WORTH_A_ROUND)


def _was_held_back(attempt: Attempt, guess: FlightMotion, motion: FlightMotion) -> bool:
    """Whether it went as far from its guess as it was allowed to, or nearly."""
    before, after = (attempt.course.points(each.states) for each in (guess, motion))
    shifts = abs(after - before).max(axis=1) / leeway(attempt.course, before)
    return bool(shifts.max() > 0.8 or motion.duration < 0.75 * guess.duration)
