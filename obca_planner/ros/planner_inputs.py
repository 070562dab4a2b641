"""The planner's subscriptions to the car and its surroundings."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from geometry_msgs.msg import PolygonStamped
from nav_msgs.msg import OccupancyGrid
from nav_msgs.msg import Odometry as OdometryMessage
from visualization_msgs.msg import MarkerArray

from obca_planner.control import Odometry
from obca_planner.errors import PlanningError
from obca_planner.geometry.pose import Floats
from obca_planner.ros import topics
from obca_planner.ros.base_node import BaseNode
from obca_planner.ros.logic.world import World

DISCOVERY_PERIOD = 0.5  # s


class PlannerInputs:
    """`on_jump` gets the distance and the angle by which a new transform has moved the car."""

    def __init__(self, node: BaseNode, on_jump: Callable[[float, float], None]) -> None:
        self._node, self._on_jump = node, on_jump
        self.world = world = World(node.frames.lookup)
        self._latest: tuple[OdometryMessage, float] | None = None  # with the time at which it came
        self._transform: Floats | None = None
        self._subscriptions = [
            self._subscribe(OccupancyGrid, "map", world.set_map, 2),
            self._subscribe(MarkerArray, "obstacles", lambda message: world.apply_markers(message, node.now()), 100),
            self._subscribe(PolygonStamped, "obstacle_polygon", world.set_polygon, 2),
        ]
        node.create_subscription(OdometryMessage, "odom", self._on_odometry, topics.best_effort())
        node.every_wall(DISCOVERY_PERIOD, self._tidy)

    def odometry(self) -> Odometry | None:
        """The rear axle in the planning frame, by the newest transform. Raises `NodeError`."""
        if not self._latest:
            return None
        frames = self._node.frames
        transform = frames.lookup(self._latest[0].header.frame_id)
        with suppress(PlanningError):  # it is not finite, for which the follower stops
            return frames.rear_axle(*self._latest, transform)
        return None

    def look_for_jump(self) -> None:
        if not self._latest:
            return
        frames = self._node.frames
        with suppress(PlanningError):  # whoever needs the odometry reports it
            old, self._transform = self._transform, frames.lookup(self._latest[0].header.frame_id)
            if old is not None and old is not self._transform:
                before, after = (frames.rear_axle(*self._latest, each).pose for each in (old, self._transform))
                x, y, turn = before.relative(after)
                self._on_jump(math.hypot(x, y), abs(turn))

    def _subscribe(self, kind: type, topic: str, take: Callable[[Any], None], depth: int) -> topics.AnyPublisher:
        def receive(message: Any) -> None:
            with self._node.refusing():
                take(message)

        return topics.AnyPublisher(self._node, kind, topic, receive, depth)

    def _on_odometry(self, message: OdometryMessage) -> None:
        self._latest = message, self._node.now()
        self.world.fixed_frames = {"map", message.header.frame_id}

    def _tidy(self) -> None:
        self.world.expire(self._node.now())
        for subscription in self._subscriptions:
            subscription.look_for_publishers()
