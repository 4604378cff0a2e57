"""Joins an arm's steps into legs. A move flows into the next where their directions agree, and otherwise stops."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.interpolate import PPoly

from planners.program import Leg, PartTransfer, Routine, Step, join_paths, list_inner_stops
from sim.arrays import Array
from sim.model.arm import Arm
from sim.model.workpiece import attach_parts
from sim.motion.path import JointPath
from sim.motion.timed import hermite

_AGREEMENT = 0.01
"""Radians between two directions in joint space. The later move is bent by so much at its start."""
_SHIFTS = (1e-3, 1e-5)
"""rad or m by which that may shift it. The second, which is a sharper bend, is for where there is no room."""
_SHIFT_PER_TURN, _SHIFT_PER_CURVATURE = 0.198, 0.0173
"""The greatest values of the quintics that change only the first or the second derivative at 0."""
_STANDING_SHARE = 0.25
"""The length of path that a step has in which the arm stands, beside that of the mean move."""


def build_routine(
    arm: Arm,
    home: Array,
    steps: Sequence[Step],
    paths: Sequence[JointPath],
    carries: Sequence[PartTransfer],
    may_flow: Callable[[int, JointPath], bool],
) -> Routine:
    """From each step's path and the arm's own ``carries``. ``may_flow`` says if it may flow into a step, bent so."""
    if not steps:
        return Routine(
            arm.name, (), np.array([0.0, 1.0]), [Leg(JointPath.through([home]), arm, 0, 1, 0.0, f"arm '{arm.name}'")]
        )
    paths, lengths, firsts = list(paths), _measure_lengths(paths), [0]
    for k in range(1, len(steps)):
        flows = not (steps[k - 1].duration or steps[k].duration) and _have_the_same_direction(paths[k - 1], paths[k])
        blends = _blend_into(arm, paths[k - 1], paths[k]) if flows else ()
        if blended := next((blend for blend in blends if may_flow(k, blend)), None):
            paths[k], lengths[k] = blended, lengths[k - 1] * _compute_length_ratio(paths[k - 1], paths[k])
        else:
            firsts.append(k)
    edges = np.append(0, lengths.cumsum()) / lengths.cumsum()[-1]
    routine, legs = Routine(arm.name, steps, edges, ()), []
    for first, after in itertools.pairwise([*firsts, len(steps)]):
        begin, end = edges[[first, after]].tolist()
        path, own_edges = paths[first], (edges[first : after + 1] - begin) / (end - begin)
        if after > first + 1:
            path = JointPath(
                join_paths(paths[first:after], own_edges), list_inner_stops(paths[first:after], own_edges), own_edges
            )
        held = [one.posed for one in carries if one.pick.step < first <= (one.place.step if one.place else len(steps))]
        duration = steps[first].duration if path.moves else steps[first].dwell or steps[first].duration or 0.0
        legs.append(Leg(path, attach_parts(arm, held), begin, end, duration, routine.describe_steps(begin, end)))
    return replace(routine, legs=legs)


def _measure_lengths(paths: Sequence[JointPath]) -> Array:
    s = np.linspace(0, 1, 33)
    lengths = np.array([np.linalg.norm(np.diff(path(s), axis=0), axis=1).sum() for path in paths])
    mean = lengths[lengths > 0].mean() if lengths.any() else 1.0
    return np.maximum(lengths, _STANDING_SHARE * mean)


def _have_the_same_direction(before: JointPath, after: JointPath) -> bool:
    leaving, entering = before(1.0, 1), after(0.0, 1)
    return bool(leaving @ entering > np.cos(_AGREEMENT) * np.linalg.norm(leaving) * np.linalg.norm(entering))


def _compute_length_ratio(before: JointPath, after: JointPath) -> float:
    """How many times as long in s the second must be, for dq/ds to be the same where they meet."""
    return float(np.linalg.norm(after(0.0, 1)) / np.linalg.norm(before(1.0, 1)))


def _blend_into(arm: Arm, before: JointPath, after: JointPath) -> Iterator[JointPath]:
    """Bent to leave just as the path ``before`` arrives. A jerk limit needs the same curvature too, or else stops."""
    ratio, nothing = _compute_length_ratio(before, after), np.zeros(after.dof)
    turn, bend = ratio * before(1.0, 1) - after(0.0, 1), ratio**2 * before(1.0, 2) - after(0.0, 2)
    bend = bend if np.isfinite(arm.limits.jerk).any() else nothing
    if max(np.abs(turn).max(), np.abs(bend).max()) < 1e-12:
        yield after
        return
    for shift in _SHIFTS:
        width = min(after.knots[1], shift / max(_SHIFT_PER_TURN * np.abs(turn).max(), 1e-300))
        width = after.knots[1] if width > 0.9 * after.knots[1] else width
        is_slight = _SHIFT_PER_CURVATURE * np.abs(bend).max() * width**2 < shift
        rates = (np.array([rate, nothing]) for rate in (nothing, turn, bend * is_slight))
        yield _add_polynomial(after, width, hermite(np.array([[width]]), *rates))


def _add_polynomial(path: JointPath, width: float, change: Array) -> JointPath:
    """``change`` is a polynomial's coefficients, for s from 0 to a ``width`` within the path's first piece."""
    order = max(len(change), len(path.polynomial.c))
    coefficients, knots = np.pad(path.polynomial.c, ((order - len(path.polynomial.c), 0), (0, 0), (0, 0))), path.knots
    if width < knots[1]:
        taylor = [path(width, power) / math.factorial(power) for power in reversed(range(order))]
        coefficients, knots = np.insert(coefficients, 1, taylor, axis=1), np.insert(knots, 1, width)
    coefficients[-len(change) :, :1] += change
    return JointPath(PPoly.construct_fast(coefficients, knots), path.stops, path.waypoints)
