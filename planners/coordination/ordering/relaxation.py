"""How soon the arms could finish in a passing order, if each moved at its own fastest speed or not at all.

Let w(τ) be how long an arm has waited by the time that it is τ seconds into its own fastest timing. A gate asks

    w_follower(τ_stop) ≥ w_leader(τ_release) + τ_release − τ_stop

and w never falls, so the least waits are longest paths. No arm can beat its own fastest speed anywhere, so no real
timing in that order is sooner.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from planners.coordination.conflicts.regions import Region
from planners.coordination.ordering.passing_order import UNDECIDED, PassingOrder
from sim.arrays import Array
from sim.jit import inline, kernel
from sim.motion.trajectory import TimeLaw

Method = Literal["optimal", "delay", "sequential"]

GATE = np.dtype(
    [
        ("region", "i4"),
        ("first", "i4"),  # the choice at its region under which it applies
        ("leader", "i4"),
        ("awaited", "i4"),  # the leader's last gate before it releases this one, or -1
        ("lag", "f8"),  # τ_release − τ_stop
    ]
)


class OrderEstimate(NamedTuple):
    """When each arm would ``finish``; and regions × 2, the ``shortfall`` of each choice: the paper's Δt.

    That is how much too early its follower is, in seconds. Where neither is 0 or less, the arms collide.
    """

    finish: Array
    shortfall: Array

    @property
    def duration(self) -> float:
        return float(self.finish.max())


class GateList(NamedTuple):
    """Gates in order of ``follower`` and then along its path: each one's ``region``, and its places and their τ."""

    region: Array
    leader: Array
    follower: Array
    release: Array
    stop: Array
    release_time: Array
    stop_time: Array


class Relaxation:
    """The ``regions``' gates, timed by each arm's fastest law ``alone``. Each opens ``headway`` seconds late.

    Attributes:
        passable: regions × 2, whether each choice is open at all.
        lag: regions × 2, how much later than its leader a follower must start if neither waits on the way.
    """

    def __init__(self, regions: Sequence[Region], alone: Sequence[TimeLaw], headway: float = 0.0) -> None:
        self.regions, self.alone, self.headway = regions, alone, headway
        self.durations = np.array([law.duration for law in alone])
        self.arms = np.array([region.arms for region in regions], dtype=np.int64).reshape(-1, 2)
        choices = [gates for region in regions for gates in region.gates]
        self.passable = np.array([gates.passable for gates in choices], dtype=bool).reshape(-1, 2)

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

    def forced(self, order: PassingOrder | None = None) -> PassingOrder:
        """``order``, with the only open choice at each region that has one."""
        order = order or PassingOrder.undecided(self.regions)
        only_one = ~(self.passable[:, 0] & self.passable[:, 1])
        return order.decided(only_one, self.passable[only_one].argmax(axis=1))

    def applying(self, order: PassingOrder) -> Array:
        """Which of the `gates` apply in an order."""
        return order.first[self.gates.region] == self.first

    def gates_of(self, order: PassingOrder) -> GateList:
        applies = self.applying(order)
        return GateList(*(column[applies] for column in self.gates))

    def estimate(self, order: PassingOrder, method: Method = "optimal") -> OrderEstimate | None:
        """None if the arms would wait for each other for ever. Deciding more regions never makes it sooner."""
        decided = np.flatnonzero(order.first != UNDECIDED)
        if not self.passable[decided, order.first[decided]].all():
            return None
        if method == "optimal":
            found = self.with_instant_braking(order)
            return found and found[0]
        return self._with_delays(order, self.lag) if method == "delay" else self._one_at_a_time(order)

    def with_instant_braking(self, order: PassingOrder) -> tuple[OrderEstimate, Array] | None:
        """Each arm stops dead at a closed gate. Also returns its follower's w once past each of the `gates`."""
        estimate = OrderEstimate(self.durations.copy(), np.where(self.passable, -np.inf, np.inf))
        waited = np.empty(len(self._table))
        done = _wait_at_gates(self._table, self._starts, order.first, self._starts[:-1].copy(), waited, *estimate)
        return (estimate, waited) if done else None

    def _with_delays(self, order: PassingOrder, lag: Array) -> OrderEstimate | None:
        """Lee and Bien's algorithms 2 and 3: arms only start late."""
        starts = np.zeros(len(self.durations))
        if not _start_late(self.arms, lag, order.first, starts):
            return None
        return OrderEstimate(starts + self.durations, starts[self.arms] + lag - starts[self.arms[:, ::-1]])

    def _one_at_a_time(self, order: PassingOrder) -> OrderEstimate | None:
        estimate = self._with_delays(order, np.where(self.passable, self.durations[self.arms], np.inf))
        if estimate is None:
            return None
        turn = np.argsort(estimate.finish - self.durations, kind="stable")
        return OrderEstimate(np.cumsum(self.durations[turn])[np.argsort(turn)], estimate.shortfall)


@inline
def _opens_after(gates: Array, gate: int, waited: Array) -> float:
    """The wait that a gate asks of its follower."""
    awaited = gates[gate]["awaited"]
    return gates[gate]["lag"] + (waited[awaited] if awaited >= 0 else 0.0)


@kernel
def _wait_at_gates(
    gates: Array, starts: Array, first: Array, reached: Array, waited: Array, finish: Array, shortfall: Array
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
        shortfall[region, choice] = max(shortfall[region, choice], _opens_after(gates, gate, waited) - waited[gate])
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
