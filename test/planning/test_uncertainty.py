"""The chance constraint, against a seeded Monte Carlo run in shapely."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from oracle import bodies, box, patiently, shapes_of

from obca_planner import PlanningError, Scenario, Uncertainty, load_scenario

CORRELATED = np.array([[4.0, 3.0, 0.3], [3.0, 9.0, 0.0], [0.3, 0.0, 0.25]]) * 1e-4


def share_within_margin(scenario, trajectory, covariance, runs=400):
    """Of drives with one pose error each, the share that comes within the margin at any time."""
    errors = np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance, runs)
    poses = (trajectory.poses[::4, None] + errors).reshape(-1, 3)
    cars = bodies(scenario.vehicle.outline, poses)
    hits = shapely.STRtree(shapes_of(scenario)).query(cars, "dwithin", scenario.margin)
    return len(set(hits[0] % runs)) / runs


@pytest.mark.parametrize("formulation", ["planes", "distance"])
def test_the_risk_is_held_and_would_not_be_without(formulation):
    scenario = load_scenario("parallel")
    careful = patiently(replace(scenario, uncertainty=Uncertainty(CORRELATED, 0.1)), formulation=formulation)
    assert careful.optimized
    assert share_within_margin(scenario, careful.trajectory, CORRELATED) <= 0.1
    assert share_within_margin(scenario, patiently(scenario).trajectory, CORRELATED) > 0.3


def test_only_the_separating_direction_counts():
    """A slanted door with 15 cm a side: half a metre of doubt along it is harmless, and across it is not."""
    turn = np.array([[0.8, -0.6, 0], [0.6, 0.8, 0], [0, 0, 1]])
    walls = [type(wall)(wall.points @ turn[:2, :2].T) for wall in (box(9, 1.15, 11, 40), box(9, -40, 11, -1.15))]
    door = Scenario((0, 0, 0.6435), (16, 12, 0.6435), walls, bounds=(-6, -6, 24, 20))
    along, across = (turn @ np.diag(variances) @ turn.T for variances in ([0.25, 1e-4, 0], [1e-4, 0.25, 0]))
    trajectory = patiently(replace(door, uncertainty=Uncertainty(along))).trajectory
    assert share_within_margin(door, trajectory, along) <= 0.01
    with pytest.raises(PlanningError, match="uncertainty") as caught:
        patiently(replace(door, uncertainty=Uncertainty(across)))
    assert caught.value.code == "no_path"


def test_a_goal_that_is_too_tight_for_the_doubt_is_named():
    with pytest.raises(PlanningError, match=r"needs 0\.\d+ m more room at the goal") as caught:
        patiently(replace(load_scenario("reverse"), uncertainty=Uncertainty([0.02, 0.02, 0])))
    assert caught.value.code == "goal_occupied"
