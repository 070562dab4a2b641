"""Least penetration, with each depth measured again by shapely."""

from dataclasses import replace

import numpy as np
import pytest
from oracle import bodies, box, fine_poses, patiently, shape_of, signed_distance

from obca_planner import Car, Circle, Moving, OccupancyGrid, PlanningError, Scenario, load_scenario


def gap(width, start=(0, 1, 0), **changes):
    walls = [box(12, width / 2, 14, 5), box(12, -5, 14, -width / 2)]
    return Scenario(start, (26, -1, 0), walls, bounds=(-3, -5, 32, 5), **changes)


def depths(scenario, poses):
    cars = bodies(scenario.vehicle.outline, poses)
    return np.array([[-signed_distance(car, shape_of(wall)) for wall in scenario.obstacles] for car in cars])


@pytest.mark.parametrize("formulation", ["planes", "signed_distance"])
def test_a_narrow_gap_costs_five_centimetres_a_side(formulation):
    scenario = gap(1.9)
    result = patiently(scenario, least_penetration=True, formulation=formulation)
    trajectory, worst = result.trajectory, result.penetration
    assert depths(scenario, trajectory.poses).max(axis=0) == pytest.approx([0.05, 0.05], abs=0.003)
    at_that_time = depths(scenario, [trajectory.state_at(worst.time).pose])[0, worst.obstacle]
    assert (worst.depth, -result.clearance, at_that_time) == pytest.approx([0.05] * 3, abs=0.003)
    assert (result.optimized, trajectory.gear_changes) == (True, 0)
    assert trajectory.speed[(trajectory.x > 5) & (trajectory.x < 20)].min() > 1


def test_it_has_to_be_asked_for():
    with pytest.raises(PlanningError) as caught:
        patiently(gap(1.7))
    assert caught.value.code == "no_path"


def test_there_is_no_slack_where_a_clear_way_exists():
    for formulation in ("planes", "signed_distance"):
        result = patiently(load_scenario("parallel"), least_penetration=True, formulation=formulation)
        assert result.penetration is None
        assert result.clearance >= 0.05


def test_the_wider_of_two_gaps_is_taken():
    walls = [box(12, 4.9, 14, 6), box(12, 0.6, 14, 3.1), box(12, -6, 14, -0.6)]
    scenario = Scenario((0, 0, 0), (26, 0, 0), walls, bounds=(-3, -6, 32, 6))
    result = patiently(scenario, least_penetration=True)
    assert result.penetration.depth == pytest.approx(0.1, abs=0.005)
    assert depths(scenario, fine_poses(result.trajectory, 1)).max() == pytest.approx(0.1, abs=0.005)


def test_a_goal_that_overlaps_a_post_is_reached():
    scenario = Scenario((0, 0, 0), (10, 0, 0), [box(0, 5, 1, 6), Circle((13.9, 0), 0.3)])
    worst = patiently(scenario, least_penetration=True).penetration
    assert (worst.depth, worst.obstacle) == (pytest.approx(0.1, abs=0.002), 1)
    assert str(worst).startswith("the body reaches 0.100 m into obstacle 2 at ")


def test_a_car_that_stands_at_the_goal_already_is_told_its_depth():
    result = patiently(Scenario((0, 0, 0), (0, 0, 0), [box(3.6, 0, 6, 6)]), least_penetration=True)
    assert (len(result.trajectory), result.penetration.depth) == (1, pytest.approx(0.1, abs=0.001))


def test_a_mover_that_cannot_be_missed_shares_its_depth_with_the_kerb():
    scenario = Scenario((0, 0, 0), (24, 0, 0), [Moving(box(30, 0.9, 34, 3), (-2, 0))], bounds=(-3, -1.05, 36, 1.4))
    depth = patiently(scenario, least_penetration=True).penetration.depth
    assert 0.025 <= depth < 0.035  # an even share is the least possible; straight on it is 0.1


def test_a_ball_in_a_map():
    cells = np.zeros((40, 160), np.int8)
    cells[:11, 80:90] = cells[29:, 80:90] = 100
    scenario = Scenario((2, 2, 0), (14, 2, 0), map=OccupancyGrid(cells, 0.1), vehicle=Car(body=[Circle((0, 0), 1.0)]))
    worst = patiently(scenario, least_penetration=True, formulation="signed_distance").penetration
    assert (worst.depth, worst.obstacle) == (pytest.approx(0.1, abs=0.003), None)


def test_a_lost_margin_is_not_called_clear():
    result = patiently(gap(2.3, margin=0.3), least_penetration=True)
    assert (result.penetration.depth, result.clearance) == (0.0, pytest.approx(0.15, abs=0.003))


def test_a_solid_wall_stays_no_path():
    with pytest.raises(PlanningError, match="Nor is there a way") as caught:
        patiently(replace(gap(1.9), obstacles=[box(12, -5, 14, 5)]), least_penetration=True)
    assert caught.value.code == "no_path"
