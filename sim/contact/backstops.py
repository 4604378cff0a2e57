"""A second limit on an allowed overlap, for where the depth of that overlap tells too little.

A needle can pierce a sheet, and one fine mesh can pass right through another, with no two pieces overlapping by much.
So some stand-in shapes must keep a distance of their own as well.
"""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sim.arrays import Array
from sim.contact.handling import PartScene, compute_allowed_hand_distance, pairs_of
from sim.geometry.poses import pose
from sim.proximity import locate_body

_DIRECTIONS = np.array([one for one in itertools.product((0, 1, -1), repeat=3) if any(one)], dtype=float)
"""Along the world's axes and their diagonals. The first is up."""
_DIRECTIONS /= np.linalg.norm(_DIRECTIONS, axis=1, keepdims=True)


class Backstop(NamedTuple):
    """``pairs`` of stand-in shapes, which must stay further apart than a ``floor`` in metres."""

    pairs: tuple[tuple[int, int], ...]
    floor: float = 0.0


def add_lifted_part(scene: PartScene, held: list[int], support: list[int], q: Array, floor: float) -> Backstop | None:
    """For a ``held`` part that may sink to a ``floor`` in its ``support``: a copy that is lifted out by that much.

    It is lifted in the direction that frees it best at the joint positions ``q``. Only triangles need this.
    """
    part = scene.cell.parts[held[0]]
    if floor >= 0 or not part.convex.collides_as_triangles:
        return None
    shifts = -floor * _DIRECTIONS @ locate_body(scene.cell, q, part.body)[:3, :3]
    first = len(scene.cell.parts)
    scene.cell = scene.cell.with_parts([replace(part, convex=part.convex.moved(pose(shift))) for shift in shifts])
    gaps = scene.measure_gaps(support, [[first + index] for index in range(len(shifts))], q, -2 * floor)
    return Backstop(tuple(pairs_of([first + int(gaps.round(6).argmax())], support)))


def add_hulls(scene: PartScene, one: list[int], other: list[int], q: Array) -> Backstop | None:
    """For a hand and the part that it grasps at the joint positions ``q``: their hulls. Only triangles need this."""
    first, originals = len(scene.cell.parts), [scene.cell.parts[index] for index in one + other]
    if not any(own.convex.collides_as_triangles for own in originals):
        return None
    hulls = [replace(own, convex=replace(own.convex, source=None, collides_as_triangles=False)) for own in originals]
    scene.cell = scene.cell.with_parts(hulls)
    sides = range(first, first + len(one)), range(first + len(one), first + len(hulls))
    return Backstop(tuple(pairs_of(*sides)), compute_allowed_hand_distance(scene.gap(*sides, q)))
