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


class Progress(NamedTuple):
    """s, its ``speed`` ṡ in 1/s and its ``acceleration`` s̈ in 1/s², each of the shape of the times."""

    s: Array
    speed: Array
    acceleration: Array


@dataclass(frozen=True, eq=False)
class TimeLaw:
    """How a path is run in time: s(t), with constant s̈ between nodes. A pause is two nodes at one s.

    Args:
        t: (nodes,) rising times in seconds, from 0.
        s: (nodes,) from 0 to 1.
        speed: (nodes,) ṡ, in 1/s.
    """

    t: Array
    s: Array
    speed: Array

    @classmethod
    def from_speeds(cls, s: Array, speed: Array) -> "TimeLaw":
        """The law of a speed profile.

        Args:
            s: (nodes,) rising from 0 to 1.
            speed: (nodes,) ṡ in 1/s, never zero at two nodes in a row.

        Returns:
            The law, which starts at t = 0.
        """
        steps = 2 * np.diff(s) / (speed[1:] + speed[:-1])
        return cls(np.concatenate([[0.0], np.cumsum(steps)]), s, speed)

    @classmethod
    def through(cls, t: Array, s: Array) -> "TimeLaw":
        """Constant ṡ from each sample to the next. It ends at the first that has the last s.

        Args:
            t: (n,) rising times in seconds.
            s: (n,) rising or level.

        Returns:
            The law.
        """
        if s[0] >= 1:
            return cls.standing()
        end = max(int(np.searchsorted(s, s[-1])), 1) + 1
        speeds = np.diff(s[:end]) / np.diff(t[:end])
        return cls(t[:end].repeat(2)[1:-1], s[:end].repeat(2)[1:-1], speeds.repeat(2))

    @classmethod
    def steady(cls, duration: float) -> "TimeLaw":
        """Constant ṡ, for a path whose s is already a share of the time.

        Args:
            duration: in seconds.

        Returns:
            The law.
        """
        return cls(np.array([0.0, duration]), np.array([0.0, 1.0]), np.full(2, 1 / duration))

    @classmethod
    def standing(cls) -> "TimeLaw":
        """For a path that goes nowhere.

        Returns:
            A law that takes no time.
        """
        return cls(np.zeros(2), np.array([0.0, 1.0]), np.zeros(2))

    @property
    def duration(self) -> float:
        """Seconds until it ends."""
        return float(self.t[-1])

    def delayed(self, delay: float) -> "TimeLaw":
        """The same motion, after a wait at its start.

        Args:
            delay: in seconds.

        Returns:
            The new law.
        """
        if delay <= 0:
            return self
        return TimeLaw(np.append(0.0, self.t + delay), np.append(0.0, self.s), np.append(0.0, self.speed))

    def padded(self, duration: float) -> "TimeLaw":
        """The same motion, with a wait at its end.

        Args:
            duration: of the whole, in seconds. A law that is as long already stays as it is.

        Returns:
            The new law.
        """
        if duration <= self.duration:
            return self
        t, s = np.append(self.t, [self.duration, duration]), np.append(self.s, self.s[[-1, -1]])
        return TimeLaw(t, s, np.append(self.speed, [0.0, 0.0]))

    def stretched(self, factor: float) -> "TimeLaw":
        """The same motion, evenly slower.

        Args:
            factor: how many times as long it takes.

        Returns:
            The new law.
        """
        return TimeLaw(self.t * factor, self.s, self.speed / factor)

    def __call__(self, t: ArrayLike) -> Progress:
        """The progress at some times. Before the start and after the end, s stands still.

        Args:
            t: one time or an array of them, in seconds.

        Returns:
            s, ṡ in 1/s and s̈ in 1/s², each of the shape of ``t``.
        """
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
        outside = (times < 0) | (times > self.t[-1])
        at_rest = outside | (ended & (self.speed[-1] == 0))
        speed = np.where(ended, self.speed[-1], speed) * ~outside
        return Progress(np.where(ended, self.s[-1], s), speed, np.where(at_rest, 0.0, acceleration))

    def s_at(self, t: ArrayLike) -> Array:
        """How far along the path the motion is.

        Args:
            t: one time or an array of them, in seconds.

        Returns:
            s, of the shape of ``t``.
        """
        s, _, _ = self(t)
        return s

    def time_at(self, s: ArrayLike) -> Array:
        """When the motion first reaches some places.

        Args:
            s: one value or an array of them, from 0 to 1.

        Returns:
            Seconds, of the shape of ``s``.
        """
        places = np.asarray(s, dtype=float)
        k = np.clip(np.searchsorted(self.s, places) - 1, 0, len(self.s) - 2)
        gone, length = places - self.s[k], np.maximum(self.s[k + 1] - self.s[k], 1e-300)
        speed = np.sqrt(self.speed[k] ** 2 + (self.speed[k + 1] ** 2 - self.speed[k] ** 2) * (gone / length))
        total = speed + self.speed[k]
        return self.t[k] + 2 * gone / np.where(total > 0, total, np.inf)


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One arm's motion, q(t) = path(law(t)).

    Args:
        path: where it goes.
        law: when.
    """

    path: JointPath
    law: TimeLaw

    @property
    def duration(self) -> float:
        """Seconds until it ends."""
        return self.law.duration

    def position(self, t: ArrayLike) -> Array:
        """The joint positions. Before the start and after the end, the arm stands there.

        Args:
            t: one time or an array of them, in seconds.

        Returns:
            The shape of ``t`` with a last axis of joints, in rad or m.
        """
        return self.path(self.law.s_at(t))

    def at(self, t: ArrayLike) -> Samples:
        """The whole state of the motion.

        Args:
            t: (n,) in seconds.

        Returns:
            ``t`` and ``s``, and (n, joints) of ``q``, ``v`` and ``a`` in rad or m and seconds.
        """
        s, speed, acceleration = self.law(t)
        tangent, speed = self.path(s, 1), speed[..., None]
        a = tangent * acceleration[..., None] + self.path(s, 2) * speed**2
        return Samples(np.asarray(t, dtype=float), s, self.path(s), tangent * speed, a)

    def load_torques(self, t: Array) -> Array | float:
        """What a carried load adds to the arm's own torques.

        Args:
            t: (n,) in seconds.

        Returns:
            (n, joints) in N·m or N, or 0 if it carries nothing.
        """
        return 0.0

    def sample(self, dt: float = 0.001) -> Samples:
        """`at`, on an even grid and at the exact end.

        Args:
            dt: seconds between rows.

        Returns:
            As for `at`.

        Raises:
            InputError: if ``dt`` is not positive, or would give over five million rows.
        """
        return self.at(time_grid(self.duration, dt))


def time_grid(duration: float, dt: float) -> Array:
    steps = duration / positive(dt, "dt")
    if steps > MAX_STEPS:
        raise InputError(f"{duration:.6g} s in steps of {dt:g} s is over {MAX_STEPS:,} rows: use a larger dt")
    whole = max(int(np.ceil(steps - 1e-9)), int(duration > 0))
    return np.append(np.arange(whole) * dt, duration)
