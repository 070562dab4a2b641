"""Independent geometry and dynamics in three dimensions, from scipy alone."""

import itertools

import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from obca_planner import Box, Ellipsoid, FreeFlyer, Polyhedron, Quadrotor, Sphere

_HEIGHTS = np.linspace(-1, 1, 4001)
_TURNS = np.arange(4001) * np.pi * (3 - np.sqrt(5))
DIRECTIONS = np.column_stack([*(np.sqrt(1 - _HEIGHTS**2) * [np.cos(_TURNS), np.sin(_TURNS)]), _HEIGHTS])


def turned(angles):
    return Rotation.from_euler("xyz", np.array(angles)).as_matrix()


def random_solid(random):
    center, lengths, angles = random.uniform(-1, 1, 3), random.uniform(0.2, 2, 3), random.uniform(-3, 3, 3)
    match random.integers(4):
        case 0:
            return Box(center, lengths, angles)
        case 1:
            return Polyhedron(center + random.normal(size=(random.integers(4, 10), 3)))
        case 2:
            return Sphere(center, lengths[0])
    return Ellipsoid(center, lengths, angles)


def vertices(solid):
    if isinstance(solid, Polyhedron):
        return solid.points
    return np.array(list(itertools.product((-0.5, 0.5), repeat=3))) * solid.size @ turned(solid.rotation).T + solid.center


def heights(solid, normals):
    """How far the solid reaches along each unit normal."""
    if isinstance(solid, Sphere):
        return normals @ solid.center + solid.radius
    if isinstance(solid, Ellipsoid):
        return normals @ solid.center + np.linalg.norm(normals @ turned(solid.rotation) * solid.radii, axis=-1)
    return (normals @ vertices(solid).T).max(axis=-1)


def signed_distance(solid, point, shape):
    """For the body `point + shape u`: the best gap over all directions, by ever finer brute force."""

    def gaps(normals):
        normals = normals / np.linalg.norm(normals, axis=-1, keepdims=True)
        return normals @ point - np.linalg.norm(normals @ shape, axis=-1) - heights(solid, normals)

    faces = ConvexHull(vertices(solid)).equations[:, :3] if isinstance(solid, Box | Polyhedron) else np.empty((0, 3))
    candidates = np.vstack([DIRECTIONS, faces])
    best = candidates[gaps(candidates).argmax()]
    for spread in np.geomspace(0.05, 1e-5, 24):
        candidates = np.vstack([best, best + spread * DIRECTIONS[::8]])
        best = candidates[gaps(candidates).argmax()]
    return float(gaps(best))


def clearances(scenario, states):
    """The body's signed distance at each state: exact near the least, and elsewhere understated."""
    vehicle, least = scenario.vehicle, np.full(len(states), np.inf)
    points, shapes = vehicle.positions(states), turned(vehicle.attitudes(states)) * vehicle.semi_axes
    if scenario.bounds:
        rooms = np.minimum(points - scenario.bounds[:3], scenario.bounds[3:] - points) - np.linalg.norm(shapes, axis=2)
        least = rooms[:, : len(vehicle.position)].min(axis=1)
    normals = np.vstack([DIRECTIONS[::4], np.eye(3), -np.eye(3)])
    fronts = points @ normals.T - np.linalg.norm(normals @ shapes, axis=2)
    rough = np.array([(fronts - heights(solid, normals)).max(axis=1) for solid in scenario.obstacles]).reshape(-1, len(points))
    exact = least.min()
    for number, row in zip(*np.unravel_index(np.argsort(rough, axis=None), rough.shape), strict=True):
        if rough[number, row] >= exact:
            break
        rough[number, row] = signed_distance(scenario.obstacles[number], points[row], shapes[row])
        exact = min(exact, rough[number, row])
    return np.minimum(least, rough.min(axis=0, initial=np.inf))


def rates(vehicle, states, inputs):
    """Newton and Euler in matrices, for rows of states."""
    if not isinstance(vehicle, Quadrotor | FreeFlyer):
        return vehicle.dynamics(states.T, inputs.T).full().T
    rotations, spins = turned(states[:, 3:6]), states[:, 9:]
    forces, torques = inputs[:, :3], inputs[:, 3:]
    if isinstance(vehicle, Quadrotor):
        arms = vehicle.arm_length * np.array([(1, 0, 0), (0, 1, 0), (-1, 0, 0), (0, -1, 0)])
        torques = inputs @ (np.cross(arms, (0, 0, 1)) + np.outer((1, -1, 1, -1), (0, 0, vehicle.torque_ratio)))
        forces = rotations[:, :, 2] * inputs.sum(axis=1, keepdims=True) - (0, 0, 9.81 * vehicle.mass)
    inertia = np.array([vehicle.inertia_x, vehicle.inertia_y, vehicle.inertia_z])
    # In the world, the roll's axis is the body's x, the pitch's is y after the yaw, and the yaw's is z.
    axes = np.stack([rotations[:, :, 0], turned(states[:, 3:6] * (0, 0, 1))[:, :, 1], 0 * spins + (0, 0, 1)], axis=2)
    turning = np.linalg.solve(axes, rotations @ spins[..., None])[..., 0]
    return np.hstack([states[:, 6:9], turning, forces / vehicle.mass, (torques - np.cross(spins, inertia * spins)) / inertia])


def judge(scenario, trajectory):
    """Assert the ends, the rows, the dynamics and the limits. Returns the times and clearances at and between rows."""
    vehicle, states, inputs, steps = scenario.vehicle, trajectory.states, trajectory.inputs, np.diff(trajectory.t)
    errors, angles = states[[0, -1]] - [scenario.start, scenario.goal], vehicle.numbers_of(vehicle.attitude)
    errors[:, angles] = 2 * np.sin(errors[:, angles] / 2)
    assert abs(errors).max() < 1e-4
    assert trajectory.t[0] == 0 and steps.min() > 0 and steps.max() <= 0.05

    def all_rows(_, flat):
        return (steps[:, None] * rates(vehicle, flat.reshape(len(steps), -1), inputs[:-1])).ravel()

    flown = solve_ivp(all_rows, (0, 1), states[:-1].ravel(), t_eval=(0, 0.5, 1), rtol=1e-9, atol=1e-9).y.T
    flown = flown.reshape(3, len(steps), -1)
    assert abs(flown[-1] - states[1:]).max() < 0.004
    for name, (low, high) in vehicle.ranges.items():
        grace = 1e-3 * min(high - low, 10)
        assert low - grace <= trajectory.columns[name].min() and trajectory.columns[name].max() <= high + grace, name
    assert (np.linalg.norm(np.diff(trajectory.positions, axis=0), axis=1) / steps).max() <= 1.002 * vehicle.max_speed
    times = np.r_[trajectory.t, trajectory.t[:-1] + steps / 2]
    return times, clearances(scenario, np.vstack([states, flown[1]]))
