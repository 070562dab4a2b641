"""A tree of boxes over segments, laid out so that a kernel walks it with no stack."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from obca_planner.geometry.pose import Floats
from obca_planner.kernels import allocating_kernel, kernel

LEAF_SIZE = 4
ROOT: Any = np.int64(0)  # not a literal, for which numba would compile each callee a second time
BOX = np.dtype(
    [
        ("x", "f8"), ("y", "f8"), ("half_x", "f8"), ("half_y", "f8"),
        ("first", "i8"), ("end", "i8"),  # the segments that it holds
        ("skip", "i8"),  # the next box that is not inside it; a leaf's is its own number plus one
    ]
)  # fmt: skip


class SegmentIndex(NamedTuple):
    segments: Floats
    boxes: NDArray[Any]  # in depth-first order


def build_index(segments: Floats) -> SegmentIndex:
    segments = np.array(segments, order="C")
    boxes = np.empty(2 * len(segments), BOX)
    count = _build(segments, boxes) if len(segments) else 0
    return SegmentIndex(segments, boxes[:count].copy())


def joined(first: SegmentIndex, second: SegmentIndex) -> SegmentIndex:
    """Both as one, with no tree built again."""
    if not len(second.segments):
        return first
    boxes = np.concatenate([first.boxes, second.boxes])
    moved = boxes[len(first.boxes) :]
    moved["first"] += len(first.segments)
    moved["end"] += len(first.segments)
    moved["skip"] += len(first.boxes)
    return SegmentIndex(np.concatenate([first.segments, second.segments]), boxes)


@kernel
def next_leaf(index: SegmentIndex, number: int, x: float, y: float, half_x: float, half_y: float) -> int:
    """The first leaf from box `number` on that overlaps the given box, or the number of boxes if there is none."""
    while number < len(index.boxes):
        box = index.boxes[number]
        if abs(box.x - x) > box.half_x + half_x or abs(box.y - y) > box.half_y + half_y:
            number = box.skip
        elif box.skip == number + 1:
            break
        else:
            number += 1
    return number


@allocating_kernel
def _build(segments: Floats, boxes: NDArray[Any]) -> int:
    box_starting_at = np.full(len(segments) + 1, -1)
    pending = [(0, len(segments))]
    count = 0
    while pending:
        first, end = pending.pop()
        _enclose(segments, first, end, boxes[count])
        if box_starting_at[first] < 0:
            box_starting_at[first] = count
        count += 1
        if end - first > LEAF_SIZE:
            middle = _partition(segments, first, end)
            pending.append((middle, end))
            pending.append((first, middle))
    box_starting_at[-1] = count
    for number in range(count):
        boxes[number].skip = box_starting_at[boxes[number].end]
    return count


@kernel
def _enclose(segments: Floats, first: int, end: int, box: Any) -> None:
    left = bottom = np.inf
    right = top = -np.inf
    for row in range(first, end):
        x0, y0, x1, y1, radius = segment_at(segments, row)
        left, right = min(left, min(x0, x1) - radius), max(right, max(x0, x1) + radius)
        bottom, top = min(bottom, min(y0, y1) - radius), max(top, max(y0, y1) + radius)
    box.x, box.y = (left + right) / 2, (bottom + top) / 2
    box.half_x, box.half_y = (right - left) / 2, (top - bottom) / 2
    box.first, box.end = first, end


@kernel
def _partition(segments: Floats, first: int, end: int) -> int:
    """Reorder the rows about the middle of their midpoints' wider spread, and return where the upper part begins."""
    low_x, high_x = _spread(segments, first, end, 0)
    low_y, high_y = _spread(segments, first, end, 1)
    axis, split = (0, (low_x + high_x) / 2) if high_x - low_x >= high_y - low_y else (1, (low_y + high_y) / 2)
    middle = first
    for row in range(first, end):
        if segments[row, axis] + segments[row, axis + 2] < split:
            for column in range(5):
                segments[row, column], segments[middle, column] = segments[middle, column], segments[row, column]
            middle += 1
    return middle if first < middle < end else (first + end) // 2


@kernel
def _spread(segments: Floats, first: int, end: int, axis: int) -> tuple[float, float]:
    low, high = np.inf, -np.inf
    for row in range(first, end):
        doubled_midpoint = segments[row, axis] + segments[row, axis + 2]
        low, high = min(low, doubled_midpoint), max(high, doubled_midpoint)
    return low, high


@kernel
def segment_at(segments: Floats, row: int) -> tuple[float, float, float, float, float]:
    return segments[row, 0], segments[row, 1], segments[row, 2], segments[row, 3], segments[row, 4]
