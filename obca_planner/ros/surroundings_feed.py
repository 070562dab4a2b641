"""Subscriptions to what is in the way."""

from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PolygonStamped
from nav_msgs.msg import OccupancyGrid
from trajectory_msgs.msg import MultiDOFJointTrajectory
from visualization_msgs.msg import MarkerArray

from obca_planner.ros import topics
from obca_planner.ros.base_node import BaseNode
from obca_planner.ros.logic.world import World

DISCOVERY_PERIOD = 0.5  # s


def feed(node: BaseNode, world: World) -> None:
    """Keep `world` up to date with the map, the markers, their forecasts and the polygon, from now on."""

    def subscribe(kind: type, topic: str, take: Callable[[Any], None], depth: int) -> topics.AnyPublisher:
        def receive(message: Any) -> None:
            with node.refusing():
                take(message)

        return topics.AnyPublisher(node, kind, topic, receive, depth)

    def take_forecasts(message: MultiDOFJointTrajectory) -> None:
        world.motions.set_forecasts(message, node.now())

    subscriptions = [
        subscribe(MultiDOFJointTrajectory, "obstacle_forecasts", take_forecasts, 2),
        subscribe(OccupancyGrid, "map", world.set_map, 2),
        subscribe(MarkerArray, "obstacles", lambda message: world.apply_markers(message, node.now()), 100),
        subscribe(PolygonStamped, "obstacle_polygon", world.set_polygon, 2),
    ]

    def tidy() -> None:
        world.expire(node.now())
        for subscription in subscriptions:
            subscription.look_for_publishers()

    node.every_wall(DISCOVERY_PERIOD, tidy)
