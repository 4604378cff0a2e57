"""Kuffner and LaValle's RRT-Connect (2000): a free polyline, as a guess where descent from a smooth one gets stuck."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sim.arrays import Array

_RESOLUTION = 0.03
_REACH = 0.8
_SHORTCUTS = 60

IsFree = Callable[[Array], Array]
"""Which rows of joint positions are clear."""


class _Motion(NamedTuple):
    """Where a straight move had to ``end``, and whether that is where it was going."""

    end: Array
    arrived: bool


class _Tree:
    def __init__(self, root: Array, room: int, is_free: IsFree) -> None:
        self.nodes, self.parents, self.is_free = np.empty((room, len(root))), [0], is_free
        self.nodes[0] = root

    def grow(self, target: Array, reach: float) -> _Motion:
        """Adds a node as far towards ``target`` from the nearest one as is free, up to ``reach``."""
        gaps = np.linalg.norm(self.nodes[: len(self.parents)] - target, axis=1)
        nearest = self.nodes[gaps.argmin()]
        share = min(1, reach / max(gaps.min(), 1e-12))
        motion = _advance(nearest, nearest + (target - nearest) * share, self.is_free)
        self.nodes[len(self.parents)] = motion.end
        self.parents.append(int(gaps.argmin()))
        return motion

    def branch(self) -> list[Array]:
        """From the newest node to the root."""
        indices = [len(self.parents) - 1]
        while indices[-1]:
            indices.append(self.parents[indices[-1]])
        return list(self.nodes[indices])


def find_free_polyline(
    start: Array, goal: Array, draws: Array, is_free: IsFree, generator: np.random.Generator
) -> Array | None:
    """Grows a tree from each end. In turn one reaches for the next of the ``draws``, and the other for its new node."""
    from_start, from_goal = (_Tree(root, 2 * len(draws) + 1, is_free) for root in (start, goal))
    exploring, connecting = from_start, from_goal
    for draw in draws:
        if connecting.grow(exploring.grow(draw, _REACH).end, np.inf).arrived:
            return _shortened(np.array([*reversed(from_start.branch()), *from_goal.branch()]), is_free, generator)
        exploring, connecting = connecting, exploring
    return None


def _advance(here: Array, there: Array, is_free: IsFree) -> _Motion:
    rows = np.linspace(here, there, int(np.linalg.norm(there - here) / _RESOLUTION) + 2)
    clear = is_free(rows[1:])
    return _Motion(rows[-1], True) if clear.all() else _Motion(rows[clear.argmin()], False)


def _shortened(corners: Array, is_free: IsFree, generator: np.random.Generator) -> Array:
    """Straightens random stretches where that is free."""
    points = np.vstack([*np.linspace(corners[:-1], corners[1:], 4, endpoint=False, axis=1), corners[-1]])
    for _ in range(_SHORTCUTS):
        first, last = np.sort(generator.integers(len(points), size=2))
        if last - first > 1 and _advance(points[first], points[last], is_free).arrived:
            points[first : last + 1] = np.linspace(points[first], points[last], last - first + 1)
    return points
