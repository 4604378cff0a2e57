"""Joins an arm's steps into legs. A move flows into the next where their directions agree, and otherwise stops."""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from scipy.interpolate import PPoly

from planners.program import Carry, Leg, Routine, Step, inner_stops, joined
from sim.arrays import Array
from sim.model.arm import Arm
from sim.model.workpiece import holding
from sim.motion.path import JointPath
from sim.motion.timed import hermite

_AGREEMENT = 0.01
"""Radians between two directions in joint space. The later move is bent by so much, which shifts it by 0.2% at most."""
_MOST_SHIFT = 1e-3
"""rad or m by which a move may be bent to match a curvature too, which a jerk limit needs if it is not to stop."""
_SHIFT_PER_CURVATURE = 0.0173
"""The greatest value of x²(1 − x)³/2, which is the shape of that bend."""
_STANDING_SHARE = 0.25
"""The length of path that a step has in which the arm stands, beside that of the mean move."""


def routine_of(
    arm: Arm,
    home: Array,
    steps: Sequence[Step],
    paths: Sequence[JointPath],
    carries: Sequence[Carry],
    awaited: Collection[int],
) -> Routine:
    """From each step's path, the arm's own ``carries``, and the steps whose ends are ``awaited`` by other arms."""
    if not steps:
        return Routine(
            arm.name, (), np.array([0.0, 1.0]), [Leg(JointPath.through([home]), arm, 0, 1, 0.0, f"arm '{arm.name}'")]
        )
    paths, lengths, firsts = list(paths), _lengths(paths), [0]
    for k in range(1, len(steps)):
        # Another arm may need this one to end a step, before it lets it begin the next.
        must_stop = steps[k - 1].duration or steps[k].duration or (steps[k].after and k - 1 in awaited)
        if must_stop or not _agree(paths[k - 1], paths[k]):
            firsts.append(k)
            continue
        ratio = float(np.linalg.norm(paths[k](0.0, 1)) / np.linalg.norm(paths[k - 1](1.0, 1)))
        paths[k], lengths[k] = _flowing_on(arm, paths[k - 1], paths[k], ratio), lengths[k - 1] * ratio
    edges = np.append(0, lengths.cumsum()) / lengths.cumsum()[-1]
    routine, legs = Routine(arm.name, steps, edges, ()), []
    for first, after in itertools.pairwise([*firsts, len(steps)]):
        begin, end = edges[[first, after]].tolist()
        path, own_edges = paths[first], (edges[first : after + 1] - begin) / (end - begin)
        if after > first + 1:
            path = JointPath(
                joined(paths[first:after], own_edges), inner_stops(paths[first:after], own_edges), own_edges
            )
        held = [one.posed for one in carries if one.pick.step < first <= (one.place.step if one.place else len(steps))]
        duration = steps[first].duration if path.moves else steps[first].dwell or steps[first].duration or 0.0
        legs.append(Leg(path, holding(arm, held), begin, end, duration, routine.steps_in_words(begin, end)))
    return replace(routine, legs=legs)


def _lengths(paths: Sequence[JointPath]) -> Array:
    s = np.linspace(0, 1, 33)
    lengths = np.array([np.linalg.norm(np.diff(path(s), axis=0), axis=1).sum() for path in paths])
    mean = lengths[lengths > 0].mean() if lengths.any() else 1.0
    return np.maximum(lengths, _STANDING_SHARE * mean)


def _agree(before: JointPath, after: JointPath) -> bool:
    leaving, entering = before(1.0, 1), after(0.0, 1)
    return bool(leaving @ entering > np.cos(_AGREEMENT) * np.linalg.norm(leaving) * np.linalg.norm(entering))


def _flowing_on(arm: Arm, before: JointPath, after: JointPath, ratio: float) -> JointPath:
    """With its first piece bent to leave just as the path ``before`` arrives, if it is ``ratio`` times as long in s."""
    width, nothing = after.knots[1], np.zeros(after.dof)
    turn, bend = ratio * before(1.0, 1) - after(0.0, 1), ratio**2 * before(1.0, 2) - after(0.0, 2)
    if not np.isfinite(arm.limits.jerk).any() or _SHIFT_PER_CURVATURE * np.abs(bend).max() * width**2 > _MOST_SHIFT:
        bend = nothing
    if max(np.abs(turn).max(), np.abs(bend).max()) < 1e-12:
        return after
    change = hermite(
        np.array([[width]]), np.zeros((2, after.dof)), np.array([turn, nothing]), np.array([bend, nothing])
    )
    coefficients = np.pad(after.polynomial.c, ((max(len(change) - len(after.polynomial.c), 0), 0), (0, 0), (0, 0)))
    coefficients[-len(change) :, :1] += change
    return JointPath(PPoly.construct_fast(coefficients, after.knots), after.stops, after.waypoints)
