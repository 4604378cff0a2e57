"""One arm's timing while it is being coordinated: its fastest speed profile, slowed and paused in places."""

import copy
import functools

import numpy as np

from planners.coordination.scheduling import slowing
from planners.coordination.scheduling.settings import SLOWING
from planners.timing.nominal import Timing
from planners.timing.passes import EXCESS, Audit, backward_pass, forward_pass
from planners.timing.solver import LIMIT_MARGIN, describe_overload
from sim.arrays import Array
from sim.motion.path import subdivide
from sim.motion.trajectory import TimeLaw

_SHORTEST_INTERVAL = 1e-10
_JUST_BEFORE = 1e-8
"""How far before a gate an arm waits, as a share of its path."""


class ArmTiming:
    """Begins as the arm's fastest timing ``alone``.

    Attributes:
        s, fastest, x: the nodes, and ṡ² at them: alone, and as it is now.
        dwell, leaves: seconds for which it waits at each node, and when that ends.
        may_slow: False for an arm that swings through a pose too heavy to hold, which can only wait where it
            is at rest anyway, and can hold the pose. It is also False if the move ``is_uninterrupted``.
    """

    def __init__(self, timing: Timing) -> None:
        self.profile, self.alone = timing.profile, timing.law
        self.is_uninterrupted = timing.is_uninterrupted
        self.may_slow = self.profile is not None and self.can_stop and not self.is_uninterrupted
        self.s, self.fastest = self.alone.s, self.alone.speed**2
        if self.profile is not None:
            rows = self.profile.arrays
            weaker = rows.bounds * np.where(np.arange(rows.bounds.shape[1]) < rows.general, 1 - SLOWING.limit_margin, 1)
            scratch = np.empty((3, rows.coefficients.shape[2]))
            self.grid = slowing.PathGrid(rows._replace(bounds=weaker), self.s, self.profile.panel, scratch)
            longest = max(SLOWING.longest_interval, timing.duration / SLOWING.most_nodes)
            self._move_to(subdivide(self.s, np.ceil(np.diff(self.alone.t) / longest).astype(int)))
        self._restart()

    def copy_at_fastest(self, more_nodes: Array | None = None) -> "ArmTiming":
        """A copy at its fastest, perhaps on a finer grid."""
        timing = copy.copy(self)
        if more_nodes is not None and len(more_nodes):
            new = np.unique(more_nodes)
            before = self.nodes_before(new)
            room = np.minimum.reduce([new - self.s[before], self.s[before + 1] - new, np.diff(new, prepend=0)])
            timing._move_to(np.union1d(self.s, new[room > _SHORTEST_INTERVAL]))
        timing._restart()
        return timing

    def with_nodes_before(self, gates: Array) -> "ArmTiming":
        """A copy at its fastest, with a node to wait at just before each of these places, if it may slow at all."""
        return self.copy_at_fastest((gates - _JUST_BEFORE).clip(min=0) if self.may_slow else None)

    def _move_to(self, s: Array) -> None:
        panel = self.grid.panel[np.searchsorted(self.s, s[:-1], side="right") - 1]
        self.s, self.fastest, self.grid = s, np.interp(s, self.s, self.fastest), self.grid._replace(s=s, panel=panel)

    def _restart(self) -> None:
        self.x, self.dwell, self.leaves = self.fastest.copy(), np.zeros(len(self.s)), np.zeros(len(self.s))
        self._set_clock()

    def _set_clock(self) -> None:
        if self.profile is not None:
            slowing.clock(self.s, self.x, self.dwell, self.leaves)

    @functools.cached_property
    def can_stop(self) -> bool:
        """Anywhere on its path."""
        return self.profile is None or describe_overload(self.profile.constraints) is None

    @property
    def duration(self) -> float:
        return float(self.leaves[-1])

    @property
    def law(self) -> TimeLaw:
        pauses = np.flatnonzero(self.dwell)
        t = np.insert(self.leaves, pauses, np.maximum(self.leaves - self.dwell, 0)[pauses])
        return TimeLaw(t, np.insert(self.s, pauses, self.s[pauses]), np.insert(np.sqrt(self.x), pauses, 0.0))

    @property
    def stops(self) -> int:
        """How often it comes to rest where it would not alone."""
        return int(np.count_nonzero((self.x == 0) & (self.fastest > 0)))

    def nodes_before(self, places: Array) -> Array:
        return np.maximum(np.searchsorted(self.s, places) - 1, 0)

    def arrivals(self, places: Array) -> Array:
        """When it reaches some values of s."""
        times = np.empty(len(places))
        slowing.arrivals(self.s, self.x, self.leaves, self.nodes_before(places), places, times)
        return times

    def wait(self, nodes: Array | int, seconds: Array | float) -> None:
        """At nodes where it is at rest."""
        np.add.at(self.dwell, nodes, seconds)
        self._set_clock()

    def _wait_before(self, place: float, seconds: float) -> None:
        """At the last place before this one at which it is at rest, and can stay so."""
        at_rest = np.flatnonzero((self.x == 0) & (self.s < place))
        if self.profile is not None:
            constraints = self.profile.constraints
            *_, holding = constraints.terms(self.s[at_rest])
            at_rest = at_rest[((constraints.bounds[0] < holding) & (holding < constraints.bounds[1])).all(axis=1)]
        self.wait(at_rest.max(initial=0), seconds)

    def hold(self, places: Array, early: Array, speed_share: float) -> None:
        """Arrives later by ``early`` at rising ``places``, passing the first at this share of its fastest speed."""
        if not self.may_slow:
            self._wait_before(places[0], early.max())
            return
        earliness = slowing.Earliness(self.nodes_before(places), places, early)
        wanted = speed_share**2 * self.fastest[earliness.nodes[0]]
        slowing.hold(self.grid, self.x, self.dwell, earliness, wanted, *np.empty((2, len(self.s))))
        self._set_clock()

    def pace(self, speed_shares: Array) -> tuple[Array, Array]:
        """Moves at these shares of its fastest speed.

        Returns the nodes at which it is faster: because it is speeding up for a rise ahead, and because it is still
        slowing after a fall.
        """
        asked = self.fastest * speed_shares**2
        rising, falling = asked.copy(), asked.copy()
        slowing.blend(self.grid, self.fastest, rising, 1)
        slowing.blend(self.grid, self.fastest, falling, -1)
        self.keep_under(np.maximum(rising, falling))
        return rising > asked, falling > asked

    def keep_under(self, caps: Array) -> Array:
        """Becomes the fastest profile under ``caps`` on x. Returns each interval's excess over a limit."""
        assert self.profile is not None
        self.x = np.minimum(caps, self.fastest)
        slowed, panel, scratch = self.x < self.fastest, self.grid.panel, self.grid.scratch
        stale, audit = slowed[1:] | slowed[:-1], np.zeros((len(Audit._fields), len(panel)), dtype=np.float32)
        backward_pass(self.profile.arrays, self.s, panel, self.x, stale, scratch)
        forward_pass(self.profile.arrays, self.s, panel, self.x, stale, scratch, audit)
        self._set_clock()
        return audit[EXCESS]

    def find_missing_nodes(self) -> Array:
        """Where the grid must be finer, because the slowed profile exceeds a limit between nodes."""
        if not (self.x < self.fastest).any():
            return np.empty(0)
        exceeds = self.copy_at_fastest().keep_under(self.x) > LIMIT_MARGIN
        return (self.s[:-1][exceeds, None] + np.diff(self.s)[exceeds, None] * [0.25, 0.5, 0.75]).ravel()
