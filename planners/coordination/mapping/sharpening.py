"""Makes a cover exact where that saves time: at the corners of a region that a follower would have to wait for."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from planners.coordination.mapping.blocks import examine, halved
from planners.coordination.mapping.space import CoordinationSpace
from sim.arrays import Array

_TOLERANCE = 2e-4
"""Of the longer cycle: by how much a cover may ask for a longer wait than the collisions in it do."""
_FINEST = 4e-5
"""Metres of travel."""
_MOST_SPLITS = 3000
"""In one round. Where two arms move in step, much of a boundary is as costly as its worst point."""


class Clock(NamedTuple):
    """For one arm: the ``time`` at which it passes some values of its s alone, the s of its ``rests``, and the
    seconds of its whole ``cycle``.
    """

    time: Callable[[Array], Array]
    rests: Array
    cycle: float


def sharpened_cover(
    space: CoordinationSpace, lows: Array, highs: Array, level: float, clocks: Sequence[Clock]
) -> tuple[Array, Array]:
    """From blocks that cover a region, by their corners in metres, to smaller ones that still do.

    An arm may wait at any rest, so the costliest corner for each order is found between each two of them.
    """
    seen, done = np.full((*(len(clock.rests) + 1 for clock in clocks), 2), -np.inf), []
    tolerance = _TOLERANCE * max(clock.cycle for clock in clocks)
    while len(lows):
        found = examine(space, lows, (lows + highs) / 2, highs, level, _FINEST)
        lows, highs, touches, is_lost = (rows[found.doubt > 0] for rows in (lows, highs, found.touches, found.is_lost))
        places = [space.places(points) for points in (lows, (lows + highs) / 2, highs)]
        first, second = (clock.time(np.array(places)[:, :, arm]) for arm, clock in enumerate(clocks))
        leg = tuple(np.searchsorted(clock.rests, s) for clock, s in zip(clocks, places[1].T, strict=True))
        lags = np.column_stack([first[2] - second[0], second[2] - first[0]])
        at_middles = np.outer(first[1] - second[1], [1, -1])
        np.maximum.at(seen, leg, np.where(is_lost[:, None], lags, np.where(touches[:, None], at_middles, -np.inf)))
        excess = np.where(is_lost | ((highs - lows).max(axis=1) < _FINEST), 0.0, (lags - seen[leg]).max(axis=1))
        is_split = excess > tolerance
        is_split[np.argsort(-excess, kind="stable")[_MOST_SPLITS:]] = False
        done.append((lows[~is_split], highs[~is_split]))
        lows, highs = lows[is_split], highs[is_split]
        lows, highs = halved(lows, highs, (lows + highs) / 2, (highs - lows).argmax(axis=1))
    return np.vstack([low for low, _ in done]), np.vstack([high for _, high in done])
