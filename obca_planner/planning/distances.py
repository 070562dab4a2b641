"""The distance function of a scene's fixed obstacles."""

from dataclasses import dataclass

import numpy as np

from obca_planner.geometry.balls import Distance, Nearest
from obca_planner.geometry.field import GridDistance
from obca_planner.geometry.point_distance import ShapeDistance
from obca_planner.geometry.pose import Floats, Pose
from obca_planner.planning.scene import Scene

_INWARD = np.array([(1.0, 0.0), (0.0, 1.0), (-1.0, 0.0), (0.0, -1.0)])


def distance_in(scene: Scene, cap: float) -> Distance:
    """For points in the scene's frame: the map by its field, and the bounds and shapes exactly, shapes up to `cap`."""
    scenario = scene.scenario
    parts: list[Distance] = [GridDistance(scenario.map, scenario.occupancy)] if scenario.map else []
    if scenario.static_obstacles or not parts:
        parts.append(ShapeDistance(scenario.static_obstacles, scene.frame, cap))
    if scenario.bounds:
        parts.append(_BoundsDistance(scenario.bounds, scene.frame))
    return Nearest(parts)


@dataclass(frozen=True)
class _BoundsDistance:
    bounds: tuple[float, float, float, float]
    frame: Pose

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        world = self.frame.to_world(points)
        gaps = np.hstack([world - self.bounds[:2], self.bounds[2:] - world])
        return gaps.min(axis=1), Pose(0.0, 0.0, self.frame.yaw).to_local(_INWARD)[gaps.argmin(axis=1)]
