"""Plans of the real planner, driven in the simulator and judged with shapely."""

import math
import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import shapely
from driving_rig import distances, manoeuvre
from judging import CASES, PAPER_STARTS, needs_shared, verdict

from obca_planner import Scenario, load_scenario, plan
from obca_planner.control import FollowerSettings, SimulatorSettings, drive


@cache
def paper_plans(scene):
    scenarios = [replace(load_scenario(scene), start=start) for start in PAPER_STARTS]
    return [(scenario, plan(scenario).trajectory) for scenario in scenarios]


def touches_anything(scenario, driven):
    corners = np.array([3.7 + 1j, -1 + 1j, -1 - 1j, 3.7 - 1j])
    bodies = (driven.x + 1j * driven.y)[:, None] + np.exp(1j * driven.yaw)[:, None] * corners
    obstacles = shapely.union_all([shapely.Polygon(obstacle.points) for obstacle in scenario.obstacles])
    shapely.prepare(obstacles)
    return shapely.intersects(obstacles, shapely.polygons(np.stack([bodies.real, bodies.imag], axis=-1))).any()


def assert_parked(scenario, result, position, heading):
    driven, (x, y, yaw) = result.trajectory, scenario.goal
    assert result.arrived, (scenario.start, result.reason)
    assert driven.speed[-1] == 0
    assert math.hypot(driven.x[-1] - x, driven.y[-1] - y) <= position, scenario.start
    assert abs(math.remainder(driven.yaw[-1] - yaw, math.tau)) <= heading, scenario.start
    assert not touches_anything(scenario, driven), scenario.start


@pytest.mark.parametrize("scene", ["reverse", "parallel"])
def test_a_perfect_car_parks_from_every_paper_start(scene):
    for scenario, planned in paper_plans(scene):
        result = drive(scenario, planned)
        assert_parked(scenario, result, 0.02, 0.01)
        assert distances(result.trajectory.poses[::4], planned.poses).max() <= 0.02, scenario.start
        assert result.trajectory.gear_changes >= planned.gear_changes


@pytest.mark.parametrize("scene", ["reverse", "parallel"])
def test_an_imperfect_car_parks_from_every_paper_start(scene):
    for seed, (scenario, planned) in enumerate(paper_plans(scene)):
        imperfections = replace(SimulatorSettings.imperfect(seed), wheelbase_error=0.03 * (-1) ** seed)
        assert_parked(scenario, drive(scenario, planned, imperfections), 0.05, math.radians(1))


@needs_shared
@pytest.mark.parametrize("scene", ["reverse", "parallel"])
def test_the_driven_motion_passes_the_referee(scene):
    for scenario, planned in paper_plans(scene)[::8]:
        driven = drive(scenario, planned).trajectory
        assert verdict(CASES / "paper" / f"{scene}.yaml", driven, start=scenario.start)["faults"] == []


def test_the_result_reports_the_true_errors():
    planned = manoeuvre([(1, 0, 0)])
    scenario = Scenario(start=(0, 0.2, 0), goal=(1, 0, 0))
    result = drive(scenario, planned)
    x, y, yaw = result.trajectory.poses[-1]
    assert not result.arrived and result.reason.startswith("missed_goal")
    assert result.tracking_error == pytest.approx(0.2, abs=1e-3)
    assert (result.position_error, result.heading_error) == pytest.approx((math.hypot(x - 1, y), abs(yaw)))
    assert drive(scenario, planned, settings=FollowerSettings(position_tolerance=0.3, heading_tolerance=0.3)).arrived


def test_the_follower_loads_neither_the_planner_nor_a_compiler():
    heavy = "{'numba', 'casadi', 'rclpy', 'matplotlib', 'obca_planner.planning'}"
    code = f"import sys, obca_planner.control; print(sorted({heavy} & set(sys.modules)))"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert loaded.stdout.strip() == "[]"
