"""Free balls that hold whole steps, for a receding horizon.

Each disc of the body has a ball for each step, which holds its centre at both ends, and so the chord between them. The
centre strays from that chord by at most a Δt² / 8. That is the margin (7) without its larger term, v Δt / 2.
"""

from functools import cache

import casadi as ca
import numpy as np

from obca_planner.geometry.balls import Balls, Distance, free_balls
from obca_planner.geometry.pose import Floats, place
from obca_planner.optimization.avoidance.free_balls import ball_parameters, overshoot
from obca_planner.optimization.problem import Block
from obca_planner.optimization.transcription import Transcription
from obca_planner.vehicles.discs import Discs
from obca_planner.vehicles.kinematics import Limits, advance


def keep_steps_in_balls(
    transcription: Transcription, discs: Discs, distance: Distance, margins: Floats, reach: float
) -> Balls:
    """`margins` is (steps, discs): what each centre keeps from the obstacles at both ends of each step."""
    centers = place(discs.centers, transcription.guess.motion.states[:, :3])
    balls = free_balls(distance, (centers[:-1] + centers[1:]).reshape(-1, 2) / 2, margins.ravel(), reach)
    count, wheelbase = len(discs.radii), transcription.wheelbase
    variables = np.column_stack([transcription.step_variables, transcription.extra_clearance]).repeat(count, axis=0)
    constants = np.tile(np.column_stack([discs.centers, np.full(count, wheelbase or 0.0)]), (len(margins), 1))
    parameters = np.column_stack([constants, ball_parameters(balls)])
    transcription.problem.add(_ends_block(wheelbase is not None), variables, parameters, upper=0.0)
    return balls


def bulges(discs: Discs, limits: Limits, step: Floats | float) -> Floats:
    """For each disc, a Δt² / 8 with a bound a on the whole acceleration of its centre."""
    if limits.wheelbase is None:
        yaw_rate, yaw_acceleration = limits.steering, limits.steering_rate
    else:
        speed = max(limits.speed, limits.reverse_speed)
        yaw_rate = speed * limits.curvature
        swerving = speed * limits.steering_rate / limits.wheelbase / np.cos(limits.steering) ** 2
        yaw_acceleration = limits.acceleration * limits.curvature + swerving
    own = np.hypot(limits.acceleration, max(limits.speed, limits.reverse_speed) * yaw_rate)
    return (own + np.hypot(*discs.centers.T) * np.hypot(yaw_acceleration, yaw_rate**2)) * step**2 / 8


@cache
def _ends_block(has_wheelbase: bool) -> Block:
    variables, parameters = ca.SX.sym("variables", 9), ca.SX.sym("parameters", 7)
    *state, acceleration, rate, duration, extra = ca.vertsplit(variables)
    forward, left, wheelbase = ca.vertsplit(parameters[:3])
    rows, after = [], advance(state, (acceleration, rate, duration), wheelbase if has_wheelbase else None, ca)
    for x, y, yaw, *_ in state, after:
        cos, sin = ca.cos(yaw), ca.sin(yaw)
        center = ca.vertcat(x + cos * forward - sin * left, y + sin * forward + cos * left)
        rows.append(overshoot(center, parameters[3:]) + extra)
    return Block.of("step_ball", variables, parameters, rows)
