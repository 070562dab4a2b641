"""Pictures are judged by their pixels: the colour that is found at a point of the world."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import shapely
from file_forms import refusal
from matplotlib.colors import to_hex, to_rgb
from PIL import Image

from obca_planner import (
    Car,
    Circle,
    DifferentialDrive,
    Ellipse,
    Moving,
    OccupancyGrid,
    Penetration,
    PlanResult,
    Polygon,
    Polyline,
    RobotTrajectory,
    Scenario,
    Trajectory,
)
from obca_planner.geometry.pose import Pose
from obca_planner.plotting import save_picture, style
from obca_planner.plotting.animation import MAX_FRAMES
from obca_planner.plotting.sheet import Subject, draw_still

QUERY = Scenario((0, 0, 0), (15, 0, 0))


def there_and_back(x=0.0, y=0.0):
    """20 m forward and 5 m back."""
    t = np.linspace(0, 25, 501)
    speed, zero = np.sign(20 - t), 0 * t
    trajectory = Trajectory(t, x + 20 - abs(20 - t), y + zero, zero, speed, zero, zero)
    return PlanResult(trajectory, True, np.inf, trajectory.poses, {})


def colours_near(scenario, result, points, reach=2):
    sheet = draw_still(Subject(scenario, result))
    sheet.canvas.draw()
    pixels = np.asarray(sheet.canvas.buffer_rgba())[::-1]
    spots = sheet.scene.transData.transform(np.array(points) - sheet.view.offset).astype(int)
    patches = (pixels[y - reach:y + reach + 1, x - reach:x + reach + 1].reshape(-1, 4) for x, y in spots)
    return [{to_hex(pixel / 255) for pixel in patch} for patch in patches]


def middle_of(colour, gif, frame):
    """The median column of the pixels of about that colour."""
    gif.seek(frame % gif.n_frames)
    differences = abs(np.asarray(gif.convert("RGB")) / 255 - to_rgb(colour)).max(axis=2)
    return np.median(np.nonzero(differences < 0.09)[1])


@pytest.mark.parametrize("origin", [(0.0, 0.0), (4.4e9, -3.5e8)])
def test_everything_is_drawn_where_it_is(origin):
    at = Pose(*origin, 0.0).to_world
    obstacles = (
        Polygon(at([(0, 2), (3, 2), (3, 4), (0, 4)])), Circle(tuple(at((6, 3))), 0.5),
        Ellipse(tuple(at((10, 3))), (0.3, 2), np.pi / 2), Polyline(at([(14, 3), (18, 3), (9000, 7000)])),
    )
    bounds = (*at((-9, -3)), *at((40, 9)))
    scenario = Scenario((*at((0, 0)), 0), (*at((15, 0)), 0), obstacles, bounds=bounds)
    expected = {
        (1, 3): style.OBSTACLE, (6, 3): style.OBSTACLE, (11.5, 3): style.OBSTACLE, (10, 3.8): style.FREE,
        (8, -2): style.FREE, (8, 0): style.FORWARD, (16, 0): style.REVERSE, (16, 3): style.OBSTACLE_EDGE,
        (23.3, 0.7): style.SWEPT,
    }
    *found, out_of_bounds = colours_near(scenario, there_and_back(*origin), at([*expected, (8, -3.7)]))
    for (point, colour), colours in zip(expected.items(), found, strict=True):
        assert colour in colours, point
    assert style.FREE not in out_of_bounds


def test_a_mover_and_the_car_are_drawn_where_they_are_when_nearest():
    walker = Moving(Circle((11.35, -10), 0.4), (0, 2))
    gate = Moving(Polyline([(0, 0), (1, 0)]), poses=[(0, 30, 30, 0), (9, 40, 30, 3)])
    scenario = replace(QUERY, obstacles=(gate, walker))
    frames = walker.frames(times := np.linspace(0, 25, 300))
    bodies = shapely.box(times - 1, -1, times + 3.7, 1)
    t = times[shapely.distance(bodies, shapely.points(frames[:, :2] + (11.35, -10))).argmin()]
    mover, car = colours_near(scenario, there_and_back(), [(11.35, 2 * t - 9.8), (t, 0.5)])
    assert style.MOVER in mover
    assert style.CAR in car


def test_a_penetration_is_never_drawn_as_clear():
    result = replace(there_and_back(), clearance=-0.05, penetration=Penetration(0.05, 8.0, 0))
    assert style.ALARM in colours_near(QUERY, result, [(9, 0.5)])[0]
    title = draw_still(Subject(QUERY, result)).scene.get_title("left")
    assert title.startswith("NOT CLEAR")
    assert all(part in title for part in ("0.05", "8.0"))
    assert "clearance" not in title


@pytest.mark.parametrize(("body", "inside", "outside"), [
    ((Circle((0, 0), 0),), (15, 0.12), (15, 1)),
    ((Circle((0, 0), 1), Polygon([(0, 0), (2, 0), (2, 2)])), (17, 1.5), (14, 1.5)),
], ids=["point", "union"])
def test_a_body_of_any_shape_is_seen_at_the_goal(body, inside, outside):
    on_outline, beside = colours_near(replace(QUERY, vehicle=Car(body=body)), there_and_back(), [inside, outside])
    assert style.GOAL in on_outline
    assert style.GOAL not in beside


@pytest.mark.parametrize(
    ("vehicle", "kind", "count"), [(Car(), Trajectory, 6), (DifferentialDrive(), RobotTrajectory, 7)]
)
def test_every_state_and_input_of_a_plan_and_its_drive_has_a_panel(vehicle, kind, count):
    t = np.linspace(0, 5, 11)
    planned, driven = (kind(t, *(t * (column + shift) for column in range(count))) for shift in (1, 0.5))
    result = PlanResult(planned, True, 1.0, planned.poses, {})
    sheet = draw_still(Subject(replace(QUERY, vehicle=vehicle), result, driven, "contact"))
    assert "DRIVE FAILED (contact)" in sheet.scene.get_title("left")
    driven_ends = {name: column[-1] for name, column in driven.columns.items()}
    driven_ends |= {"acceleration": 3.5, "yaw_acceleration": 4.5}  # the slopes of the speed and the yaw rate
    shown = {axes.get_ylabel().split(" (")[0].replace(" ", "_").rstrip("."): axes.lines for axes in sheet.profiles}
    assert len(shown) == count
    for label, (plan_line, _, drive_line, *_) in shown.items():
        name = label if label in driven_ends else "yaw_acceleration"
        assert plan_line.get_ydata()[-1] == planned.columns[name][-1]
        assert drive_line.get_ydata()[-1] == pytest.approx(driven_ends[name])


def test_an_animation_moves_a_robot_and_a_person(tmp_path):
    t = np.linspace(0, 1, 21)
    motion = RobotTrajectory(t, 4 * t, *np.zeros((6, 21)))
    scenario = Scenario((0, 0, 0), (4, 0, 0), (Moving(Circle((4, 0.8), 0.2), (-4, 0)),), vehicle=DifferentialDrive())
    save_picture(tmp_path / "a.gif", scenario, None, motion)
    with Image.open(tmp_path / "a.gif") as gif:
        first, last = ([middle_of(colour, gif, frame) for colour in (style.CAR, style.MOVER)] for frame in (0, -1))
    assert last == pytest.approx(first[::-1], abs=25)
    assert first[1] - first[0] > 300


def test_a_turned_map_shows_one_small_occupied_cell():
    cells = np.zeros((2000, 2000), np.int8)
    cells[1000, 1300], cells[700:800, 1000:1100] = 100, -1
    origin = Pose(8, -14, 0.8)
    spots = origin.to_world([(13.005, 10.005), (10.5, 7.5), (12, 12)])
    found = colours_near(replace(QUERY, map=OccupancyGrid(cells, 0.01, origin)), None, spots)
    assert found == [{style.OBSTACLE_EDGE, style.FREE}, {style.UNKNOWN}, {style.FREE}]


def test_an_animation_is_small_and_its_car_goes_from_start_to_goal(tmp_path):
    save_picture(tmp_path / "a.GIF", QUERY, there_and_back())
    with Image.open(tmp_path / "a.GIF") as gif:
        assert gif.n_frames == MAX_FRAMES
        places = [middle_of(style.CAR, gif, frame) for frame in (0, 95, -1)]
    assert (places[2] - places[0]) / (places[1] - places[0]) == pytest.approx(15 / 20, abs=0.02)
    assert (tmp_path / "a.GIF").stat().st_size < 1e6


@pytest.mark.parametrize("suffix", ["png", "gif"])
def test_no_plan_a_plan_of_one_row_and_a_drive_alone_can_be_drawn(tmp_path, suffix):
    standing = Trajectory(*np.zeros((7, 1)))
    far_map = replace(QUERY, map=OccupancyGrid([[0]], 1.0, (500, 500, 0)))
    for result, driven in ((None, None), (PlanResult(standing, False, 1.0, np.empty(0), {}), None), (None, standing)):
        save_picture(tmp_path / f"a.{suffix}", far_map, result, driven)
        with Image.open(tmp_path / f"a.{suffix}") as picture:
            assert picture.format == suffix.upper()


def test_a_bad_name_is_refused(tmp_path):
    assert ".png or .gif" in refusal(save_picture, tmp_path / "a.jpg", QUERY, None)
    assert "cannot write" in refusal(save_picture, tmp_path / "nowhere" / "a.png", QUERY, None)


def test_pyplot_stays_out():
    code = "import sys, obca_planner.plotting; sys.exit('matplotlib.pyplot' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
