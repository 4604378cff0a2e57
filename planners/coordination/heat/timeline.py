"""One cycle of one arm on a coarse grid, for the optimiser; and the way back to timings that keep every limit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planners.coordination.heat.settings import HEAT
from planners.coordination.scheduling.arm_timing import ArmTiming
from planners.timing.jerk.solver import smooth_law
from planners.timing.legs import ProgramTiming
from planners.timing.nominal import Timing
from planners.timing.solver import SpeedProfile
from sim.arrays import Array

_MOST_REFINEMENTS = 8


class Linearised(NamedTuple):
    """Each interval's ``seconds`` and (intervals, rows) ``values`` of its limits, of which the torques come first.

    The slopes have a first axis of 2. They are for a relative change of ṡ² at the interval's start and at its end.
    ``time_slopes`` are those of the logarithm of its seconds.
    """

    seconds: Array
    time_slopes: Array
    values: Array
    value_slopes: Array


class _Move(NamedTuple):
    """The leg with this ``place`` in the cycle. Its nodes are the timeline's ``points``, at ``s`` of its own path."""

    place: int
    timing: ArmTiming
    points: slice
    s: Array


class Timeline:
    """A row of points, with an interval between each two: part of a move, a dwell, or a wait before or after a leg.

    Attributes:
        u: (points,) where each is in the cycle.
        x, fastest: (points,) ṡ² on its leg's own path: as it is now, and at most.
        t: (points,) when the arm is there, in seconds.
        is_free: (points,) False at rest, and on a move that could not be slowed.
        is_wait: (intervals,) True where the seconds may be chosen.
        bounds: (2, rows) of the limits.
    """

    def __init__(self, timing: ProgramTiming) -> None:
        self._timing, routine = timing, timing.path.routine
        profiles = [leg.profile for leg in timing.legs if leg.profile]
        self.dof = routine.legs[0].arm.dof
        self.bounds = np.repeat([[-np.inf], [np.inf]], self.dof, axis=1)
        if profiles:
            shared_rows = min(profile.arrays.general for profile in profiles)  # a set speed adds one at the end
            self.bounds = profiles[0].arrays.bounds[:, :shared_rows]
        count = np.clip(HEAT.intervals_of_an_arm // max(len(profiles), 1), HEAT.fewest_intervals, HEAT.most_intervals)
        self._moves: list[_Move] = []
        self._starts: list[int] = []
        points, intervals, terms = [np.zeros((3, 1))], [np.array([[0.0], [0.0], [1.0]])], [self._hold(0, 0.0)]
        for place, leg in enumerate(timing.legs):
            (begin, end), first = routine.leg_edges[place : place + 2], sum(one.shape[1] for one in points)
            s, x, is_free = np.array([0.0, 1.0]), np.zeros(2), np.zeros(2)
            lengths, seconds = np.zeros(1), np.array([leg.duration])
            if leg.profile:
                sharp = replace(leg.profile, smooth=None)
                fine = ArmTiming(replace(leg, law=sharp.law, profile=sharp))
                nodes = _choose_nodes(fine, max(count, HEAT.intervals_in_a_panel * (leg.profile.panel[-1] + 1)))
                s, x = fine.s[nodes], fine.fastest[nodes]
                is_free, lengths, seconds = (x > 0) & fine.may_slow, np.diff(s), np.zeros(len(s) - 1)
                terms.append(leg.profile.constraints.terms((s[1:] + s[:-1]) / 2)[:, :, : self.bounds.shape[1]])
                self._moves.append(_Move(place, fine, slice(first, first + len(s)), s))
            else:
                terms.append(self._hold(place, 0.0))
            self._starts.append(first)
            points.append(np.array([np.where(s < 1, begin + s * (end - begin), end), x, is_free]))
            intervals += [np.array([lengths, seconds, np.zeros(len(lengths))]), intervals[0]]
            terms.append(self._hold(place + 1, 0.0) if place + 1 < len(timing.legs) else self._hold(place, 1.0))
        self.u, self.fastest, is_free = np.hstack([*points, [[1.0], [0.0], [0.0]]])
        self._lengths, self._extra_seconds, is_wait = np.hstack(intervals)
        self.is_free, self.is_wait, self._terms = is_free > 0, is_wait > 0, np.concatenate(terms, axis=1)
        self.x, self.t = self.fastest.copy(), np.zeros(len(self.u))

    def _hold(self, place: int, s: float) -> Array:
        """Return the terms of an interval in which the arm stands, with that leg's load."""
        leg, terms = self._timing.path.routine.legs[place], np.zeros((4, 1, self.bounds.shape[1]))
        terms[3, 0, : self.dof] = leg.arm.inverse_dynamics(leg.path(s), np.zeros(self.dof), np.zeros(self.dof))
        return terms

    def slow_evenly(self, period: float) -> None:
        """A first guess, which takes the ``period`` and ignores the other arms."""
        self.x, self.t = self.fastest.copy(), np.zeros(len(self.u))
        seconds, slows = self.linearise().seconds, self.is_free[1:] | self.is_free[:-1]
        if slows.any():
            self.x[self.is_free] /= max((period - seconds[~slows].sum()) / seconds[slows].sum(), 1.0) ** 2
        self.t = np.append(0.0, self.linearise().seconds.cumsum())
        self.t[-1] = max(self.t[-1], period)

    def linearise(self) -> Linearised:
        """The limits are taken in the middle of each interval, over which s̈ is constant."""
        x, (a, b, f, c) = np.array([self.x[:-1], self.x[1:]]), self._terms
        speeds, moves = np.sqrt(x), self._lengths > 0
        pace, lengths = np.where(moves, speeds.sum(axis=0), 1.0), np.where(moves, self._lengths, 1.0)
        seconds = np.where(self.is_wait, np.diff(self.t).clip(min=0), 2 * self._lengths / pace + self._extra_seconds)
        inertial = (a * (np.array([[-1.0], [1.0]]) / lengths)[..., None] + b) * x[..., None] / 2
        viscous = f * speeds[..., None] / 2
        return Linearised(seconds, -speeds / (2 * pace), (inertial + viscous).sum(axis=0) + c, inertial + viscous / 2)

    def locate(self, places: Array, is_leaving: bool) -> tuple[Array, Array]:
        """Return the interval in which the arm leaves or first reaches each u, and the share of its time till then."""
        index = np.clip(np.searchsorted(self.u, places, "right" if is_leaving else "left") - 1, 0, len(self.u) - 2)
        width = np.diff(self.u)[index]
        gone = np.where(width > 0, (places - self.u[index]) / np.where(width > 0, width, 1.0), is_leaving).clip(0, 1)
        first, last = self.x[index], self.x[index + 1]
        so_far, whole = np.sqrt(first) + np.sqrt(first + gone * (last - first)), np.sqrt(first) + np.sqrt(last)
        return index, gone * np.divide(whole, so_far, out=np.ones(len(gone)), where=so_far > 0)

    @property
    def starts(self) -> Array:
        """When each leg begins, in seconds."""
        return self.t[self._starts]

    def realise(self) -> Sequence[Timing] | None:
        """Return each leg's timing on a fine grid, where its limits hold throughout; or None if one was not found.

        That takes a little more or less time than the coarse grid says, which is allowed for from then on.
        """
        legs, seconds = list(self._timing.legs), self.linearise().seconds
        for place, fine, points, s in self._moves:
            if (slowed := _keep_under(fine, s, self.x[points]) if fine.may_slow else fine) is None:
                return None
            own, profile = slice(points.start, points.stop - 1), slowed.profile
            assert profile is not None
            if not fine.is_uninterrupted:
                binding = profile.binding[np.searchsorted(profile.s, slowed.s[:-1], side="right") - 1]
                profile = replace(profile, s=slowed.s, x=slowed.x, panel=slowed.grid.panel, binding=binding)
                legs[place] = Timing.of(legs[place].path, _keep_jerk_limit(legs[place], profile))
            self._extra_seconds[own] += np.diff(legs[place].law.time_at(s)) - seconds[own]
        return legs


def _choose_nodes(fine: ArmTiming, count: int) -> Array:
    """Evenly in time; with every rest, and a node between each two rests."""
    even = np.searchsorted(fine.leaves, np.linspace(0, fine.duration, count, endpoint=False))
    rests = np.flatnonzero(fine.fastest == 0)
    return np.unique(np.concatenate([even, rests, (rests[1:] + rests[:-1]) // 2]))


def _keep_jerk_limit(fastest: Timing, cool: SpeedProfile) -> SpeedProfile:
    if not (fastest.profile and fastest.profile.smooth):
        return cool
    return replace(fastest.profile, smooth=smooth_law(fastest.profile, np.interp(fastest.profile.s, cool.s, cool.x)))


def _keep_under(fine: ArmTiming, s: Array, x: Array) -> ArmTiming | None:
    timing = fine.copy_at_fastest()
    for _ in range(_MOST_REFINEMENTS):
        timing.keep_under(np.interp(timing.s, s, x))
        if not len(missing := timing.find_missing_nodes()):
            return timing
        timing = timing.copy_at_fastest(missing)
    return None
