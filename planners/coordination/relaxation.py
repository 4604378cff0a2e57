"""Quick schedules for a choice of passing orders, in which each arm moves at its own fastest speed or not at all.

A *side* is one way past one region: number 2·region + k, where the region's arm k goes first.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planners.coordination.region import Region
from sim.arrays import Array
from sim.jit import kernel
from sim.motion.trajectory import TimeLaw


class Estimate(NamedTuple):
    """When each arm finishes, and for each side how much too early its follower is: the paper's Δt."""

    finish: Array
    shortfall: Array


class GateTable:
    """The gates of every passable side, ordered by follower and then along its path."""

    def __init__(self, regions: Sequence[Region], nominal: Sequence[TimeLaw], guarded: bool = True) -> None:
        self.regions = regions
        sides = [region.gates(side, guarded) for region in regions for side in (0, 1)]
        self.passable = np.array([gates.passable for gates in sides], dtype=bool)
        self.side_arms = np.array([(gates.leader, gates.follower) for gates in sides], dtype=int).reshape(-1, 2)
        side = np.repeat(np.arange(len(sides)), [len(gates.stop) * gates.passable for gates in sides])
        release, stop = (
            np.concatenate([[], *(getattr(gates, name) for gates in sides if gates.passable)])
            for name in ("release", "stop")
        )
        order = np.lexsort((stop, self.side_arms[side, 1]))
        self.side, self.release, self.stop = side[order], release[order], stop[order]
        self.leader, self.follower = self.side_arms[self.side, 0], self.side_arms[self.side, 1]
        self.durations = np.array([law.duration for law in nominal])

        self._firsts = np.searchsorted(self.follower, np.arange(len(nominal) + 1))
        self.stop_time, release_time = np.empty((2, len(order)))
        self._awaited = np.empty(len(order), dtype=np.int64)
        for arm, law in enumerate(nominal):
            own, led = slice(*self._firsts[arm : arm + 2]), self.leader == arm
            self.stop_time[own], release_time[led] = law.time_at(self.stop[own]), law.time_at(self.release[led])
            self._awaited[led] = own.start + np.searchsorted(self.stop[own], self.release[led], side="right") - 1
        self._lag = release_time - self.stop_time
        self.side_lag = np.where(self.passable, -np.inf, np.inf)
        np.maximum.at(self.side_lag, self.side, self._lag)

    def with_instant_braking(self, chosen: Array) -> Estimate | None:
        """Each arm stops dead at a closed gate. No arm can beat its own fastest speed, so no real timing is sooner."""
        finish, shortfall = self.durations.copy(), np.where(self.passable, -np.inf, np.inf)
        gates = (self._firsts, self.side, self.leader, self._awaited, self._lag)
        done = _run(*gates, chosen, self._firsts[:-1].copy(), np.empty(len(self.side)), finish, shortfall)
        return Estimate(finish, shortfall) if done else None

    def with_delays(self, chosen: Array, lag: Array | None = None) -> Estimate | None:
        """Lee and Bien's algorithms 2 and 3: arms only start late. Bellman and Ford's longest paths give how late."""
        lag = self.side_lag if lag is None else lag
        starts, (leader, follower) = np.zeros(len(self.durations)), self.side_arms.T
        for _ in range(len(starts) + 1):
            shortfall = starts[leader] + lag - starts[follower]
            if not (shortfall[chosen] > 1e-12).any():
                return Estimate(starts + self.durations, shortfall)
            np.maximum.at(starts, follower[chosen], (starts[leader] + lag)[chosen])
        return None

    def one_at_a_time(self, chosen: Array) -> Estimate | None:
        estimate = self.with_delays(chosen, np.where(self.passable, self.durations[self.side_arms[:, 0]], np.inf))
        if estimate is None:
            return None
        turn = np.argsort(estimate.finish - self.durations, kind="stable")
        return Estimate(np.cumsum(self.durations[turn])[np.argsort(turn)], estimate.shortfall)


@kernel
def _run(
    firsts: Array,
    side: Array,
    leader: Array,
    awaited: Array,
    lag: Array,
    chosen: Array,
    reached: Array,
    waited: Array,
    finish: Array,
    shortfall: Array,
) -> bool:
    """Takes each arm as far as its gates allow, in turn. ``waited`` is an arm's total wait once past a gate, and
    ``awaited`` the last of the leader's own gates before it releases one. Returns False at a deadlock.
    """
    moved = True
    while moved:
        moved = False
        for arm in range(len(finish)):
            for gate in range(reached[arm], firsts[arm + 1]):
                waited[gate] = waited[gate - 1] if gate > firsts[arm] else 0.0
                if chosen[side[gate]]:
                    if awaited[gate] >= reached[leader[gate]]:
                        break
                    late = waited[awaited[gate]] if awaited[gate] >= firsts[leader[gate]] else 0.0
                    waited[gate] = max(waited[gate], late + lag[gate])
                reached[arm], moved = gate + 1, True
    for arm in range(len(finish)):
        if reached[arm] < firsts[arm + 1]:
            return False
        if firsts[arm + 1] > firsts[arm]:
            finish[arm] += waited[firsts[arm + 1] - 1]
    for gate in range(len(side)):
        late = waited[awaited[gate]] if awaited[gate] >= firsts[leader[gate]] else 0.0
        shortfall[side[gate]] = max(shortfall[side[gate]], late + lag[gate] - waited[gate])
    return True
