"""A flight's dynamics, limits and ends as a stage-wise problem, with no cost and no obstacles."""

from dataclasses import dataclass

import numpy as np

from obca_planner.geometry.pose import Floats, Ints
from obca_planner.optimization.flight.course import Course, FlightMotion
from obca_planner.optimization.flight.dynamics import Model, blocks_of
from obca_planner.optimization.problem import Problem

FIXED = (1.0, 1.0)  # the stretch of steps that keep their length
# Fatrop carries an equality back through the stages until inputs can meet it. For an underactuated vehicle that takes
# pivots so small that no regularisation makes the step definite, and Fatrop then never returns. So the goal is a band.
GOAL_BAND = 1e-5


@dataclass(frozen=True)
class FlightTranscription:
    """The arrays are the numbers of the problem's variables."""

    problem: Problem
    course: Course
    guess: FlightMotion
    model: Model
    inputs: Ints
    durations: Ints  # no columns unless it is swept

    @property
    def states(self) -> Ints:
        return self.problem.states[:, : self.model.sizes[0]]

    @property
    def points(self) -> Ints:
        return self.problem.states[:, self.model.point_columns]

    @property
    def hulls(self) -> Ints:
        """For each swept step, its three Bézier points; then for a body that turns, its first and last attitude."""
        later, turning = self.problem.states[1:], self.model.attitude_columns
        handed_on = later[:, self.model.sizes[0] :]
        return np.hstack([handed_on[:, :6], self.points[1:], handed_on[:, 6 : 6 + len(turning)], later[:, turning]])

    def motion(self, values: Floats) -> FlightMotion:
        """With the ends and the bounds met exactly, rather than to the solver's tolerance."""
        vehicle, problem = self.course.vehicle, self.problem
        values = np.clip(values, problem.lower[: len(values)], problem.upper[: len(values)])
        states = values[self.states] + self.course.offset
        states[[0, -1]] = self.course.ends
        durations = values[self.durations[:, 0]] if self.model.swept else self.guess.durations
        return FlightMotion(states, np.clip(values[self.inputs], *vehicle.limits_of(vehicle.inputs)), durations)

    def efforts(self) -> tuple[Ints, Floats, Floats]:
        """Each step's inputs and limited states, their values at rest, and weights that make them shares of a limit."""
        course, vehicle = self.course, self.course.vehicle
        lower, upper = vehicle.limits_of(vehicle.states + vehicle.inputs)
        halves, size = (upper - lower) / 2, len(vehicle.states)
        halves[size:] = np.where(np.isfinite(halves[size:]), halves[size:], 1 + abs(course.resting_inputs))
        halves[list(self.model.position)] = np.inf
        used, variables = np.isfinite(halves), np.hstack([self.states[:-1], self.inputs])
        return variables[:, used], np.r_[course.ends[1], course.resting_inputs][used], halves[used] ** -2.0


def transcribe(
    course: Course, guess: FlightMotion, stretch: tuple[float, float] | None = None, leeway: Floats | None = None
) -> FlightTranscription:
    """With `stretch` it is swept, and each step's length stays within those multiples of the guess's.

    `leeway` bounds how far each stage's position may move from the guess, along each axis.
    """
    model = Model.of(course.vehicle, course.integrator, course.substeps, swept=stretch is not None)
    steps, lengths = np.arange(len(guess.inputs)), guess.durations[:, None]
    table, (step_block, speed_block) = _state_table(course, guess, model), blocks_of(model)
    problem = Problem(table, *_state_bounds(course, table, leeway))
    inputs = problem.add_variables(steps, guess.inputs, *_input_bounds(course))
    variables = np.hstack([problem.states[:-1, : model.sizes[0]], inputs])
    constants = np.r_[course.offset, course.vehicle.constants]
    problem.add(speed_block, variables, np.r_[constants, course.top_speed], upper=1.0)
    if stretch is None:
        durations = inputs[:, :0]
        problem.set_dynamics(step_block, variables, np.hstack([np.tile(constants, (len(steps), 1)), lengths]))
    else:
        durations = problem.add_variables(steps, lengths, stretch[0] * lengths, stretch[1] * lengths)
        problem.set_dynamics(step_block, np.hstack([variables, durations]), constants)
    return FlightTranscription(problem, course, guess, model, inputs, durations)


def _state_table(course: Course, guess: FlightMotion, model: Model) -> Floats:
    vehicle, columns = course.vehicle, [guess.states - course.offset]
    if model.swept:
        before = guess.states[:-1]
        points, velocities = course.points(before), vehicle.velocities(before, guess.inputs)
        handed_on = [points, points + velocities * guess.durations[:, None] / 2]
        handed_on += [vehicle.attitudes(before)] if model.attitude else []
        columns.append(np.pad(np.hstack(handed_on), ((1, 0), (0, 0))))
    return np.hstack([*columns, np.zeros((len(guess.states), int(model.is_padded)))])


def _state_bounds(course: Course, table: Floats, leeway: Floats | None) -> tuple[Floats, Floats]:
    vehicle, size, ends = course.vehicle, len(course.vehicle.states), course.ends - course.offset
    low, high = np.array(vehicle.limits_of(vehicle.states)) - course.offset
    kept = np.where(np.isfinite(high - low), high - low, 0.0) * course.reserve / 4
    lower, upper = np.full(table.shape, -np.inf), np.full(table.shape, np.inf)
    lower[:, :size] = np.minimum(low + kept, ends.min(axis=0))
    upper[:, :size] = np.maximum(high - kept, ends.max(axis=0))
    if leeway is not None:
        position = vehicle.numbers_of(vehicle.position)
        middles = np.clip(table[:, position], lower[:, position], upper[:, position])
        lower[:, position] = np.maximum(lower[:, position], middles - leeway[:, None])
        upper[:, position] = np.minimum(upper[:, position], middles + leeway[:, None])
    lower[0] = upper[0] = table[0]
    lower[0, :size] = upper[0, :size] = ends[0]
    lower[-1, :size], upper[-1, :size] = ends[1] - GOAL_BAND, ends[1] + GOAL_BAND
    return lower, upper


def _input_bounds(course: Course) -> Floats:
    limits = np.array(course.vehicle.limits_of(course.vehicle.inputs))
    return course.resting_inputs + (limits - course.resting_inputs) * (1 - course.reserve)
