"""Scenarios, settings and trajectories check themselves, and files are written whole or not at all."""

import math
import pickle

import numpy as np
import pytest

from obca_planner import (
    Car,
    Circle,
    Ellipse,
    OccupancyGrid,
    PlannerSettings,
    PlanningError,
    Polygon,
    Polyline,
    Scenario,
    Trajectory,
)
from obca_planner.atomic import write_atomically

ORIGIN, AHEAD = (0, 0, 0), (9, 0, 0)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Car(max_steering_angle=35), "for 35 degrees, write 0.611"),
        (lambda: Car(width=-1), "vehicle.width is -1"),
        (lambda: Car(wheelbase="long"), "finite number"),
        (lambda: Car(max_speed=True), "finite number"),
        (lambda: Car(max_speed=10**400), "finite number"),
        (lambda: Car(footprint=[(0, 0), (1, 1), (1, 0), (0, 1)]), "crosses itself"),
        (lambda: Car(footprint=[(0, 0), (4000, 0), (0, 2000)]), "in metres"),
        (lambda: PlannerSettings(solver="ipop"), "Did you mean 'ipopt'"),
        (lambda: Polygon([(0, 0), (1, 1)]), "at least 3 points"),
        (lambda: Polyline([(0, 0), (1,)]), "each [x, y]"),
        (lambda: Polyline([(0, 0), (1, math.nan)]), "point 2"),
        (lambda: Circle((0, 0), -1), "radius"),
        (lambda: Ellipse((0, 0), (1,)), "radii"),
        (lambda: OccupancyGrid(np.zeros((0, 3), int), 0.1), "at least one cell"),
        (lambda: OccupancyGrid(np.full((3, 3), 255), 0.1), "0 to 100"),
        (lambda: OccupancyGrid(np.zeros((3, 3), int), 0), "resolution"),
        (lambda: Scenario(ORIGIN, (math.inf, 0, 0)), "x of goal"),
        (lambda: Scenario(ORIGIN, (1, 2)), "[x, y, yaw]"),
        (lambda: Scenario((0, 0, 0, 9), AHEAD), "the start's speed"),
        (lambda: Scenario((0, 0, 0, 0, 20), AHEAD), "degrees"),
        (lambda: Scenario(ORIGIN, (1e6, 0, 0)), "same frame"),
        (lambda: Scenario(ORIGIN, AHEAD, [[(0, 0), (1, 1), (2, 0)]]), "Polygon"),
        (lambda: Scenario(ORIGIN, AHEAD, bounds=(5, 0, -5, 9)), "x_min"),
        (lambda: Scenario(ORIGIN, AHEAD, vehicle={"width": 2}), "obca_planner.Car"),
        (lambda: Scenario(ORIGIN, AHEAD, [Polyline(np.zeros((1_000_001, 2)))]), "limit"),
        (lambda: Trajectory([0, 1], *[[0]] * 6), "as long as its t"),
    ],
)
def test_bad_values_are_named(make, words):
    with pytest.raises(PlanningError) as caught:
        make()
    assert caught.value.code == "invalid_input"
    assert words in str(caught.value)


def test_values_do_not_change_with_the_arrays_they_were_made_from():
    points, cells = np.array([(0.0, 0), (1, 0), (0, 1)]), np.zeros((2, 2), np.int8)
    polygon, grid = Polygon(points), OccupancyGrid(cells, 1.0)
    points[:], cells[:] = 7, 100
    assert (polygon.points.max(), grid.cells.max()) == (1, 0)


def test_an_error_crosses_a_process_boundary():
    error = pickle.loads(pickle.dumps(PlanningError("no_path", "walled in")))
    assert (error.code, str(error)) == ("no_path", "walled in")


def test_a_trajectory_file_reads_back(tmp_path):
    trajectory = Trajectory([0, 0.05, 0.1], [4e9, 4e9 + 0.001, 4e9], [0] * 3, [0] * 3, [1, 0, -1], [0.1] * 3, [0] * 3)
    trajectory.write_csv(tmp_path / "out.csv")
    table = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)
    assert table.dtype.names == ("t", "x", "y", "yaw", "speed", "steering", "acceleration")
    assert table["x"].tolist() == trajectory.x.tolist()
    assert (trajectory.gear_changes, trajectory.state_at(0.025).speed) == (1, 0.5)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    target = tmp_path / "kept.csv"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), write_atomically(target) as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("kept.csv", "old")]


def test_writing_follows_a_link_and_names_a_missing_folder(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "real")
    with write_atomically(tmp_path / "link") as stream:
        stream.write(b"new")
    assert (tmp_path / "real").read_text() == "new"
    with pytest.raises(PlanningError, match="folder that exists"), write_atomically(tmp_path / "no" / "file"):
        pass
