"""A first link that always rests on a fixed one, but may also run into another part of it.

The two never come apart, so their distance tells nothing. But if a small lift frees the link, the same lift should
keep it free all along its path. Where it does not, the link has run into more than its bearing.
"""

import functools

import numpy as np

from sim.arrays import Array
from sim.contact.link_pairs import LinkPair
from sim.contact.self_contact import solid_of
from sim.geometry.poses import pose
from sim.geometry.surfaces import are_within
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


def find_collision_at_bearing(cell: Cell, arm: int, links: LinkPair, path: JointPath) -> float | None:
    """An s at which the lifted link is in the fixed one. None if there is none, or if no lift frees the link."""
    bodies = [cell.parts[part].body for part in links.parts[0]]
    if not links.has_one_joint or WORLD not in bodies or _are_stacked(cell, links):
        return None
    if not (lifts := _find_freeing_lifts(cell, arm, links.names)):
        return None
    own, body = cell.arms[arm], max(bodies) - cell.body_slices[arm].start
    joint, travel = int(own.chain["column"][body]), travel_along(cell, arm, path)

    # One joint decides, so each stretch of its range is looked at once, however often the path passes it.
    s = np.linspace(0, 1, int(min(travel.bodies[-1, body] / _SAMPLE_SPACING, 100_000)) + 2)
    rows = path(s)
    spacing = max(_SAMPLE_SPACING / travel.levers[body, body], np.ptp(rows[:, joint]) / _MOST_SAMPLES)
    _, firsts = np.unique(np.floor(rows[:, joint] / spacing), return_index=True)
    for sample in np.sort(firsts).tolist():
        if all(_overlap(cell, arm, links.names, rows[sample], lift) for lift in lifts):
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


@functools.lru_cache(maxsize=64)
def _find_freeing_lifts(cell: Cell, arm: int, names: tuple[str, str]) -> list[Array]:
    """The least (3,) shifts, along the axes of the arm's first joint, that part the two links in some pose."""
    own = cell.arms[arm]
    lower, upper = own.sampling_range
    poses = [np.clip(0.0, lower, upper), *np.linspace(lower, upper, _REFERENCE_POSES)]
    axes = own.chain["placement"][max(own.mounts[name].body for name in names), :3]
    for size in _LIFTS:
        lifts = [size * direction for direction in (*axes, *-axes)]
        if freeing := [lift for lift in lifts if not all(_overlap(cell, arm, names, q, lift) for q in poses)]:
            return freeing
    return []


def _overlap(cell: Cell, arm: int, names: tuple[str, str], q: Array, lift: Array) -> bool:
    """Whether the true surfaces of the two links meet, with the moving one shifted by ``lift``."""
    own = cell.arms[arm]
    fixed, moving = sorted(names, key=lambda name: own.mounts[name].body)
    world_from_body = pose(lift) @ own.link_pose(q, moving) @ np.linalg.inv(own.mounts[moving].body_from_link)
    fixed_parts, moving_parts = (
        [part for part in cell.parts if part.label == f"{own.name}/{name}"] for name in (fixed, moving)
    )
    return any(
        are_within(solid_of(a), np.eye(4), solid_of(b), world_from_body, 0.0) for a in fixed_parts for b in moving_parts
    )
