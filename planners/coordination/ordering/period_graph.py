"""The least period of an order, if each arm moved at its own fastest speed or not at all.

As in `ordering.relaxation`, w(τ) is how long an arm has waited by τ seconds into its own fastest cycle. Every cycle is
the one before, a period T later. So a gate of height h asks

    w_follower(τ_stop) ≥ w_leader(τ_release) + τ_release − τ_stop − h·T

and an arm's own next cycle is a gate of height 1. The least T is then the greatest ratio of lag to height round any
circuit of gates (Lawler, 1976). A circuit whose height is not positive is a deadlock.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planners.coordination.conflicts.rules import Conflict, Rule, make_gate
from planners.coordination.ordering.gate_graph import GateGraph, OrderEstimate
from planners.coordination.ordering.passing_order import UNDECIDED, PassingOrder
from planners.protocol import Gates
from sim.arrays import Array
from sim.jit import inner, kernel
from sim.motion.trajectory import TimeLaw

_GATES_A_SECOND, _GATES_OF_OVERHEAD = 15_000_000, 1200
_TIE = 4
"""Periods that agree to so many decimals are ranked by how long one cycle takes from start to end."""
_INSTANT = 1e-7
"""Seconds that each gate takes, so that steps which take no time cannot wait for each other unseen."""
_ROUNDING = 1e-9

GATE = np.dtype(
    [
        ("rule", "i4"),
        ("awaited", "i4"),  # the leader's last gate before it releases this one
        ("lag", "f8"),  # τ_release − τ_stop
        ("is_first", "?"),  # of its follower's
    ],
    align=True,
)


class _Work(NamedTuple):
    """For each rule: whether it ``applies``, its ``height``, and its ``lead``.

    For each gate: its follower's w once past it, the gate that is the ``cause`` of that, and scratch for walks.
    """

    applies: Array
    height: Array
    lead: Array
    waited: Array
    cause: Array
    seen: Array


class PeriodGraph(GateGraph):
    """The ``rules`` that always hold, and the ``conflicts``, timed by each arm's law for one cycle ``alone``.

    Unless the program ``repeats``, no arm begins again before all have ended, which makes the period its duration.
    A conflict's gates open ``headway`` seconds late. With ``most_gates``, only so many of each side count.
    One arm may be up to ``reach`` cycles ahead of another where they meet.
    """

    def __init__(
        self,
        alone: Sequence[TimeLaw],
        rules: Sequence[Rule],
        conflicts: Sequence[Conflict],
        repeats: bool,
        headway: float = 0.0,
        most_gates: int | None = None,
        reach: int = 0,
    ) -> None:
        self.conflicts, self.durations, arms = conflicts, np.array([law.duration for law in alone]), range(len(alone))
        self.least = np.array([max(conflict.least, -reach) for conflict in conflicts], dtype=np.int64)
        self.most = np.array([min(conflict.most, 1 + reach) for conflict in conflicts], dtype=np.int64)
        again = [Rule(make_gate(a, 2.0, b, -1.0), 1, "") for a in arms for b in arms if a == b or not repeats]
        sides = [gates for conflict in conflicts for gates in conflict.gates]
        every = [*sides, *(rule.gates for rule in (*rules, *again))]
        self._heights = np.array([rule.height for rule in (*rules, *again)], dtype=np.int64)
        rule, leader, follower, release, stop = flatten_gates(every)
        lag = find_arrival_times(alone, leader, release) - find_arrival_times(alone, follower, stop) + _INSTANT
        kept = _select_costliest_gates(rule, lag, most_gates) if most_gates else np.arange(len(rule))
        kept = kept[np.lexsort((stop[kept], follower[kept]))]
        rule, leader, follower, release, stop, lag = (one[kept] for one in (rule, leader, follower, release, stop, lag))
        starts = np.searchsorted(follower, np.arange(len(alone) + 1))
        self._lasts, self.gates = starts[1:] - 1, np.zeros(len(rule), GATE)
        self.gates["rule"], self.gates["lag"] = rule, lag + headway * (rule < len(sides))
        self.gates["is_first"][starts[:-1]] = True
        for arm in arms:
            passed = np.searchsorted(stop[starts[arm] : starts[arm + 1]], release[leader == arm])
            self.gates["awaited"][leader == arm] = starts[arm] + passed - 1

    def count_nodes(self, seconds: float) -> int:
        return math.ceil(seconds * _GATES_A_SECOND / (len(self.gates) + _GATES_OF_OVERHEAD))

    def find_nearest_choices(self, estimate: OrderEstimate) -> tuple[Array, Array]:
        (first, second), period = estimate.lead.clip(min=-1e9).T, estimate.duration
        offsets = np.clip(np.rint((first - second) / (2 * period) + 0.5), self.least, self.most).astype(np.int64)
        return offsets, np.maximum(first - offsets * period, second - (1 - offsets) * period)

    def estimate(self, order: PassingOrder, at_least: float = 0.0) -> OrderEstimate | None:
        heights, is_decided = np.column_stack([order.choices, 1 - order.choices]), order.choices != UNDECIDED
        return self.estimate_heights(heights, is_decided[:, None].repeat(2, axis=1), at_least)

    def estimate_heights(self, heights: Array, applies: Array, at_least: float = 0.0) -> OrderEstimate | None:
        """Estimate from (conflicts, 2) of each side's height, and of whether the side counts at all."""
        height, count = np.concatenate([heights.ravel(), self._heights]), len(self.gates)
        all_apply = np.concatenate([applies.ravel(), np.ones(len(self._heights), dtype=bool)])
        work = _Work(all_apply, height, np.full(len(height), -np.inf), np.empty(count), *np.empty((2, count), np.int64))
        period = _find_least_period(self.gates, max(at_least, self.durations.max() + 2 * _INSTANT), work)
        if period == math.inf:
            return None
        finish, lead = work.waited[self._lasts] + self.durations, work.lead[: heights.size].reshape(-1, 2)
        return OrderEstimate(period, finish, lead, rank=(round(period, _TIE), float(finish.max())))


class FlatGates(NamedTuple):
    """An entry for each gate. ``source`` is the index of the `Gates` that it is from."""

    source: Array
    leader: Array
    follower: Array
    release: Array
    stop: Array


def flatten_gates(every: Sequence[Gates]) -> FlatGates:
    source = np.repeat(np.arange(len(every)), [len(gates.stop) for gates in every])
    leader, follower = np.array([gates[:2] for gates in every], dtype=int).reshape(-1, 2)[source].T
    release, stop = (np.concatenate([[], *(gates[field] for gates in every)]) for field in (2, 3))
    return FlatGates(source, leader, follower, release, stop)


def find_arrival_times(laws: Sequence[TimeLaw], arms: Array, places: Array) -> Array:
    """When each of some ``arms`` first reaches its one of the ``places``."""
    times = np.empty(len(places))
    for arm, law in enumerate(laws):
        times[arms == arm] = law.time_at(places[arms == arm].clip(0, 1))
    return times


def _select_costliest_gates(rule: Array, lag: Array, most: int) -> Array:
    """The indices of each rule's first and last gates, and of the one with the most lag in each of ``most`` runs."""
    first, count = np.searchsorted(rule, rule), np.bincount(rule)[rule]
    rank = np.arange(len(rule)) - first
    run = rule * most + rank * most // count
    by_lag = np.lexsort((-lag, run))
    return np.union1d(by_lag[np.diff(run[by_lag], prepend=-1) > 0], np.flatnonzero((rank == 0) | (rank == count - 1)))


@inner
def _raise_waits(gates: Array, period: float, work: _Work) -> int:
    """One pass of Bellman and Ford. Returns the last gate that asked for more, or -1."""
    last = -1
    for k in range(len(gates)):
        if not gates[k]["is_first"] and work.waited[k - 1] > work.waited[k]:
            work.waited[k], work.cause[k] = work.waited[k - 1], work.cause[k - 1]
        if work.applies[gates[k]["rule"]]:
            asked = work.waited[gates[k]["awaited"]] + gates[k]["lag"] - work.height[gates[k]["rule"]] * period
            if asked > work.waited[k] + _ROUNDING:
                work.waited[k], work.cause[k], last = asked, k, k
    return last


@inner
def _measure_circuit_ratio(gates: Array, start: int, walk: int, work: _Work) -> float:
    """Follows the causes back from a gate. Returns the ratio of the circuit that this runs into, or -1 if none."""
    k = start
    while k >= 0 and work.seen[k] != walk:
        work.seen[k], k = walk, work.cause[gates[k]["awaited"]]
    if k < 0:
        return -1.0
    lag, height = 0.0, 0
    while work.seen[k] == walk:
        lag, height = lag + gates[k]["lag"], height + work.height[gates[k]["rule"]]
        work.seen[k], k = -1, work.cause[gates[k]["awaited"]]
    return lag / height if height > 0 else math.inf


@kernel
def _find_least_period(gates: Array, period: float, work: _Work) -> float:
    """Raises ``period`` to each circuit that it is too short for. The result is infinite at a deadlock."""
    work.waited[:], work.cause[:], work.seen[:] = 0.0, -1, -1
    walk, last = len(gates), _raise_waits(gates, period, work)
    while last >= 0:
        walk += 1
        ratio = _measure_circuit_ratio(gates, last, walk, work)
        if ratio == math.inf:
            return ratio
        if ratio >= 0.0:
            period = max(period, ratio) + 10.0 * _ROUNDING
            work.waited[:], work.cause[:] = 0.0, -1
        last = _raise_waits(gates, period, work)
    for k in range(len(gates)):
        early = work.waited[gates[k]["awaited"]] + gates[k]["lag"] - work.waited[k]
        work.lead[gates[k]["rule"]] = max(work.lead[gates[k]["rule"]], early)
    return period
