"""Plans among moving obstacles, judged in space and time by shapely alone."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from file_forms import contents

from obca_planner import Circle, load_scenario, plan
from obca_planner.bench.traffic import leaving_car, pedestrian

pytestmark = pytest.mark.usefixtures("compiled")

CAR = np.array([3.7 + 1j, -1 + 1j, -1 - 1j, 3.7 - 1j])
INTERVAL = 0.01  # s
SAMPLE = {
    **{f"{make.__name__} {seed}": (make, seed) for make in (pedestrian, leaving_car) for seed in range(0, 100, 17)},
    **{name: (load_scenario, name) for name in ("pedestrian", "leaving_car")},
}


def placed(corners, x, y, yaw):
    points = (x + 1j * y)[:, None] + np.exp(1j * yaw)[:, None] * corners
    return np.stack([points.real, points.imag], axis=-1)


def gaps(shapes, mover, times):
    """From each of `shapes` to the mover at that time."""
    if mover.poses is None:
        frames = (mover.velocity[0] * times, mover.velocity[1] * times, 0 * times)
    else:
        frames = [np.interp(times, mover.poses[:, 0], mover.poses[:, column]) for column in (1, 2, 3)]
    if isinstance(mover.shape, Circle):
        centers = shapely.points(placed(np.array([complex(*mover.shape.center)]), *frames)[:, 0])
        return shapely.distance(shapes, centers) - mover.shape.radius
    return shapely.distance(shapes, shapely.polygons(placed(mover.shape.points @ (1, 1j), *frames)))


def parked_cars(scenario):
    return shapely.MultiPolygon([shapely.Polygon(each.points) for each in scenario.static_obstacles])


def clearance(scenario, trajectory):
    times = np.arange(0, trajectory.duration, INTERVAL)
    bodies = shapely.polygons(placed(CAR, *(np.interp(times, trajectory.t, each) for each in trajectory.poses.T)))
    (mover,) = scenario.moving_obstacles
    return min(gaps(bodies, mover, times).min(), shapely.distance(bodies[::4], parked_cars(scenario)).min())


@pytest.mark.parametrize(("make", "which"), SAMPLE.values(), ids=SAMPLE)
def test_the_mover_is_in_the_way_and_the_plan_is_clear_at_every_instant(make, which):
    scenario = make(which)
    assert clearance(scenario, plan(replace(scenario, obstacles=scenario.static_obstacles)).trajectory) <= 0
    trajectory = plan(scenario).trajectory
    assert clearance(scenario, trajectory) > scenario.margin - 1e-3
    assert trajectory.poses[-1] == pytest.approx(scenario.goal, abs=1e-3)


@pytest.mark.parametrize("make", [pedestrian, leaving_car])
def test_the_mover_keeps_off_the_parked_cars_and_the_start_and_clears_the_aisle(make):
    times = np.arange(0, 80, 0.2)
    for scenario in map(make, range(0, 100, 3)):
        (mover,) = scenario.moving_obstacles
        waiting = shapely.polygons(placed(CAR, *np.array([scenario.start.pose]).T))
        assert gaps(parked_cars(scenario), mover, times).min() > 0
        assert gaps(waiting, mover, times).min() > 2 * scenario.margin
        assert gaps(shapely.box(-20, 5, 14, 11.5), mover, times[-1:]) > 0


@pytest.mark.parametrize("make", [pedestrian, leaving_car])
def test_a_seed_gives_one_variation(make):
    assert contents(make(1)) == contents(make(1)) != contents(make(3))
