"""Proves that timings keep the clearance at every instant, or else teaches the maps where they do not."""

from collections.abc import Sequence

import numpy as np

from planners.coordination.conflicts.collision_map import CollisionMap
from planners.coordination.conflicts.space import CoordinationSpace
from planners.coordination.verification.settings import VIOLATIONS
from sim.arrays import Array, even_indices, runs
from sim.contact.swept_check import swept_check
from sim.motion.trajectory import TimeLaw


def find_clearance_violations(space: CoordinationSpace, laws: Sequence[TimeLaw], clearance: float) -> Array:
    """Points at which its two arms' ``laws`` come too near: the worst of each stretch, and some spread along it.

    If there are none, the clearance is proved.
    """

    def motion(t: Array) -> tuple[Array, Array]:
        points = space.points(np.column_stack([law.s_at(t) for law in laws]))
        return points, points.sum(axis=1)

    check = swept_check(space, motion, max(law.duration for law in laws), clearance)
    if not check.breached.any():
        return np.empty((0, 2))
    points, travel = motion(check.parameter)
    chosen = []
    for stretch in runs(check.breached):
        count = int(min(np.ptp(travel[stretch]) / VIOLATIONS.least_apart, VIOLATIONS.most_points))
        spread = even_indices(stretch.stop - stretch.start, count + 2)[1:-1]
        chosen.append(stretch.start + np.union1d(spread, check.distance[stretch].argmin()))
    return points[np.concatenate(chosen)]


def add_violations_to_maps(maps: Sequence[CollisionMap], laws: Sequence[TimeLaw]) -> bool:
    """Returns whether there was anything to learn: if not, the timings are safe."""
    found = [find_clearance_violations(one.space, [laws[arm] for arm in one.arms], one.clearance) for one in maps]
    for collisions, points in zip(maps, found, strict=True):
        if len(points):
            collisions.learn(points)
    return any(map(len, found))
