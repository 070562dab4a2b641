"""The planner node's decisions, with the real planner, follower and simulated car, on a clock of the test's own."""

import math
import random
import threading

import numpy as np
import pytest
import shapely

from obca_planner import Polygon, Scenario
from obca_planner.control import CONTROL_PERIOD, Follower, SimulatedCar, SimulatorSettings
from obca_planner.geometry.pose import Pose, place
from obca_planner.ros.logic.mission import Mission
from obca_planner.ros.logic.settings import MissionSettings
from obca_planner.ros.logic.worker import Worker
from obca_planner.ros.logic.world import Surroundings
from obca_planner.vehicles.car import Car, CarState

GOAL = Pose(40, 0, 0)


class Road:
    """A mission's host. Queries take no time unless `planner_is_slow`."""

    def __init__(self, imperfections=None, speed_noise=0.0):
        self.t, self.world, self.planner_is_slow = 0.0, Surroundings((), None), False
        self.car, self.follower = SimulatedCar(Car(), CarState(0, 0, 0), imperfections), Follower(Car())
        self.orders, self.reports, self.states = [], [], []
        self._noise, self._speed_noise = random.Random(0), speed_noise
        self._woken = threading.Event()
        self._workers = Worker(self._woken.set), Worker(self._woken.set)
        self.mission = Mission(self, *self._workers)
        self._sense()

    def now(self):
        return self.t

    def odometry(self):
        return self._report

    def surroundings(self):
        return self.world

    def template(self):
        return Scenario((0, 0, 0), (0, 0, 0), bounds=(-10, -6, 50, 6))

    def mission_settings(self):
        return MissionSettings()

    def publish(self, scenario, result):
        self.orders.append("plan")
        self.follower.follow(result.trajectory.poses, result.trajectory.t)

    def publish_stop(self):
        self.orders.append("stop")
        self.follower.stop("empty_path")

    def report(self, state, code="", message=""):
        self.reports.append((state, code))

    def report_failure(self, state, error, goal, query):
        self.report(state, error.code)

    def block(self, x, y, half_width):
        self.obstacle = shapely.box(x, y - half_width, x + 1, y + half_width)
        self.world = Surroundings((Polygon(self.obstacle.exterior.coords),), None)

    def run(self, seconds, until=lambda: False):
        end = self.t + seconds
        while self.t < end and not until():
            self.mission.tick()
            while busy := [worker for worker in self._workers[self.planner_is_slow :] if worker.busy]:
                self._woken.wait(0.01)
                self._woken.clear()
                busy[0].deliver()
            self.car.command(self.follower.step(self.t))
            self.car.advance(CONTROL_PERIOD)
            self.t += CONTROL_PERIOD
            self._sense()

    def cruise(self):
        self.mission.set_goal(GOAL)
        self.run(20, until=lambda: self.car.state.x > 5)
        self.orders.clear()
        self.states.clear()

    def assert_arrives(self, goal=GOAL):
        self.run(90, until=lambda: self.reports[-1][0] == "arrived" and not self.follower.is_active)
        assert self.reports[-1] == ("arrived", "")
        assert math.dist(self.car.state[:2], goal[:2]) < 0.06

    @property
    def clearance(self):
        bodies = shapely.polygons(place(Car().outline, np.array(self.states)[:, :3]))
        return shapely.distance(bodies, self.obstacle).min()

    def _sense(self):
        report = self.car.odometry(self.t)
        self.follower.observe(report)
        self._report = report._replace(speed=report.speed + self._noise.gauss(0, self._speed_noise))
        self.states.append(self.car.state)


@pytest.fixture(params=[(), (SimulatorSettings.imperfect(), 0.01)], ids=["perfect", "imperfect"])
def road(request, compiled):
    road = Road(*request.param)
    road.cruise()
    return road


def test_a_distant_obstacle_is_passed_without_stopping(road):
    road.block(25, 0, 1)
    road.assert_arrives()
    assert road.orders == ["plan"]
    assert min(state.speed for state in road.states if state.x < 30) > 0.5
    assert road.clearance > 0


def test_a_near_obstacle_stops_the_car_first(road):
    road.block(road.car.state.x + 3.7 + 3, 0, 1)
    road.assert_arrives()
    assert road.orders == ["stop", "plan"]
    assert road.clearance > 0


def test_a_slow_query_stops_the_car_and_is_made_again_from_rest(road):
    road.planner_is_slow = True
    road.block(25, 0, 1)
    road.run(6)
    assert road.orders == ["stop"]
    assert abs(road.car.state.speed) < 1e-6
    road.planner_is_slow = False
    road.assert_arrives()
    assert road.clearance > 0


def test_a_plan_that_was_blocked_while_it_was_being_made_never_goes_out(compiled):
    road = Road()
    road.mission.set_goal(GOAL)
    road.block(25, 0, 1)
    road.assert_arrives()
    assert road.orders == ["plan"]
    assert road.clearance > 0


def test_a_road_that_stays_closed_ends_the_goal(road):
    road.block(25, 0, 7)
    road.run(20)
    assert ("waiting", "no_path") in road.reports
    assert road.reports[-1] == ("failed", "no_path")
    road.world = Surroundings((), None)
    road.run(3)
    assert "plan" not in road.orders
    assert road.clearance > 0


def test_an_obstacle_behind_the_car_changes_nothing(road):
    road.block(0, 0, 1)
    road.assert_arrives()
    assert not road.orders


def test_a_goal_behind_the_car_replaces_the_old_one(road):
    goal = Pose(0, 3, 0)
    road.mission.set_goal(goal)
    road.assert_arrives(goal)
    assert road.orders == ["plan"]


def test_an_occupied_goal_stops_the_car(road):
    road.block(25, 4, 1)
    road.mission.set_goal(Pose(24, 4, 0))
    road.run(5)
    assert road.reports[-1] == ("failed", "goal_occupied")
    assert road.orders == ["stop"]


def test_a_goal_given_while_braking_waits_for_rest(road):
    road.mission.abort("cancelled", "")
    road.mission.set_goal(GOAL)
    road.run(5, until=lambda: "plan" in road.orders)
    assert abs(road.car.state.speed) < 0.1
    road.assert_arrives()


def test_only_a_large_jump_of_the_localisation_brings_a_new_plan(road):
    road.mission.relocalized(0.1)
    assert not road.orders
    road.mission.relocalized(0.5)
    road.assert_arrives()
    assert road.orders == ["stop", "plan"]
