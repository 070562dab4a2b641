"""OBCA among solids: for each step and near solid, a plane with the whole step on one side and the solid on the other.

    n . point - (how far the body reaches along -n) >= offset + clearance - slack     for the step's three points
    (how far the solid reaches along n) <= offset

`distance` and `signed_distance` bound both reaches by the papers' λ and μ, with n = Aᵀλ and |n| <= 1 or |n| = 1. These
are problems (10) and (13) for a point or a ball, and (15) and (18) for an ellipsoid. `planes` turns n by two variables,
and takes each reach from the corners or in closed form. Where only one face of a solid is near, it is the plane.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Literal, NamedTuple

import casadi as ca
import numpy as np

from obca_planner.geometry.airspace import Airspace, Pairs
from obca_planner.geometry.pose import Floats, Ints
from obca_planner.geometry.rotation import rotation_matrices, rotation_rows
from obca_planner.geometry.solid_distance import ELLIPSOID
from obca_planner.optimization.avoidance.cones import ConvexSets, Form
from obca_planner.optimization.problem import Block, Problem

MAX_FACES = 8  # of one solid for one step. Leaving the further ones out only makes the solid larger
MAX_CORNERS = 16  # past which `planes` uses λ too
SWING = 1.5  # the tangent of the angle by which `planes` may turn a normal
STEADYING = 0.02
SLACK_SCALE = 0.05  # m of slack at which its square costs as much as itself, which shares it out evenly

Kind = Literal["fixed", "turning", "free"]
_ELLIPSOID = Form(3, 0)


class _Planes(NamedTuple):
    """A row for each pair. Offsets are from the anchor, which is the middle of the guess's step."""

    kind: Kind
    stages: Ints
    anchors: Floats
    normals: Floats
    variables: Ints
    parameters: Floats

    def take(self, rows: Ints) -> "_Planes":
        return _Planes(self.kind, *(column[rows] for column in self[1:]))


@dataclass(frozen=True)
class Avoidance:
    problem: Problem
    airspace: Airspace
    formulation: str
    slack_weight: float = 0.0  # the cost of a metre of slack; 0 allows none

    def keep_clear(self, hulls: Ints, pairs: Pairs, clearances: Floats, near: float) -> None:
        """`hulls` and `clearances` have a row for each step. A face is near within `near` behind the step."""
        solids, points = self.airspace.solids, self.problem.guess[hulls[pairs.poses, :9]].reshape(-1, 3, 3)
        anchors, faces = (points[:, 0] + points[:, 2]) / 2, np.full((len(points), 4), np.nan)
        for solid, rows in _groups(pairs.solids):
            if len(planes := self._faces_from(solid, anchors[rows]).transpose(1, 0, 2)):
                near_faces = (planes[..., 3] < near + self.airspace.semi_axes.max()).sum(axis=0)
                nearest = planes[planes[..., 3].argmin(axis=0), np.arange(len(rows))]
                faces[rows[near_faces == 1]] = nearest[near_faces == 1]
        flat, stages = np.isfinite(faces[:, 3]), self.problem.stages[hulls[pairs.poses, 0]]
        fixed = _Planes("fixed", stages, anchors, faces[:, :3], hulls[pairs.poses, :0], faces).take(np.flatnonzero(flat))
        self._hold_body(fixed, hulls[pairs.poses[flat]], clearances[pairs.poses[flat]])
        steps, owners, normals = pairs.poses[~flat], pairs.solids[~flat], pairs.normals[~flat]
        offsets = np.empty(len(steps))
        for solid, rows in _groups(owners):
            offsets[rows] = solids.reach_along(solid, normals[rows]) - (anchors[~flat][rows] * normals[rows]).sum(axis=1)
        offsets += np.maximum(pairs.gaps[~flat] - clearances[steps], 0.0) / 2
        movable = self._add_planes(stages[~flat], anchors[~flat], normals, offsets)
        self._hold_body(movable, hulls[steps], clearances[steps])
        for solid, rows in _groups(owners):
            self._hold_solid(movable.take(rows), solid)

    def _faces_from(self, solid: int, anchors: Floats) -> Floats:
        """The solid's faces (anchors, faces, 4), with each offset measured from the anchor."""
        faces = np.tile(self.airspace.solids.faces_of(solid), (len(anchors), 1, 1))
        faces[..., 3] -= np.einsum("afd,ad->af", faces[..., :3], anchors - self.airspace.solids.centers[solid])
        return faces

    def _add_planes(self, stages: Ints, anchors: Floats, normals: Floats, offsets: Floats) -> _Planes:
        problem = self.problem
        if self.formulation == "planes":
            guess, swing = np.column_stack([0 * normals[:, :2], offsets]), np.array([SWING, SWING, np.inf])
            variables = problem.add_variables(stages, guess, -swing, swing)
            planes = _Planes("turning", stages, anchors, normals, variables, _frames(normals))
        else:
            guess = np.column_stack([normals, offsets])
            variables = problem.add_variables(stages, guess, -np.inf, np.inf)
            problem.add(_norm_block(), variables[:, :3], 0.0, -np.inf if self.formulation == "distance" else 1.0, 1.0)
            planes = _Planes("free", stages, anchors, normals, variables, guess[:, :0])
        problem.add(_steadying_block(guess.shape[1]), variables, guess)
        return planes

    def _hold_body(self, planes: _Planes, hulls: Ints, clearances: Floats) -> None:
        if not len(hulls):
            return
        problem, airspace, variables = self.problem, self.airspace, [planes.variables, hulls]
        turns, dual = hulls.shape[1] > 9, self.formulation != "planes" and not airspace.is_ball
        attitudes = problem.guess[hulls[:, 9:]] if turns else np.zeros((len(hulls), 6))
        for attitude in np.split(attitudes, 2, axis=1) if dual else ():
            body = ConvexSets(np.tile(np.diag(airspace.semi_axes), (len(hulls), 1, 1)), 0 * planes.normals, True)
            directions = -np.einsum("pd,pda->pa", planes.normals, rotation_matrices(attitude))
            variables.append(body.add_multipliers(problem, planes.stages, directions))
        if self.slack_weight:
            slacks = problem.add_variables(planes.stages, np.zeros((len(hulls), 1)), 0.0, np.inf)
            problem.add(_slack_block(), slacks, self.slack_weight)
            variables.append(slacks)
        block = _body_block(planes.kind, airspace.is_ball, turns, dual, bool(self.slack_weight))
        sizes = np.tile(airspace.semi_axes, (len(hulls), 1))
        parameters = np.column_stack([planes.parameters, planes.anchors, sizes, clearances])
        problem.add(block, np.hstack(variables), parameters, 0.0, [*_ELLIPSOID.upper * 2 * dual, *[np.inf] * 3])

    def _hold_solid(self, planes: _Planes, solid: int) -> None:
        solids, problem = self.airspace.solids, self.problem
        centers, corners = solids.centers[solid] - planes.anchors, solids.corners_of(solid)
        if planes.kind == "turning" and 0 < len(corners) <= MAX_CORNERS:
            each = planes.take(np.arange(len(centers)).repeat(len(corners)))
            places = (centers[:, None] + corners).reshape(-1, 3)
            problem.add(_corner_block(), each.variables, np.hstack([each.parameters, places]), lower=0.0)
            return
        sets = self._sets(planes, solid)
        parameters = np.hstack([planes.parameters, sets.parameters])
        if planes.kind == "turning" and sets.are_ellipsoids:
            problem.add(_ellipsoid_block(), planes.variables, parameters, lower=0.0)
            return
        variables = np.hstack([planes.variables, sets.add_multipliers(problem, planes.stages, planes.normals)])
        problem.add(_dual_block(planes.kind, sets.form), variables, parameters, 0.0, [*sets.form.upper, np.inf])

    def _sets(self, planes: _Planes, solid: int) -> ConvexSets:
        solids = self.airspace.solids
        if solids.kinds[solid] == ELLIPSOID:
            semi_axes = np.tile((solids.axes[solid] * solids.extents[solid]).T, (len(planes.stages), 1, 1))
            return ConvexSets(semi_axes, solids.centers[solid] - planes.anchors, True)
        faces = self._faces_from(solid, planes.anchors)
        reaches = solids.reach_along(solid, planes.normals) - (planes.anchors * planes.normals).sum(axis=1)
        beyond = faces[..., 3] - np.einsum("pfd,pd->pf", faces[..., :3], planes.normals * reaches[:, None])
        faces = np.take_along_axis(faces, np.argsort(beyond, axis=1)[:, :MAX_FACES, None], axis=1)
        return ConvexSets(faces[..., :3], faces[..., 3])


def _groups(labels: Ints) -> Iterator[tuple[int, Ints]]:
    return ((label, np.flatnonzero(labels == label)) for label in np.unique(labels).tolist())


def _frames(normals: Floats) -> Floats:
    """Each normal, and two unit vectors across it."""
    first = np.cross(normals, np.eye(3)[abs(normals).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.hstack([normals, first, np.cross(normals, first)])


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
def _body_block(kind: Kind, is_ball: bool, turns: bool, dual: bool, soft: bool) -> Block:
    plane, frame, normal, offset = _plane(kind)
    points, attitudes, slack = ca.SX.sym("points", 3, 3), ca.SX.sym("attitudes", 3, 2 * turns), ca.SX.sym("s", int(soft))
    anchor, semi_axes, clearance = ca.SX.sym("anchor", 3), ca.SX.sym("semi_axes", 3), ca.SX.sym("clearance")
    reaches, multipliers, rows = [], [], []
    for end in range(2):
        rotation = ca.blockcat(rotation_rows(*ca.vertsplit(attitudes[:, end]), ca)) if turns else ca.SX.eye(3)
        direction = -rotation.T @ normal
        if dual:
            mu = _ELLIPSOID.certificate(direction)
            shape = ca.vertcat(ca.vec(ca.diag(semi_axes)), 0, 0, 0)
            reach, *certified = ca.vertsplit(ca.substitute(ca.vertcat(mu.reach, *mu.rows), mu.parameters, ca.densify(shape)))
            multipliers.append(mu.multipliers)
            rows += certified
        else:
            reach = semi_axes[0] if is_ball else ca.norm_2(semi_axes * direction)
        reaches.append(reach)
    for index, reach in enumerate((reaches[0], sum(reaches) / 2, reaches[1])):
        rows.append(ca.dot(normal, points[:, index] - anchor) - reach - offset - clearance + ca.sum1(slack))
    variables = ca.vertcat(plane, ca.vec(points), ca.vec(attitudes), *multipliers, slack)
    return Block.of("body", variables, ca.vertcat(frame, anchor, semi_axes, clearance), rows)


@cache
def _dual_block(kind: Kind, form: Form) -> Block:
    plane, frame, normal, offset = _plane(kind)
    dual = form.certificate(normal)
    variables, parameters = ca.vertcat(plane, dual.multipliers), ca.vertcat(frame, dual.parameters)
    return Block.of("dual", variables, parameters, [*dual.rows, offset - dual.reach])


@cache
def _corner_block() -> Block:
    """The row is scaled down for a far corner, which the slightest turn of the plane moves a long way."""
    (plane, frame, normal, offset), corner = _plane("turning"), ca.SX.sym("corner", 3)
    row = (offset - ca.dot(normal, corner)) / ca.sqrt(1 + ca.sumsqr(corner) / 10)
    return Block.of("corner", plane, ca.vertcat(frame, corner), [row])


@cache
def _ellipsoid_block() -> Block:
    (plane, frame, normal, offset), axes, center = _plane("turning"), ca.SX.sym("axes", 3, 3), ca.SX.sym("center", 3)
    row = offset - ca.dot(normal, center) - ca.norm_2(axes.T @ normal)
    return Block.of("ellipsoid", plane, ca.vertcat(frame, ca.vec(axes), center), [row])


@cache
def _norm_block() -> Block:
    normal = ca.SX.sym("normal", 3)
    return Block.of("norm", normal, ca.SX(0, 1), [ca.sumsqr(normal)])


@cache
def _steadying_block(size: int) -> Block:
    variables, start = ca.SX.sym("variables", size), ca.SX.sym("start", size)
    return Block.of("steadying", variables, start, cost=STEADYING * ca.sumsqr(variables - start))


@cache
def _slack_block() -> Block:
    slack, weight = ca.SX.sym("slack"), ca.SX.sym("weight")
    return Block.of("slack", slack, weight, cost=weight * slack * (1 + slack / SLACK_SCALE))
