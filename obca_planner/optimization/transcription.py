"""The optimal control problem of a car's manoeuvre, without its obstacles.

The cost is in seconds. With each quantity as a share of its limit, a step of length τ costs

    τ (1 + w_a a² + w_δ δ² + w_r rate²) + w_j (a - a_before)² / τ_guess + w_τ (τ - τ_guess)² / τ_guess
      + w_c τ_guess (1 - extra clearance / comfort)².

The steps keep the gears of the warm start, so the optimiser cannot invent a shuffle.
"""

from dataclasses import dataclass
from functools import cache

import casadi as ca
import numpy as np

from obca_planner.geometry.pose import Floats, Ints
from obca_planner.optimization.legs import GearedMotion
from obca_planner.optimization.problem import Block, Problem
from obca_planner.vehicles.bicycle import ACCELERATION, DURATION, SPEED, STEERING, Limits, Motion, advance

ACCELERATION_WEIGHT = 0.05
STEERING_WEIGHT = 0.03
STEERING_RATE_WEIGHT = 0.1
JERK_WEIGHT = 0.01  # s²
EVEN_STEPS_WEIGHT = 0.18
COMFORT_WEIGHT = 0.15
SHORTEST_STEP, LONGEST_STEP = 0.2, 3.0  # of the guess
SHORTEST_PAUSE = 0.005  # s


@dataclass(frozen=True)
class Transcription:
    problem: Problem
    guess: GearedMotion
    wheelbase: float
    step_variables: Ints  # (steps, 8): the state before each step, and its inputs
    extra_clearance: Ints  # for each step, what it keeps beyond its target

    def motion(self, values: Floats) -> Motion:
        return Motion(values[self.problem.states[:, :5]], values[self.step_variables[:, 5:]])


def transcribe(start: GearedMotion, limits: Limits, leeway: Floats, comfort: float) -> Transcription:
    """`leeway` bounds how far each pose (x, y, yaw) may move. `comfort` is the extra clearance worth a little time."""
    motion, steps = start.motion, np.arange(len(start.gears))
    states = np.column_stack([motion.states, np.r_[0.0, motion.inputs[:, ACCELERATION]]])
    problem = Problem(states, *_state_bounds(states, start.rolling_gears, limits, leeway))
    inputs = problem.add_variables(steps, motion.inputs, *_input_bounds(start, limits))
    extra = problem.add_variables(steps, np.full((len(steps), 1), 0.1 * comfort), 0.0, np.inf)
    constants = (limits.wheelbase, limits.acceleration, limits.steering, limits.steering_rate, comfort)
    spans = np.where(start.gears == 0, limits.steering / limits.steering_rate, motion.inputs[:, DURATION])
    parameters = np.column_stack([motion.inputs[:, DURATION], spans, np.tile(constants, (len(steps), 1))])
    problem.set_dynamics(_step_block(), np.hstack([problem.states[:-1], inputs, extra]), parameters)
    return Transcription(problem, start, limits.wheelbase, np.hstack([problem.states[:-1, :5], inputs]), extra[:, 0])


def _state_bounds(states: Floats, rolling_gear: Ints, limits: Limits, leeway: Floats) -> tuple[Floats, Floats]:
    lower, upper = np.full(states.shape, -np.inf), np.full(states.shape, np.inf)
    lower[:, :SPEED], upper[:, :SPEED] = states[:, :SPEED] - leeway, states[:, :SPEED] + leeway
    fastest = np.maximum(limits.top_speed(rolling_gear), abs(states[:, SPEED]))  # a rolling start may be over the limit
    lower[:, SPEED], upper[:, SPEED] = -fastest * (rolling_gear < 0), fastest * (rolling_gear > 0)
    upper[:, STEERING] = np.maximum(limits.steering, abs(states[:, STEERING]))
    lower[:, STEERING] = -upper[:, STEERING]
    lower[0] = upper[0] = states[0]
    lower[-1, :SPEED] = upper[-1, :SPEED] = states[-1, :SPEED]
    return lower, upper


def _input_bounds(start: GearedMotion, limits: Limits) -> tuple[Floats, Floats]:
    durations, pausing = start.motion.inputs[:, DURATION], start.gears == 0
    time_to_lock = limits.steering / limits.steering_rate
    upper = np.column_stack([
        np.maximum(limits.acceleration, abs(start.motion.inputs[:, ACCELERATION])),
        np.full(len(durations), limits.steering_rate),
        np.where(pausing, 3 * time_to_lock, np.maximum(LONGEST_STEP * durations, time_to_lock)),
    ])  # fmt: skip
    lower = -upper
    lower[:, DURATION] = np.where(pausing, SHORTEST_PAUSE, SHORTEST_STEP * durations)
    return lower, upper


@cache
def _step_block() -> Block:
    variables, parameters = ca.SX.sym("variables", 10), ca.SX.sym("parameters", 7)
    *state, acceleration_before, acceleration, rate, duration, extra = ca.vertsplit(variables)
    guess, span, wheelbase, max_acceleration, max_steering, max_rate, comfort = ca.vertsplit(parameters)
    effort = (
        ACCELERATION_WEIGHT * (acceleration / max_acceleration) ** 2
        + STEERING_WEIGHT * (state[STEERING] / max_steering) ** 2
        + STEERING_RATE_WEIGHT * (rate / max_rate) ** 2
    )
    jerk = JERK_WEIGHT * ((acceleration - acceleration_before) / max_acceleration) ** 2 / span
    unevenness = EVEN_STEPS_WEIGHT * (duration - guess) ** 2 / span
    crowding = COMFORT_WEIGHT * span * (1 - extra / comfort) ** 2
    after = advance(state, (acceleration, rate, duration), wheelbase, ca)
    cost = duration * (1 + effort) + jerk + unevenness + crowding
    return Block.of("step", variables, parameters, [*after, acceleration], cost)
