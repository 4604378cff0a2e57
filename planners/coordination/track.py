"""One arm's timing while it is being coordinated: its fastest profile, with dips and pauses."""

import copy

import numpy as np

from planners.coordination import dips
from planners.timing.interval import RowArrays
from planners.timing.nominal import Timing
from planners.timing.passes import EXCESS, Audit, backward_pass, forward_pass
from planners.timing.solver import LIMIT_MARGIN, overload
from sim.arrays import Array
from sim.motion.path import subdivide
from sim.motion.trajectory import TimeLaw

_LONGEST_INTERVAL = 0.002
"""Seconds. A dip begins and ends on nodes, so cruising stretches need more of them than timing alone did."""
_MOST_NODES = 20_000
_DIP_MARGIN = 1e-3
"""The share of each limit that dips leave unused, since the grid was not refined for them."""


class Track:
    """``x`` is ṡ² at the nodes ``s``, never above ``fastest``; ``dwell`` is the wait at each, ``leaves`` its end."""

    def __init__(self, timing: Timing) -> None:
        self.profile = profile = timing.profile
        self.nominal = timing.law
        # An arm that swings through a pose too heavy to hold can only wait at its start.
        self.may_slow = profile is not None and overload(profile.constraints) is None
        self.s, self.fastest = self.nominal.s, self.nominal.speed**2
        if profile is not None:
            self._panel = profile.panel
            longest = max(_LONGEST_INTERVAL, timing.duration / _MOST_NODES)
            self.split(np.ceil(np.diff(self.nominal.t) / longest).astype(int))
        self._restart()

    def split(self, counts: Array) -> None:
        self.s, self.fastest = subdivide(self.s, counts), subdivide(self.fastest, counts)
        self._panel = self._panel.repeat(counts)
        assert self.profile is not None
        edges, coefficients, bounds, general = self.profile.arrays
        self._scratch = np.empty((3, coefficients.shape[2]))
        weaker = bounds * np.where(np.arange(bounds.shape[1]) < general, 1 - _DIP_MARGIN, 1)
        self._grid = (RowArrays(edges, coefficients, weaker, general), self.s, self._panel, self._scratch)
        self._restart()

    def fresh(self) -> "Track":
        """A copy at its fastest."""
        track = copy.copy(self)
        track._restart()
        return track

    def _restart(self) -> None:
        self.x, self.dwell, self.leaves = self.fastest.copy(), np.zeros(len(self.s)), np.zeros(len(self.s))
        self._tick()

    def _tick(self) -> None:
        if self.profile is not None:
            dips.clock(self.s, self.x, self.dwell, self.leaves)

    @property
    def duration(self) -> float:
        return float(self.leaves[-1])

    @property
    def law(self) -> TimeLaw:
        pauses = np.flatnonzero(self.dwell)
        t = np.insert(self.leaves, pauses, np.maximum(self.leaves - self.dwell, 0)[pauses])
        return TimeLaw(t, np.insert(self.s, pauses, self.s[pauses]), np.insert(np.sqrt(self.x), pauses, 0.0))

    def nodes_before(self, places: Array) -> Array:
        return np.maximum(np.searchsorted(self.s, places) - 1, 0)

    def arrivals(self, places: Array) -> Array:
        times = np.empty(len(places))
        dips.arrivals(self.s, self.x, self.leaves, self.nodes_before(places), places, times)
        return times

    def delay(self, seconds: float) -> None:
        self.dwell[0] += seconds
        self._tick()

    def hold(self, places: Array, early: Array, speed_share: float) -> None:
        """Arrives later by ``early`` at ascending ``places``, passing the first at this share of its fastest speed."""
        if not self.may_slow:
            self.delay(early.max())
            return
        nodes = self.nodes_before(places)
        wanted = speed_share**2 * self.fastest[nodes[0]]
        dips.hold(self._grid, self.x, self.dwell, (nodes, places, early), wanted, *np.empty((2, len(self.s))))
        self._tick()

    def pace(self, speed_shares: Array) -> tuple[Array, Array]:
        """Moves at these shares of its fastest speed. Returns the nodes at which it is faster, because it is
        speeding up for a rise ahead, and because it is still slowing after a fall.
        """
        asked = self.fastest * speed_shares**2
        rising, falling = asked.copy(), asked.copy()
        dips.round_off(self._grid, self.fastest, rising, 1)
        dips.round_off(self._grid, self.fastest, falling, -1)
        self._follow(np.maximum(rising, falling))
        return rising > asked, falling > asked

    def _follow(self, caps: Array) -> Array:
        """Becomes the fastest profile under ``caps`` on x. Returns each interval's excess over a limit."""
        assert self.profile is not None
        self.x = np.minimum(caps, self.fastest)
        slowed = self.x < self.fastest
        stale, audit = slowed[1:] | slowed[:-1], np.zeros((len(Audit._fields), len(self._panel)), dtype=np.float32)
        backward_pass(self.profile.arrays, self.s, self._panel, self.x, stale, self._scratch)
        forward_pass(self.profile.arrays, self.s, self._panel, self.x, stale, self._scratch, audit)
        self._tick()
        return audit[EXCESS]

    def splits_needed(self) -> Array | None:
        """How to split the grid, if the slowed profile exceeds a limit between nodes."""
        if not (self.x < self.fastest).any():
            return None
        excess = self.fresh()._follow(self.x)
        return np.where(excess > LIMIT_MARGIN, 4, 1) if excess.max() > LIMIT_MARGIN else None
