"""Joins an arm's steps into legs. A move flows into the next if it is blended or their directions agree."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.interpolate import PPoly

from planners.program import Leg, PartTransfer, Routine, StepId, ToolSpeed
from planners.programs.moves import Move
from planners.steps import Step, describe_step, get_cycle, is_uninterrupted
from sim.arrays import Array
from sim.errors import note, warn
from sim.model.arm import Arm
from sim.model.chain import WORLD
from sim.model.workpiece import attach_parts
from sim.motion.blending import BlendedMove, blend_corners, compute_length_ratio
from sim.motion.path import JointPath
from sim.motion.splicing import join_paths, list_inner_stops
from sim.motion.timed import hermite

_AGREEMENT = 0.01
"""Radians between two directions in joint space. The later move is bent by so much at its start."""
_SHIFTS = (1e-3, 1e-5)
"""rad or m by which that may shift it. The second, which is a sharper bend, is for where there is no room."""
_SHIFT_PER_TURN, _SHIFT_PER_CURVATURE = 0.198, 0.0173
"""The greatest values of the quintics that change only the first or the second derivative at 0."""
_STANDING_SHARE = 0.25
"""The length of path that a step has in which the arm stands, beside that of the mean move."""


class LegJoiner:
    """For an arm's ``steps`` and their ``moves``.

    Args:
        must_wait_before: whether the arm has to stop before the step with some index, for another arm to act.
        allows: whether a path in the step with some index is clear.
    """

    def __init__(
        self,
        arm: Arm,
        steps: Sequence[Step],
        moves: Sequence[Move],
        must_wait_before: Callable[[int], bool],
        allows: Callable[[int, JointPath], bool],
    ) -> None:
        self._arm, self._steps, self._moves = arm, steps, moves
        self._must_wait_before, self._allows = must_wait_before, allows

    def build_routine(self, home: Array, paths: Sequence[JointPath], carries: Sequence[PartTransfer]) -> Routine:
        """From each step's path and the arm's own ``carries``."""
        arm, steps = self._arm, self._steps
        if not steps:
            standing = Leg(JointPath.through([home]), arm, 0, 1, 0.0, f"arm '{arm.name}'")
            return Routine(arm.name, (), np.array([0.0, 1.0]), [standing])
        paths, blended = blend_corners(arm, [self._describe_blends(k, paths) for k in range(len(steps))], self._allows)
        lengths, firsts = _measure_lengths(paths), [0]
        for k in range(1, len(steps)):
            if flowing := paths[k] if k in blended else self._find_flowing_path(k, paths):
                paths[k], lengths[k] = flowing, lengths[k - 1] * compute_length_ratio(paths[k - 1], paths[k])
            else:
                firsts.append(k)
        routine = Routine(arm.name, steps, np.append(0, lengths.cumsum()) / lengths.cumsum()[-1], ())
        spans = itertools.pairwise([*firsts, len(steps)])
        return replace(routine, legs=[self._build_leg(routine, paths, range(*span), carries) for span in spans])

    def _describe_blends(self, index: int, paths: Sequence[JointPath]) -> BlendedMove:
        step, move = self._steps[index], self._moves[index]
        words, end = describe_step(self._arm.name, self._steps, index), step.blend
        inner = None if move.is_free or not len(paths[index].stops) else step.blend
        if step.blend and (reason := self._explain_stop_after(index, paths)):
            end = None
            if not inner and not get_cycle(step):
                warn(f"the blend of {words} had no effect, since {reason}, and it has no corners of its own")
        elif step.blend and step.shape == "spline" and not move.is_free and len(paths[index].waypoints) > 2:
            note(f'the blend of {words} rounds only its end. For lines with rounded corners, give shape = "linear"')
        size = 0 if move.is_free else move.size
        return BlendedMove(paths[index], size, move.frame, inner, end, words, step.speed or np.inf)

    def _explain_stop_after(self, index: int, paths: Sequence[JointPath]) -> str | None:
        """Say why a step cannot be blended into the next, if it cannot."""
        if index + 1 == len(paths) or not (paths[index].moves and paths[index + 1].moves):
            return "no move follows it at once"
        (step, following), (move, next_move) = self._steps[index : index + 2], self._moves[index : index + 2]
        if get_cycle(step) != get_cycle(following):
            return "an arm stops at its home"
        if step.duration or following.duration:
            return "an arm stops before and after a move with a duration"
        if move.arrives or next_move.leaves:
            return "the line of an approach stays straight"
        if step.speed and following.has_only_a_goal:
            return "a move with a speed is made to its very end before a move to a goal"
        if move.frame.body != next_move.frame.body:
            return "the frame of one move turns or slides against that of the other"
        return "another arm has to act before the next step" if self._must_wait_before(index + 1) else None

    def _find_flowing_path(self, index: int, paths: Sequence[JointPath]) -> JointPath | None:
        """Return a step's path, bent a little so that the step before flows into it; or None if the arm stops."""
        before, step = self._steps[index - 1 : index + 1]
        if before.duration or step.duration or get_cycle(before) != get_cycle(step):
            return None
        if is_uninterrupted(before) != is_uninterrupted(step) or not _have_the_same_direction(
            *paths[index - 1 : index + 1]
        ):
            return None
        if self._must_wait_before(index) or self._moves[index - 1].frame.body != self._moves[index].frame.body:
            return None
        # A move with a speed is a process, whose path should change as little as it can.
        bent = _bend_into(self._arm, paths[index - 1], paths[index], _SHIFTS[1:] if step.speed else _SHIFTS)
        return next((path for path in bent if path is paths[index] or self._allows(index, path)), None)

    def _build_leg(
        self, routine: Routine, paths: Sequence[JointPath], own: range, carries: Sequence[PartTransfer]
    ) -> Leg:
        first, steps = own.start, self._steps
        begin, end = routine.edges[[first, own.stop]].tolist()
        path, edges = paths[first], (routine.edges[first : own.stop + 1] - begin) / (end - begin)
        if len(own) > 1:
            joined = paths[first : own.stop]
            path = JointPath(join_paths(joined, edges), list_inner_stops(joined, edges), edges)
        held = [
            one.posed
            for one in carries
            if (one.grip or one.pick).step < first <= (one.release or one.place or StepId(0, len(steps))).step
        ]
        speeds = [
            ToolSpeed(
                float(edges[k - first]),
                float(edges[k - first + 1]),
                steps[k].speed,
                self._moves[k].frame,
                describe_step(routine.name, steps, k),
            )
            for k in own
            if path.moves and (steps[k].speed or self._moves[k].frame.body != WORLD)
        ]
        duration = steps[first].duration if path.moves else steps[first].dwell or steps[first].duration or 0.0
        loaded, words = attach_parts(self._arm, held), routine.describe_steps(begin, end)
        return Leg(path, loaded, begin, end, duration, words, speeds, any(is_uninterrupted(steps[k]) for k in own))


def _measure_lengths(paths: Sequence[JointPath]) -> Array:
    s = np.linspace(0, 1, 33)
    lengths = np.array([np.linalg.norm(np.diff(path(s), axis=0), axis=1).sum() for path in paths])
    mean = lengths[lengths > 0].mean() if lengths.any() else 1.0
    return np.maximum(lengths, _STANDING_SHARE * mean)


def _have_the_same_direction(before: JointPath, after: JointPath) -> bool:
    leaving, entering = before(1.0, 1), after(0.0, 1)
    return bool(leaving @ entering > np.cos(_AGREEMENT) * np.linalg.norm(leaving) * np.linalg.norm(entering))


def _bend_into(arm: Arm, before: JointPath, after: JointPath, shifts: Sequence[float]) -> Iterator[JointPath]:
    """Bent to leave just as the path ``before`` arrives. A jerk limit needs the same curvature too, or else stops."""
    ratio, nothing = compute_length_ratio(before, after), np.zeros(after.dof)
    turn, bend = ratio * before(1.0, 1) - after(0.0, 1), ratio**2 * before(1.0, 2) - after(0.0, 2)
    bend = bend if np.isfinite(arm.limits.jerk).any() else nothing
    if max(np.abs(turn).max(), np.abs(bend).max()) < 1e-12:
        yield after
        return
    for shift in shifts:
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
