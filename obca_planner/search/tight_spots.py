"""Telling where the search needs a finer grid or a gentler turn."""

import math

from obca_planner.geometry.body import Body
from obca_planner.geometry.distance import PoseTuple, clearance
from obca_planner.geometry.space import Space, target_clearance
from obca_planner.kernels import kernel
from obca_planner.search.arcs import Arc, Rules, follow, free_length

GENTLER_TRIES = 7
SHARPEST_PEEL = 0.25  # of the greatest curvature, where there is hardly any room to spin


@kernel
def is_tight(space: Space, pose: PoseTuple, play: float, direction: float) -> bool:
    """Whether the body has less than `play` to move in, here or in a doorway just ahead in `direction`."""
    body, target = space.body, target_clearance(space, pose[0], pose[1])[0]
    look_ahead = body.half_width
    room = clearance(space.obstacles, body, pose, target + max(play, look_ahead)) - target
    cos, sin = play * math.cos(pose[2]), play * math.sin(pose[2])
    if room < play and (_is_pinned(space, pose, cos, sin, target) or _is_pinned(space, pose, -sin, cos, target)):
        return True
    if room >= look_ahead:
        return False
    ahead = follow(pose, 0.0, math.copysign(look_ahead, direction))
    slim = Body(body.corners, True, body.box_x, body.box_y, body.half_length, max(body.half_width - play / 2, 0.0),
                body.reach, body.disc_x, body.disc_y, max(body.disc_radius - play / 2, 0.0), body.is_disc)  # fmt: skip
    return clearance(space.obstacles, slim, ahead, target) >= target and _is_pinned(space, ahead, -sin, cos, target)


@kernel
def _is_pinned(space: Space, pose: PoseTuple, dx: float, dy: float, target: float) -> bool:
    """Whether a shift by (dx, dy) is blocked, and so is the opposite one."""
    x, y, yaw = pose
    return (
        clearance(space.obstacles, space.body, (x + dx, y + dy, yaw), target) < target
        and clearance(space.obstacles, space.body, (x - dx, y - dy, yaw), target) < target
    )


@kernel
def peeling_off(space: Space, rules: Rules, pose: PoseTuple, blocked: Arc, free: float) -> Arc:
    """Close alongside a wall, any ordinary turn swings the tail into it. A long and gentle one gets away."""
    curvature, length = blocked[0], math.copysign(2 * space.body.half_length, blocked[1])
    if free_length(space, rules.skin, pose, (0.0, length)) == length:
        for _ in range(GENTLER_TRIES):
            curvature /= 2.5
            if free_length(space, rules.skin, pose, (curvature, length)) == length:
                return curvature, length
    return blocked[0], free


@kernel
def peeling_for_spin(space: Space, rules: Rules, pose: PoseTuple, blocked: Arc, forward: float) -> Arc:
    """The same in place of a spin, which `blocked` gives as far as it is free. `forward` is that gear's sign."""
    for gear in range(2 if rules.can_reverse else 1):
        direction = -forward if gear else forward
        sharpest = math.copysign(SHARPEST_PEEL * rules.max_curvature, blocked[1]) * direction
        arc = peeling_off(space, rules, pose, (sharpest, direction), 0.0)
        if arc[1]:
            return arc
    return blocked
