"""plan() for the differential drive, judged by shapely and by finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from oracle import box, clearances, fine_poses, patiently

from obca_planner import Circle, DifferentialDrive, PlanningError, Polygon, Polyline, Scenario, load_scenario

METHODS = ("search", "obca", "ciao")
LONG = [(-0.8, -0.3), (0.8, -0.3), (0.8, 0.3), (-0.8, 0.3)]
ROOM = (-2, -4, 8, 4)


def planned(scenario, method):
    """A result whose trajectory is clear, within the limits, true to the model, and from the start to the goal."""
    result = patiently(replace(scenario, planner=replace(scenario.planner, method=method)))
    rows, robot, goal = result.trajectory, scenario.vehicle, scenario.goal
    clear = clearances(scenario, fine_poses(rows, 2))  # of an outline that overstates a round body by 1 mm
    assert clear.min() >= min(scenario.margin, clear[0] - 0.001, clear[-1] - 0.001) - 0.0011
    assert np.allclose(rows.states[0], scenario.start, rtol=0, atol=2e-4)
    assert np.allclose([*rows.poses[-1, :2], np.sin((rows.yaw[-1] - goal.yaw) / 2)], [*goal[:2], 0], rtol=0, atol=2e-4)
    assert abs(rows.states[-1, 3:]).max() < 1e-4
    dt, middles = np.diff(rows.t), (rows.states[1:] + rows.states[:-1]) / 2
    assert 0 < dt.min() <= dt.max() <= 0.05
    rates, (_, _, yaw, speed, yaw_rate) = np.diff(rows.states, axis=0) / dt[:, None], middles.T
    assert abs(rates[:, :3] - np.c_[speed * np.cos(yaw), speed * np.sin(yaw), yaw_rate]).max() < 0.005
    for values, limit in (
        (rows.speed, robot.max_speed),
        (-rows.speed, robot.max_reverse_speed),
        (abs(rows.yaw_rate), robot.max_yaw_rate),
        (abs(rates[:, 3]), robot.max_acceleration),
        (abs(rates[:, 4]), robot.max_yaw_acceleration),
    ):
        assert values.max() <= limit * 1.001
    assert result.optimized == (method != "search")
    return result


def door(width, robot):
    walls = [Polyline([(3, -4), (3, 1.013 - width / 2)]), Polyline([(3, 1.013 + width / 2), (3, 4)])]
    return Scenario((0, -2, 0.4), (6, -2, 2), walls, bounds=ROOM, vehicle=robot)


def cluttered(seed):
    """Any body and limits, and for half of the seeds a rolling start."""
    rng = np.random.default_rng(seed)
    bodies = [{"radius": 0.4}, {"footprint": np.array(LONG) * 0.7}, {"body": [Circle((0.2, 0), 0.4)]}]
    speed, acceleration, yaw_rate, yaw_acceleration = rng.uniform(0.6, 2.0, 4)
    robot = DifferentialDrive(
        **bodies[seed % 3], max_speed=speed, max_reverse_speed=0.3 * (seed % 4 > 0), max_acceleration=acceleration,
        max_yaw_rate=yaw_rate, max_yaw_acceleration=yaw_acceleration,
    )  # fmt: skip
    rolling = (0.5 * speed, rng.uniform(-0.8, 0.8) * yaw_rate) if seed % 2 else ()
    corners = rng.uniform((2.5, -2), (5.5, 2), (5, 1, 2)) + rng.uniform(-0.7, 0.7, (5, 3, 2))
    start, goal = (0, 0, rng.uniform(-3, 3), *rolling), (8, 0, rng.uniform(-3, 3))
    return Scenario(start, goal, [Polygon(each) for each in corners], vehicle=robot)


@pytest.mark.parametrize("seed", range(6))
def test_every_method_crosses_clutter_and_optimising_saves_time(seed):
    search, obca, ciao = (planned(cluttered(seed), method).trajectory.duration for method in METHODS)
    assert max(obca, ciao) < 0.95 * search
    assert ciao == pytest.approx(obca, rel=0.1)


def test_a_robot_that_turns_very_slowly_is_optimised():
    planned(Scenario((0, 0, 0), (4, 0, 2), [Circle((2, 0), 0.3)], vehicle=DifferentialDrive(max_yaw_rate=0.1)), "obca")


def test_the_search_path_either_turns_or_drives():
    rows = planned(load_scenario("robot"), "search").trajectory
    assert not (rows.speed * rows.yaw_rate).any()
    assert abs(rows.yaw_rate).max() > 1


@pytest.mark.parametrize("method", METHODS)
def test_a_round_robot_passes_a_door_with_two_centimetres_to_spare(method):
    assert planned(door(0.72, DifferentialDrive(max_reverse_speed=0)), method).trajectory.length < 10


def test_a_long_robot_lines_up_with_a_door():
    planned(door(0.76, DifferentialDrive(footprint=LONG, max_reverse_speed=0)), "obca")


@pytest.mark.parametrize("robot", [DifferentialDrive(), DifferentialDrive(footprint=LONG)])
def test_a_door_that_is_too_narrow_is_no_path(robot):
    with pytest.raises(PlanningError) as caught:
        patiently(door(0.5, robot))
    assert caught.value.code == "no_path"


def test_a_long_robot_backs_out_of_a_corridor_to_turn_round_and_cannot_without_reverse():
    walls = [Polyline([(3, 4), (3, 0.4), (7, 0.4), (7, -0.4), (3, -0.4), (3, -4)])]
    scenario = Scenario((5, 0, 0), (4.5, 0, np.pi), walls, bounds=ROOM, vehicle=DifferentialDrive(footprint=LONG))
    assert 1.5 < planned(scenario, "obca").trajectory.x.min() < 2.6
    with pytest.raises(PlanningError, match="without reversing"):
        patiently(replace(scenario, vehicle=replace(scenario.vehicle, max_reverse_speed=0)))


@pytest.mark.parametrize("method", METHODS)
def test_a_turn_on_the_spot_goes_the_long_way_where_a_post_blocks_the_short(method):
    robot = DifferentialDrive(footprint=[(-0.1, -0.2), (1, -0.2), (1, 0.2), (-0.1, 0.2)], max_reverse_speed=0)
    rows = planned(Scenario((0, 0, 0), (0, 0, np.pi / 2), [Circle((0.6, 0.6), 0.1)], vehicle=robot), method).trajectory
    assert (rows.length, rows.yaw[-1]) == pytest.approx((0, -1.5 * np.pi), abs=1e-5)


@pytest.mark.parametrize("method", METHODS[1:])
def test_a_rolling_robot_does_not_stop_first(method):
    scenario = Scenario((0, 0, 0, 1.0, 0.5), (6, -2, 0), [box(2, -4, 3, -0.8)], vehicle=DifferentialDrive())
    rows = planned(scenario, method).trajectory
    assert rows.speed[rows.t < rows.duration - 2].min() > 0.6


@pytest.mark.parametrize("gap", [0.03, 0.053])
@pytest.mark.parametrize("method", METHODS[:2])
def test_a_long_robot_peels_off_a_wall_that_it_cannot_turn_beside_and_docks_there_again(method, gap):
    robot = DifferentialDrive(footprint=LONG, max_reverse_speed=0)
    walls = [box(-9, 0.3 + gap, 20, 1)]
    planned(Scenario((0, 0, 0), (9, -2, 0), walls, vehicle=robot), method)
    planned(Scenario((0, -2, 0), (9, 0, 0), walls, vehicle=robot), method)


def test_a_robot_swerves_to_stop_where_it_must_and_says_when_it_cannot():
    robot = DifferentialDrive(radius=0.1, max_speed=2, max_yaw_acceleration=4)
    scenario = Scenario((0, 0, 0, 2.0, 0.0), (5, 0, 0), [Circle((1.8, 0), 0.1)], vehicle=robot)
    planned(scenario, "search")
    with pytest.raises(PlanningError, match="robot cannot stop"):
        patiently(replace(scenario, obstacles=[box(0.5, -5, 0.6, 5)]))
