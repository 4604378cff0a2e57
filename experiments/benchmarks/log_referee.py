"""What went wrong in a run, by coal and Pinocchio, from the log's positions and speeds alone."""

import itertools
from typing import NamedTuple

import numpy as np

from experiments.benchmarks.measure import share_of
from experiments.benchmarks.peers import PeerArm, PeerCell, SelfPeer
from experiments.run.running import Run
from sim import Cell
from sim.arrays import Array

_LONGEST_LEVER = 2.5
"""Metres: more than any point of these arms, or of a part that they hold, is from any joint."""
_FINEST_LOOK = 1e-5
_GOAL_TOLERANCE, _PART_TOLERANCE, _SPEED_RATIO = 0.05, 0.002, 1.1
"""The verdict's defaults, as the manual states them."""
_SLIP = 0.01
"""Metres or radians. The engine's grasp gives way under a gross overload, and the part then meets other things."""
_STANDING = 0.01
"""rad. A joint that moves less than this stands still."""


class Findings(NamedTuple):
    """The kinds of fault that a verdict ``must`` name, and those that it ``may`` name, which include the first.

    They differ only where the manual's rule is finer than what is checked here, as for an arm that lags far behind
    its plan but ends at its goal.
    """

    must: set[str]
    may: set[str]


def examine_run(run: Run, self_peer: SelfPeer | None) -> Findings:
    """Without a ``self_peer``, as for a cell of several arms, contacts are not examined, and may be named."""
    assert run.log is not None and run.followed is not None
    log, cell, dt = run.log, run.scenario.cell, run.scenario.keys.sim.dt
    wanted = np.hstack([trajectory.position(log.t) for trajectory in run.followed])
    speed_limits = np.hstack([arm.limits.velocity for arm in cell.arms])
    lower, upper = np.hstack([arm.position_range for arm in cell.arms])
    is_on_a_stop = (log.q <= lower + 1e-6) | (log.q >= upper - 1e-6)
    strays, part_error = np.abs(log.q - wanted).max(), _measure_part_error(run, wanted)
    must = {
        "job": _has_a_frozen_joint(log.q, wanted)
        or np.abs(log.q[-1] - wanted[-1]).max() > _GOAL_TOLERANCE
        or part_error > 1.1 * _PART_TOLERANCE,
        "speed": share_of(np.vstack([log.v, np.diff(wanted, axis=0) / dt]), speed_limits) > _SPEED_RATIO,
        "hard stop": (is_on_a_stop[2:] & ~is_on_a_stop[1:-1] & (np.abs(log.v[1:-1]) > 0.5)).any() and strays > 0.01,
    }
    may = {
        "job": strays > _GOAL_TOLERANCE or part_error > 0.2 * _PART_TOLERANCE,
        "hard stop": is_on_a_stop.any() and strays > 1e-4,
        "contact": self_peer is None or _measure_slip(run) > _SLIP,
        "self-contact": self_peer is None,
    }
    if self_peer is not None:
        between = np.linspace(log.q[:-1], log.q[1:], round(dt / 5e-4), axis=1).reshape(-1, cell.dof)
        must["contact"] = touches_along(make_peer(cell, log.q[0]), log.q)
        must["self-contact"] = self_peer.touches(between)
    found, possible = ({kind for kind, happened in kinds.items() if happened} for kinds in (must, may))
    return Findings(found, found | possible)


def make_peer(cell: Cell, start: Array) -> PeerCell:
    """A cell of one arm, which holds any part from its ``start`` on."""
    peer, (arm,) = PeerCell(cell), cell.arms
    for part in cell.workpieces:
        peer.attach_part(arm, part.shape, np.linalg.solve(PeerArm(arm).link_pose(start, arm.tool), part.pose))
    return peer


def touches_along(peer: PeerCell, q: Array) -> bool:
    """Along the straight lines between the rows, in moves too short to jump over a contact."""
    travelled = np.append(0, _LONGEST_LEVER * np.abs(np.diff(q, axis=0)).sum(axis=1).cumsum())
    here = 0.0
    while here <= travelled[-1]:
        distance = peer.distance(np.array([np.interp(here, travelled, joint) for joint in q.T]))
        if distance <= 0:
            return True
        here += max(distance, _FINEST_LOOK)
    return False


def _has_a_frozen_joint(q: Array, wanted: Array) -> bool:
    """Whether from some step to the end a joint stands still, while its plan moves it by thrice the tolerance."""

    def measure_remaining_range(rows: Array) -> Array:
        return np.maximum.accumulate(rows[::-1]) - np.minimum.accumulate(rows[::-1])

    return bool(
        ((measure_remaining_range(q) < _STANDING) & (measure_remaining_range(wanted) > 3 * _GOAL_TOLERANCE)).any()
    )


def _measure_slip(run: Run) -> float:
    """For one arm that holds any part throughout: the most by which the part's logged pose in the tool changes."""
    assert run.log is not None
    if not run.log.parts:
        return 0.0
    arm = run.scenario.cell.arms[0]
    peer = PeerArm(arm)
    grasps = np.linalg.solve([peer.link_pose(q, arm.tool) for q in run.log.q], run.log.parts[0].poses)
    return float(np.abs(grasps - grasps[0]).max())


def _measure_part_error(run: Run, wanted: Array) -> float:
    """The most metres by which a point of a part ends away from where the planned motion leaves it."""
    assert run.log is not None
    cell, errors = run.scenario.cell, [0.0]
    for logged in run.log.parts:
        part = next(one for one in cell.workpieces if one.name == logged.name)
        pose = part.pose
        changes = np.flatnonzero(np.diff(logged.holders, prepend=-1, append=-2))
        for first, end in itertools.pairwise(changes):
            if (holder := logged.holders[first]) >= 0:
                arm, rows = cell.arms[holder], np.minimum(logged.first_step + np.array([first, end]), len(wanted) - 1)
                before, after = (PeerArm(arm).link_pose(q, arm.tool) for q in wanted[rows, cell.slices[holder]])
                pose = after @ np.linalg.solve(before, pose)
        points = np.vstack([hull.points for hull in part.hulls])
        offset = logged.poses[-1] - pose
        errors.append(float(np.linalg.norm(points @ offset[:3, :3].T + offset[:3, 3], axis=1).max()))
    return max(errors)
