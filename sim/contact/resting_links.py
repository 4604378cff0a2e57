"""A first link that always rests on a fixed one, but may also run into another part of it.

The two never come apart, so their distance tells nothing. But if a small lift frees the link, the same lift should
keep it free all along its path. Where it does not, the link has run into more than its bearing.
"""

import copy
import functools

import numpy as np

from sim.arrays import Array
from sim.contact.link_pairs import LinkPair, PartPair, stack_alone
from sim.contact.self_contact import SelfProximity
from sim.model.cell import Cell
from sim.model.chain import WORLD
from sim.model.robots import Robot, recognise_robot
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
    bodies, (robot, offset) = [cell.parts[part].body for part in links.parts[0]], recognise_robot(cell, arm)
    if not links.has_one_joint or WORLD not in bodies:
        return None
    if not (shifts := _find_freeing_lifts(robot, tuple(map(tuple, (links.parts - offset).tolist())))):
        return None
    lifts = [_lift(cell, links.parts, shift) for shift in shifts]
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


def _are_stacked(cell: Cell, pairs: Array) -> bool:
    """Whether the joint turns, and the links are on the two sides of a plane across its axis, or nearly."""
    solids = sorted({cell.parts[part] for part in pairs.ravel()}, key=lambda part: part.body)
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
def _find_freeing_lifts(robot: Robot, parts: tuple[PartPair, ...]) -> list[Array]:
    """Return the least (3,) shifts, along the axes of the arm's first joint, that part the links in some pose."""
    cell, pairs, (lower, upper) = robot.cell, np.array(parts), robot.cell.arms[robot.arm].sampling_range
    if _are_stacked(cell, pairs):
        return []
    rows = np.vstack([np.clip(0.0, lower, upper), np.linspace(lower, upper, _REFERENCE_POSES)])
    poses = stack_alone(cell, robot.arm, rows)
    for size in _LIFTS:
        shifts = (*size * np.eye(3), *-size * np.eye(3))
        if freeing := [shift for shift in shifts if not _lift(cell, pairs, shift).touch_in_all(poses, _TOUCHING)]:
            return freeing
    return []


def _lift(cell: Cell, pairs: Array, shift: Array) -> SelfProximity:
    """For the moving link of the ``pairs``, and a ``shift`` along the axes of its joint."""
    lifted, body = copy.copy(cell), max(cell.parts[part].body for part in pairs[0])
    lifted.chain, lifted.shaped_like = cell.chain.copy(), cell.shaped_like or cell
    lifted.chain["placement"][body, 3] += shift @ cell.chain["placement"][body, :3]
    return SelfProximity(lifted, pairs)
