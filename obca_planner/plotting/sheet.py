"""One figure: the scene on top, with speed and steering below it."""

import math
from typing import BinaryIO, NamedTuple

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from obca_planner.planning.result import PlanResult
from obca_planner.plotting import style
from obca_planner.plotting.motion import draw_legs, draw_profiles, draw_swept_body
from obca_planner.plotting.scene import draw_scene
from obca_planner.plotting.style import Layer
from obca_planner.plotting.view import View, view_of
from obca_planner.scenario import Scenario
from obca_planner.trajectory import Trajectory

STILL_DPI = 130

# In inches. Fixed, since a layout engine would take most of the drawing time.
_WIDTH, _LEFT, _RIGHT = 10.0, 0.85, 0.25
_HEADER, _AXIS, _PROFILE = 0.75, 0.6, 1.35


class Sheet(NamedTuple):
    canvas: FigureCanvasAgg
    view: View
    scene: Axes
    profiles: list[Axes]
    motion: Trajectory | None
    """The driven motion if there is one, and else the plan."""


def write_still(stream: BinaryIO, scenario: Scenario, result: PlanResult | None, driven: Trajectory | None) -> None:
    draw_sheet(scenario, result, driven, STILL_DPI).canvas.print_png(stream)


def draw_sheet(scenario: Scenario, result: PlanResult | None, driven: Trajectory | None, dpi: int) -> Sheet:
    planned = None if result is None else result.trajectory
    paths = [trajectory.poses for trajectory in (planned, driven) if trajectory is not None]
    view = view_of(scenario, paths if result is None else [*paths, result.search_path.reshape(-1, 3)])
    sheet = _empty_sheet(view, planned if driven is None else driven, dpi)
    draw_scene(sheet.scene, view, scenario)
    if sheet.motion is not None:
        draw_swept_body(sheet.scene, view, scenario.vehicle, sheet.motion)
        draw_profiles(sheet.profiles[0], sheet.profiles[1], scenario.vehicle, planned, driven)
    if result is not None:
        x, y, _ = view.local(result.search_path.reshape(-1, 3)).T
        sheet.scene.plot(x, y, "--", color=style.SEARCH, linewidth=1.1, label="search path", zorder=Layer.PATHS)
        draw_legs(sheet.scene, view, result.trajectory)
    if driven is not None:
        x, y, _ = view.local(driven.poses).T
        sheet.scene.plot(x, y, color=style.DRIVEN, linewidth=0.8, label="driven", zorder=Layer.PATHS)
    sheet.scene.legend(loc="lower left", bbox_to_anchor=(0, 1), ncol=7, frameon=False, borderaxespad=0.1, fontsize=9)
    sheet.scene.set_title(_title(result, driven), loc="left", y=1, pad=26, fontsize=12)
    return sheet


def _empty_sheet(view: View, motion: Trajectory | None, dpi: int) -> Sheet:
    width = _WIDTH - _LEFT - _RIGHT
    scene_bottom = _AXIS if motion is None else 2 * _AXIS + _PROFILE
    height = scene_bottom + width * view.shape + _HEADER
    figure = Figure(figsize=(_WIDTH, height), dpi=dpi, facecolor=style.FREE)
    figure.set_layout_engine("none")

    def axes(left: float, bottom: float, across: float, up: float) -> Axes:
        return figure.add_axes((left / _WIDTH, bottom / height, across / _WIDTH, up / height), facecolor=style.FREE)

    half = (width - _LEFT) / 2
    profiles = [] if motion is None else [axes(left, _AXIS, half, _PROFILE) for left in (_LEFT, 2 * _LEFT + half)]
    return Sheet(FigureCanvasAgg(figure), view, axes(_LEFT, scene_bottom, width, width * view.shape), profiles, motion)


def _title(result: PlanResult | None, driven: Trajectory | None) -> str:
    if result is None:
        return "No plan" if driven is None else f"Driven: {driven.duration:.1f} s, {driven.length:.1f} m"
    plan = result.trajectory
    gears = f"{plan.gear_changes} gear change{'' if plan.gear_changes == 1 else 's'}"
    clearance = f", clearance {result.clearance:.3f} m" if math.isfinite(result.clearance) else ""
    kind = "Plan" if result.optimized else "Plan (not optimised)"
    return f"{kind}: {plan.duration:.1f} s, {plan.length:.1f} m, {gears}{clearance}"
