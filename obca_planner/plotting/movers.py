"""Moving obstacles: their tracks, and where each is when the vehicle comes nearest to it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from obca_planner.geometry.moving import Moving
from obca_planner.geometry.pose import Floats, place
from obca_planner.geometry.shapes import Polyline
from obca_planner.plotting import style
from obca_planner.plotting.motion import draw_vehicle_at, label_time, poses_at
from obca_planner.plotting.outlines import points_of, visible
from obca_planner.plotting.style import Layer
from obca_planner.plotting.view import View
from obca_planner.scenario import Scenario
from obca_planner.trajectory import PlanarTrajectory

TRACK_WITHOUT_MOTION = 10.0  # s
MOST_SAMPLES, SAMPLE_BUDGET = 300, 20_000  # instants for one obstacle, and for all
ENCOUNTERS_SHOWN = 3


class _Encounter(NamedTuple):
    gap: float
    time: float
    mover: Moving


def draw_tracks(axes: Axes, view: View, movers: Sequence[Moving], motion: PlanarTrajectory | None) -> None:
    """From a dashed outline of each at t = 0."""
    times = np.linspace(0, TRACK_WITHOUT_MOTION if motion is None else motion.duration, MOST_SAMPLES)
    middles = [points_of(mover.shape).mean(axis=0, keepdims=True) for mover in movers]
    tracks = [place(middle, view.local(each.frames(times)))[:, 0] for middle, each in zip(middles, movers, strict=True)]
    lines = LineCollection(tracks, color=style.MOVER_EDGE, linewidth=1, linestyle=":", zorder=Layer.MOVERS)
    axes.add_collection(lines, autolim=False)
    add_movers(axes, [outline_at(view, mover, 0.0) for mover in movers]).set(facecolor="none", linestyle="--")
    axes.fill([], [], facecolor=style.MOVER, edgecolor=style.MOVER_EDGE, label="moving")


def draw_encounters(axes: Axes, view: View, scenario: Scenario, motion: PlanarTrajectory) -> None:
    """The nearest few, with the vehicle where it is at the same moment."""
    movers = scenario.moving_obstacles
    times = np.linspace(0, motion.duration, min(MOST_SAMPLES, SAMPLE_BUDGET // len(movers)))
    bodies = shapely.polygons(place(scenario.vehicle.outline, view.local(poses_at(motion, times))))
    encounters = sorted((_encounter(view, mover, bodies, times) for mover in movers), key=lambda each: each.gap)
    for _, time, mover in encounters[:ENCOUNTERS_SHOWN]:
        outline = outline_at(view, mover, time)
        add_movers(axes, [outline])
        label_time(axes, view, outline, time)
        draw_vehicle_at(axes, view, scenario.vehicle, motion, time, style.CAR)


def add_movers(axes: Axes, outlines: list[Floats]) -> PolyCollection:
    movers = PolyCollection(outlines, facecolor=style.MOVER, edgecolor=style.MOVER_EDGE, zorder=Layer.MOVERS)
    axes.add_collection(movers, autolim=False)
    return movers


def outline_at(view: View, mover: Moving, time: float) -> Floats:
    return visible(place(_ring(mover), view.local(mover.frames([time])))[0], view)


def _encounter(view: View, mover: Moving, bodies: np.ndarray, times: Floats) -> _Encounter:
    gaps = shapely.distance(bodies, shapely.polygons(place(_ring(mover), view.local(mover.frames(times)))))
    return _Encounter(float(gaps.min()), float(times[gaps.argmin()]), mover)


def _ring(mover: Moving) -> Floats:
    """A line runs there and back, so that it encloses nothing."""
    points = points_of(mover.shape)
    return np.vstack([points, points[::-1]]) if isinstance(mover.shape, Polyline) else points
