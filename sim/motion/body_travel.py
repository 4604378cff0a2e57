"""A tighter bound on how far each body moves along a path, from its true poses.

The levers of `sim.motion.travel` hold in any pose, and add up joints that may cancel. They give about twice the truth.
Over a step h, no point is faster than its chord over h plus A·h/2, where A bounds its acceleration. With levers rⱼ,

    A ≤ Σ rⱼ·|qⱼ″| + 2 · Σ rⱼ·|qⱼ′| · Σ |qₖ′|,    where k counts only the joints that turn.
"""

import functools
import itertools

import numpy as np

from sim.arrays import Array
from sim.geometry.vectors import Frame, add, dot, frame, rotate, row, subtract
from sim.jit import kernel
from sim.model.cell import Cell
from sim.model.chain import new_poses, place_bodies
from sim.motion.path import JointPath, subdivide
from sim.motion.travel import TravelBound

_TURN_IN_A_STEP = 0.04
"""Radians, of all the joints together. The bound is loose by about that share of the levers' bound."""
_MOST_STEPS = 8
"""In one interval."""


def bound_body_travel(cell: Cell, arm: int, path: JointPath, travel: TravelBound) -> Array:
    """Return (nodes, bodies) cumulative metres, which can stand in for ``travel.bodies`` and are never more."""
    chain, gears = cell.arms[arm].chain, np.abs(cell.arms[arm].dynamics.coupling)
    joint_steps, lengths = np.diff(travel.joints, axis=0), np.diff(travel.s)[:, None]
    turns, by_levers = joint_steps @ ~chain["prismatic"], np.diff(travel.bodies, axis=0)
    counts = np.ceil(turns / _TURN_IN_A_STEP).clip(1, _MOST_STEPS).astype(int)

    chords, poses = np.zeros((counts.sum(), len(chain))), new_poses(chain)
    rows = np.ascontiguousarray(path(subdivide(travel.s, counts)))
    _measure_chords(chain, _find_corners(cell, arm), rows, poses, poses.copy(), chords)
    longest = np.maximum.reduceat(chords, counts.cumsum() - counts, axis=0)

    bends = 2 * by_levers * turns[:, None]  # A times the square of the interval's length
    if len(path.polynomial.c) > 2:
        bends += (np.abs(path.envelope(travel.s, 2)).max(axis=0) * lengths**2) @ gears.T @ travel.levers.T
    steps = np.minimum(counts[:, None] * longest + bends / (2 * counts[:, None]), by_levers)
    return np.vstack([np.zeros(len(chain)), steps.cumsum(axis=0)])


@functools.lru_cache(maxsize=64)
def _find_corners(cell: Cell, arm: int) -> Array:
    """Return (bodies, 8, 3): a box round each body's parts. No point inside it moves further than its corners do."""
    bodies = cell.body_slices[arm]
    corners = np.zeros((bodies.stop - bodies.start, 8, 3))
    for own, body in zip(corners, range(bodies.start, bodies.stop), strict=True):
        if parts := [part.convex for part in cell.parts if part.body == body]:
            points = np.vstack([part.points + side * part.radius for part in parts for side in (-1, 1)])
            own[:] = list(itertools.product(*zip(points.min(axis=0), points.max(axis=0), strict=True)))
    return corners


@kernel
def _measure_chords(chain: Array, corners: Array, rows: Array, poses: Array, before: Array, chords: Array) -> None:
    for index in range(len(rows)):
        poses, before = before, poses
        place_bodies(chain, rows[index], poses)
        for body in range(len(chain) if index else 0):
            a, b, longest = frame(poses[body]), frame(before[body]), 0.0
            change = Frame(subtract(a.x, b.x), subtract(a.y, b.y), subtract(a.z, b.z), subtract(a.origin, b.origin))
            for corner in range(corners.shape[1]):
                chord = add(rotate(change, row(corners[body], corner)), change.origin)
                longest = max(longest, dot(chord, chord))
            chords[index - 1, body] = np.sqrt(longest)
