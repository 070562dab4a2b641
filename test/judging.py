"""Access to the shared cases and their referee, for the tests that use them."""

import importlib.util
from functools import cache
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"
CASES = SHARED / "cases"
PAPER_STARTS = [(float(x), y, 0.0) for x in range(-9, 10) for y in (6.5, 8.0, 9.5)]

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="../shared is absent")


@cache
def referee():
    spec = importlib.util.spec_from_file_location("referee", SHARED / "referee.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def verdict(path, trajectory, **changes):
    """The referee's verdict on a trajectory for the scenario file at `path`, with `changes` to its keys."""
    scenario = {**referee().read_scenario(path), **changes}
    return referee().judge(scenario, trajectory.columns)
