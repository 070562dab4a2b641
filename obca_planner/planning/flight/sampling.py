"""From a flight's steps to the rows of its trajectory."""

import numpy as np

from obca_planner.errors import invalid_input
from obca_planner.flight.trajectory import FlightTrajectory
from obca_planner.geometry.pose import Floats
from obca_planner.limits import MAX_DURATION
from obca_planner.optimization.flight.course import Course, FlightMotion
from obca_planner.trajectory import MAX_ROW_INTERVAL
from obca_planner.vehicles.flyer import Flyer
from obca_planner.vehicles.integrators import rk4


def sample(course: Course, motion: FlightMotion) -> FlightTrajectory:
    """Each step is integrated from its own first state."""
    if not motion.duration <= MAX_DURATION:
        raise invalid_input(
            f"the flight would take {motion.duration:.0f} s, and the limit is {MAX_DURATION:g} s. "
            "Check the vehicle's speed, or choose a nearer goal."
        )
    counts = np.ceil(motion.durations / (0.9999 * MAX_ROW_INTERVAL)).astype(int)
    steps, intervals = np.repeat(np.arange(len(counts)), counts), motion.durations / counts
    ranks = np.arange(len(steps)) - (np.cumsum(counts) - counts)[steps]
    rows = integrated(course.vehicle, motion.states[:-1], motion.inputs, intervals, counts.max(initial=1) - 1)
    times = np.r_[motion.times[steps] + ranks * intervals[steps], motion.times[-1]]
    inputs = np.vstack([motion.inputs[steps], course.resting_inputs])
    return FlightTrajectory(course.vehicle, times, np.vstack([rows[steps, ranks], motion.states[-1]]), inputs)


def integrated(vehicle: Flyer, states: Floats, inputs: Floats, intervals: Floats, count: int) -> Floats:
    """(rows, count + 1, states): where each row is at first, and after each of `count` times its interval."""
    reached = [states]
    with np.errstate(all="ignore"):
        for _ in range(count):
            reached.append(rk4(lambda state: vehicle.rates(state, inputs), reached[-1], intervals[:, None]))
    return np.stack(reached, axis=1)
