"""How soon the arms could finish in a passing order, if each moved at its own fastest speed or not at all.

Let w(τ) be how long an arm has waited by the time that it is τ seconds into its own fastest timing. A gate asks

    w_follower(τ_stop) ≥ w_leader(τ_release) + τ_release − τ_stop

and w never falls, so the least waits are longest paths. No arm can beat its own fastest speed anywhere, so no real
timing in that order is sooner.
"""

import copy
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from planners.coordination.conflicts.rules import HasGates
from planners.coordination.ordering.gate_graph import GateGraph, OrderEstimate
from planners.coordination.ordering.passing_order import UNDECIDED, PassingOrder
from sim.arrays import Array
from sim.jit import inline, kernel
from sim.motion.trajectory import TimeLaw

Method = Literal["optimal", "delay", "sequential"]
_GATES_A_SECOND, _GATES_OF_OVERHEAD = 120_000_000, 6_000

GATE = np.dtype(
    [
        ("region", "i4"),
        ("first", "i4"),  # the choice at its region under which it applies
        ("leader", "i4"),
        ("awaited", "i4"),  # the leader's last gate before it releases this one, or -1
        ("lag", "f8"),  # τ_release − τ_stop
    ]
)


class GateList(NamedTuple):
    """Gates in order of ``follower`` and then along its path: each one's ``region``, and its places and their τ."""

    region: Array
    leader: Array
    follower: Array
    release: Array
    stop: Array
    release_time: Array
    stop_time: Array


class Relaxation(GateGraph):
    """For single moves, with each arm's fastest law ``alone``. Each gate opens ``headway`` seconds late.

    Attributes:
        method: whether arms may wait anywhere, only start late, or only move one at a time.
        passable: (conflicts, 2) whether each choice is open at all.
        lag: (conflicts, 2) how much later than its leader a follower must start if neither waits on the way.
    """

    method: Method = "optimal"

    def __init__(self, conflicts: Sequence[HasGates], alone: Sequence[TimeLaw], headway: float = 0.0) -> None:
        self.conflicts, self.alone, self.headway = conflicts, alone, headway
        self.durations = np.array([law.duration for law in alone])
        self.arms = np.array([one.gates[0][:2] for one in conflicts], dtype=np.int64).reshape(-1, 2)
        choices = [gates for conflict in conflicts for gates in conflict.gates]
        self.passable = np.array([gates.passable for gates in choices], dtype=bool).reshape(-1, 2)
        self.least, self.most = 1 - self.passable[:, 0], self.passable[:, 1].astype(int)

        open_choices = [gates for gates in choices if gates.passable]
        counts = [len(gates.stop) for gates in open_choices]
        region, first = (np.repeat(index, counts) for index in np.nonzero(self.passable))
        release = np.concatenate([[], *(gates.release for gates in open_choices)])
        stop = np.concatenate([[], *(gates.stop for gates in open_choices)])
        along = np.lexsort((stop, self.arms[region, 1 - first]))
        region, self.first, release, stop = region[along], first[along], release[along], stop[along]
        leader, follower = self.arms[region, self.first], self.arms[region, 1 - self.first]
        self.gates = GateList(region, leader, follower, release, stop, np.empty(len(stop)), np.empty(len(stop)))

        self._table = np.empty(len(stop), GATE)
        self._starts = np.searchsorted(follower, np.arange(len(alone) + 1))
        for arm, law in enumerate(alone):
            own, led = slice(*self._starts[arm : arm + 2]), leader == arm
            self.gates.stop_time[own], self.gates.release_time[led] = law.time_at(stop[own]), law.time_at(release[led])
            passed = np.searchsorted(stop[own], release[led], side="right")
            self._table["awaited"][led] = np.where(passed > 0, own.start + passed - 1, -1)
        self._table["region"], self._table["first"], self._table["leader"] = region, self.first, leader
        self._table["lag"] = self.gates.release_time - self.gates.stop_time + headway
        self.lag = np.where(self.passable, -np.inf, np.inf)
        np.maximum.at(self.lag, (region, self.first), self._table["lag"])

    def with_method(self, method: Method) -> "Relaxation":
        other = copy.copy(self)
        other.method = method
        return other

    def count_nodes(self, seconds: float) -> int:
        return int(seconds * max(_GATES_A_SECOND / (len(self.first) + _GATES_OF_OVERHEAD), 8 * len(self.conflicts)))

    def find_nearest_choices(self, estimate: OrderEstimate) -> tuple[Array, Array]:
        return estimate.lead.argmin(axis=1), estimate.lead.min(axis=1)

    def select_gates(self, order: PassingOrder) -> GateList:
        """Return those that apply in an order."""
        applies = order.choices[self.gates.region] == self.first
        return GateList(*(column[applies] for column in self.gates))

    def estimate(self, order: PassingOrder, at_least: float = 0.0) -> OrderEstimate | None:
        decided = np.flatnonzero(order.choices != UNDECIDED)
        if not self.passable[decided, order.choices[decided]].all():
            return None
        if self.method == "optimal":
            return self._estimate_with_instant_braking(order)
        if self.method == "delay":
            return self._estimate_start_delays(order, self.lag)
        return self._estimate_one_at_a_time(order)

    def _estimate_with_instant_braking(self, order: PassingOrder) -> OrderEstimate | None:
        """Each arm stops dead at a closed gate."""
        finish, lead = self.durations.copy(), np.where(self.passable, -np.inf, np.inf)
        waited = np.empty(len(self._table))
        done = _wait_at_gates(self._table, self._starts, order.choices, self._starts[:-1].copy(), waited, finish, lead)
        return _make_estimate(finish, lead) if done else None

    def _estimate_start_delays(self, order: PassingOrder, lag: Array) -> OrderEstimate | None:
        """Lee and Bien's algorithms 2 and 3: arms only start late."""
        starts = np.zeros(len(self.durations))
        if not _start_late(self.arms, lag, order.choices, starts):
            return None
        return _make_estimate(starts + self.durations, starts[self.arms] + lag - starts[self.arms[:, ::-1]])

    def _estimate_one_at_a_time(self, order: PassingOrder) -> OrderEstimate | None:
        estimate = self._estimate_start_delays(order, np.where(self.passable, self.durations[self.arms], np.inf))
        if estimate is None:
            return None
        turn = np.argsort(estimate.finish - self.durations, kind="stable")
        return _make_estimate(np.cumsum(self.durations[turn])[np.argsort(turn)], estimate.lead)


def _make_estimate(finish: Array, lead: Array) -> OrderEstimate:
    duration = float(finish.max())
    return OrderEstimate(duration, finish, lead, rank=(duration, float(finish.sum())))


@inline
def _opens_after(gates: Array, gate: int, waited: Array) -> float:
    """The wait that a gate asks of its follower."""
    awaited = gates[gate]["awaited"]
    return gates[gate]["lag"] + (waited[awaited] if awaited >= 0 else 0.0)


@kernel
def _wait_at_gates(
    gates: Array, starts: Array, first: Array, reached: Array, waited: Array, finish: Array, lead: Array
) -> bool:
    """Takes each arm as far as its gates allow, in turn. Returns False at a deadlock.

    An arm's gates begin at its entry of ``starts``, and it has passed those before its entry of ``reached``.
    """
    moved = True
    while moved:
        moved = False
        for arm in range(len(finish)):
            for gate in range(reached[arm], starts[arm + 1]):
                waited[gate] = waited[gate - 1] if gate > starts[arm] else 0.0
                if first[gates[gate]["region"]] == gates[gate]["first"]:
                    if gates[gate]["awaited"] >= reached[gates[gate]["leader"]]:
                        break
                    waited[gate] = max(waited[gate], _opens_after(gates, gate, waited))
                reached[arm], moved = gate + 1, True
    for arm in range(len(finish)):
        if reached[arm] < starts[arm + 1]:
            return False
        if starts[arm + 1] > starts[arm]:
            finish[arm] += waited[starts[arm + 1] - 1]
    for gate in range(len(gates)):
        region, choice = gates[gate]["region"], gates[gate]["first"]
        lead[region, choice] = max(lead[region, choice], _opens_after(gates, gate, waited) - waited[gate])
    return True


@kernel
def _start_late(arms: Array, lag: Array, first: Array, starts: Array) -> bool:
    """Bellman and Ford's longest paths. Returns False if a cycle of arms must each start after the one before."""
    for _ in range(len(starts) + 1):
        settled = True
        for region in range(len(first)):
            choice = first[region]
            if choice != UNDECIDED:
                leader, follower = arms[region, choice], arms[region, 1 - choice]
                if starts[leader] + lag[region, choice] > starts[follower] + 1e-12:
                    starts[follower], settled = starts[leader] + lag[region, choice], False
        if settled:
            return True
    return False
