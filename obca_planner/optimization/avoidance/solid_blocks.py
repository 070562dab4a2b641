"""The blocks that solids.py builds its constraints from."""

from functools import cache
from typing import Literal

import casadi as ca

from obca_planner.geometry.rotation import rotation_rows
from obca_planner.optimization.avoidance.cones import Certificate, Form
from obca_planner.optimization.problem import Block

STEADYING = 0.02
SLACK_SCALE = 0.05  # m of slack at which its square costs as much as itself, which shares it out evenly
BODY = Form(dimensions=3, faces=0)

Kind = Literal["fixed", "turning", "free"]
"""A plane is all parameters; or turns from a given normal by two variables; or has a variable for each number."""
ReachBy = Literal["radius", "formula", "multipliers"]


def _plane(kind: Kind) -> tuple[ca.SX, ca.SX, ca.SX, ca.SX]:
    """Its variables and parameters, and from them its normal and its offset."""
    variables = ca.SX.sym("plane", {"fixed": 0, "turning": 3, "free": 4}[kind])
    parameters = ca.SX.sym("frame", {"fixed": 4, "turning": 9, "free": 0}[kind])
    if kind != "turning":
        given = ca.vertcat(variables, parameters)
        return variables, parameters, given[:3], given[3]
    normal = ca.reshape(parameters, 3, 3) @ ca.vertcat(1, variables[:2]) / ca.sqrt(1 + ca.sumsqr(variables[:2]))
    return variables, parameters, normal, variables[2]


@cache
def body_block(kind: Kind, reach_by: ReachBy, turns: bool, soft: bool) -> Block:
    """The rows of each end's μ, if there is one, and then the three points' heights above the plane."""
    plane, frame, normal, offset = _plane(kind)
    points, attitudes = ca.SX.sym("points", 3, 3), ca.SX.sym("attitudes", 3, 2 * turns)
    anchor, semi_axes, clearance = ca.SX.sym("anchor", 3), ca.SX.sym("semi_axes", 3), ca.SX.sym("clearance")
    slack, ends = ca.SX.sym("slack", int(soft)), []
    for end in range(2):
        roll, pitch, yaw = ca.vertsplit(attitudes[:, end] if turns else ca.SX.zeros(3))
        rotation = ca.blockcat(rotation_rows(roll, pitch, yaw, ca))
        ends.append(_body_reach(reach_by, semi_axes, -rotation.T @ normal))
    first, last = ends
    floor = ca.dot(normal, anchor) + offset + clearance - ca.sum1(slack)
    heights = points.T @ normal - ca.vertcat(first.reach, (first.reach + last.reach) / 2, last.reach) - floor
    variables = ca.vertcat(plane, ca.vec(points), ca.vec(attitudes), first.multipliers, last.multipliers, slack)
    parameters = ca.vertcat(frame, anchor, semi_axes, clearance)
    return Block.of("body", variables, parameters, [*first.rows, *last.rows, heights])


def _body_reach(reach_by: ReachBy, semi_axes: ca.SX, direction: ca.SX) -> Certificate:
    if reach_by != "multipliers":
        reach = semi_axes[0] if reach_by == "radius" else ca.norm_2(semi_axes * direction)
        return Certificate(ca.SX(0, 1), semi_axes, [], reach)
    mu, shape = BODY.certificate(direction), ca.densify(ca.vertcat(ca.vec(ca.diag(semi_axes)), 0, 0, 0))
    reach, *rows = ca.substitute([mu.reach, *mu.rows], [mu.parameters], [shape])
    return Certificate(mu.multipliers, semi_axes, rows, reach)


@cache
def dual_block(kind: Kind, form: Form) -> Block:
    plane, frame, normal, offset = _plane(kind)
    dual = form.certificate(normal)
    variables, parameters = ca.vertcat(plane, dual.multipliers), ca.vertcat(frame, dual.parameters)
    return Block.of("dual", variables, parameters, [*dual.rows, offset - dual.reach])


@cache
def corner_block() -> Block:
    """The row is scaled down for a far corner, which the slightest turn of the plane moves a long way."""
    (plane, frame, normal, offset), corner = _plane("turning"), ca.SX.sym("corner", 3)
    row = (offset - ca.dot(normal, corner)) / ca.sqrt(1 + ca.sumsqr(corner) / 10)
    return Block.of("corner", plane, ca.vertcat(frame, corner), [row])


@cache
def ellipsoid_block() -> Block:
    (plane, frame, normal, offset), axes, center = _plane("turning"), ca.SX.sym("axes", 3, 3), ca.SX.sym("center", 3)
    row = offset - ca.dot(normal, center) - ca.norm_2(axes.T @ normal)
    return Block.of("ellipsoid", plane, ca.vertcat(frame, ca.vec(axes), center), [row])


@cache
def slack_block() -> Block:
    slack, weight = ca.SX.sym("slack"), ca.SX.sym("weight")
    return Block.of("slack", slack, weight, cost=weight * slack * (1 + slack / SLACK_SCALE))
