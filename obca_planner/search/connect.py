"""The analytic expansion: joining two poses by a clear Reeds-Shepp path."""

import math
from typing import NamedTuple

import numpy as np

from obca_planner.geometry.distance import PoseTuple
from obca_planner.geometry.pose import Floats
from obca_planner.geometry.space import Space
from obca_planner.kernels import kernel
from obca_planner.search.arcs import Arc, Rules, is_free, path_cost
from obca_planner.search.reeds_shepp import MAX_WORDS, WORD_SIZE, find_words, word_buffer


class Connector(NamedTuple):
    """Working memory. `found` holds the arcs of the last connection made."""

    words: Floats
    costs: Floats
    found: Floats


class Port(NamedTuple):
    """A pose, and the arc that the path drives on its far side."""

    pose: PoseTuple
    arc: Arc


def new_connector() -> Connector:
    return Connector(word_buffer(), np.zeros(MAX_WORDS), np.zeros((WORD_SIZE, 2)))


@kernel
def connect(space: Space, rules: Rules, ports: tuple[Port, Port], ceiling: float, tries: int, work: Connector) -> float:
    """The cost of the first clear one of the `tries` cheapest words, if it is below `ceiling`; otherwise infinity."""
    start, goal = ports
    if math.hypot(goal.pose[0] - start.pose[0], goal.pose[1] - start.pose[1]) >= ceiling:
        return math.inf
    count = find_words(start.pose, goal.pose, rules.max_curvature, rules.can_reverse, work.words)
    for word in range(count):
        work.costs[word] = path_cost(rules, start.arc, work.words[word], goal.arc)
    for _ in range(tries):
        cheapest = 0
        for word in range(count):
            if work.costs[word] < work.costs[cheapest] - 1e-9:
                cheapest = word
        cost = work.costs[cheapest]
        if cost >= ceiling:
            break
        if is_free(space, rules.skin, start.pose, work.words[cheapest]):
            copy_arcs(work.words[cheapest], work.found)
            return cost
        work.costs[cheapest] = math.inf
    return math.inf


@kernel
def copy_arcs(source: Floats, target: Floats) -> None:
    for row in range(len(source)):
        target[row, 0], target[row, 1] = source[row, 0], source[row, 1]
