"""The thirteen rows of the paper's Table 2, from two rules for the speed at a knot: an average, and continuity.

The problem is a spline through knots of which only the next few are known (Cho, Suh, Lim, Yang and Im). A knot's speed
is the mean of the slopes on its two sides, or else whatever makes the accelerations there equal.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from planners.online.segments import (
    BBPB,
    CUBIC,
    LINE,
    LSPB,
    QUADRATIC,
    QUARTIC_END,
    QUARTIC_START,
    QUINTIC,
    Form,
    Segment,
    Span,
)
from sim.arrays import Array
from sim.jit import kernel


def average(spans: Sequence[Span]) -> Array:
    """Equation 11."""
    return 0.5 * (spans[0].slope + spans[1].slope)


def continuous(forms: Sequence[Form], spans: Sequence[Span], first: Array, last: Array) -> list[Array]:
    """The speeds between one, two or three segments that make the acceleration continuous, given the outer speeds.

    Two cubics give equation 10, and a cubic and a quadratic equation 14.
    """
    if len(forms) == 1:
        return []
    (m, v0, v1), (n, w0, w1) = forms[0].arriving, forms[1].leaving
    a, b = spans[0].duration, spans[1].duration
    if len(forms) == 2:
        speed, pivot = np.empty(len(first)), a * w0 - b * v1
        _combine(
            b * m / pivot,
            spans[0].slope,
            -a * n / pivot,
            spans[1].slope,
            b * v0 / pivot,
            first,
            -a * w1 / pivot,
            last,
            speed,
        )
        return [speed]
    # Each inner speed is linear in the other: find it for the other at zero, then solve the pair.
    zero, c = np.zeros(len(first)), spans[2].duration
    (left,), (right,) = continuous(forms[:2], spans, first, zero), continuous(forms[1:], spans[1:], zero, last)
    left_gain = -a * w1 / (a * w0 - b * v1)
    right_gain = c * forms[1].arriving.v0 / (b * forms[2].leaving.v0 - c * forms[1].arriving.v1)
    left = (left + left_gain * right) / (1 - left_gain * right_gain)
    return [left, right + right_gain * left]


@kernel
def _combine(a: float, p: Array, b: float, q: Array, c: float, r: Array, d: float, s: Array, out: Array) -> None:
    for j in range(len(out)):
        out[j] = a * p[j] + b * q[j] + c * r[j] + d * s[j]


@dataclass(frozen=True)
class Method:
    """One row of Table 2.

    Attributes:
        body: the forms of one block, which is planned and comes out whole.
        ends: the form of the first and last segments if they stand apart from the blocks, or "quartic" if they
            belong to them but have no acceleration at rest.
        overlapped: each speed comes from a block whose last segment, a quadratic, is then thrown away.
    """

    body: tuple[Form, ...]
    ends: Form | Literal["quartic"] | None = None
    overlapped: bool = False

    @property
    def look_ahead(self) -> int:
        """The most knots beyond a segment's start that it waits for."""
        return max(self.needs(starting) for starting in (True, False))

    @property
    def jumps(self) -> bool:
        """Whether the speed jumps anywhere."""
        return LINE in (*self.body, self.ends)

    def needs(self, starting: bool) -> int:
        """How many spans must be known before the next segments can be planned."""
        if starting and isinstance(self.ends, Form):
            return 1 if self.ends is LINE else 2
        return len(self.body) + (self.body[0] is not LINE) + (starting and self.overlapped and self.ends == "quartic")

    def next_segments(
        self, spans: Sequence[Span], v: Array, starting: bool, closing: bool, rest: Array
    ) -> tuple[list[Segment], Array]:
        """Plans from a knot passed at speed ``v``. If ``closing``, the ``spans`` are all that are left."""
        forms, final = self._block(spans, v, starting, closing, rest)
        if len(forms) == 3 and forms[1] is QUINTIC:
            return _three_five_three(spans, v, final, rest), final
        speeds = [v, *continuous(forms, spans, v, final), final]
        return [Segment.of(form, spans[k], speeds[k], speeds[k + 1], rest, rest) for k, form in enumerate(forms)], final

    def _block(
        self, spans: Sequence[Span], v: Array, starting: bool, closing: bool, rest: Array
    ) -> tuple[Sequence[Form], Array]:
        """The next block's forms, and the speed at its end."""
        apart, quartic = self.ends if isinstance(self.ends, Form) else None, self.ends == "quartic"
        opener = QUARTIC_START if quartic and starting else self.body[0]
        if closing and len(spans) == 1:
            if apart is LINE and not starting:  # the same line, unless it follows the first at once
                return [QUADRATIC], rest
            return [apart or ((QUINTIC if starting else QUARTIC_END) if quartic else opener)], rest
        if opener is LINE or (starting and apart is LINE):
            return [LINE], spans[0].slope
        if starting and apart:
            return [apart], average(spans)

        if self.overlapped:
            if closing and len(spans) == 2 and apart is LINE:
                return [opener], spans[1].slope
            trial = [opener, CUBIC, QUADRATIC] if opener is QUARTIC_START and len(spans) > 2 else [opener, QUADRATIC]
            if closing and quartic and len(spans) == len(trial):
                trial[-1] = QUARTIC_END
            return [opener], continuous(trial, spans, v, rest)[0]

        size = min(len(self.body), len(spans) - bool(apart)) if closing else len(self.body)
        forms = [opener, *self.body[1:size]]
        if size < len(self.body) == 3:  # a short last block keeps its ends free of acceleration
            forms = [QUINTIC] if size == 1 else [QUARTIC_START, QUARTIC_END]
        if size == len(spans):
            return [*forms[:-1], QUARTIC_END] if quartic else forms, rest
        if closing and apart is LINE and size == len(spans) - 1:
            return forms, spans[size].slope
        return forms, average(spans[size - 1 :])


def _three_five_three(spans: Sequence[Span], first: Array, last: Array, rest: Array) -> list[Segment]:
    """With no acceleration at the block's ends, each cubic is settled by itself, and the quintic joins them."""
    before, middle, after = spans[:3]
    v0, a0 = 3 * before.slope - 2 * first, (before.slope - first) * (6 / before.duration)
    v1, a1 = 3 * after.slope - 2 * last, (last - after.slope) * (6 / after.duration)
    return [
        Segment.of(CUBIC, before, first, v0, rest, rest),
        Segment.of(QUINTIC, middle, v0, v1, a0, a1),
        Segment.of(CUBIC, after, v1, last, rest, rest),
    ]


METHODS = {
    "linear": Method((LINE,)),
    "3-3": Method((CUBIC, CUBIC)),
    "4-3-3-4": Method((CUBIC, CUBIC), "quartic"),
    "3-2": Method((CUBIC,), overlapped=True),
    "4-3-2-4": Method((CUBIC,), "quartic", overlapped=True),
    "lspb": Method((LSPB,)),
    "bbpb": Method((BBPB,)),
    "lspb+3-3": Method((CUBIC, CUBIC), LSPB),
    "lspb+3-2": Method((CUBIC,), LSPB, overlapped=True),
    "linear+3-3": Method((CUBIC, CUBIC), LINE),
    "linear+3-2": Method((CUBIC,), LINE, overlapped=True),
    "4-3-4": Method((QUARTIC_START, CUBIC, QUARTIC_END), LINE),
    "3-5-3": Method((CUBIC, QUINTIC, CUBIC), LINE),
}
