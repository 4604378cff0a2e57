"""The order in which simple shapes are compared, so that one comparison clears many pairs of parts.

The parts of one moving body, or of one fixed link or obstacle, are a *cluster*. Each two clusters have a tree of tests:

    cluster against cluster -> one part against the other cluster -> part against part

A level that would have only one branch is left out. The tests are stored depth first, so one that passes skips ahead.
"""

import functools
from typing import NamedTuple

import numpy as np
from numba import int64

from sim.arrays import Array, Record
from sim.collision.rounded_boxes import fit_boxes
from sim.jit import inline, kernel
from sim.model.cell import Cell

NO_PAIR = -1
TEST = np.dtype(
    [
        ("small", "i4"),  # of its two boxes, the one with the smaller ball
        ("large", "i4"),
        ("skip_to", "i4"),  # the first test that is not below it
        ("pair", "i4"),  # for two parts, the index of their pair; and otherwise `NO_PAIR`
        ("tree", "i4"),
    ]
)


class Hierarchy(NamedTuple):
    """For some pairs of a cell's parts.

    Attributes:
        boxes: a `BOX` for each part, and then one for each cluster of several parts.
        tests: the `TEST` table.
        roots: (trees,) the first test of each tree.
        pairs: (pairs, 2) indices into ``cell.parts``, in the order of the tests.
        order: (pairs,) the index that each of those had as it was given.
        first_pairs: (trees,) the index of each tree's first pair.
    """

    boxes: Array
    tests: Array
    roots: Array
    pairs: Array
    order: Array
    first_pairs: Array


def build_hierarchy(cell: Cell, pairs: Array) -> Hierarchy:
    """From (pairs, 2) indices into ``cell.parts``."""
    boxes, clusters = _fit_clusters(cell.shaped_like or cell)
    a, b = pairs.T
    order = ((clusters[a] * len(boxes) + clusters[b]) * len(boxes) + a).argsort(kind="stable")
    pairs = np.ascontiguousarray(pairs[order], dtype=np.int64)
    tests, firsts = np.empty(2 * len(pairs), TEST), np.empty((2, len(pairs)), dtype=np.int64)
    test_count, tree_count = _write_tests(pairs, clusters, boxes, tests, firsts)
    return Hierarchy(boxes, tests[:test_count], firsts[0, :tree_count], pairs, order, firsts[1, :tree_count])


@inline
def _write_test(test: Record, boxes: Array, a: int, b: int, pair: int, tree: int) -> None:
    test["small"], test["large"] = (a, b) if boxes[a]["ball"] <= boxes[b]["ball"] else (b, a)
    test["pair"], test["tree"] = pair, tree


@kernel
def _write_tests(pairs: Array, clusters: Array, boxes: Array, tests: Array, firsts: Array) -> tuple[int, int]:
    """For sorted ``pairs``. ``firsts`` gets each tree's first test and pair. Return the numbers of tests and trees."""
    count = tree = pair = 0
    while pair < len(pairs):
        first, second, root, end = clusters[pairs[pair, 0]], clusters[pairs[pair, 1]], count, pair
        while end < len(pairs) and clusters[pairs[end, 0]] == first and clusters[pairs[end, 1]] == second:
            end += 1
        firsts[0, tree], firsts[1, tree] = root, pair
        _write_test(tests[root], boxes, first, second, int64(NO_PAIR), tree)
        count += pairs[pair, 0] != pairs[end - 1, 0]
        while pair < end:
            part, branch = pairs[pair, 0], count
            _write_test(tests[branch], boxes, part, second, int64(NO_PAIR), tree)
            count += pair + 1 < end and pairs[pair + 1, 0] == part
            while pair < end and pairs[pair, 0] == part:
                _write_test(tests[count], boxes, part, pairs[pair, 1], pair, tree)
                tests[count]["skip_to"], count, pair = count + 1, count + 1, pair + 1
            tests[branch]["skip_to"] = count
        tests[root]["skip_to"], tree = count, tree + 1
    return count, tree


@functools.lru_cache(maxsize=16)
def _fit_clusters(cell: Cell) -> tuple[Array, Array]:
    """Return the `BOX` table, and for each part the index in it of its cluster's box."""
    members: dict[int | str, list[int]] = {}
    for index, part in enumerate(cell.parts):
        members.setdefault(part.body if part.body >= 0 else part.label, []).append(index)
    several = [own for own in members.values() if len(own) > 1]
    groups = [*([index] for index in range(len(cell.parts))), *several]
    boxes = fit_boxes([[cell.parts[index].convex for index in group] for group in groups])
    boxes["body"] = [cell.parts[group[0]].body for group in groups]
    clusters = np.arange(len(cell.parts))
    for box, own in enumerate(several, len(cell.parts)):
        clusters[own] = box
    return boxes, clusters
