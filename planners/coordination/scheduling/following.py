"""The tactic for narrow channels: an arm follows its leader as closely as it can, and never slows early.

At each node the follower takes the greatest speed from which it could still brake in time for every gate ahead. So it
rides the region's boundary. Where two arms must move in lockstep, they follow each other in turn until both agree.
"""

import functools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from planners.coordination.ordering.passing_order import PassingOrder
from planners.coordination.ordering.relaxation import GateList, Relaxation
from planners.coordination.scheduling.arm_timing import ArmTiming
from planners.coordination.scheduling.schedule import OVERSHOOT, GateClock, Schedule
from planners.coordination.scheduling.settings import FOLLOWING
from planners.coordination.scheduling.slowing import PathGrid, step_limit
from planners.timing.interval import FASTEST
from sim.arrays import Array
from sim.jit import inline, inner, kernel

_ON_TIME = 1e-7
"""Seconds."""


class _Ability(NamedTuple):
    """Intervals × 2: how much x an arm can ``gain`` and ``shed`` over each, at rest and at its ``fastest``.

    It reckons on coasting for ``foresight`` seconds before it brakes.
    """

    s: Array
    fastest: Array
    gain: Array
    shed: Array
    foresight: float


@dataclass(frozen=True)
class Following:
    """With some seconds of ``foresight``, an arm follows more smoothly and less closely.

    No arm that gives way goes over ``speed_share`` of its fastest speed. The slower it is, the more exactly it follows.
    """

    foresight: float = 0.0
    speed_share: float = 1.0

    def __str__(self) -> str:
        return "following, with foresight" if self.foresight else "following"

    def schedule(
        self, arms: Sequence[ArmTiming], relaxation: Relaxation, order: PassingOrder, ceiling: float
    ) -> Schedule | None:
        gates = relaxation.select_gates(order)
        unhindered = [self._add_nodes(arm, gates.stop[gates.follower == k]) for k, arm in enumerate(arms)]
        clock = GateClock(unhindered, gates, relaxation.headway)
        ability_of = functools.cache(lambda arm: _tabulate_ability(unhindered[arm], self.foresight))
        turns_at = Counter[int]()
        for _ in range(FOLLOWING.most_turns * len(arms)):
            if not max(arm.duration for arm in clock.arms) * FOLLOWING.handicap < ceiling:
                return None
            if not len(overrun := clock.overrun):
                return Schedule(
                    clock.arms, order, self, np.unique(gates.region[list(turns_at)]).tolist(), FOLLOWING.handicap
                )
            gate = clock.find_most_urgent(overrun)
            follower = gates.follower[gate]
            turns_at[gate] += 1
            if turns_at[gate] > FOLLOWING.most_turns_at_a_gate:
                return None
            if arms[follower].may_slow:
                opens = _compute_opening_times(clock, follower)
                clock.arms[follower] = _follow_gates(unhindered[follower], ability_of(follower), opens)
                clock.update(follower)
            else:
                clock.hold(overrun[gates.region[overrun] == gates.region[gate]], speed_share=1.0)
        return None

    def _add_nodes(self, arm: ArmTiming, gates: Array) -> ArmTiming:
        arm = arm.with_nodes_before(gates)
        if arm.may_slow and len(gates) and self.speed_share < 1:
            arm.keep_under(arm.fastest * self.speed_share**2)
        return arm


def _compute_opening_times(clock: GateClock, follower: int) -> Array:
    """The earliest time at which an arm may leave each of its nodes."""
    arm, own, gates = clock.arms[follower], clock.followed[follower], clock.gates
    opens = np.zeros(len(arm.s))
    np.maximum.at(opens, arm.nodes_before(gates.stop[own]), clock.opens[own])
    for region in np.unique(gates.region[own]).tolist():
        boundary = own[gates.region[own] == region]
        nodes, release = _interpolate_gates(arm.s, GateList(*(column[boundary] for column in gates)))
        leader = clock.arms[gates.leader[boundary[0]]]
        opens[nodes] = np.maximum(opens[nodes], leader.arrivals(release) + clock.headway)
    return np.maximum.accumulate(np.where(opens > 0, opens + OVERSHOOT, 0.0))


def _interpolate_gates(s: Array, gates: GateList) -> tuple[Array, Array]:
    """The nodes that lie between neighbouring gates of one region, and the leader's place that releases each."""
    nodes = np.arange(*np.searchsorted(s, gates.stop[[0, -1]]))
    are_neighbours = np.maximum(np.diff(gates.stop_time), np.diff(gates.release_time)) < FOLLOWING.neighbouring_gates
    nodes = nodes[are_neighbours[np.searchsorted(gates.stop, s[nodes], side="right") - 1]]
    return nodes, np.interp(s[nodes], gates.stop, gates.release)


def _tabulate_ability(arm: ArmTiming, foresight: float) -> _Ability:
    gain, shed = np.empty((2, len(arm.s) - 1, 2))
    ability = _Ability(arm.s, arm.x, gain, shed, foresight)
    _measure(arm.grid, ability)
    return ability


def _follow_gates(unhindered: ArmTiming, ability: _Ability, opens: Array) -> ArmTiming:
    arm, x = unhindered.copy_at_fastest(), np.zeros(len(opens))
    _follow(ability, opens, x, arm.dwell)
    arm.keep_under(x)  # this keeps the limits exactly, and can only make it later
    return arm


@kernel
def _measure(grid: PathGrid, ability: _Ability) -> None:
    for node in range(len(ability.gain)):
        for moving in range(2):
            entering, leaving = moving * ability.fastest[node], moving * ability.fastest[node + 1]
            ability.gain[node, moving] = step_limit(grid, node, 1, entering, FASTEST) - entering
            ability.shed[node, moving] = FOLLOWING.braking_share * (
                step_limit(grid, node + 1, -1, leaving, FASTEST) - leaving
            )


@inline
def _interpolate_by_speed(change: Array, ability: _Ability, node: int, x: float) -> float:
    share = x / ability.fastest[node] if x > 0.0 else 0.0
    return change[node, 0] + share * (change[node, 1] - change[node, 0])


@inline
def _brake_hardest(ability: _Ability, node: int, x: float) -> float:
    """The least x at the next node. That is never 0 just before a corner: no interval is at rest at both ends."""
    least = max(x - _interpolate_by_speed(ability.shed, ability, node, x), 0.0)
    if x == 0.0 or (node + 2 < len(ability.s) and ability.fastest[node + 2] == 0.0):
        least = max(least, FOLLOWING.least_start * min(ability.gain[node, 0], ability.fastest[node + 1]))
    return min(least, ability.fastest[node + 1])


@inline
def _time_interval(ability: _Ability, node: int, x: float, x_next: float) -> float:
    return 2.0 * (ability.s[node + 1] - ability.s[node]) / (math.sqrt(x) + math.sqrt(x_next))


@inner
def _measure_earliness(ability: _Ability, opens: Array, node: int, time: float, x: float, x_next: float) -> float:
    """How early the arm would be, at worst, if it went on to ``x_next``, coasted, and then braked.

    Without at least one interval of coasting, its speed would zigzag from node to node.
    """
    worst, coasting_left = -math.inf, 1.0
    while x_next > 0.0:
        time += _time_interval(ability, node, x, x_next)
        node, x = node + 1, x_next
        worst = max(worst, opens[node] - time)
        if time >= opens[-1]:
            break
        x_next, coasting = _brake_hardest(ability, node, x), min(x, ability.fastest[node + 1])
        if coasting_left > 0.0:
            # The interval in which the coasting runs out is part coasting, part braking.
            uses = min(_time_interval(ability, node, x, coasting) / ability.foresight, 1.0)
            x_next += max(coasting - x_next, 0.0) * min(coasting_left / uses, 1.0)
            coasting_left -= uses
    return worst


@inner
def _find_fastest_in_time(ability: _Ability, opens: Array, node: int, time: float, x: float) -> float:
    """The greatest x at the next node with which the arm is not early, by the Illinois variant of false position."""
    slow = _brake_hardest(ability, node, x)
    fast = min(max(x + _interpolate_by_speed(ability.gain, ability, node, x), slow), ability.fastest[node + 1])
    early = _measure_earliness(ability, opens, node, time, x, fast)
    if early <= 0.0:
        return fast
    late, was_early = -_measure_earliness(ability, opens, node, time, x, slow), False
    for attempt in range(FOLLOWING.most_guesses):
        if late < _ON_TIME:
            break
        guess = slow + (fast - slow) * (late / (late + early) if late < math.inf else 0.5)
        found = _measure_earliness(ability, opens, node, time, x, guess) + 0.5 * _ON_TIME
        if abs(found) <= 0.5 * _ON_TIME:
            return guess
        damping = 0.5 if attempt and was_early == (found > 0.0) else 1.0
        was_early = found > 0.0
        if was_early:
            fast, early, late = guess, found, damping * late
        else:
            slow, late, early = guess, -found, damping * early
    return slow


@kernel
def _follow(ability: _Ability, opens: Array, x: Array, dwell: Array) -> None:
    time = 0.0
    for node in range(len(x) - 1):
        if x[node] == 0.0:
            setting_off = _measure_earliness(ability, opens, node, time, 0.0, _brake_hardest(ability, node, 0.0))
            dwell[node] = max(opens[node] - time, setting_off, 0.0)
            time += dwell[node]
        x[node + 1] = _find_fastest_in_time(ability, opens, node, time, x[node])
        time += _time_interval(ability, node, x[node], x[node + 1])
