"""H-OBCA's Table III: one and the same problem from no guess, from a straight line, and from the search path."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import shapely

from obca_planner.bench.outcome import Figures
from obca_planner.bench.paper_scenes import HOBCA
from obca_planner.budget import Budget
from obca_planner.geometry.pose import Floats, place
from obca_planner.optimization.obca import SOLVERS
from obca_planner.optimization.unguided import unguided
from obca_planner.options.planner import PlannerSettings
from obca_planner.planning import plan
from obca_planner.scenario import Scenario
from obca_planner.vehicles.bicycle import Limits, Motion
from obca_planner.vehicles.car import CarState

STEPS = 40
STEP_LENGTHS = {"reverse": 0.6, "parallel": 0.9}  # s, the paper's guesses
ITERATIONS = 200
SOLVER = "fatrop"


def zeros(scenario: Scenario, step: float) -> Motion:
    return _resting(scenario, np.zeros((STEPS + 1, 5)), step)


def straight_line(scenario: Scenario, step: float) -> Motion:
    return _resting(scenario, np.linspace(scenario.start, (*scenario.goal, 0, 0), STEPS + 1), step)


def search_path(scenario: Scenario, _: float) -> Motion:
    path = plan(replace(scenario, planner=PlannerSettings(method="search"))).trajectory
    times = np.linspace(0, path.duration, STEPS + 1)
    return Motion.through(np.array([path.state_at(t) for t in times]), np.diff(times))


def _resting(scenario: Scenario, states: Floats, step: float) -> Motion:
    states[0], states[-1, :3] = scenario.start, scenario.goal
    return Motion(states, np.tile([0.0, 0.0, step], (STEPS, 1)))


GUESSES: dict[str, Callable[[Scenario, float], Motion]] = {
    "no warm start": zeros, "straight line": straight_line, "search path": search_path,
}


def measure_guess(scene: str, start: CarState, guess: str) -> Figures:
    """`feasible` is the paper's success: the solver converged, and the body is clear at the steps, by shapely."""
    scenario = HOBCA.scenario(scene, start)
    limits, body = Limits.of(scenario.vehicle, scenario.planner.reserve), scenario.vehicle.outline
    obstacles = [each.points for each in scenario.static_obstacles if hasattr(each, "points")]
    began = time.perf_counter()
    transcription = unguided(GUESSES[guess](scenario, STEP_LENGTHS[scene]), limits, body, obstacles, scenario.margin)
    solution = SOLVERS[SOLVER](transcription.problem, Budget(math.inf), ITERATIONS)
    row = {"success": True, "plan_time": time.perf_counter() - began, "iterations": solution.iterations}
    if not solution.converged:
        return row | {"feasible": False}
    bodies = shapely.polygons(place(body, transcription.motion(solution.values).states[:, :3]))
    gap = shapely.distance(bodies[:, None], [shapely.Polygon(each) for each in obstacles]).min()
    return row | {"feasible": bool(gap > scenario.margin - 1e-3)}
