"""Other paths, for when waiting on the first does not help: around a moving obstacle, or aside until it has passed."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import shapely
from numpy.typing import NDArray

from obca_planner.geometry.distance import clearances
from obca_planner.geometry.index import build_index, joined
from obca_planner.geometry.mover import ORIGIN, Mover
from obca_planner.geometry.pose import Floats, Pose, place
from obca_planner.geometry.segments import shape_segments
from obca_planner.geometry.shapes import Polygon
from obca_planner.optimization.whole_pieces import core_of
from obca_planner.planning.task import Checked, Finder, Manoeuvre, Task, attempt
from obca_planner.planning.walking import walk_past

WINDOWS = (1.0, 3.0, 8.0, 25.0)  # s to each side of a meeting, over which a mover is taken as standing everywhere
SLICES = 16  # of a window
BERTH = 0.15  # of the body's width, kept from a mover's track beyond the margin
ATTEMPT_SHARE = 0.15  # of the time left
REFUGES = 3
LOOK_AHEAD = 60.0  # s beyond the first path's end, in which no mover may cross a refuge


def first_meeting(task: Task, checked: Checked) -> tuple[Mover, float]:
    """The mover that a trajectory first comes too near, or else the nearest, and when."""
    rows, body = checked.trajectory, task.space.body
    required, meetings = np.full(len(rows) - 1, task.search_space.margin), []
    for mover in task.surroundings.movers:
        shortfalls, least = walk_past(mover, body, rows.t, rows.poses, required, body.half_width)
        meetings.append((rows.t[(shortfalls > 0).argmax()] if shortfalls.any() else np.inf, least, mover))
    time, _, mover = min(meetings, key=lambda meeting: meeting[:2])
    return mover, float(min(time, rows.t[-1]))


def ways_around(task: Task, direct: Manoeuvre, find: Finder, checkpoints: float) -> Iterator[Manoeuvre]:
    """Each treats more of the ground on which the one before met a mover as an obstacle."""
    tracks: list[shapely.Polygon] = []
    ends = _bodies(task, np.array([task.start.pose, task.goal]))
    for window in WINDOWS:
        mover, time = first_meeting(task, direct.checked)
        times = np.linspace(max(time - window, 0.0), time + window, SLICES + 1)
        slices = _track(mover, times, BERTH * 2 * task.space.body.half_width)
        new = slices[shapely.distance(slices[:, None], ends).min(axis=1) > task.search_space.margin]
        if not len(new):
            continue
        tracks += list(new)
        if (other := _attempt(_avoiding(task, tracks), find, checkpoints)) is None:
            return
        yield (direct := other)


def ways_aside(task: Task, direct: Manoeuvre, find: Finder) -> Iterator[Manoeuvre]:
    """Each stops on the way at a place that no mover crosses."""
    still = task.without_movers()
    for refuge in _refuges(task, direct.checked):
        if (first := _attempt(replace(still, goal=refuge), find)) is None:
            continue
        if second := _attempt(replace(still, start=first.checked.motion.end), find):
            checked = still.check(first.checked.motion.then(second.checked.motion))
            path = np.vstack([first.search_path, second.search_path])
            yield Manoeuvre(checked, first.optimized and second.optimized, path)


def _attempt(task: Task, find: Finder, checkpoints: float = math.inf) -> Manoeuvre | None:
    task.budget.raise_if_spent()
    return attempt(task, find, ATTEMPT_SHARE, checkpoints)


def _avoiding(task: Task, tracks: list[shapely.Polygon]) -> Task:
    shapes = [Polygon(each.exterior.coords) for each in shapely.get_parts(shapely.union_all(tracks))]
    index, task = build_index(shape_segments(shapes, ORIGIN)), task.without_movers()
    obstacles, segments = joined(task.space.obstacles, index), joined(task.surroundings.segments, index)
    return replace(
        task,
        space=task.space._replace(obstacles=obstacles),
        search_space=task.search_space._replace(obstacles=obstacles),
        surroundings=task.surroundings._replace(segments=segments),
    )


def _track(mover: Mover, times: Floats, berth: float) -> NDArray[np.object_]:
    """Polygons around the ground that the mover covers from each time to the next."""
    slices = []
    for part in mover.parts:
        corners, radius = core_of(part)
        placed = place(corners, mover.moving.frames(times))
        hulls = shapely.convex_hull(shapely.multipoints(np.concatenate([placed[:-1], placed[1:]], axis=1)))
        slices.append(shapely.buffer(hulls, radius + berth, quad_segs=3))
    return np.concatenate(slices)


def _bodies(task: Task, poses: Floats) -> NDArray[np.object_]:
    return np.asarray(shapely.polygons(place(task.space.body.corners, poses)))


def _refuges(task: Task, direct: Checked) -> Iterator[Pose]:
    """Clear poses beside the first path, or behind its start: near and roomy ones first."""
    body, rows, length = task.space.body, direct.trajectory, task.body_length
    width, margin = 2 * body.half_width, task.search_space.margin
    travelled = np.r_[0, np.cumsum(np.hypot(np.diff(rows.x), np.diff(rows.y)))]
    along = rows.poses[np.searchsorted(travelled, np.arange(0, travelled[-1], max(length / 4, travelled[-1] / 100)))]
    behind = [task.start.pose.compose(Pose(-back * length / 4, 0.0, 0.0)) for back in range(1, 17)]
    bases, asides = np.vstack([along, behind]), np.linspace(-3, 3, 49) * width
    positions = place(np.column_stack([0 * asides, asides]), bases).reshape(-1, 2)
    poses = np.column_stack([positions, bases[:, 2].repeat(len(asides))])
    rooms = clearances(task.space.obstacles, body, poses, margin + width / 4) - margin
    sides = (rooms > 0).reshape(len(bases), -1)
    for side in (sides[:, len(asides) // 2 :], sides[:, len(asides) // 2 :: -1]):
        side[:] = np.logical_and.accumulate(side, axis=1)  # what lies behind a wall may be out of reach
    poses, rooms = poses[sides.ravel()], rooms[sides.ravel()]

    times = np.linspace(0, rows.duration + LOOK_AHEAD, 8 * SLICES)
    tracks = np.concatenate([_track(mover, times, margin + BERTH * width) for mover in task.surroundings.movers])
    costs = np.hypot(*(poses[:, :2] - task.start[:2]).T) - 8 * rooms
    costs[shapely.STRtree(tracks).query(_bodies(task, poses), "intersects")[0]] = np.inf
    taken = [task.start.pose]
    for row in np.argsort(costs, kind="stable")[: np.isfinite(costs).sum()]:
        pose = Pose(*poses[row].tolist())
        if all(math.dist(pose[:2], each[:2]) > length / 2 for each in taken) and task.scene.clearance(pose, 1.0):
            yield pose
            taken.append(pose)
            if len(taken) > REFUGES:
                return
