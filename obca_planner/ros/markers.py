"""What RViz shows: obstacles, the car, a plan with its swept body, and why a goal was refused."""

import textwrap

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from obca_planner.geometry.pose import Floats, Pose, place
from obca_planner.geometry.shapes import Circle, Ellipse, Obstacle, Polygon
from obca_planner.planning.result import PlanResult
from obca_planner.ros.messages import pose_message
from obca_planner.vehicles.car import Car

GREY, BLUE, PALE_BLUE = (0.75, 0.75, 0.75, 1.0), (0.2, 0.6, 1.0, 1.0), (0.2, 0.6, 1.0, 0.3)
ORANGE, GREEN, RED = (1.0, 0.6, 0.1, 1.0), (0.2, 0.8, 0.3, 1.0), (1.0, 0.25, 0.2, 1.0)
SWEPT_BODIES, SEARCH_POINTS = 40, 200  # at most
Colour = tuple[float, float, float, float]


def obstacle_markers(top: Header, obstacles: tuple[Obstacle, ...], car: Car) -> MarkerArray:
    """As the planner reads them."""
    markers = [_obstacle(top, each, car) for each in obstacles]
    for index, marker in enumerate(markers):
        marker.id = index
    return MarkerArray(markers=markers)


def car_marker(top: Header, car: Car, pose: Pose) -> Marker:
    (left, right), front = (car.outline[:, 1].max(), car.outline[:, 1].min()), car.wheelbase
    nose = np.array([(0, left), (front, 0), (front, 0), (0, right)])
    marker = _lines(top, "car", Marker.LINE_LIST, np.vstack([_edges(car.outline), nose]), BLUE, car)
    marker.pose = pose_message(pose)
    return marker


def plan_markers(top: Header, car: Car, result: PlanResult) -> MarkerArray:
    trajectory = result.trajectory
    bodies = place(_edges(car.outline), _thinned(trajectory.poses, SWEPT_BODIES))
    search_path = _thinned(result.search_path, SEARCH_POINTS)[:, :2]
    return _replacing_all(
        top,
        _lines(top, "search_path", Marker.LINE_STRIP, search_path, ORANGE, car),
        _lines(top, "swept_body", Marker.LINE_LIST, bodies.reshape(-1, 2), PALE_BLUE, car),
        _lines(top, "goal", Marker.LINE_LIST, bodies[-1], GREEN, car),
    )


def refusal_markers(top: Header, car: Car, pose: Pose, text: str) -> MarkerArray:
    """The body in red at the pose that is at fault, with the reason above it."""
    label = _marker(top, "reason", Marker.TEXT_VIEW_FACING, RED)
    label.pose, label.text = pose_message(pose), textwrap.fill(text, 48)
    label.pose.position.z, label.scale.z = car.length / 2, car.length / 10
    body = _lines(top, "refused", Marker.LINE_LIST, pose.to_world(_edges(car.outline)), RED, car)
    return _replacing_all(top, body, label)


def _replacing_all(top: Header, *markers: Marker) -> MarkerArray:
    return MarkerArray(markers=[Marker(header=top, action=Marker.DELETEALL), *markers])


def _obstacle(top: Header, obstacle: Obstacle, car: Car) -> Marker:
    if isinstance(obstacle, Circle):
        obstacle = Ellipse(obstacle.center, (obstacle.radius, obstacle.radius))
    if isinstance(obstacle, Ellipse):
        marker = _marker(top, "scenario", Marker.CYLINDER, GREY)
        marker.pose = pose_message(Pose(*obstacle.center, obstacle.yaw))
        marker.scale = Vector3(x=2 * obstacle.radii[0], y=2 * obstacle.radii[1], z=car.length / 10)
        return marker
    if isinstance(obstacle, Polygon):
        return _lines(top, "scenario", Marker.LINE_STRIP, np.vstack([obstacle.points, obstacle.points[:1]]), GREY, car)
    # A list, since a strip that ends where it starts would be filled.
    return _lines(top, "scenario", Marker.LINE_LIST, _edges(obstacle.points)[:-2], GREY, car)


def _marker(top: Header, name: str, kind: int, colour: Colour) -> Marker:
    return Marker(header=top, ns=name, type=kind, color=ColorRGBA(**dict(zip("rgba", colour, strict=True))))


def _lines(top: Header, name: str, kind: int, points: Floats, colour: Colour, car: Car) -> Marker:
    marker = _marker(top, name, kind, colour)
    marker.scale.x, marker.points = car.length / 100, [Point(x=x, y=y) for x, y in points.tolist()]
    return marker


def _edges(ring: Floats) -> Floats:
    """The two ends of each edge, the closing one last."""
    return np.roll(np.repeat(ring, 2, axis=0), -1, axis=0)


def _thinned(rows: Floats, most: int) -> Floats:
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), most)).round().astype(int)]
