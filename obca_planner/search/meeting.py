"""Grows a tree from each end until a Reeds-Shepp path joins them."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from obca_planner.geometry.pose import Floats
from obca_planner.geometry.space import Space
from obca_planner.kernels import kernel
from obca_planner.search.arcs import Rules
from obca_planner.search.connect import Connector, Port, connect, copy_arcs, new_connector
from obca_planner.search.containers import ABSENT, heap_size, look_up, store
from obca_planner.search.reeds_shepp import WORD_SIZE
from obca_planner.search.tree import LEVELS, MEETING_LAYER, Tree, cell_key, coarsest_open_level, grow, pose_of

SEARCHING, FOUND, EXHAUSTED = range(3)
WORDS_TRIED = 3
EXTRA_TURNS, EXTRA_SHARE = 600, 0.3  # how long to look for a cheaper path after the first
LEAST_SHARE = 8  # each tree gets at least one turn in this many
MEETING_HEADINGS = 8

RECORD = np.dtype([("cost", "f8"), ("from_start", "i8"), ("from_goal", "i8"), ("turns", "i8"), ("last_turn", "i8")])


class Meeting(NamedTuple):
    """The cheapest join so far: a node of each tree, and the arcs between them."""

    record: NDArray[Any]
    arcs: Floats
    connector: Connector


def new_meeting() -> Meeting:
    return Meeting(np.array([(np.inf, 0, 0, 0, 0)], RECORD), np.zeros((WORD_SIZE, 2)), new_connector())


@kernel
def advance(space: Space, rules: Rules, trees: tuple[Tree, Tree], meeting: Meeting, turns: int) -> int:
    """Search for at most `turns` turns, and say how things stand."""
    record = meeting.record[0]
    for _ in range(turns):
        found = record.cost < math.inf
        if found and record.turns >= record.last_turn:
            return FOUND
        if max(coarsest_open_level(trees[0]), coarsest_open_level(trees[1])) == LEVELS:
            return FOUND if found else EXHAUSTED
        side = _side_to_grow(trees, record.turns)
        record.turns += 1
        number = grow(space, rules, trees[side], record.cost)
        if number != ABSENT:
            _reach_out(space, rules, trees, side, number, meeting)
        if not found and record.cost < math.inf:
            record.last_turn = record.turns + EXTRA_TURNS + int(EXTRA_SHARE * record.turns)
    return SEARCHING


@kernel
def _side_to_grow(trees: tuple[Tree, Tree], turn: int) -> int:
    """Mostly the tree with fewer choices: leaving a tight spot is much easier than finding a way into it."""
    tighter = 0 if heap_size(trees[0].queues[0]) < heap_size(trees[1].queues[0]) else 1
    return tighter if turn % LEAST_SHARE else 1 - tighter


@kernel
def _reach_out(space: Space, rules: Rules, trees: tuple[Tree, Tree], side: int, number: int, meeting: Meeting) -> None:
    """Try to join a new node to the other root, and to a branch of the other tree that has passed this way."""
    tree, other = trees[side], trees[1 - side]
    node, radius = tree.nodes[number], 1 / rules.max_curvature
    if tree.tally[0].expansions % (1 + int(node.estimate / (4 * radius))) == 0:
        _join(space, rules, trees, (0, number) if side else (number, 0), meeting)
    key = cell_key(pose_of(node), space.body.half_length, MEETING_HEADINGS, MEETING_LAYER)
    if look_up(tree.claims, key) == ABSENT:
        store(tree.claims, key, number)
    partner = look_up(other.claims, key)
    for distance in (0.7 * radius, 2 * radius):  # poses that nearly coincide can be joined only by a shuffle
        while partner > 0 and math.hypot(other.nodes[partner].x - node.x, other.nodes[partner].y - node.y) < distance:
            closer_to_root = other.nodes[other.nodes[partner].parent]
            if closer_to_root.length * other.nodes[partner].length < 0 and distance < radius:
                partner = other.nodes[partner].parent
                break
            partner = other.nodes[partner].parent
        if partner > 0:
            _join(space, rules, trees, (partner, number) if side else (number, partner), meeting)


@kernel
def _join(space: Space, rules: Rules, trees: tuple[Tree, Tree], pair: tuple[int, int], meeting: Meeting) -> None:
    record, first, second = meeting.record[0], trees[0].nodes[pair[0]], trees[1].nodes[pair[1]]
    ports = (
        Port(pose_of(first), (first.curvature, first.length)),
        Port(pose_of(second), (second.curvature, second.length)),
    )
    known = first.cost + second.cost
    cost = known + connect(space, rules, ports, record.cost - known - 1e-6, WORDS_TRIED, meeting.connector)
    if cost < record.cost:
        record.cost, record.from_start, record.from_goal = cost, pair[0], pair[1]
        copy_arcs(meeting.connector.found, meeting.arcs)
