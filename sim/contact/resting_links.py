"""A first link that always rests on a fixed one, but may also run into another part of it.

The two never come apart, so their distance tells nothing. But if a small lift frees the link, the same lift should
keep it free all along its path. Where it does not, the link has run into more than its bearing.
"""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sim.arrays import Array
from sim.contact.link_pairs import LinkPair, PartPair, stack_alone
from sim.contact.self_contact import SelfProximity
from sim.geometry.poses import pose
from sim.model.cell import Cell
from sim.model.chain import WORLD
from sim.motion.path import JointPath
from sim.motion.travel import travel_along

_LIFTS = (0.003, 0.01)
"""Metres."""
_REFERENCE_POSES = 9
_SAMPLE_SPACING = 0.005
"""Metres of travel."""
_MOST_SAMPLES = 400
_TOUCHING = 1e-9


def find_collision_at_bearing(cell: Cell, arm: int, links: LinkPair, path: JointPath) -> float | None:
    """An s at which the lifted link is in the fixed one. None if there is none, or if no lift frees the link."""
    bodies = [cell.parts[part].body for part in links.parts[0]]
    if not links.has_one_joint or WORLD not in bodies or _are_stacked(cell, links):
        return None
    if not (lifts := _find_freeing_lifts(cell, arm, tuple(links.parts))):
        return None
    own, body = cell.arms[arm], max(bodies) - cell.body_slices[arm].start
    joint, travel = int(own.chain["column"][body]), travel_along(cell, arm, path)

    # One joint decides, so each stretch of its range is looked at once, however often the path passes it.
    s = np.linspace(0, 1, int(min(travel.bodies[-1, body] / _SAMPLE_SPACING, 100_000)) + 2)
    rows = path(s)
    spacing = max(_SAMPLE_SPACING / travel.levers[body, body], np.ptp(rows[:, joint]) / _MOST_SAMPLES)
    _, firsts = np.unique(np.floor(rows[:, joint] / spacing), return_index=True)
    for sample in np.sort(firsts).tolist():
        if all(lifted.touch_in_all(stack_alone(cell, arm, rows[[sample]]), _TOUCHING) for lifted in lifts):
            return float(s[sample])
    return None


def _are_stacked(cell: Cell, links: LinkPair) -> bool:
    """Whether the joint turns, and the links are on the two sides of a plane across its axis, or nearly."""
    solids = sorted({cell.parts[part] for pair in links.parts for part in pair}, key=lambda part: part.body)
    joint = cell.chain[solids[-1].body]
    axis, origin = joint["placement"][2:]
    heights: dict[bool, list[float]] = {True: [], False: []}
    for part in solids:
        is_fixed = part.body == WORLD
        along = (part.convex.points - origin) @ axis if is_fixed else part.convex.points[:, 2]
        heights[is_fixed] += [along.min() - part.convex.radius, along.max() + part.convex.radius]
    overlap = min(map(max, heights.values())) - max(map(min, heights.values()))
    return bool(joint["parent"] == WORLD and not joint["prismatic"] and overlap < _LIFTS[-1])


@functools.lru_cache(maxsize=16)
def _find_freeing_lifts(cell: Cell, arm: int, pairs: tuple[PartPair, ...]) -> list[SelfProximity]:
    """For each of the least shifts, along the axes of the arm's first joint, that part the links in some pose."""
    own = cell.arms[arm]
    lower, upper = own.sampling_range
    poses = stack_alone(cell, arm, np.vstack([np.clip(0.0, lower, upper), np.linspace(lower, upper, _REFERENCE_POSES)]))
    axes = cell.chain["placement"][max(cell.parts[part].body for part in pairs[0]), :3]
    for size in _LIFTS:
        lifted = [_lift(cell, pairs, size * direction) for direction in (*axes, *-axes)]
        if freeing := [one for one in lifted if not one.touch_in_all(poses, _TOUCHING)]:
            return freeing
    return []


def _lift(cell: Cell, pairs: Sequence[PartPair], lift: Array) -> SelfProximity:
    """Lifting the moving link by that (3,) shift is the same as lowering the fixed one."""
    parts = sorted({part for pair in pairs for part in pair})
    moving = [index for index in parts if cell.parts[index].body != WORLD]
    fixed = [cell.parts[index] for index in parts if index not in moving]
    lowered = cell.with_parts([replace(part, convex=part.convex.moved(pose(-lift))) for part in fixed])
    return SelfProximity(lowered, list(itertools.product(moving, range(len(cell.parts), len(lowered.parts)))))
