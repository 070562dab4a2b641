"""Scenario, TPCAP and map_server files."""

from obca_planner.formats.map_reader import load_map
from obca_planner.formats.scenario_reader import (
    bundled_scenes,
    load_bundled,
    load_scenario,
    require_planar,
    scenario_files,
)
from obca_planner.formats.scenario_writer import save_scenario

__all__ = [
    "bundled_scenes", "load_bundled", "load_map", "load_scenario", "require_planar", "save_scenario", "scenario_files",
]
