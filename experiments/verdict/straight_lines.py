"""Finds the contact that a trajectory controller's straight lines would make where replay's spline makes none."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planners.checks.clearance import find_first_self_contact
from planners.tracking import stack_positions
from sim import Cell, Trajectory
from sim.arrays import Array
from sim.contact.swept_check import swept_check
from sim.motion.path import subdivide
from sim.motion.timed import TimedPoints, timed_trajectory
from sim.motion.travel import travel_along
from sim.proximity import Proximity

_NOTICEABLE_DIFFERENCE = 1e-3
"""rad or m between a spline and the straight lines through the same points."""
_EDGE = 1e-4
"""Metres of travel to which the start of a contact is found."""


class _Contact(NamedTuple):
    """Two links' labels, and the ``time`` in seconds at which they first touch."""

    time: float
    link_a: str
    link_b: str


def describe_straight_line_contact(cell: Cell, plan: Sequence[Trajectory]) -> str | None:
    """Return a warning's text if the arms touch something along straight lines, but not along the plan's splines."""
    lines = [_straighten(trajectory) for trajectory in plan]
    changed = [arm.name for arm, line, spline in zip(cell.arms, lines, plan, strict=True) if line is not spline]
    contact = _find_first_contact(cell, lines) if changed else None
    if contact is None or _find_first_contact(cell, plan) is not None:
        return None
    return (
        f"the points of {', '.join(changed)} have no velocities, and are joined by a spline here. The straight lines "
        f"that ROS's trajectory controller draws between them would make a contact at t = {contact.time:.3g} s "
        f'between {contact.link_a} and {contact.link_b}. To run those, say path.shape = "linear"'
    )


def _straighten(trajectory: Trajectory) -> Trajectory:
    """Return the straight lines through a spline's points, or the same object if they would hardly differ."""
    if not isinstance(trajectory, TimedPoints) or not trajectory.is_spline:
        return trajectory
    lines = timed_trajectory(trajectory.times, trajectory.position(trajectory.times), shape="linear")
    t = subdivide(trajectory.times, np.full(len(trajectory.times) - 1, 4))
    return lines if np.abs(lines.position(t) - trajectory.position(t)).max() > _NOTICEABLE_DIFFERENCE else trajectory


def _find_first_contact(cell: Cell, plan: Sequence[Trajectory]) -> _Contact | None:
    travels = [travel_along(cell, arm, trajectory.path) for arm, trajectory in enumerate(plan)]

    def motion(t: Array) -> tuple[Array, Array]:
        travelled = [travel(trajectory.law.s_at(t)) for travel, trajectory in zip(travels, plan, strict=True)]
        return stack_positions(plan, t), np.sum(travelled, axis=0)

    contacts, proximity = [], Proximity(cell)
    if len(proximity.pairs):
        check = swept_check(proximity, motion, max(one.duration for one in plan), clearance=0.0, edge=_EDGE)
        for first in np.flatnonzero(check.breached)[:1]:
            contacts.append(_Contact(float(check.parameter[first]), *proximity.labels(check.pair[first])))
    for arm, trajectory in enumerate(plan):
        if meeting := find_first_self_contact(cell, arm, trajectory.path):
            contacts.append(_Contact(float(trajectory.law.time_at(meeting.s)), meeting.link_a, meeting.link_b))
    return min(contacts, default=None)
