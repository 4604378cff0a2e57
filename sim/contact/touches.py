"""Contact that is meant: a link that may touch an obstacle in some steps, to a depth.

The *allowance* covers those steps, and the stretch before and after them in which the two have not drawn apart. During
it the pair keeps no clearance. It is a contact if they overlap by more than the depth, or if the link's core touches.
"""

import copy
import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from sim.arrays import Array, positive, runs
from sim.contact.handling import pairs_of
from sim.contact.least_distance import LeastDistance, count_steps_drawing_apart
from sim.control import Touch
from sim.errors import InputError, unknown_name
from sim.geometry.cores import bridge_cores, find_core
from sim.geometry.packing import pack
from sim.log import RunLog, TouchLog
from sim.model.cell import Cell, Part, arm_name, link_name
from sim.model.chain import WORLD
from sim.proximity import Proximity, watched_pairs

Pairs = list[tuple[int, int]]
_SINKING_RESOLUTION = 5e-5
"""Metres."""
_SEAM = 1e-4
"""Metres. Two shapes of a link that are nearer than this are one solid."""


def check_touch(cell: Cell, touch: Touch) -> None:
    positive(touch.depth, "the depth of a touch")
    links = dict.fromkeys(part.label for part in cell.parts if part.arm >= 0 and part.body != WORLD)
    if touch.link not in links:
        own = [link_name(label) for label in links if arm_name(label) == arm_name(touch.link)]
        raise InputError(f"touch: {unknown_name('moving link with a shape', link_name(touch.link), own)}")
    if any(part.convex.collides_as_triangles for part in cell.parts if part.label == touch.link):
        raise InputError(
            f"touch: {touch.link} collides as triangles, which have no depth to sink by. Give the piece that touches "
            "a shape and a name of its own in the tooling, or let it collide as its hull"
        )
    if touch.obstacle not in (names := [obstacle.name for obstacle in cell.obstacles]):
        is_a_part = any(part.name == touch.obstacle for part in cell.workpieces)
        advice = ". A link may touch only an obstacle, so make that part an [[obstacle]]" * is_a_part
        raise InputError(f"touch: {unknown_name('obstacle', touch.obstacle, names)}{advice}")


def split_by_touch(
    cell: Cell, pairs: Sequence[tuple[int, int]], touches: Collection[Touch]
) -> tuple[Pairs, dict[tuple[str, str], Pairs]]:
    """Return the pairs that none of the ``touches`` is about; and the others, by their link and their obstacle."""
    touching: dict[tuple[str, str], Pairs] = {(touch.link, touch.obstacle): [] for touch in touches}
    others: Pairs = []
    for i, j in pairs:
        touching.get((cell.parts[i].label, cell.parts[j].label), others).append((i, j))
    return others, touching


class WithoutTouches:
    """The distances of some ``pairs``, less those that are allowed to touch at the moment."""

    def __init__(self, cell: Cell, pairs: Sequence[tuple[int, int]]) -> None:
        self._cell, self._pairs, self._made = cell, pairs, dict[frozenset[Touch], Proximity]()

    def select(self, allowed: Collection[Touch]) -> Proximity:
        if (key := frozenset(allowed)) not in self._made:
            self._made[key] = Proximity(self._cell, split_by_touch(self._cell, self._pairs, key)[0])
        return self._made[key]


def list_allowed(log: RunLog, step: int) -> list[Touch]:
    """Return the touches that were allowed in one step of a run, and that kept to their depth."""
    during = (one for one in log.touches if one.start <= log.t[step] <= one.end)
    return [Touch(one.link, one.obstacle, one.depth) for one in during if (one.link, one.obstacle) != log.links[step]]


def add_cores(cell: Cell, pairs: Pairs, depth: float) -> tuple[Cell, Pairs]:
    """For ``pairs`` of a link's parts and an obstacle's: a cell that has the link's cores too, and their pairs."""
    own, others = (sorted(set(side)) for side in zip(*pairs, strict=True))
    cores = [_replace_by_core(cell.parts[index], depth) for index in own]
    cores += _bridge_seams(cell, own, cores)
    return cell.with_parts(cores), pairs_of(range(len(cell.parts), len(cell.parts) + len(cores)), others)


def _bridge_seams(cell: Cell, own: Sequence[int], cores: Sequence[Part]) -> list[Part]:
    """Where two of a link's ``own`` parts adjoin, their ``cores`` do not. Return what fills each such gap."""
    if len(own) == 1:
        return []
    q, first = np.zeros(cell.dof), len(cell.parts)
    couples = np.array(list(itertools.combinations(range(len(own)), 2)))
    adjoining = couples[Proximity(cell, np.array(own)[couples]).near(q, _SEAM).which]
    gaps = Proximity(cell.with_parts([replace(core, body=WORLD) for core in cores]), first + adjoining)
    bridges = []
    for (i, j), gap, pair in zip(adjoining, gaps.each(q), gaps.pairs, strict=True):
        if gap > 0:
            nearest = pair["on_a"] + np.outer([0, gap], pair["normal"])
            bridges.append(replace(cores[i], convex=bridge_cores(cores[i].convex, cores[j].convex, nearest)))
    return bridges


def soften_links(cell: Cell, touches: Collection[Touch]) -> Cell:
    """Return the cell for an engine. A link that may touch is only its core there, so it sinks before it is stopped."""
    if not touches:
        return cell
    depths = {touch.link: touch.depth for touch in sorted(touches, key=lambda touch: touch.depth)}
    soft = cell.with_dynamics([copy.copy(arm) for arm in cell.arms], cell.payload, cell.workpieces)
    for arm in soft.arms:
        arm.link_parts = {
            link: [find_core(part, depth) for part in parts] if (depth := depths.get(f"{arm.name}/{link}")) else parts
            for link, parts in arm.link_parts.items()
        }
    soft.parts = [_replace_by_core(part, depths[part.label]) if part.label in depths else part for part in cell.parts]
    soft.geometry = pack([part.convex for part in soft.parts], [part.body for part in soft.parts])
    return soft


def measure_touches(
    cell: Cell, t: Array, q: Array, in_step: Mapping[Touch, Array], clearance: float, least: LeastDistance
) -> Iterator[TouchLog]:
    """Lower ``least`` for the pairs that may touch, and yield each allowance.

    ``in_step`` says for each row of ``q`` whether a step with that touch was in progress.
    """
    _, touching = split_by_touch(cell, watched_pairs(cell), in_step)
    for labels, pairs in ((labels, pairs) for labels, pairs in touching.items() if pairs):
        proximity, depths = Proximity(cell, pairs), np.zeros(len(q))
        for touch in (touch for touch in in_step if (touch.link, touch.obstacle) == labels):
            for steps in runs(in_step[touch]):
                first = steps.start + 1 - count_steps_drawing_apart(proximity, q[steps.start :: -1], clearance)
                end = steps.stop - 1 + count_steps_drawing_apart(proximity, q[steps.stop - 1 :], clearance)
                allowed = depths[first:end]
                np.maximum(allowed, touch.depth, out=allowed)
        for depth in np.unique(depths).tolist():
            cores = Proximity(*add_cores(cell, pairs, depth)) if depth else None
            for steps in runs(depths == depth):
                rows = range(steps.start, steps.stop)
                if cores is None:
                    least.measure(proximity, rows)
                    continue
                nearest = least.measure(proximity, rows, under=-depth)
                least.measure(cores, range(max(rows.start - 1, 0), min(rows.stop + 1, len(q))), under=0.0)
                if nearest < 0:
                    nearest = -_measure_sinking(cell, pairs, q[steps], -nearest, depth)
                yield TouchLog(*labels, float(t[rows.start]), float(t[rows.stop - 1]), depth, nearest)


def _measure_sinking(cell: Cell, pairs: Pairs, q: Array, overlap: float, depth: float) -> float:
    """Return the metres that a link sinks in: its greatest ``overlap``, or more if it pierces a sheet.

    That is found from the largest core that stays clear, and only up to the allowed ``depth``.
    """
    q = q[Proximity(cell, pairs).along(q, ceiling=0.0).pair >= 0]

    def stays_clear(trial: float) -> bool:
        return bool(Proximity(*add_cores(cell, pairs, trial)).along(q).distance.min(initial=np.inf) > 0)

    low, high = overlap + _SINKING_RESOLUTION, depth
    if low >= high or stays_clear(low):
        return overlap
    while high - low > _SINKING_RESOLUTION:
        middle = (low + high) / 2
        low, high = (low, middle) if stays_clear(middle) else (middle, high)
    return high


def _replace_by_core(part: Part, depth: float) -> Part:
    return replace(part, convex=find_core(part.convex, depth))
