"""Knots in, one at a time; segments out, as soon as the method's look-ahead allows."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from planners.online.methods import METHODS, Method
from planners.online.segments import CUBIC, Segment, Span
from sim.arrays import Array, finite_array
from sim.errors import InputError, unknown_name
from sim.jit import kernel
from sim.model.limits import JointLimits, Limits

_PROBES = np.linspace(0, 1, 65)
_PROBE_MARGIN = 1.003
"""Covers a peak that falls between the probes."""
_HOPELESS = 4.0
"""A block stretched this much, which gains nothing from more, is given up."""


class Knot(NamedTuple):
    """A point that a streamed motion passes through.

    Args:
        t: its time in seconds, after the knot before.
        q: (joints,) positions in rad or m.
        last: whether the motion ends here, in the method's own way.
    """

    t: float
    q: ArrayLike
    last: bool = False


class SplineStream:
    """Turns knots into spline segments as they come, in constant memory. The first knot is where the arm rests.

    A segment that would exceed a limit takes longer, and all after it come that much later.

    Args:
        method: a row of Cho and Suh's Table 2, such as "3-2". docs/online-splines.md lists them.
        velocity: limits in rad/s or m/s, as in `sim.Limits`. Default: none.
        acceleration: likewise, in rad/s² or m/s².

    Raises:
        InputError: if there is no such method, or its speed jumps and ``acceleration`` is given.
    """

    def __init__(
        self, method: str = "lspb+3-2", velocity: ArrayLike | None = None, acceleration: ArrayLike | None = None
    ) -> None:
        if method not in METHODS:
            raise InputError(unknown_name("spline method", method, METHODS))
        self._method = METHODS[method]
        if acceleration is not None and self._method.jumps:
            raise InputError(f"the speed of '{method}' jumps, so no stretching keeps an acceleration limit")
        self._given = None if velocity is None and acceleration is None else Limits(None, velocity, acceleration)
        self._spans: list[Span] = []
        self._count, self._starting = 0, True
        self._t, self._q = -math.inf, np.empty(0)

    @property
    def look_ahead(self) -> int:
        """A segment comes out once this many knots beyond its start are in, or sooner."""
        return self._method.look_ahead

    @property
    def at_rest(self) -> bool:
        """Whether the segments so far end at rest."""
        return self._starting

    def push(self, t: float, q: ArrayLike, last: bool = False) -> list[Segment]:
        """Takes the next knot.

        Args:
            t: its time in seconds, after the knot before.
            q: (joints,) positions in rad or m.
            last: whether the motion ends here, in the method's own way.

        Returns:
            The segments that it completes. Each has a ``start`` and ``duration`` in seconds, and is called with
            a share of that time to give the joint positions.

        Raises:
            InputError: if it is out of order, not finite, or of another length. The stream is then as it was.
        """
        try:
            point, time = np.array(q, dtype=float), float(t)
        except (TypeError, ValueError):
            raise InputError(f"knot {self._count} must be a time and a row of numbers") from None
        if not self._count:
            self._begin(time, point)
            return []
        slope, duration = np.empty(len(self._q)), time - self._t
        if point.shape != slope.shape or not _slope(self._q, point, duration, slope):
            raise self._explain_refusal(time, point)
        self._spans.append(Span(self._q, slope, duration))
        self._t, self._q, self._last_duration = time, point, duration
        self._count += 1
        return self._drain(self._method, last)

    def stop(self) -> list[Segment]:
        """For a source that has run dry: comes smoothly to rest on the newest knot, from which the next resumes.

        Returns:
            The segments that are left, as for `push`.
        """
        if not self._spans and not self._starting:  # a line has already arrived at speed, so it turns back to the knot
            self._spans.append(Span(self._q, self._rest, self._last_duration))
        return self._drain(METHODS["3-3"] if self._method.jumps else self._method, closing=True)

    def segments(self, knots: Iterable[Knot]) -> Iterator[Segment]:
        """Pushes each of some knots.

        Args:
            knots: in order of time.

        Returns:
            The segments, each as soon as it is complete.

        Raises:
            InputError: as for `push`.
        """
        for knot in knots:
            yield from self.push(*knot)

    def _begin(self, t: float, q: Array) -> None:
        q = finite_array(q, "knot 0", (None,))
        if not math.isfinite(t):
            raise InputError(f"knot 0 has the time {t}")
        names = [str(joint + 1) for joint in range(len(q))]
        self._limits = JointLimits.unlimited(len(q)).overridden(self._given or Limits(), names)
        self._t, self._q, self._clock, self._count = t, q, t, 1
        self._v = self._rest = np.zeros(len(q))

    def _explain_refusal(self, t: float, q: Array) -> InputError:
        if q.shape != self._q.shape:
            return InputError(f"knot {self._count} has {q.size} joints, but the stream has {len(self._q)}")
        if not self._t < t < math.inf:
            return InputError(f"knot {self._count} has the time {t:g}, which is not after the last knot's {self._t:g}")
        return InputError(f"knot {self._count} is not finite, or is too far from the last: {q.tolist()}")

    def _drain(self, method: Method, closing: bool) -> list[Segment]:
        segments: list[Segment] = []
        while len(self._spans) >= (1 if closing else method.needs(self._starting)):
            block, v = method.next_segments(self._spans, self._v, self._starting, closing, self._rest)
            if self._given is not None:
                block, v = self._stretch_block(method, closing, block, v)
            self._v, self._starting = v, False
            del self._spans[: len(block)]
            for segment in block:
                segment.start = self._clock
                self._clock += segment.duration
            segments += block
        if closing:
            self._v, self._starting = self._rest, True
        return segments

    def _stretch_block(
        self, method: Method, closing: bool, block: list[Segment], v: Array
    ) -> tuple[list[Segment], Array]:
        """Slows the look-ahead too, so that the block does not hand on a speed that the next cannot shed."""
        asked, stretch = list(self._spans), 1.0
        while (factor := self._excess(block)) > 1 + 1e-9:
            stretch *= max(factor, 1.01)
            self._spans[:] = [Span(span.origin, span.slope / stretch, span.duration * stretch) for span in asked]
            block, v = method.next_segments(self._spans, self._v, self._starting, closing, self._rest)
            if stretch > _HOPELESS and self._excess(block) > 0.99 * factor > 1 / _PROBE_MARGIN:
                self._spans[:] = asked
                return self._brake_to_rest()
        return block, v

    def _brake_to_rest(self) -> tuple[list[Segment], Array]:
        """A 3-5-3 block doubles the speed that it is handed, however long it takes. One cubic to rest never does."""
        origin, slope, duration = self._spans[0]
        while True:
            block = [Segment.of(CUBIC, Span(origin, slope, duration), self._v, self._rest, self._rest, self._rest)]
            if self._excess(block) <= 1 + 1e-9:
                return block, self._rest
            slope, duration = slope / 1.1, duration * 1.1

    def _excess(self, block: list[Segment]) -> float:
        """The factor by which a block would have to be slowed, if its ends were free."""
        speed, acceleration = (
            _PROBE_MARGIN * max((segment(_PROBES, order)[:, None] / bounds).max() for segment in block)
            for order, bounds in ((1, self._limits.velocity), (2, self._limits.acceleration))
        )
        return max(speed, math.sqrt(acceleration))


@kernel
def _slope(before: Array, after: Array, duration: float, slope: Array) -> bool:
    """Returns whether the duration is positive and everything is finite."""
    total = duration
    for joint in range(len(slope)):
        slope[joint] = (after[joint] - before[joint]) / duration
        total += slope[joint]
    return duration > 0.0 and math.isfinite(total)
