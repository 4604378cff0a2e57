"""Motions in time: s(t) along a path, and the q(t) that follows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sim.arrays import Array, positive
from sim.errors import InputError
from sim.motion.path import JointPath

MAX_STEPS = 5_000_000


class Samples(NamedTuple):
    """A trajectory at times ``t``. ``q``, ``v`` and ``a`` have a row a time and a column a joint."""

    t: Array
    s: Array
    q: Array
    v: Array
    a: Array


@dataclass(frozen=True, eq=False)
class TimeLaw:
    """s(t), with constant s̈ between the nodes ``t``. ``speed`` is ṡ. A pause is two nodes at one s."""

    t: Array
    s: Array
    speed: Array

    @classmethod
    def from_speeds(cls, s: Array, speed: Array) -> "TimeLaw":
        steps = 2 * np.diff(s) / (speed[1:] + speed[:-1])
        return cls(np.concatenate([[0.0], np.cumsum(steps)]), s, speed)

    @classmethod
    def steady(cls, duration: float) -> "TimeLaw":
        """For a path whose s is already a share of the time."""
        return cls(np.array([0.0, duration]), np.array([0.0, 1.0]), np.full(2, 1 / duration))

    @classmethod
    def standing(cls) -> "TimeLaw":
        """The law of a path that goes nowhere."""
        return cls(np.zeros(2), np.array([0.0, 1.0]), np.zeros(2))

    @property
    def duration(self) -> float:
        return float(self.t[-1])

    def delayed(self, delay: float) -> "TimeLaw":
        if delay <= 0:
            return self
        return TimeLaw(np.append(0.0, self.t + delay), np.append(0.0, self.s), np.append(0.0, self.speed))

    def stretched(self, factor: float) -> "TimeLaw":
        return TimeLaw(self.t * factor, self.s, self.speed / factor)

    def __call__(self, t: ArrayLike) -> tuple[Array, Array, Array]:
        """s, ṡ and s̈. Before the start and after the end, s stands still."""
        times = np.asarray(t, dtype=float)
        k = np.clip(np.searchsorted(self.t, times, side="right") - 1, 0, len(self.t) - 2)
        span = self.t[k + 1] - self.t[k]
        acceleration = (self.speed[k + 1] - self.speed[k]) / np.where(span > 0, span, np.inf)
        elapsed = np.clip(times - self.t[k], 0, span)
        speed = self.speed[k] + acceleration * elapsed
        # Rounding must not carry s over a corner while s̈ is still that of the way in.
        ceiling = np.maximum(np.nextafter(self.s[k + 1], 0), self.s[k])
        s = np.minimum(self.s[k] + (self.speed[k] + speed) / 2 * elapsed, ceiling)
        ended = times >= self.t[-1]
        return (
            np.where(ended, self.s[-1], s),
            np.where(ended, self.speed[-1], speed) * ((times >= 0) & (times <= self.t[-1])),
            np.where((times < 0) | (times > self.t[-1]) | (ended & (self.speed[-1] == 0)), 0.0, acceleration),
        )

    def time_at(self, s: ArrayLike) -> Array:
        """When the motion first reaches ``s``."""
        places = np.asarray(s, dtype=float)
        k = np.clip(np.searchsorted(self.s, places) - 1, 0, len(self.s) - 2)
        gone, length = places - self.s[k], np.maximum(self.s[k + 1] - self.s[k], 1e-300)
        speed = np.sqrt(self.speed[k] ** 2 + (self.speed[k + 1] ** 2 - self.speed[k] ** 2) * (gone / length))
        total = speed + self.speed[k]
        return self.t[k] + 2 * gone / np.where(total > 0, total, np.inf)


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A path and its timing."""

    path: JointPath
    law: TimeLaw

    @property
    def duration(self) -> float:
        return self.law.duration

    def position(self, t: ArrayLike) -> Array:
        return self.path(self.law(t)[0])

    def at(self, t: ArrayLike) -> Samples:
        s, speed, acceleration = self.law(t)
        tangent, speed = self.path(s, 1), speed[..., None]
        a = tangent * acceleration[..., None] + self.path(s, 2) * speed**2
        return Samples(np.asarray(t, dtype=float), s, self.path(s), tangent * speed, a)

    def load_torques(self, t: Array) -> Array | float:
        """What a carried load adds to the arm's own torques."""
        return 0.0

    def sample(self, dt: float = 0.001) -> Samples:
        """The motion every ``dt`` seconds, and at its exact end."""
        return self.at(time_grid(self.duration, dt))


def time_grid(duration: float, dt: float) -> Array:
    steps = duration / positive(dt, "dt")
    if steps > MAX_STEPS:
        raise InputError(f"{duration:.6g} s in steps of {dt:g} s is over {MAX_STEPS:,} rows: use a larger dt")
    whole = max(int(np.ceil(steps - 1e-9)), int(duration > 0))
    return np.append(np.arange(whole) * dt, duration)
