"""Rounds the corners of an arm's paths, so that it need not stop at them.

As in a robot controller, the move after a corner begins while the move before it is still ending, and the two add up.
Their shares are chosen so that the tool keeps its speed, and its curvature rises and falls with no jump. Lines, arcs
and joint moves can all be blended in this way.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.interpolate import PPoly, make_interp_spline

from sim.arrays import Array
from sim.errors import note, warn
from sim.model.arm import Arm, Mount
from sim.model.ik import Targets, solve, tool_kinematics
from sim.motion.path import JointPath, subdivide
from sim.motion.pose_curve import measure_travel
from sim.motion.splicing import cut_path, join_paths

_SHARPEST = np.radians(175)
"""A turn that is sharper is a reversal, at which the tool has to stop."""
_LONGEST_SHARE = 0.49
"""Of a line, that a blend at one of its ends may take."""
_SHRINKINGS = (1.0, 0.5, 0.25)
_NODES = (17, 41, 129)
_ACCURACY = 1e-6
_STILL = 1e-7
"""Metres. The tool does not move on a stretch that is shorter."""


class BlendedMove(NamedTuple):
    """A ``path``, with the radius in metres of its ``inner`` corners and of the corner at its ``end``, or else None.

    The tool keeps to targets of that ``size`` in that ``frame``, or to none if the size is 0. ``words`` name the move.
    A blend between two moves belongs to the one with the lower ``speed``. With equal speeds, each has half.
    """

    path: JointPath
    size: int
    frame: Mount
    inner: float | None
    end: float | None
    words: str
    speed: float = np.inf


class Blended(NamedTuple):
    """Each move's new path, and the indices of the moves that the one before now ``flows_into``."""

    paths: list[JointPath]
    flows_into: set[int]


class _Segment(NamedTuple):
    """A ``path`` from one corner of a ``move`` to the next, the latter at the ``end`` of that move's s."""

    move: int
    path: JointPath
    end: float


class _Corner(NamedTuple):
    """A blend's ``path``, and the values of s at which it ``leaves`` the segment before and ``joins`` the one after."""

    leaves: float
    path: JointPath
    joins: float


class _Stretch(NamedTuple):
    """A ``path``, which ``flows`` on from the one before or else stops, and its ``waypoints`` in its own s."""

    path: JointPath
    flows: bool
    waypoints: Array


def blend_corners(arm: Arm, moves: Sequence[BlendedMove], accepts: Callable[[int, JointPath], bool]) -> Blended:
    """``accepts`` says whether a blend in the move with some index is clear. If it is not, smaller ones are tried."""
    touched = {k for k, move in enumerate(moves) if move.inner or move.end or (k and moves[k - 1].end)}
    segments = [
        _Segment(k, cut_path(moves[k].path, begin, end), end)
        for k in sorted(touched)
        for begin, end in itertools.pairwise([0.0, *moves[k].path.stops.tolist(), 1.0])
    ]
    corners = [_choose_corner(arm, moves, *pair, accepts) for pair in itertools.pairwise(segments)]
    stretches: dict[int, list[_Stretch]] = {k: [] for k in touched}
    flows_into = set()
    for index, segment in enumerate(segments):
        before, after = ([None, *corners][index], [*corners, None][index])
        path = cut_path(segment.path, before.joins if before else 0.0, after.leaves if after else 1.0)
        is_a_waypoint = segment.end in moves[segment.move].path.waypoints
        stretches[segment.move].append(
            _Stretch(path, bool(before), path.waypoints[1 : None if is_a_waypoint and not after else -1])
        )
        if after and (following := segments[index + 1].move) == segment.move:
            stretches[following].append(_Stretch(after.path, True, np.array([0.5] * is_a_waypoint)))
        elif after:
            flows_into.add(following)
            split = (1 + np.sign(np.subtract(*np.reciprocal([moves[segment.move].speed, moves[following].speed])))) / 2
            for move, span in ((segment.move, (0.0, split)), (following, (split, 1.0))):
                stretches[move] += (
                    [_Stretch(cut_path(after.path, *span), True, np.empty(0))] if span[0] < span[1] else []
                )
    changed = {segment.move for k, corner in enumerate(corners) if corner for segment in segments[k : k + 2]}
    return Blended([_join(stretches[k]) if k in changed else move.path for k, move in enumerate(moves)], flows_into)


def _choose_corner(
    arm: Arm, moves: Sequence[BlendedMove], before: _Segment, after: _Segment, accepts: Callable[[int, JointPath], bool]
) -> _Corner | None:
    first, second = moves[before.move], moves[after.move]
    radius = first.inner if first is second else first.end if after.move == before.move + 1 else None
    if not radius:
        return None
    # Between two moves, the tool is held only to what both ask of it.
    size, frame = min(first.size, second.size), first.frame if first.size else second.frame
    place, why = f"{first.words}, {first.path.place(before.end)}", "the tool turns back there, or only the joints move"
    for shrinking in _SHRINKINGS:
        if (corner := _make_corner(arm, before.path, after.path, shrinking * radius, size, frame)) is None:
            break
        if not next(corner.path.excursions(arm.position_range), None) and accepts(before.move, corner.path):
            if shrinking < 1:
                note(f"{place}: the blend is cut to {shrinking * radius:g} m, since a wider one is not clear")
            return corner
        why = "no blend was found that is clear and within the joint ranges"
    warn(f"{place}: the corner is not blended, so the arm stops at it: {why}")
    return None


def _make_corner(
    arm: Arm, before: JointPath, after: JointPath, radius: float, size: int, frame: Mount
) -> _Corner | None:
    tables = [_tabulate_travel(arm, path, size or 6, frame) for path in (before, after)]
    distance = min(radius, *(_LONGEST_SHARE * travel[-1] for _, travel in tables))
    ends = np.array([before(1.0), after(0.0)])
    jacobians = tool_kinematics(arm, ends, frame).jacobians[:, : min(size or 3, 3)]
    arriving, leaving = jacobians[0] @ before(1.0, 1), jacobians[1] @ after(0.0, 1)
    lengths = np.linalg.norm(arriving) * np.linalg.norm(leaving)
    turn = np.arccos(np.clip(arriving @ leaving / lengths, -1, 1)) if lengths > _STILL**2 else 0.0
    if distance < _STILL or turn > _SHARPEST:
        return None
    leaves = float(np.interp(tables[0][1][-1] - distance, tables[0][1], tables[0][0]))
    joins = float(np.interp(distance, tables[1][1], tables[1][0]))
    progress = _shape_progress(turn)
    rates = progress.deriv()(0.0) * np.array([1 - leaves, joins])
    conditions = tuple(
        [(order, path(s, order) * rate**order) for order in (1, 2)]
        for path, s, rate in zip((before, after), (leaves, joins), rates, strict=True)
    )

    def add_moves(u: Array) -> tuple[Array, Targets]:
        """Return the sum of the two moves, in joint space and as tool poses."""
        ending, beginning = before(leaves + (1 - leaves) * progress(u)), after(joins * (1 - progress(1 - u)))
        first, second, corner = (tool_kinematics(arm, q, frame).poses for q in (ending, beginning, ends[:1]))
        poses = first @ np.linalg.inv(corner) @ second
        poses[:, :3, 3] = (first + second - corner)[:, :3, 3]
        return ending + beginning - ends[0], Targets(poses, size or 6, frame)

    for count in _NODES:
        u = np.linspace(0, 1, count)
        q, targets = add_moves(u)
        exact = solve(arm, targets, q, 30).q if size else q
        # Near a singularity the exact poses would take a detour of the joints. Their own sum is near enough then.
        is_exact = bool(size) and np.abs(exact - q).max() < np.ptp(q, axis=0).max() / 4
        spline = make_interp_spline(u, exact if is_exact else q, 5, bc_type=conditions)
        middles = (u[1:] + u[:-1]) / 2
        stray, left = (solve(arm, add_moves(middles)[1], spline(middles), steps).errors for steps in (0, 30))
        if not is_exact or np.abs(stray - left).max() < _ACCURACY:
            break
    coefficients = np.array([spline(u[:-1], order) / np.prod(np.arange(1, order + 1)) for order in range(5, -1, -1)])
    return _Corner(leaves, JointPath(PPoly.construct_fast(coefficients, u), waypoints=[0.0, 1.0]), joins)


def _tabulate_travel(arm: Arm, path: JointPath, size: int, frame: Mount) -> tuple[Array, Array]:
    """Return values of s, and the tool's travel up to each."""
    s = subdivide(path.knots, np.ceil(np.diff(path.knots) * 400).astype(int))
    return s, np.append(0.0, measure_travel(tool_kinematics(arm, path(s), frame).poses, size).cumsum())


def _shape_progress(turn: float) -> Chebyshev:
    """Return how much of its last stretch the move before a corner has done, at each share of the blend.

    The tool's heading turns by ``turn`` radians, at a rate that is nearly even but is zero at both ends.
    """

    def compute_rate(u: Array) -> Array:
        turned = 0.5 + (5 * (2 * u - 1) - (2 * u - 1) ** 5) / 8
        return (1 - turned) * np.sinc((1 - turned) * turn / np.pi)

    progress = Chebyshev.interpolate(compute_rate, 48, domain=[0, 1]).integ(lbnd=0)
    return progress / progress(1.0)


def _join(stretches: Sequence[_Stretch]) -> JointPath:
    """Each stretch gets as much of s as keeps dq/ds from jumping, or after a stop as its length suggests."""
    widths: list[float] = []
    for before, stretch in zip([None, *stretches], stretches, strict=False):
        if before and stretch.flows:
            widths.append(widths[-1] * compute_length_ratio(before.path, stretch.path))
        else:
            widths.append(float(np.linalg.norm(np.diff(stretch.path(np.linspace(0, 1, 9)), axis=0), axis=1).sum()))
    edges = np.append(0, np.cumsum(widths)) / np.cumsum(widths)[-1]
    stops = [edge for edge, stretch in zip(edges[1:], stretches[1:], strict=False) if not stretch.flows]
    inner = [np.interp(one.waypoints, [0, 1], edges[k : k + 2]) for k, one in enumerate(stretches)]
    waypoints = np.unique(np.concatenate([[0.0, 1.0], *inner]))
    return JointPath(join_paths([one.path for one in stretches], edges), stops, waypoints)


def compute_length_ratio(before: JointPath, after: JointPath) -> float:
    """How many times as long in s the second must be, for dq/ds to be the same where they meet."""
    return float(np.linalg.norm(after(0.0, 1)) / np.linalg.norm(before(1.0, 1)))
