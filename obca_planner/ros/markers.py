"""What RViz shows: obstacles, the vehicle, a plan with its swept body, a prediction, and why a goal was refused."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from obca_planner.geometry.pose import Floats, Pose, place
from obca_planner.geometry.shapes import Circle, Ellipse, Obstacle, Polygon
from obca_planner.ros.messages import pose_message
from obca_planner.scenario import Vehicle
from obca_planner.vehicles.car import Car

if TYPE_CHECKING:  # or the follower and the simulator would wait for numba and CasADi
    from obca_planner.planning import PlanResult

GREY, BLUE, PALE_BLUE = (0.75, 0.75, 0.75, 1.0), (0.2, 0.6, 1.0, 1.0), (0.2, 0.6, 1.0, 0.3)
ORANGE, GREEN, RED = (1.0, 0.6, 0.1, 1.0), (0.2, 0.8, 0.3, 1.0), (1.0, 0.25, 0.2, 1.0)
YELLOW, PALE_GREEN, VIOLET = (1.0, 0.9, 0.2, 1.0), (0.2, 0.8, 0.3, 0.08), (0.85, 0.4, 1.0, 1.0)
SWEPT_BODIES, SEARCH_POINTS, BALLS = 40, 200, 17  # at most
Colour = tuple[float, float, float, float]


def obstacle_markers(
    top: Header, obstacles: Sequence[Obstacle], vehicle: Vehicle, name: str = "scenario", colour: Colour = GREY
) -> MarkerArray:
    """As the planner reads them."""
    return MarkerArray(markers=_numbered([_obstacle(top, name, each, colour, vehicle) for each in obstacles]))


def vehicle_marker(top: Header, vehicle: Vehicle, pose: Pose) -> Marker:
    """Its outline, with an arrowhead from the axle forward."""
    outline = vehicle.outline
    front = vehicle.wheelbase if isinstance(vehicle, Car) else max(outline[:, 0].max(), vehicle.length / 4)
    nose = np.array([(0, outline[:, 1].max()), (front, 0), (front, 0), (0, outline[:, 1].min())])
    marker = _lines(top, "car", Marker.LINE_LIST, np.vstack([_edges(outline), nose]), BLUE, vehicle)
    marker.pose = pose_message(pose)
    return marker


def plan_markers(top: Header, vehicle: Vehicle, result: "PlanResult") -> MarkerArray:
    trajectory = result.trajectory
    bodies = place(_edges(vehicle.outline), _thinned(trajectory.poses, SWEPT_BODIES))
    search_path = _thinned(result.search_path, SEARCH_POINTS)[:, :2]
    markers = [
        _lines(top, "search_path", Marker.LINE_STRIP, search_path, ORANGE, vehicle),
        _lines(top, "swept_body", Marker.LINE_LIST, bodies.reshape(-1, 2), PALE_BLUE, vehicle),
        _lines(top, "goal", Marker.LINE_LIST, bodies[-1], GREEN, vehicle),
    ]
    if worst := result.penetration:
        text = f"Not clear: {100 * worst.depth:.1f} cm deep" if worst.depth else "Not clear: within the margin"
        markers += _fault(top, vehicle, trajectory.state_at(worst.time).pose, text)
    return _replacing_all(top, markers)


def refusal_markers(top: Header, vehicle: Vehicle, pose: Pose, text: str) -> MarkerArray:
    return _replacing_all(top, _fault(top, vehicle, pose, text))


def prediction_markers(top: Header, vehicle: Vehicle, poses: Floats, balls: Floats) -> MarkerArray:
    """The poses that a controller expects, and its free balls: rows of x, y and radius."""
    free = _thinned(balls[balls[:, 2] > 0], BALLS).tolist()
    markers = _numbered([_obstacle(top, "balls", Circle((x, y), r), PALE_GREEN, vehicle) for x, y, r in free])
    for marker in markers:
        marker.scale.z = vehicle.length / 1000
    if len(poses):
        end = Pose(*poses[-1].tolist()).to_world(_edges(vehicle.outline))
        markers.append(_lines(top, "prediction", Marker.LINE_STRIP, poses[:, :2], YELLOW, vehicle))
        markers.append(_lines(top, "predicted_body", Marker.LINE_LIST, end, YELLOW, vehicle))
    return _replacing_all(top, markers)


def _fault(top: Header, vehicle: Vehicle, pose: Pose, text: str) -> list[Marker]:
    """The body in red, with the reason above it."""
    label = _marker(top, "reason", Marker.TEXT_VIEW_FACING, RED)
    label.pose, label.text = pose_message(pose), textwrap.fill(text, 48)
    label.pose.position.z, label.scale.z = vehicle.length / 2, max(vehicle.length / 10, 0.15)
    return [_lines(top, "refused", Marker.LINE_LIST, pose.to_world(_edges(vehicle.outline)), RED, vehicle), label]


def _replacing_all(top: Header, markers: list[Marker]) -> MarkerArray:
    return MarkerArray(markers=[Marker(header=top, action=Marker.DELETEALL), *markers])


def _numbered(markers: list[Marker]) -> list[Marker]:
    for index, marker in enumerate(markers):
        marker.id = index
    return markers


def _obstacle(top: Header, name: str, obstacle: Obstacle, colour: Colour, vehicle: Vehicle) -> Marker:
    if isinstance(obstacle, Circle):
        obstacle = obstacle.as_ellipse()
    if isinstance(obstacle, Ellipse):
        marker = _marker(top, name, Marker.CYLINDER, colour)
        marker.pose = pose_message(Pose(*obstacle.center, obstacle.yaw))
        marker.scale = Vector3(x=2 * obstacle.radii[0], y=2 * obstacle.radii[1], z=vehicle.length / 10)
        return marker
    if isinstance(obstacle, Polygon):
        return _lines(top, name, Marker.LINE_STRIP, np.vstack([obstacle.points, obstacle.points[:1]]), colour, vehicle)
    # A list, since a strip that ends where it starts would be filled.
    return _lines(top, name, Marker.LINE_LIST, _edges(obstacle.points)[:-2], colour, vehicle)


def _marker(top: Header, name: str, kind: int, colour: Colour) -> Marker:
    return Marker(header=top, ns=name, type=kind, color=ColorRGBA(**dict(zip("rgba", colour, strict=True))))


def _lines(top: Header, name: str, kind: int, points: Floats, colour: Colour, vehicle: Vehicle) -> Marker:
    marker = _marker(top, name, kind, colour)
    marker.scale.x, marker.points = max(vehicle.length / 100, 0.02), [Point(x=x, y=y) for x, y in points.tolist()]
    return marker


def _edges(ring: Floats) -> Floats:
    """The two ends of each edge, the closing one last."""
    return np.roll(np.repeat(ring, 2, axis=0), -1, axis=0)


def _thinned(rows: Floats, most: int) -> Floats:
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), most)).round().astype(int)]
