"""The check that every trajectory has to pass. It reads only the rows and the original obstacles."""

import math
from typing import NamedTuple

import numpy as np

from obca_planner.geometry.body import Body
from obca_planner.geometry.distance import clearance
from obca_planner.geometry.index import SegmentIndex
from obca_planner.geometry.pose import Floats, Pose, wrap_angle
from obca_planner.geometry.space import Space
from obca_planner.kernels import allocating_kernel
from obca_planner.trajectory import COLUMNS, MAX_ROW_INTERVAL, Trajectory
from obca_planner.vehicles.car import Car, CarState

LIMIT_TOLERANCE = 1.001  # for the solver's rounding when the reserve is 0
END_TOLERANCE = 1e-4  # m, rad and m/s
SLIP_TOLERANCE = 0.004  # m and rad by which the rows may leave the bicycle model in any second
SMALLEST_ADVANCE = 1e-5  # m; clearance that cannot be shown to hold with this much to spare counts as lost
END_ZONE = 2.0  # of the space's end radius, which leaves the optimiser room to move its steps


class Verdict(NamedTuple):
    faults: list[str]
    shortfalls: Floats  # by how much the clearance is missed between each row and the next
    clearance: float


def verify(space: Space, car: Car, trajectory: Trajectory, start: CarState, goal: Pose) -> Verdict:
    """The trajectory must begin clear of the obstacles' insides, as its start has been checked to."""
    if not all(np.isfinite(getattr(trajectory, name)).all() for name in COLUMNS):
        return Verdict(["a value is not finite"], np.zeros(len(trajectory) - 1), 0.0)
    faults = _end_faults(trajectory, start, goal) + _motion_faults(trajectory, car)
    required = np.full(len(trajectory), space.margin)
    for end in (space.start, space.goal):
        near = np.hypot(trajectory.x - end.x, trajectory.y - end.y) <= END_ZONE * space.end_radius
        required[near] = np.minimum(required[near], end.required)
    # The true motion is an arc, which bulges from the straight line between two rows.
    bulges = np.hypot(np.diff(trajectory.x), np.diff(trajectory.y)) * abs(np.diff(trajectory.yaw)) / 8
    required = np.maximum(required[:-1], required[1:]) + bulges
    shortfalls, least = walk(space.obstacles, space.body, trajectory.poses, required, 0.02 * space.body.half_width)
    if shortfalls.any():
        faults.append(f"{shortfalls.max():.4f} m too near an obstacle at {trajectory.t[shortfalls.argmax()]:.2f} s")
    return Verdict(faults, shortfalls, least)


def _end_faults(trajectory: Trajectory, start: CarState, goal: Pose) -> list[str]:
    first, last = trajectory.state_at(trajectory.t[0]), trajectory.state_at(trajectory.t[-1])
    errors = {"start": np.subtract(first, start), "goal": np.subtract(last[:4], (*goal, 0.0))}
    for error in errors.values():
        error[2] = wrap_angle(error[2])
    return [f"the {name} is missed" for name, error in errors.items() if abs(error).max() > END_TOLERANCE]


def _motion_faults(trajectory: Trajectory, car: Car) -> list[str]:
    t, speed, steering = trajectory.t, trajectory.speed, trajectory.steering
    intervals = np.diff(t)
    if not len(intervals):
        return []
    if intervals.min() <= 0 or intervals.max() > MAX_ROW_INTERVAL:
        return ["the rows are out of order or too far apart"]
    demands = {
        "max_speed": speed,
        "max_reverse_speed": -speed,
        "max_steering_angle": abs(steering),
        "max_acceleration": abs(np.diff(speed)) / intervals,
        "max_steering_rate": abs(np.diff(steering)) / intervals,
    }
    faults = [f"{key} is exceeded" for key, row in demands.items() if row.max() > getattr(car, key) * LIMIT_TOLERANCE]
    distances, yaw, wheel = ((column[:-1] + column[1:]) / 2 for column in (speed, trajectory.yaw, steering))
    distances = distances * intervals
    for name, rate in (("x", np.cos(yaw)), ("y", np.sin(yaw)), ("yaw", np.tan(wheel) / car.wheelbase)):
        slips = np.diff(getattr(trajectory, name)) - distances * rate
        total = np.r_[0, np.cumsum(slips)]
        if max(abs(slips).max(), abs(np.interp(t + 1, t, total) - total).max()) > SLIP_TOLERANCE:
            faults.append(f"{name} leaves the bicycle model")
    return faults


@allocating_kernel
def walk(index: SegmentIndex, body: Body, poses: Floats, required: Floats, resolution: float) -> tuple[Floats, float]:
    """Bound the clearance at every point of the straight lines between poses.

    From a point with some clearance to spare, the body may move by that much and still be clear. Returns each
    interval's shortfall where it has one, and the least clearance, to within half of `resolution`.
    """
    shortfalls = np.zeros(len(required))
    least = clearance(index, body, (poses[0, 0], poses[0, 1], poses[0, 2]), math.inf)
    known = least  # a lower bound on the clearance at the point reached
    for row in range(len(required)):
        x, y, yaw = poses[row, 0], poses[row, 1], poses[row, 2]
        dx, dy, turn = poses[row + 1, 0] - x, poses[row + 1, 1] - y, poses[row + 1, 2] - yaw
        motion = math.sqrt(dx * dx + dy * dy) + body.reach * abs(turn)
        done = 0.0
        while True:
            safe = min(known - required[row], max(known - least, resolution))
            if done + safe >= motion and safe >= 0:
                known -= motion - done
                break
            done += max(safe, 0.0)
            share = done / motion if motion > 0 else 0.0
            cap = max(least, required[row]) + body.half_width
            known = clearance(index, body, (x + share * dx, y + share * dy, yaw + share * turn), cap)
            least = min(least, known)
            if known < required[row] + SMALLEST_ADVANCE:
                shortfalls[row] = required[row] + SMALLEST_ADVANCE - known
                known = 0.0
                break
    return shortfalls, least
