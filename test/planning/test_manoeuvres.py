"""Each kind of scene gets a drivable and sensible manoeuvre, as judged with shapely."""

from dataclasses import replace

import numpy as np
import pytest
from oracle import assert_drivable, box, clearances, cluttered_scene, fine_poses, leg_lengths, patiently, yard

from obca_planner import (
    Car,
    Circle,
    GoalTolerance,
    OccupancyGrid,
    OccupancySettings,
    Polygon,
    Polyline,
    Scenario,
    load_scenario,
)
from obca_planner.bench.car_parks import car_park
from obca_planner.bench.kerbs import kerb_street
from obca_planner.geometry.pose import Pose

REVERSE, PARALLEL, ORIGIN = load_scenario("reverse"), load_scenario("parallel"), (0, 0, 0)
FORWARD_ONLY = Car(max_reverse_speed=0)
GARAGE = Polygon([(-1.8, -0.3), (1.8, -0.3), (1.8, 6), (1.4, 6), (1.4, 0), (-1.4, 0), (-1.4, 6), (-1.8, 6)])
FORKLIFT = Car(footprint=[(-1, -1), (5, -1), (5, -0.6), (3, -0.6), (3, 0.6), (5, 0.6), (5, 1), (-1, 1)])
KERBS = [Polyline([(-14, 0), (0, 0), (0, -5.2), (2.7, -5.2), (2.7, 0), (16, 0)]), Polyline([(-14, 5.6), (16, 5.6)])]


def solved(scenario):
    result = patiently(scenario)
    assert result.optimized
    assert_drivable(scenario, result.trajectory)
    return result.trajectory


@pytest.mark.parametrize(
    "scenario",
    [
        pytest.param(Scenario((-8, 9, 0), (0, 1.4, 1.5708), [GARAGE]), id="inside a concave polygon's hull"),
        pytest.param(Scenario((-8, 4, 0), (1.35, -3.9, 1.5708), KERBS), id="kerb lines"),
        pytest.param(Scenario(ORIGIN, (0, 0, np.pi), bounds=(-20, -3.5, 20, 3.5)), id="turning round in a road"),
        pytest.param(Scenario((-15, 3, 2), (0, 0, 1), [yard(2.16)]), id="a door with 3 cm a side to spare"),
        pytest.param(Scenario((-25, 3, 2), (2, 1, 0.5), [yard(2.3)], vehicle=FORWARD_ONLY), id="a door, forward only"),
        pytest.param(replace(REVERSE, vehicle=FORWARD_ONLY), id="the long way round, forward only"),
        pytest.param(Scenario((-9, 4, 0), ORIGIN, [box(3.2, -0.4, 6, 0.4)], vehicle=FORKLIFT), id="forks round a load"),
        pytest.param(Scenario(ORIGIN, (20, 0, 0), [Polyline([(10, -150), (10, 200)])]), id="round a long wall"),
        pytest.param(Scenario(ORIGIN, (900, 9, 0), [box(400, -30, 401, 30), Circle((1e6, 1e6), 1)]), id="a long route"),
        pytest.param(Scenario(ORIGIN, (200, 60, 2), [Circle((100, 30), 10)], vehicle=Car(max_speed=20)), id="fast"),
        pytest.param(Scenario(ORIGIN, (0, 0.005, 0)), id="5 mm sideways"),
        pytest.param(replace(PARALLEL, margin=0), id="no margin"),
        pytest.param(replace(PARALLEL, planner=replace(PARALLEL.planner, reserve=0)), id="no reserve"),
        pytest.param(replace(PARALLEL, planner=replace(PARALLEL.planner, solver="ipopt")), id="IPOPT"),
        pytest.param(replace(REVERSE, start=(-6, 8, 0, 0, -0.6)), id="wheels at full lock"),
    ],
)
def test_it_is_solved(scenario):
    assert solved(scenario).duration > 0


def test_a_slot_that_takes_a_dozen_short_moves():
    slot = [box(-15, -1, -1.25, 1), box(4.05, -1, 20, 1), box(-15, -2, 20, -1.25)]
    assert solved(Scenario((5, 3, 0), ORIGIN, slot, margin=0.02)).gear_changes >= 8


def test_a_car_at_the_goal_does_not_move():
    assert len(solved(Scenario((2, 3, 0.5), (2, 3, 0.5 + 2 * np.pi)))) == 1


@pytest.mark.parametrize(
    ("start", "goal", "length"),
    [((0, 0, 3.14), (-10, 0, -3.14), 10), (ORIGIN, (-0.3, 0, 0), -0.3), ((0, 0, 0.3), (14.33, 4.433, 0.3), 15)],
)
def test_a_straight_move_is_one_straight_leg(start, goal, length):
    trajectory = solved(Scenario(start, goal))
    assert leg_lengths(trajectory) == pytest.approx([length], abs=0.002)
    chord = Pose(*start[:2], np.arctan2(goal[1] - start[1], goal[0] - start[0]))
    assert abs(chord.to_local(trajectory.poses[:, :2])[:, 1]).max() < 0.01


def test_a_long_way_is_driven_forward():
    legs = leg_lengths(solved(Scenario((0, 0, np.pi), (120, 0, np.pi), bounds=(-15, -7, 135, 7))))
    assert -legs[legs < 0].sum() < 20


@pytest.mark.parametrize("speed", [1e-7, 0.001, -0.05, 0.3, -1, 2])
def test_a_rolling_start(speed):
    legs = leg_lengths(solved(replace(PARALLEL, start=(-9, 8, 0, speed, 0.1))))
    assert speed <= 0 or legs[0] > 5, "a car rolling the right way has no reason to stop"


def test_a_car_rolling_away_brakes_and_comes_back():
    assert np.sign(leg_lengths(solved(replace(REVERSE, start=(4, 8, 0, 1.5))))).tolist() == [1, -1]


@pytest.mark.parametrize("wall", [box(-2, -3, -1.05, 3), box(-40, -3, 40, -1.05)], ids=["behind", "alongside"])
def test_a_start_inside_the_margin_never_gets_closer_and_regains_it(wall):
    scenario = Scenario(ORIGIN, (60, 8, 0), [wall], margin=0.2)
    poses = fine_poses(solved(scenario))
    assert clearances(scenario, poses).min() >= 0.049
    assert clearances(scenario, poses[poses[:, 0] > 38]).min() >= 0.2


def test_a_click_into_a_wall_parks_within_the_tolerance():
    scenario = replace(REVERSE, goal=(0.36, 1.3, 1.59), goal_tolerance=GoalTolerance(0.3, 0.3, 0.05))
    trajectory = patiently(scenario).trajectory
    assert_drivable(scenario, trajectory, goal=trajectory.poses[-1])
    assert (np.abs(scenario.goal.relative(Pose(*trajectory.poses[-1]))) <= (0.3, 0.3, 0.05)).all()
    assert clearances(scenario, trajectory.poses).min() >= scenario.margin


def test_a_tolerance_is_not_used_when_the_goal_will_do_and_spares_a_shuffle():
    tolerance = GoalTolerance(0.3, 0.3, 0.1)
    solved(replace(REVERSE, goal_tolerance=tolerance))
    assert len(patiently(Scenario((0.1, 0.1, 0.05), ORIGIN, goal_tolerance=tolerance)).trajectory) == 1


def hall(cells, **changes):
    """A drive along the middle of a map of 30 m by 10 m that is turned and far from the origin."""
    grid = OccupancyGrid(cells, 0.1, Pose(500.0, -300.0, 2.0))
    return Scenario(grid.origin.compose(Pose(3, 5, 0)), grid.origin.compose(Pose(24, 5, 0)), map=grid, **changes)


@pytest.mark.parametrize(
    ("value", "settings", "blocks"),
    [
        (100, OccupancySettings(), True),
        (-1, OccupancySettings(), True),
        (-1, OccupancySettings(allow_unknown=True), False),
        (99, OccupancySettings(), True),
        (99, OccupancySettings(threshold=100), False),
    ],
)
def test_one_cell_counts_as_the_settings_say(value, settings, blocks):
    cells = np.zeros((100, 300), np.int8)
    cells[50, 150] = value
    assert (solved(hall(cells, occupancy=settings)).length > 21.05) == blocks


def test_a_gap_between_cells_and_a_polygon_stays_open():
    cells = np.zeros((100, 300), np.int8)
    cells[:30, 140:160] = 100
    scenario = hall(cells)
    other_side = Polygon(scenario.map.origin.to_world([(14, 5.2), (16, 5.2), (16, 11), (14, 11)]))
    assert solved(replace(scenario, obstacles=[other_side])).gear_changes == 0


@pytest.mark.parametrize("seed", range(40))
def test_random_vehicles_in_random_clutter(seed):
    scenario = cluttered_scene(seed)
    assert abs(leg_lengths(solved(scenario))).min() > 0.003 * scenario.vehicle.length


@pytest.mark.parametrize("generate", [car_park, kerb_street])
@pytest.mark.parametrize("seed", range(6))
def test_generated_scenes(generate, seed):
    assert solved(generate(seed)).length > 0
