"""Makes a cover exact where that saves time: at the corners of a region that a follower would have to wait for."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from planners.coordination.conflicts.blocks import examine_blocks, halve_blocks
from planners.coordination.conflicts.settings import COVER
from planners.coordination.conflicts.space import CoordinationSpace
from sim.arrays import Array


class ArmClock(NamedTuple):
    """For one arm: the ``time`` at which it passes some values of its s alone, the s of its ``rests``, and the
    seconds of its whole ``cycle``.
    """

    time: Callable[[Array], Array]
    rests: Array
    cycle: float


class Cover(NamedTuple):
    """Blocks, by (blocks, 2) opposite corners in metres of travel, and the number of the region that each is in."""

    lows: Array
    highs: Array
    regions: Array

    def select(self, which: Array) -> "Cover":
        return Cover(*(column[which] for column in self))


def sharpen_cover(space: CoordinationSpace, cover: Cover, level: float, clocks: Sequence[ArmClock]) -> Cover:
    """Splits the blocks of all the regions at once, into smaller ones that still cover them.

    An arm may wait at any rest, so the costliest corner for each order is found between each two of them.
    """
    tolerance = COVER.wait_tolerance * max(clock.cycle for clock in clocks)
    leg_counts = [len(clock.rests) + 1 for clock in clocks]
    worst_lags, done = _Maxima(), [cover.select(np.empty(0, dtype=int))]
    while len(cover.lows):
        found = examine_blocks(
            space, cover.lows, (cover.lows + cover.highs) / 2, cover.highs, level, COVER.finest_block
        )
        in_doubt = found.doubt > 0
        cover, touches, is_lost = cover.select(in_doubt), found.touches[in_doubt], found.is_lost[in_doubt]
        lows, highs, regions = cover
        places = np.array([space.places(points) for points in (lows, (lows + highs) / 2, highs)])
        first, second = (clock.time(places[:, :, arm]) for arm, clock in enumerate(clocks))
        legs = [np.searchsorted(clock.rests, s) for clock, s in zip(clocks, places[1].T, strict=True)]
        keys = (regions * leg_counts[0] + legs[0]) * leg_counts[1] + legs[1]

        lags = np.column_stack([first[2] - second[0], second[2] - first[0]])
        at_middles = np.outer(first[1] - second[1], [1, -1])
        proved_lags = np.where(is_lost[:, None], lags, np.where(touches[:, None], at_middles, -np.inf))
        excess = (lags - worst_lags.update(keys, proved_lags)).max(axis=1)
        excess[is_lost | ((highs - lows).max(axis=1) < COVER.finest_block)] = 0.0
        is_split = (excess > tolerance) & (_rank_within(regions, -excess) < COVER.most_splits)
        done.append(cover.select(~is_split))
        lows, highs, regions = cover.select(is_split)
        cover = Cover(*halve_blocks(lows, highs, (lows + highs) / 2, (highs - lows).argmax(axis=1)), regions.repeat(2))
    return Cover(*map(np.concatenate, zip(*done, strict=True)))


class _Maxima:
    """For each whole-number key, the greatest of each of two values so far."""

    def __init__(self) -> None:
        self._keys, self._values = np.empty(0, dtype=int), np.empty((0, 2))

    def update(self, keys: Array, values: Array) -> Array:
        """Takes in (n,) keys with (n, 2) values, and returns the (n, 2) maxima of those keys."""
        merged, rows = np.unique(np.concatenate([self._keys, keys]), return_inverse=True)
        maxima = np.full((len(merged), 2), -np.inf)
        np.maximum.at(maxima, rows, np.vstack([self._values, values]))
        self._keys, self._values = merged, maxima
        return maxima[rows[len(rows) - len(keys) :]]


def _rank_within(groups: Array, values: Array) -> Array:
    """For each entry, how many of its group come before it in order of value."""
    order, ranks = np.lexsort((values, groups)), np.empty(len(groups), dtype=int)
    ranks[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return ranks
