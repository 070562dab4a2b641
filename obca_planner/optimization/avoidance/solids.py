"""OBCA among solids: for each step and near solid, a plane with the whole step on one side and the solid on the other.

    n . point - (how far the body reaches along -n) >= offset + clearance - slack     for the step's three points
    (how far the solid reaches along n) <= offset

`distance` and `signed_distance` bound both reaches by the papers' λ and μ, with n = Aᵀλ and |n| <= 1 or |n| = 1. These
are problems (10) and (13) for a point or a ball, and (15) and (18) for an ellipsoid. `planes` turns n by two variables,
and takes each reach from the corners or in closed form. Where only one face of a solid is near, it is the plane.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from obca_planner.geometry.airspace import Airspace, Pairs
from obca_planner.geometry.pose import Floats, Ints
from obca_planner.geometry.rotation import rotation_matrices
from obca_planner.geometry.solid_distance import ELLIPSOID
from obca_planner.optimization.avoidance import solid_blocks as blocks
from obca_planner.optimization.avoidance.cones import ConvexSets, norm_block
from obca_planner.optimization.problem import Problem
from obca_planner.optimization.pull import add_pull

MAX_FACES = 8  # of one solid for one step. Leaving the further ones out only makes the solid larger
MAX_CORNERS = 16  # past which `planes` uses λ too
SWING = 1.5  # the tangent of the angle by which `planes` may turn a normal


class _Planes(NamedTuple):
    """A row for each pair of a step and a solid. Offsets are from the anchor, the middle of the guess's step."""

    solids: Ints
    stages: Ints
    hulls: Ints
    anchors: Floats
    normals: Floats
    clearances: Floats
    rooms: Floats  # what the guess has beyond its clearance
    variables: Ints
    parameters: Floats

    def take(self, rows: Ints) -> "_Planes":
        return _Planes._make(column[rows] for column in self)

    def by_solid(self) -> Iterator[tuple[int, Ints]]:
        return ((solid, np.flatnonzero(self.solids == solid)) for solid in np.unique(self.solids).tolist())


@dataclass(frozen=True)
class Avoidance:
    problem: Problem
    airspace: Airspace
    formulation: str
    slack_weight: float = 0.0  # the cost of a metre of slack; 0 allows none

    def keep_clear(self, hulls: Ints, pairs: Pairs, clearances: Floats, near: float) -> None:
        """`hulls` and `clearances` have a row for each step. A face is near unless the body is `near` behind it."""
        hulls, clearances = hulls[pairs.poses], clearances[pairs.poses]
        anchors = (self.problem.guess[hulls[:, :3]] + self.problem.guess[hulls[:, 6:9]]) / 2
        planes = _Planes(
            pairs.solids, self.problem.stages[hulls[:, 0]], hulls, anchors, pairs.normals, clearances,
            pairs.gaps - clearances, hulls[:, :0], anchors[:, :0],
        )  # fmt: skip
        faces = self._lone_faces(planes, near + self.airspace.semi_axes.max())
        is_lone = np.isfinite(faces[:, 3])
        self._hold_body("fixed", planes._replace(parameters=faces).take(np.flatnonzero(is_lone)))
        planes = self._with_variables(planes.take(np.flatnonzero(~is_lone)))
        self._hold_body(self._kind, planes)
        for solid, rows in planes.by_solid():
            self._hold_solid(planes.take(rows), solid)

    @property
    def _kind(self) -> blocks.Kind:
        return "turning" if self.formulation == "planes" else "free"

    def _lone_faces(self, planes: _Planes, near: float) -> Floats:
        """For each pair, the solid's only near face, or NaN."""
        lone = np.full((len(planes.solids), 4), np.nan)
        for solid, rows in planes.by_solid():
            faces = self._faces_from(solid, planes.anchors[rows])
            is_near = faces[..., 3] < near
            alone = is_near.sum(axis=1) == 1
            lone[rows[alone]] = faces[is_near & alone[:, None]]
        return lone

    def _faces_from(self, solid: int, anchors: Floats) -> Floats:
        """The solid's faces (anchors, faces, 4), with each offset measured from the anchor."""
        faces = np.tile(self.airspace.solids.faces_of(solid), (len(anchors), 1, 1))
        faces[..., 3] -= np.einsum("afd,ad->af", faces[..., :3], anchors - self.airspace.solids.centers[solid])
        return faces

    def _touching_offsets(self, planes: _Planes) -> Floats:
        offsets = -(planes.anchors * planes.normals).sum(axis=1)
        for solid, rows in planes.by_solid():
            offsets[rows] += self.airspace.solids.reach_along(solid, planes.normals[rows])
        return offsets

    def _with_variables(self, planes: _Planes) -> _Planes:
        problem, normals = self.problem, planes.normals
        offsets = self._touching_offsets(planes) + np.maximum(planes.rooms, 0.0) / 2
        if self._kind == "turning":
            guess, swing = np.column_stack([0 * normals[:, :2], offsets]), np.array([SWING, SWING, np.inf])
            variables = problem.add_variables(planes.stages, guess, -swing, swing)
            planes = planes._replace(parameters=_frames(normals))
        else:
            guess, least_norm = np.column_stack([normals, offsets]), -np.inf if self.formulation == "distance" else 1.0
            variables = problem.add_variables(planes.stages, guess, -np.inf, np.inf)
            problem.add(norm_block(3), variables[:, :3], 0.0, least_norm, 1.0)
        add_pull(problem, variables, guess, blocks.STEADYING)
        return planes._replace(variables=variables)

    def _hold_body(self, kind: blocks.Kind, planes: _Planes) -> None:
        if not (count := len(planes.stages)):
            return
        problem, semi_axes, turns = self.problem, self.airspace.semi_axes, planes.hulls.shape[1] > 9
        variables, upper = [planes.variables, planes.hulls], [np.inf] * 3
        reach_by: blocks.ReachBy = "radius" if self.airspace.is_ball else "formula"
        if reach_by == "formula" and self.formulation != "planes":
            reach_by, upper = "multipliers", 2 * blocks.BODY.upper + upper
            body = ConvexSets(np.tile(np.diag(semi_axes), (count, 1, 1)), np.zeros((count, 3)), True)
            for attitudes in np.hsplit(problem.guess[planes.hulls[:, 9:]] if turns else np.zeros((count, 6)), 2):
                directions = -np.einsum("pd,pda->pa", planes.normals, rotation_matrices(attitudes))
                variables.append(body.add_multipliers(problem, planes.stages, directions))
        if self.slack_weight:
            variables.append(problem.add_variables(planes.stages, np.maximum(-planes.rooms, 0.0)[:, None], 0.0, np.inf))
            problem.add(blocks.slack_block(), variables[-1], self.slack_weight)
        parameters = [planes.parameters, planes.anchors, np.tile(semi_axes, (count, 1)), planes.clearances]
        block = blocks.body_block(kind, reach_by, turns, bool(self.slack_weight))
        problem.add(block, np.hstack(variables), np.column_stack(parameters), 0.0, upper)

    def _hold_solid(self, planes: _Planes, solid: int) -> None:
        solids, problem, corners = self.airspace.solids, self.problem, self.airspace.solids.corners_of(solid)
        if self._kind == "turning" and 0 < len(corners) <= MAX_CORNERS:
            each = planes.take(np.arange(len(planes.stages)).repeat(len(corners)))
            places = (solids.centers[solid] - planes.anchors[:, None] + corners).reshape(-1, 3)
            problem.add(blocks.corner_block(), each.variables, np.hstack([each.parameters, places]), lower=0.0)
            return
        sets = self._sets(planes, solid)
        parameters = np.hstack([planes.parameters, sets.parameters])
        if self._kind == "turning" and sets.are_ellipsoids:
            problem.add(blocks.ellipsoid_block(), planes.variables, parameters, lower=0.0)
            return
        variables = np.hstack([planes.variables, sets.add_multipliers(problem, planes.stages, planes.normals)])
        problem.add(blocks.dual_block(self._kind, sets.form), variables, parameters, 0.0, [*sets.form.upper, np.inf])

    def _sets(self, planes: _Planes, solid: int) -> ConvexSets:
        solids = self.airspace.solids
        if solids.kinds[solid] == ELLIPSOID:
            semi_axes = np.tile((solids.axes[solid] * solids.extents[solid]).T, (len(planes.stages), 1, 1))
            return ConvexSets(semi_axes, solids.centers[solid] - planes.anchors, True)
        faces, feet = self._faces_from(solid, planes.anchors), planes.normals * self._touching_offsets(planes)[:, None]
        depths = faces[..., 3] - np.einsum("pfd,pd->pf", faces[..., :3], feet)
        faces = np.take_along_axis(faces, np.argsort(depths, axis=1)[:, :MAX_FACES, None], axis=1)
        return ConvexSets(faces[..., :3], faces[..., 3])


def _frames(normals: Floats) -> Floats:
    """Each normal, and two unit vectors across it."""
    first = np.cross(normals, np.eye(3)[abs(normals).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.hstack([normals, first, np.cross(normals, first)])
