"""Scenes that are solvable by construction, and a judge of trajectories. Both rest on shapely, not on the planner."""

from dataclasses import replace

import numpy as np
import shapely

from obca_planner import Car, Circle, Ellipse, Moving, Polygon, Polyline, Scenario, plan


def patiently(scenario, previous=None, **settings):
    """A plan that a busy machine cannot cut short, with any other planner settings."""
    return plan(replace(scenario, planner=replace(scenario.planner, time_limit=300, **settings)), previous=previous)


def box(left, bottom, right, top):
    return Polygon([(left, bottom), (right, bottom), (right, top), (left, top)])


def yard(door):
    """A fence around the origin, with a door of this width at x = -6."""
    return Polyline([(-6, door / 2), (-6, 5), (8, 5), (8, -5), (-6, -5), (-6, -door / 2)])


def bodies(outline, poses):
    x, y, yaw = np.atleast_2d(poses).T[..., None]
    u, v = np.asarray(outline).T
    return shapely.polygons(
        np.stack([x + np.cos(yaw) * u - np.sin(yaw) * v, y + np.sin(yaw) * u + np.cos(yaw) * v], -1)
    )


def shape_of(obstacle):
    if isinstance(obstacle, Polygon):
        return shapely.make_valid(shapely.Polygon(obstacle.points))
    if isinstance(obstacle, Polyline):
        return shapely.LineString(obstacle.points)
    radii, yaw = (obstacle.radii, obstacle.yaw) if isinstance(obstacle, Ellipse) else ((obstacle.radius,) * 2, 0)
    angles = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    return bodies(np.c_[np.cos(angles), np.sin(angles)] * radii, (*obstacle.center, yaw))[0]


def shapes_of(scenario):
    shapes = [shape_of(obstacle) for obstacle in scenario.obstacles if not isinstance(obstacle, Moving)]
    if scenario.bounds:
        shapes.append(shapely.box(*scenario.bounds).exterior)
    if grid := scenario.map:
        unknown = (grid.cells < 0) & (not scenario.occupancy.allow_unknown)
        rows, columns = np.nonzero((grid.cells >= scenario.occupancy.threshold) | unknown)
        corners = grid.origin.to_world(np.c_[columns, rows] * grid.resolution)
        square = np.array([(0, 0), (1, 0), (1, 1), (0, 1)]) * grid.resolution
        shapes += [
            *bodies(square, np.c_[corners, np.full(len(rows), grid.origin.yaw)]),
            shapely.LinearRing(grid.corners),
        ]
    return shapes


def clearances(scenario, poses):
    shapes = shapes_of(scenario)
    if not shapes:
        return np.full(len(poses), np.inf)
    found = shapely.STRtree(shapes).query_nearest(
        bodies(scenario.vehicle.outline, poses), return_distance=True, all_matches=False
    )
    return found[1]


def true_bodies(vehicle, poses):
    """From the shapes that were given, and not from the outline that the planner makes of them."""
    rings = [np.array(shape_of(shape).exterior.coords) for shape in vehicle.shapes]
    return shapely.union_all([bodies(ring, poses) for ring in rings], axis=0)


def clearances_in_time(scenario, trajectory, interval=0.01):
    """To the moving obstacles."""
    times = np.arange(0, trajectory.t[-1], interval)
    poses = np.column_stack([np.interp(times, trajectory.t, column) for column in trajectory.poses.T])
    cars, least = bodies(scenario.vehicle.outline, poses), np.full(len(times), np.inf)
    for mover in (each for each in scenario.obstacles if isinstance(each, Moving)):
        if mover.poses is None:
            frames = np.outer(times, [*mover.velocity, 0])
        else:
            frames = np.column_stack([np.interp(times, mover.poses[:, 0], a) for a in mover.poses[:, 1:].T])
        if isinstance(mover.shape, Circle):
            centers = shapely.centroid(bodies(np.eye(3)[:, :2] * 1e-9 + mover.shape.center, frames))
            least = np.minimum(least, shapely.distance(cars, centers) - mover.shape.radius)
        else:
            shapes = bodies(shapely.get_coordinates(shape_of(mover.shape)), frames)
            least = np.minimum(least, shapely.distance(cars, shapes))
    return least


def signed_distance(first, second):
    """Of two convex polygons, from their Minkowski difference."""
    points = shapely.get_coordinates(first)[:, None] - shapely.get_coordinates(second)
    difference, origin = shapely.linestrings(points.reshape(-1, 2)).convex_hull, shapely.Point(0, 0)
    return difference.exterior.distance(origin) * (-1 if difference.contains(origin) else 1)


def fine_poses(trajectory, between=3):
    rows = np.arange(len(trajectory))
    at = np.linspace(0, rows[-1], between * rows[-1] + 1)
    return np.column_stack([np.interp(at, rows, column) for column in trajectory.poses.T])


def assert_drivable(scenario, trajectory, goal=None):
    """Clear, within the limits, true to the bicycle model, and from the start to the goal."""
    car, goal = scenario.vehicle, scenario.goal if goal is None else goal
    clear = clearances(scenario, fine_poses(trajectory))
    assert clear.min() > 0
    assert clear.min() >= min(scenario.margin, clear[0] - 0.001, clear[-1] - 0.001)
    assert np.allclose(trajectory.state_at(0), scenario.start, rtol=0, atol=2e-4)
    assert np.hypot(trajectory.x[-1] - goal[0], trajectory.y[-1] - goal[1]) < 0.003
    assert abs(np.sin((trajectory.yaw[-1] - goal[2]) / 2)) < 0.0011
    assert trajectory.speed[-1] == 0
    if len(trajectory) == 1:
        return
    dt = np.diff(trajectory.t)
    assert 0 < dt.min() <= dt.max() <= 0.05
    for values, limit in (
        (trajectory.speed, car.max_speed),
        (-trajectory.speed, car.max_reverse_speed),
        (abs(trajectory.steering), car.max_steering_angle),
        (abs(np.diff(trajectory.speed)) / dt, car.max_acceleration),
        (abs(np.diff(trajectory.steering)) / dt, car.max_steering_rate),
    ):
        assert values.max() <= limit * 1.001
    assert np.allclose(np.diff(trajectory.speed), trajectory.acceleration[:-1] * dt, atol=1e-9)
    speed, yaw, steering = ((a[1:] + a[:-1]) / 2 for a in (trajectory.speed, trajectory.yaw, trajectory.steering))
    rates = np.c_[np.cos(yaw), np.sin(yaw), np.tan(steering) / car.wheelbase] * speed[:, None]
    assert abs(np.diff(trajectory.poses, axis=0) - rates * dt[:, None]).max() < 1e-3


def leg_lengths(trajectory):
    steps = (trajectory.speed[1:] + trajectory.speed[:-1]) / 2 * np.diff(trajectory.t)
    steps = steps[steps != 0]
    return np.add.reduceat(steps, np.flatnonzero(np.r_[True, np.diff(np.sign(steps)) != 0]))


def random_car(rng, forward_only=False, shaped=False):
    length = np.exp(rng.uniform(np.log(0.5), np.log(12)))
    wheelbase, rear, side = (
        length * rng.uniform(0.5, 0.7),
        length * rng.uniform(0.05, 0.25),
        length * rng.uniform(0.12, 0.3),
    )
    front, speed = length - rear, rng.uniform(0.8, 3)
    forks = [
        (front, side),
        (-rear, side),
        (-rear, -side),
        (front, -side),
        (front, -side / 2),
        (wheelbase, 0),
        (front, side / 2),
    ]
    nosed = [(front, 0), (wheelbase, side), (-rear, side * 0.8), (-rear, -side * 0.8), (wheelbase, -side)]
    return Car(
        wheelbase, front - wheelbase, rear, 2 * side, speed, 0.0 if forward_only else speed * rng.uniform(0.4, 1),
        rng.uniform(0.4, 2), rng.uniform(0.4, 0.75), rng.uniform(0.3, 1.2) * (2 if length < 1.5 else 1),
        footprint=(forks, nosed)[rng.integers(2)] if shaped else None,
    )  # fmt: skip


def random_drive(rng, car):
    poses, gear, step = [np.array([0, 0, rng.uniform(-np.pi, np.pi)])], 1, car.length / 50
    for _ in range(rng.integers(2, 8)):
        curvature = rng.uniform(-0.85, 0.85) * car.max_curvature
        gear *= -1 if car.max_reverse_speed and rng.random() < 0.3 else 1
        for _ in range(rng.integers(15, 90)):
            heading = poses[-1][2] + gear * step * curvature / 2
            poses.append(poses[-1] + gear * step * np.array([np.cos(heading), np.sin(heading), curvature]))
    return np.array(poses)


def random_obstacle(rng, center, size):
    kind = rng.integers(5)
    if kind == 0:
        return Circle(tuple(center), size * rng.uniform(0.02, 0.6))
    if kind == 1:
        return Polyline(center + np.cumsum(rng.normal(0, size, (rng.integers(2, 5), 2)), axis=0))
    if kind == 2:
        return Ellipse(tuple(center), tuple(size * rng.uniform(0.1, 0.8, 2)), rng.uniform(0, 3))
    return Polygon(center + rng.uniform(-size, size, (rng.integers(3, 7), 2)))  # often concave or self-crossing


def cluttered_scene(seed, obstacles=120, room=0.01):
    """A random car, and clutter right up to `room` of its length beyond the margin around a random drive."""
    rng = np.random.default_rng(seed)
    car = random_car(rng, forward_only=seed % 5 == 3, shaped=seed % 4 == 2)
    poses, margin = random_drive(rng, car), round(car.length * rng.uniform(0, 0.02), 3)
    swept = shapely.STRtree(bodies(car.outline, poses))
    centers = poses[rng.integers(len(poses), size=3 * obstacles), :2] + rng.normal(0, car.length, (3 * obstacles, 2))
    candidates = [random_obstacle(rng, center, 0.3 * car.length) for center in centers]
    near = swept.query([shape_of(each) for each in candidates], "dwithin", margin + room * car.length)[0]
    clutter = [each for number, each in enumerate(candidates) if number not in near][:obstacles]
    return Scenario(poses[0], poses[-1], clutter, margin=margin, vehicle=car)
