"""The scenario that a node's parameters ask for."""

from obca_planner.control.crowd import crowd_scene
from obca_planner.errors import invalid_input
from obca_planner.formats import load_scenario, require_planar
from obca_planner.ros.logic.settings import CrowdSettings
from obca_planner.scenario import Scenario

WALKING_TIME = 3600.0  # s


def chosen_scenario(source: str, crowd: CrowdSettings) -> Scenario:
    """Raises `PlanningError`."""
    if source and crowd.people:
        raise invalid_input("both scenario and crowd.people are set. Remove one.")
    if crowd.people:
        return crowd_scene(crowd.seed, crowd.people, WALKING_TIME)
    if source:
        return require_planar(load_scenario(source), "a ROS 2 node")
    return Scenario((0, 0, 0), (0, 0, 0))  # type: ignore[arg-type]
