"""Where someone else expects obstacles to go, from a trajectory_msgs/MultiDOFJointTrajectory."""

from typing import Any, NamedTuple

import numpy as np

from obca_planner.errors import invalid_input
from obca_planner.geometry.moving import Moving, placed
from obca_planner.geometry.pose import Floats, Pose
from obca_planner.geometry.shapes import Circle, Obstacle
from obca_planner.ros.logic.transforms import nanoseconds, planar, rigid

POINT = Circle((0.0, 0.0), 0.0)


class Forecast(NamedTuple):
    """The motion in `frame` of any frame that is fixed to an obstacle, on a clock that starts at `start`."""

    frame: str
    start: float
    motion: Moving
    duration: float

    def carrying(self, shape: Obstacle, seen_at: float, transform: Floats, start: float) -> Moving:
        """A shape that was seen at one time, moved on as forecast, on a clock that starts at `start`."""
        assert self.motion.poses is not None
        frame, (t, x, y, yaw) = planar(transform), self.motion.poses.T
        then = frame.compose(Pose(*self.motion.frames(seen_at - self.start).tolist()))
        rows = np.column_stack([t + (self.start - start), frame.to_world(np.column_stack([x, y])), yaw + frame.yaw])
        return Moving(placed(shape, then.relative(Pose(0.0, 0.0, 0.0))), poses=rows)


def read_forecasts(message: Any, now: float) -> dict[tuple[str, int], Forecast]:
    """By the namespace and id of each one's marker. Raises `PlanningError`."""
    names, points = message.joint_names, message.points
    if any(len(point.transforms) != len(names) for point in points):
        raise invalid_input(f"obstacle_forecasts has {len(names)} joint names, so each point needs as many transforms.")
    start = nanoseconds(message.header.stamp) / 1e9 or now
    times, forecasts = [nanoseconds(point.time_from_start) / 1e9 for point in points], {}
    for index, name in enumerate(names if points else ()):
        namespace, _, number = name.rpartition("/")
        if not number.removeprefix("-").isdecimal():
            raise invalid_input(f"obstacle_forecasts has the joint '{name}', but each must name a marker: 'ns/id'.")
        places = (point.transforms[index] for point in points)
        poses = [planar(rigid(f"the forecast of {name}", each.translation, each.rotation)) for each in places]
        motion = Moving(POINT, poses=np.column_stack([times, poses]))
        forecasts[namespace, int(number)] = Forecast(message.header.frame_id, start, motion, times[-1])
    return forecasts
