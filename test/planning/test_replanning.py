"""plan(previous=...) skips the search after a small change, and is as safe as any plan after a large one."""

from dataclasses import replace

import pytest
from oracle import assert_drivable, box, patiently

from obca_planner import DifferentialDrive, PlanningError, load_scenario
from obca_planner.planning import least_clearance


@pytest.fixture(scope="module")
def scenario():
    return load_scenario("parallel")


@pytest.fixture(scope="module")
def previous(scenario):
    return patiently(scenario)


@pytest.mark.parametrize(
    "change",
    [
        lambda *_: {"start": (-6.2, 9.4, 0.03)},
        lambda *_: {"start": (-6, 9.5, 6.3)},
        lambda *_: {"goal": (-1.3, 4.1, 0.01)},
        lambda scenario, _: {"obstacles": [*scenario.obstacles, box(3, 5, 6, 5.2)]},
        lambda _, previous: {"start": previous.trajectory.state_at(3.0)},
        lambda _, previous: {"start": previous.trajectory.state_at(13.0)},
    ],
    ids=["start", "a whole turn", "goal", "obstacle", "rolling", "reversing"],
)
def test_a_small_change_needs_no_search(scenario, previous, change):
    changed = replace(scenario, **change(scenario, previous))
    result = patiently(changed, previous)
    assert (result.optimized, result.timings["search"]) == (True, 0)
    assert result.trajectory.duration < 1.03 * patiently(changed).trajectory.duration
    assert_drivable(changed, result.trajectory)


def test_a_plan_that_is_still_clear_is_kept_and_one_that_is_not_is_mended(scenario, previous):
    far = replace(scenario, obstacles=[*scenario.obstacles, box(15, 5, 16, 6)])
    assert patiently(far, previous).trajectory.poses == pytest.approx(previous.trajectory.poses, abs=1e-5)
    near = replace(scenario, obstacles=[*scenario.obstacles, box(-3.1, 2.5, -2.85, 5)])
    assert least_clearance(near, previous.trajectory) < 0.05
    assert_drivable(near, patiently(near, previous).trajectory)


@pytest.mark.parametrize("change", [{"start": (8, 8, 0)}, {"goal": (12, 8, 0)}, {"vehicle": DifferentialDrive()}])
def test_a_large_change_is_planned_afresh(scenario, previous, change):
    changed = replace(scenario, **change)
    assert patiently(changed, previous).trajectory.duration == patiently(changed).trajectory.duration


def test_a_new_wall_across_the_old_plan_is_not_driven_through(scenario, previous):
    walled = replace(scenario, obstacles=[*scenario.obstacles, box(-3, 5.3, 3, 5.4)], bounds=(-20, 0, 20, 15))
    with pytest.raises(PlanningError) as caught:
        patiently(walled, previous)
    assert caught.value.code == "no_path"


def test_previous_must_be_a_result(scenario, previous):
    with pytest.raises(PlanningError, match="must be a result of plan"):
        patiently(scenario, previous.trajectory)
