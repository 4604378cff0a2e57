"""What a planner checks of one arm's path: that it clears the obstacles, the arm itself and its soft limits."""

import functools
import json
from typing import NamedTuple

import numpy as np

from planners.checks.hulls import advise_on_hulls
from sim.arrays import Array, runs
from sim.collision.screening import select_near_pairs
from sim.contact.link_pairs import self_breaches
from sim.contact.swept_check import RESOLUTION, alone, swept_check
from sim.errors import InfeasibleError, warn
from sim.model.arm import Arm
from sim.model.cell import OF_AN_OBSTACLE, Cell, link_name
from sim.motion.path import JointPath
from sim.motion.travel import TravelBound
from sim.proximity import Proximity, find_moving_pairs, tabulate_parts

TOO_CLOSE_TO_TELL = f"That is within {1000 * RESOLUTION:g} mm of the clearance, too near to prove it kept or broken"


def describe_gap(distance: float, clearance: float) -> str:
    """Goes between two names: "A ... B"."""
    if distance <= 0:
        return "runs into"
    return f"comes within {1000 * distance:.1f} mm (the clearance is {1000 * clearance:g} mm) of"


def describe_point(point: Array) -> str:
    """From (3,) metres, to a tenth of a millimetre."""
    return f"({', '.join(f'{x:.4g}' for x in point.round(4) + 0.0)})"


def require_clear_of_obstacles(cell: Cell, arm: int, path: JointPath, travel: TravelBound, clearance: float) -> None:
    owners = tabulate_parts(cell).owners[find_moving_pairs(cell).T]
    pairs = find_moving_pairs(cell)[(owners[0] == arm) & (owners[1] == OF_AN_OBSTACLE)]
    pairs = select_near_pairs(cell, arm, path, travel, pairs, clearance + RESOLUTION)
    if not len(pairs):
        return
    proximity, motion = Proximity(cell, pairs), alone(cell, arm, path, travel)
    found = swept_check(proximity, motion, 1.0, clearance)
    for breach in runs(found.breached):
        worst = breach.start + int(found.distance[breach].argmin())
        link, obstacle = proximity.labels(found.pair[worst])
        first, last = found.parameter[breach][[0, -1]]
        advice = "No timing can help" if found.distance[worst] < clearance else TOO_CLOSE_TO_TELL
        on_hulls = advise_on_hulls(proximity, (link, obstacle), motion(found.parameter[breach])[0], clearance)
        raise InfeasibleError(
            f"the path of arm '{cell.arms[arm].name}' is blocked by obstacle '{obstacle}' from s = {first:.3f} to "
            f"{last:.3f}: {link} {describe_gap(found.distance[worst], clearance)} it "
            f"{path.place(found.parameter[worst])}. {on_hulls or f'{advice}: move the path or the obstacle'}"
        )


def advise_on_self_contact(link_a: str, link_b: str) -> str:
    """From two labels, "arm/link"."""
    links = [link_name(link_a), link_name(link_b)]
    return f"If they are meant to touch, give the arm allow_contact = [{json.dumps(links)}], or its srdf"


class SelfContact(NamedTuple):
    """Two links' labels, and the ``s`` at which they touch."""

    s: float
    link_a: str
    link_b: str


@functools.lru_cache(maxsize=64)
def find_first_self_contact(cell: Cell, arm: int, path: JointPath) -> SelfContact | None:
    meetings = []
    for proximity, check in self_breaches(cell, arm, path):
        first = int(check.breached.argmax())
        meetings.append(SelfContact(check.parameter[first], *proximity.labels(check.pair[first])))
    return min(meetings, default=None)


def warn_of_self_contact(cell: Cell, arm: int, path: JointPath) -> None:
    if meeting := find_first_self_contact(cell, arm, path):
        s, a, b = meeting
        warn(
            f"arm '{cell.arms[arm].name}' touches itself: {a} meets {b} {path.place(s)}. {advise_on_self_contact(a, b)}"
        )


def warn_of_soft_limits(arm: Arm, path: JointPath) -> None:
    """A real arm's safety controller would hold it back there. The engine's arm has none."""
    if np.array_equal(arm.position_range.clip(*arm.soft_range), arm.position_range):
        return
    for joint, s in path.excursions(arm.soft_range):
        lower, upper = arm.soft_range[:, joint]
        warn(
            f"arm '{arm.name}': joint '{arm.joints[joint]}' reaches {path(s)[joint]:.5g} {path.place(s)}, past the "
            f"soft limits of its <safety_controller>, {lower:.5g} to {upper:.5g}. They are not enforced"
        )
