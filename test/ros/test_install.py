"""The nodes as colcon and pip install them."""

import math
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from ros_rig import NODES, PATIENT, Rig

import obca_planner
from obca_planner.planning import least_clearance


def test_colcon_built_executables_park_a_car(installed):
    prefix, environment = installed
    scenario = obca_planner.load_scenario("reverse")
    with Rig(namespace="") as rig:
        for name in NODES:
            rig.start(name, {"scenario": "reverse", **PATIENT}, [str(prefix / "lib/obca_planner" / name)], environment)
        rig.wait_until_ready()
        rig.wait_until_connected()
        rig.forget()
        rig.send_goal(scenario.goal)
        rig.wait_until_parked(scenario.goal)
        assert math.dist(rig.car[:2], scenario.goal[:2]) < 0.1
        assert abs(rig.car.yaw - scenario.goal.yaw) < 0.05
        assert least_clearance(scenario, rig.driven()) > 0
        assert [rig.stop(name) for name in NODES] == [0, 0, 0]


def test_colcon_puts_obca_in_both_places(installed, tmp_path):
    prefix, environment = installed
    assert str(prefix / "bin") in environment["PATH"].split(os.pathsep)
    for program in (prefix / "bin/obca", prefix / "lib/obca_planner/obca"):
        assert b"drive" in subprocess.check_output([program, "--help"], env=environment, cwd=tmp_path)
    where = [sys.executable, "-c", "import obca_planner; print(obca_planner.__file__)"]
    assert subprocess.check_output(where, env=environment, cwd=tmp_path, text=True).startswith(str(prefix))


def test_a_node_runs_from_a_wheel(from_wheel):
    prefix, _, environment = from_wheel
    with Rig() as rig:
        rig.start_all(["simulator"], command=[str(prefix / "lib/obca_planner/simulator")], environment=environment)
        assert rig.wait_until(lambda: rig.motion, "odometry")


def test_the_follower_and_the_simulator_start_without_numba_and_casadi():
    code = "import sys, obca_planner.ros.path_follower_node, obca_planner.ros.simulator_node; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=Path(__file__).parents[2], text=True).split()
    assert "rclpy" in loaded
    assert not {"numba", "casadi"} & set(loaded)


@pytest.mark.parametrize(
    ("parameters", "complaint"),
    [
        ({"vehicle.max_steering_angle": 35}, "degrees"),
        ({"scenario": "nowhere.yaml"}, "nowhere.yaml"),
        ({"scenario": "quadrotor"}, "needs a car or a differential drive"),
    ],
)
def test_a_bad_parameter_at_start_up_is_explained(parameters, complaint):
    with Rig() as rig:
        rig.start("path_follower", parameters)
        assert rig.processes["path_follower"].wait(120) == 2
        assert complaint in rig.log
        assert "Traceback" not in rig.log


@pytest.mark.skipif(not Path("/proc").is_dir(), reason="start-up is watched through /proc")
@pytest.mark.parametrize("name", NODES)
def test_an_interrupt_during_start_up_is_a_clean_exit(name):
    with Rig() as rig:
        rig.start(name)
        process = rig.processes.pop(name)
        while "numpy" not in Path(f"/proc/{process.pid}/maps").read_text() and process.poll() is None:
            time.sleep(0.005)
        process.send_signal(signal.SIGINT)
        assert process.wait(120) == 0
        assert "Traceback" not in rig.log
