"""A GIF of the car on its way. The sheet is drawn once, and each frame redraws only what moves."""

import math
from collections.abc import Iterator
from itertools import chain
from typing import BinaryIO

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.patches import Polygon as PolygonPatch
from PIL import Image

from obca_planner.geometry.pose import Floats, Pose
from obca_planner.planning.result import PlanResult
from obca_planner.plotting import style
from obca_planner.plotting.scene import arrowhead
from obca_planner.plotting.sheet import Sheet, draw_sheet
from obca_planner.scenario import Scenario
from obca_planner.trajectory import Trajectory
from obca_planner.vehicles.car import Car

DPI = 80
FRAME_MS = 60
LAST_FRAME_MS = 1500
MAX_FRAMES = 120  # a motion that needs more is sped up
COLOURS = 128


def write_animation(stream: BinaryIO, scenario: Scenario, result: PlanResult | None, driven: Trajectory | None) -> None:
    frames = _frames(draw_sheet(scenario, result, driven, DPI), scenario.vehicle)
    # One palette and no dithering: still pixels then stay equal, and a frame stores only what has changed.
    first = next(frames)
    palette = first.quantize(COLOURS, method=Image.Quantize.MAXCOVERAGE)
    first, *others = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in chain([first], frames))
    durations = [FRAME_MS] * len(others) + [LAST_FRAME_MS]
    first.save(
        stream, format="GIF", save_all=True, append_images=others, loop=0,
        duration=durations if others else LAST_FRAME_MS,
    )


def _frames(sheet: Sheet, car: Car) -> Iterator[Image.Image]:
    sheet.canvas.draw()
    if sheet.motion is None:
        yield _snapshot(sheet)
        return
    background = sheet.canvas.copy_from_bbox(sheet.canvas.figure.bbox)
    body = PolygonPatch(car.outline, facecolor=style.CAR, edgecolor=style.DRIVEN, alpha=0.9)
    details = LineCollection([], color=style.DRIVEN, linewidth=2)
    cursors = [axes.axvline(0, color=style.DRIVEN, linewidth=1) for axes in sheet.profiles]
    moving = [sheet.scene.add_patch(body), sheet.scene.add_collection(details, autolim=False), *cursors]
    count = min(MAX_FRAMES, 1 + math.ceil(sheet.motion.duration * 1000 / FRAME_MS))
    for t in np.linspace(0, sheet.motion.duration, count):
        state = sheet.motion.state_at(sheet.motion.t[0] + t)
        pose = Pose(*sheet.view.local(np.array(state.pose)))
        body.set_xy(pose.to_world(car.outline))
        details.set_segments([pose.to_world(line) for line in (arrowhead(car), *_wheels(car, state.steering))])
        for cursor in cursors:
            cursor.set_xdata([t, t])
        sheet.canvas.restore_region(background)
        for artist in moving:
            sheet.canvas.figure.draw_artist(artist)
        yield _snapshot(sheet)


def _wheels(car: Car, steering: float) -> list[Floats]:
    track, tyre = 0.38 * np.ptp(car.outline[:, 1]), np.array([(-0.12, 0.0), (0.12, 0.0)]) * car.wheelbase
    axles = ((0.0, 0.0), (car.wheelbase, steering))
    return [Pose(x, y, angle).to_world(tyre) for x, angle in axles for y in (-track, track)]


def _snapshot(sheet: Sheet) -> Image.Image:
    return Image.fromarray(np.asarray(sheet.canvas.buffer_rgba())).convert("RGB")
