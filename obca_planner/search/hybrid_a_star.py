"""Hybrid A* from both ends, on grids that follow the vehicle's size and get finer when a search fails."""

import math

import numpy as np

from obca_planner.budget import Budget
from obca_planner.errors import PlanningError
from obca_planner.geometry.distance import PoseTuple
from obca_planner.geometry.pose import Floats
from obca_planner.geometry.space import Space
from obca_planner.search.arcs import Rules
from obca_planner.search.connect import Port, connect, new_connector
from obca_planner.search.heuristic import Heuristic, build_heuristic
from obca_planner.search.meeting import EXHAUSTED, FOUND, SEARCHING, advance, new_meeting
from obca_planner.search.shortcut import merged, shortcut
from obca_planner.search.tree import Lattice, arcs_to_root, new_tree, with_room_for
from obca_planner.vehicles.kinematics import Limits

CELLS_PER_LENGTH, HEADINGS, PLAY = 6, 28, 4.0
SPINNING_LEVELS = 4  # a robot can wedge itself anywhere along a corridor, and finer levels would try each place
FLOOD_CELL = 0.5  # of the radius of the body's inner disc
TURNS_BY_ROUND = (40_000, 300_000, math.inf)  # each round starts afresh, with a finer heuristic
MAX_NODES = 1_500_000  # which bounds the memory at about 300 MB
CURIOSITY = 0.2  # lengths of the body, from the second round on
REFINEMENTS = 4
SMALL_TREE = 3_000  # expansions; a tree that runs dry with fewer is cheap to grow again on a finer lattice


def rules_for(limits: Limits, length: float) -> Rules:
    """Costs that follow the time which this vehicle loses by reversing, stopping and steering."""
    if limits.wheelbase is None:
        return _spinning_rules(limits, length)
    time_to_lock = limits.steering / limits.steering_rate
    time_to_stop = (limits.speed + limits.reverse_speed) / (4 * limits.acceleration)
    return Rules(
        max_curvature=limits.curvature,
        can_reverse=limits.reverse_speed > 0,
        reverse_factor=_reverse_factor(limits),
        gear_change_cost=min(max(limits.speed * (time_to_stop + time_to_lock), length), 3 * length),
        steering_factor=0.05,
        steering_change_cost=min(0.2 * limits.speed * time_to_lock, 0.2 * length),
        skin=0.003 * length,
    )


def _spinning_rules(limits: Limits, length: float) -> Rules:
    """For a differential drive. Its kinks are cheap, since the optimiser rounds them without stopping."""
    return Rules(
        max_curvature=1 / length,
        can_reverse=limits.reverse_speed > 0,
        reverse_factor=_reverse_factor(limits),
        gear_change_cost=0.5 * length,
        steering_factor=0.0,
        steering_change_cost=0.15 * length,
        skin=0.003 * length,
        spin_cost=min(max(0.7 * limits.speed / limits.steering, 0.2 * length), 2 * length),
    )


def _reverse_factor(limits: Limits) -> float:
    return min(max(0.3 + 0.7 * limits.speed / max(limits.reverse_speed, 1e-9), 1.25), 4.0)


def find_path(space: Space, rules: Rules, start: Port, goal: PoseTuple, budget: Budget) -> Floats | None:
    """Clear arcs from `start` to `goal`, or None if there is no way. Raises when the budget is spent."""
    ports, work = (start, Port(goal, (0.0, 0.0))), new_connector()
    nearby = math.dist(start.pose[:2], goal[:2]) * rules.max_curvature < 8  # further off, turning round first may pay
    direct = connect(space, rules, ports, math.inf, 1, work) < math.inf
    if direct and (nearby or rules.spin_cost or work.found[:, 1].min() >= 0):
        return merged(work.found)

    length, radius = 2 * space.body.half_length, 1 / rules.max_curvature
    lattice = Lattice(min(length, 3 * radius) / CELLS_PER_LENGTH, HEADINGS, PLAY, 0.0)
    if rules.spin_cost:
        lattice = lattice._replace(levels=SPINNING_LEVELS)
    refinements = 0
    for number, turns in enumerate(TURNS_BY_ROUND):
        if number:
            lattice, rules = lattice._replace(curiosity=CURIOSITY * length), rules._replace(skin=rules.skin / 3)
        cell = FLOOD_CELL * (space.body.half_width if space.body.is_disc else space.body.disc_radius) / 3**number
        heuristic = build_heuristic(space, (start.pose, goal), cell, length + min(radius, 2 * length), budget)
        while heuristic is not None:
            status, arcs, expansions = _search(space, rules, ports, (heuristic, lattice), turns, budget)
            if status == FOUND:
                return shortcut(space, rules, start, arcs)
            if status == SEARCHING:
                break
            if refinements == REFINEMENTS or (expansions > SMALL_TREE and (number or refinements)):
                return None
            refinements += 1
            lattice = Lattice(lattice.cell / 1.5, lattice.headings * 3 // 2, lattice.play * 2, *lattice[3:])
            rules = rules._replace(skin=rules.skin / 2)
        else:
            return None
    raise PlanningError(
        "timeout",
        f"found no way to the goal among {MAX_NODES:,} poses, which is all that the search keeps. There may be none: "
        "look for a passage or corner that is too tight, lower margin, or plan to a nearer goal first.",
    )


def _search(
    space: Space, rules: Rules, ports: tuple[Port, Port], grids: tuple[Heuristic, Lattice], turns: float, budget: Budget
) -> tuple[int, Floats, int]:
    """One search: how it ended, its path if it found one, and the size of the tree that had less left to try."""
    heuristic, lattice = grids
    trees = tuple(
        new_tree(*port, direction, lattice, heuristic.window, costs)
        for port, direction, costs in zip(ports, (1.0, -1.0), heuristic.costs, strict=True)
    )
    meeting, status, batch = new_meeting(), SEARCHING, 256
    record = meeting.record[0]
    while status == SEARCHING and (record["turns"] < turns or record["cost"] < math.inf):
        if budget.spent and record["cost"] < math.inf:
            break
        budget.raise_if_spent()
        if sum(tree.tally[0]["nodes"] for tree in trees) > MAX_NODES:
            break
        trees = (with_room_for(trees[0], batch), with_room_for(trees[1], batch))
        status, batch = advance(space, rules, trees, meeting, batch), min(2 * batch, 2048)
    if record["cost"] == math.inf:
        driest = min(trees, key=lambda tree: tree.queues[:, 0]["item"].sum())
        return EXHAUSTED if status == EXHAUSTED else SEARCHING, np.empty((0, 2)), int(driest.tally[0]["expansions"])
    outward, inward = arcs_to_root(trees[0], record["from_start"]), arcs_to_root(trees[1], record["from_goal"])
    return FOUND, merged(np.array([*outward[::-1], *meeting.arcs, *inward])), 0
