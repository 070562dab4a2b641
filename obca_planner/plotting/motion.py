"""A motion, from above and against time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from obca_planner.geometry.pose import Floats, place
from obca_planner.plotting import style
from obca_planner.plotting.style import Layer
from obca_planner.plotting.view import View
from obca_planner.trajectory import RESTING_SPEED, Trajectory
from obca_planner.vehicles.car import Car

MAX_BODIES = 3000


def draw_swept_body(axes: Axes, view: View, car: Car, trajectory: Trajectory) -> None:
    poses = view.local(trajectory.poses)
    area = PolyCollection(list(_bodies(car, poses, car.length / 100)), color=style.SWEPT, linewidth=0.3)
    outlines = PolyCollection(
        list(_bodies(car, poses, car.length / 4)), facecolor="none", edgecolor=style.SWEPT_EDGE, linewidth=0.6
    )
    for collection in (area, outlines):
        collection.set_zorder(Layer.SWEPT)
        axes.add_collection(collection, autolim=False)
    axes.fill([], [], facecolor=style.SWEPT, edgecolor=style.SWEPT_EDGE, label="swept body")


def _bodies(car: Car, poses: Floats, spacing: float) -> Floats:
    """The body each time that its fastest corner has moved by `spacing`."""
    moves = np.linalg.norm(np.diff(place(car.outline, poses), axis=0), axis=-1).max(axis=1)
    moved = np.r_[0, np.cumsum(moves)]
    marks = np.linspace(0, moved[-1], min(MAX_BODIES, 2 + int(moved[-1] / spacing)))
    return place(car.outline, np.column_stack([np.interp(marks, moved, column) for column in poses.T]))


def draw_legs(axes: Axes, view: View, trajectory: Trajectory) -> None:
    x, y, _ = view.local(trajectory.poses).T
    for gear, colour, label in ((1, style.FORWARD, "forward"), (-1, style.REVERSE, "reverse")):
        in_gear = gear * trajectory.speed > RESTING_SPEED
        if in_gear.any():
            leg = in_gear | np.r_[in_gear[1:], False] | np.r_[False, in_gear[:-1]]  # with the stops at its ends
            axes.plot(np.where(leg, x, np.nan), y, color=colour, linewidth=2.2, label=label, zorder=Layer.PATHS)


def draw_profiles(speed: Axes, steering: Axes, car: Car, planned: Trajectory | None, driven: Trajectory | None) -> None:
    """Speed and steering against time, between their limits."""
    lock = car.max_steering_angle
    panels = (
        (speed, "speed", "speed (m/s)", (-car.max_reverse_speed, car.max_speed)),
        (steering, "steering", "steering (rad)", (-lock, lock)),
    )
    for axes, column, label, limits in panels:
        axes.axhline(0, color=style.UNKNOWN, linewidth=0.8)
        for limit in limits:
            axes.axhline(limit, color=style.OBSTACLE, linewidth=0.8, linestyle="--")
        if planned is not None:
            t, values = planned.t - planned.t[0], getattr(planned, column)
            axes.plot(t, values, color=style.FORWARD, linewidth=1.8)
            axes.plot(t, np.where(planned.speed < -RESTING_SPEED, values, np.nan), color=style.REVERSE, linewidth=1.8)
        if driven is not None:
            axes.plot(driven.t - driven.t[0], getattr(driven, column), color=style.DRIVEN, linewidth=0.8)
        axes.set(xlabel="time (s)", ylabel=label)
        axes.margins(x=0.01)
