"""Sets aside the pairs of parts that are proved to stay apart, so that an exact proof has only the others to follow."""

import functools
import math

import numpy as np

from sim.arrays import Array
from sim.collision.batch import Batch, begin_batch, bound_distance, is_exact, is_nearer, make_batch, pose_bodies
from sim.collision.hierarchy import NO_PAIR, Hierarchy, build_hierarchy
from sim.jit import kernel
from sim.lanes import LANES, find_below, repeat
from sim.model.cell import Cell
from sim.motion.path import JointPath
from sim.motion.travel import TravelBound, relate_levers
from sim.proximity import tabulate_parts
from sim.references import refer_to

_SPACING = 0.02
"""Metres of travel between two poses."""
_MOST_POSES = 4096


def select_near_pairs(cell: Cell, arm: int, path: JointPath, travel: TravelBound, pairs: Array, level: float) -> Array:
    """Return those of the (n, 2) ``pairs`` that are not proved to stay ``level`` metres apart all along a path.

    The other arms stand at zero.
    """
    if not len(pairs):
        return pairs
    hierarchy, (a, b) = _prepare_pairs(cell, arm, pairs.astype(np.int64).tobytes())
    own_rows, joint_steps = _sample_path(path, travel)
    rows = np.zeros((len(own_rows), cell.dof))
    rows[:, cell.slices[arm]] = own_rows
    reaches = (relate_levers(travel.levers)[a, b] @ joint_steps).max(axis=1)
    is_near = np.zeros(len(pairs), dtype=bool)
    _mark_near_pairs(make_batch(cell.chain, cell.geometry, hierarchy), rows, level + reaches, is_near)
    return pairs[np.sort(hierarchy.order[is_near])]


@functools.lru_cache(maxsize=32)
def _prepare_pairs(cell: Cell, arm: int, pairs: bytes) -> tuple[Hierarchy, Array]:
    """Return their hierarchy; and (2, trees), the arm's own body on each side, or -1 for anything else."""
    hierarchy, parts = build_hierarchy(cell, np.frombuffer(pairs, np.int64).reshape(-1, 2)), tabulate_parts(cell)
    sides = hierarchy.pairs[hierarchy.first_pairs].T
    return hierarchy, np.where(parts.movers[sides] == arm, parts.bodies[sides] - cell.body_slices[arm].start, -1)


@functools.lru_cache(maxsize=4)
def _sample_path(path: JointPath, travel: TravelBound) -> tuple[Array, Array]:
    """Return (n, joints) poses; and (bodies, 2n), how far each body's joint moves before and after each of them."""
    count = min(math.ceil(travel.total[-1] / _SPACING) + 1, _MOST_POSES)
    places = travel.place(np.arange(2 * count + 1) * (travel.total[-1] / (2 * count)))
    moved = np.array([np.interp(places, travel.s, joint) for joint in travel.joints.T])
    return path(places[1::2]), moved[:, 1:] - moved[:, :-1]


@kernel
def _mark_near_pairs(whole: Batch, rows: Array, levels: Array, is_near: Array) -> None:
    """``levels`` has one for each tree of tests."""
    batch = refer_to(whole)
    for first in range(0, len(rows), LANES):
        for column in range(rows.shape[1]):
            for lane in range(LANES):
                batch.q[column, lane] = rows[min(first + lane, len(rows) - 1), column]
        shapes = begin_batch(batch)
        pose_bodies(batch.chain, batch.q, batch.poses, 0, len(batch.chain))
        index = 0
        while index < len(batch.tests):
            test = batch.tests[index]
            level, pair = levels[test["tree"]], test["pair"]
            lanes = find_below(bound_distance(shapes, test, repeat(level)), level)
            for lane in range(LANES if lanes and pair != NO_PAIR else 0):
                if lanes >> lane & 1 and not is_near[pair]:
                    is_near[pair] = is_exact(batch.boxes, test) or is_nearer(batch, test, lane, level)
            index = index + 1 if lanes else test["skip_to"]
