"""Regions that *cover* every collision of two arms, so that all the rest of their coordination space is proved free.

A timed plan needs a proof along one curve. Interlocked arms may be anywhere that their gates allow.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from planners.coordination.conflicts.blocks import examine_blocks, halve_blocks
from planners.coordination.conflicts.regions import Region, RegionName
from planners.coordination.conflicts.settings import COVER
from planners.coordination.conflicts.sharpening import ArmClock, Cover, sharpen_cover
from planners.coordination.conflicts.space import CoordinationSpace
from sim.arrays import Array

_ROUNDING = 1e-9
"""Of a cell."""


class _Blocks(NamedTuple):
    """Two opposite corners of each, in cells; its region; and whether the arms were seen to be too near in it."""

    lows: Array
    highs: Array
    regions: Array
    touches: Array = np.empty(0, dtype=bool)


class _Strips(NamedTuple):
    """In the ``column`` of cells with that number, those from ``bottom`` up to but not including ``top``."""

    column: Array
    bottom: Array
    top: Array


def cover_collisions(
    space: CoordinationSpace, level: float, resolution: float, clocks: Sequence[ArmClock] = ()
) -> list[Region]:
    """Outside them the arms are ``level`` metres apart or more, and inside under ``level`` + 2 × ``resolution``.

    With the two arms' ``clocks``, they are tighter still wherever that saves time.
    """
    counts = np.maximum(np.ceil(space.size / resolution), 1).astype(int)
    cell = space.size / counts
    whole = _Blocks(np.zeros((1, 2), dtype=int), counts[None], np.zeros(1, dtype=int))
    lows, highs, _, touches = _split_until_settled(space, whole, cell, level, resolution)
    regions = _label_regions(lows, highs, height=counts[1])

    # Where the arms only graze the level, there are many small regions that a closer look proves free.
    grazes = ~np.isin(regions, regions[touches])
    closer = _Blocks(COVER.graze_refinement * lows[grazes], COVER.graze_refinement * highs[grazes], regions[grazes])
    remaining = _split_until_settled(
        space, closer, cell / COVER.graze_refinement, level, resolution / COVER.graze_refinement
    ).regions
    found = Cover(lows * cell, highs * cell, regions).select(~grazes | np.isin(regions, remaining))
    if clocks:
        # What is then proved free may have been all that joined two regions.
        found = sharpen_cover(space, found, level, clocks)
        pieces = _label_regions(*_round_to_cells(found.lows / cell, found.highs / cell), height=counts[1])
        found = found._replace(regions=found.regions * (len(pieces) + 1) + pieces)

    lows, highs, regions = found.select(np.argsort(found.regions, kind="stable"))
    corners = np.stack([np.column_stack([x[:, 0], y[:, 1]]) for x in (lows, highs) for y in (lows, highs)], axis=1)
    corners = corners.reshape(-1, 2)
    places = np.where(corners >= counts * cell, 1.0, space.places(corners))
    _, firsts = np.unique(regions, return_index=True)
    return [Region(RegionName(space.arms, k), own) for k, own in enumerate(np.split(places, 4 * firsts)[1:])]


def _round_to_cells(lows: Array, highs: Array) -> tuple[Array, Array]:
    """The whole cells that blocks lie in."""
    first = np.floor(lows + _ROUNDING).astype(int)
    return first, np.maximum(np.ceil(highs - _ROUNDING).astype(int), first + 1)


def _label_regions(lows: Array, highs: Array, height: int) -> Array:
    """For each block, a number that it shares with all those that it is connected to."""
    strips = _merge_into_strips(lows, highs, height)
    begins, corner = (x * (height + 1) + y for x, y in ((strips.column, strips.bottom), lows.T))
    return _label_components(strips, height)[np.searchsorted(begins, corner, side="right") - 1].astype(int)


def _split_until_settled(
    space: CoordinationSpace, blocks: _Blocks, cell: Array, level: float, resolution: float
) -> _Blocks:
    """What is left of the ``blocks`` when each is split until it is proved free, or that would teach little."""
    lows, highs, regions, _ = blocks
    kept = [_Blocks(lows[:0], highs[:0], regions[:0])]
    while len(lows):
        found = examine_blocks(space, lows * cell, (lows + highs) / 2 * cell, highs * cell, level, resolution)
        is_settled = found.is_lost | (found.doubt <= resolution) | (highs - lows == 1).all(axis=1)
        is_kept = is_settled & (found.doubt > 0)
        kept.append(_Blocks(*(values[is_kept] for values in (lows, highs, regions, found.touches))))
        lows, highs, regions = lows[~is_settled], highs[~is_settled], regions[~is_settled].repeat(2)
        lows, highs = halve_blocks(lows, highs, (lows + highs) // 2, (highs - lows).argmax(axis=1))
    return _Blocks(*map(np.concatenate, zip(*kept, strict=True)))


def _merge_into_strips(lows: Array, highs: Array, height: int) -> _Strips:
    """Blocks as the fewest strips, in order of column and then upwards."""
    widths = highs[:, 0] - lows[:, 0]
    columns = np.arange(widths.sum()) + np.repeat(lows[:, 0] - (widths.cumsum() - widths), widths)
    # Numbering the cells column after column, with a gap between, puts all the strips on one line.
    begins, ends = (np.sort(columns * (height + 1) + np.repeat(corner[:, 1], widths)) for corner in (lows, highs))
    is_gap = begins[1:] > ends[:-1]
    begins, ends = np.append(begins[:1], begins[1:][is_gap]), np.append(ends[:-1][is_gap], ends[-1:])
    return _Strips(begins // (height + 1), begins % (height + 1), ends % (height + 1))


def _label_components(strips: _Strips, height: int) -> Array:
    """A number for each strip, which it shares with those that it touches."""
    if not len(strips.column):
        return np.empty(0, dtype=int)
    begins, ends = (strips.column * (height + 1) + row for row in (strips.bottom, strips.top))
    first, after = np.searchsorted(ends, begins + height + 1), np.searchsorted(begins, ends + height + 1, side="right")
    counts = after - first
    own = np.repeat(np.arange(len(begins)), counts)
    beside = np.arange(counts.sum()) + np.repeat(first - (counts.cumsum() - counts), counts)
    touching = coo_array((np.ones(len(own)), (own, beside)), shape=(len(begins), len(begins)))
    return connected_components(touching, directed=False)[1]
