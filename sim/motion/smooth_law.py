"""A time law whose acceleration never jumps."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sim.arrays import Array
from sim.jit import kernel
from sim.motion.timed import hermite
from sim.motion.trajectory import Progress, TimeLaw

_BISECTIONS = 52
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class SmoothLaw(TimeLaw):
    """Each node has an ``acceleration`` s̈ too, and s(t) is the quintic between two. No two are at one time."""

    acceleration: Array

    @functools.cached_property
    def _pieces(self) -> Array:
        """Powers × pieces, the highest first."""
        h, speed, acceleration = np.diff(self.t), self.speed, self.acceleration
        pieces = hermite(h, self.s, speed, acceleration)
        # Over a brief piece, the rounding of s would pass for a great jerk. There, the speeds alone shape it.
        by_speeds = hermite(h, speed, acceleration, None) / np.arange(4, 0, -1)[:, None]
        gone = h * (speed[1:] + speed[:-1]) / 2 - h**2 * np.diff(acceleration) / 12
        is_rounding = np.abs(np.diff(self.s) - gone) < _ROUNDING * (1 + np.abs(self.s[1:]) + speed[1:] * self.t[1:])
        return np.where(is_rounding, np.vstack([0 * h, by_speeds, self.s[:-1]]), pieces)

    def derivatives(self, t: Array) -> Array:
        """4 × times: s, ṡ, s̈ and its jerk, at times within the law."""
        values = np.empty((4, len(t)))
        _evaluate(self.t, self.s, self._pieces, np.searchsorted(self.t[1:-1], t, side="right"), t, values)
        return values

    def __call__(self, t: ArrayLike) -> Progress:
        times = np.asarray(t, dtype=float)
        within = np.clip(times, 0.0, self.duration)
        s, speed, acceleration = self.derivatives(within.ravel())[:3].reshape(3, *times.shape)
        ended, moves = times >= self.duration, times == within
        speed = np.where(ended, self.speed[-1], speed)
        acceleration = np.where(ended, self.acceleration[-1], acceleration)
        return Progress(np.where(ended, self.s[-1], s), speed * moves, acceleration * moves)

    def time_at(self, s: ArrayLike) -> Array:
        places = np.asarray(s, dtype=float)
        times, pieces = np.empty(places.size), np.searchsorted(self.s[1:-1], places.ravel())
        _invert(self.t, self.s, self._pieces, pieces, places.flatten(), times)
        return times.reshape(places.shape)

    def delayed(self, delay: float) -> "SmoothLaw":
        return self.paused(np.append(delay, np.zeros(len(self.t) - 1)))

    def padded(self, duration: float) -> "SmoothLaw":
        return self.paused(np.append(np.zeros(len(self.t) - 1), duration - self.duration))

    def paused(self, dwell: Array) -> "SmoothLaw":
        """With so many seconds more at each node. It must be at rest at those that have any."""
        pauses = np.flatnonzero(dwell > 0)
        leaves = self.t + np.cumsum(dwell.clip(min=0))
        t = np.insert(leaves, pauses, (leaves - dwell)[pauses])
        s, speed, acceleration = (np.insert(v, pauses, v[pauses]) for v in (self.s, self.speed, self.acceleration))
        kept = np.append(True, np.diff(t) > 0)
        return SmoothLaw(t[kept], s[kept], speed[kept], acceleration[kept])

    def stretched(self, factor: float) -> "SmoothLaw":
        return SmoothLaw(self.t * factor, self.s, self.speed / factor, self.acceleration / factor**2)


@kernel
def _evaluate(nodes: Array, s: Array, pieces: Array, piece: Array, t: Array, values: Array) -> None:
    for k in range(len(t)):
        i = piece[k]
        h, place, speed, acceleration, jerk = t[k] - nodes[i], 0.0, 0.0, 0.0, 0.0
        for power in range(len(pieces)):
            jerk = jerk * h + 3.0 * acceleration
            acceleration = acceleration * h + 2.0 * speed
            speed = speed * h + place
            place = place * h + pieces[power, i]
        # Rounding must not carry s over a corner.
        values[0, k] = max(min(place, np.nextafter(s[i + 1], -np.inf)), s[i])
        values[1, k], values[2, k], values[3, k] = speed, acceleration, jerk


@kernel
def _invert(nodes: Array, s: Array, pieces: Array, piece: Array, places: Array, times: Array) -> None:
    for k in range(len(places)):
        i = piece[k]
        early, late = 0.0, nodes[i + 1] - nodes[i] if places[k] > s[i] else 0.0
        for _ in range(_BISECTIONS if places[k] < s[i + 1] else 0):
            h, gone = 0.5 * (early + late), 0.0
            for power in range(len(pieces) - 1):
                gone = (gone + pieces[power, i]) * h
            early, late = (h, late) if gone < places[k] - s[i] else (early, h)
        times[k] = nodes[i] + late
