"""The forms that a segment between two knots can take.

With u from 0 to 1 over a segment of duration T, every form is q₀ + T·p(u), where p is linear in five *terms*: the
mean slope m, the end speeds v₀ and v₁, and T times the end accelerations.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sim.arrays import Array
from sim.jit import kernel

_POWERS = 6
_TERMS = {"m": 0, "v0": 1, "v1": 2, "a0": 3, "a1": 4}


def powers(u: ArrayLike, order: int) -> Array:
    """A derivative of 1, u, u² … u⁵, along a last axis."""
    exponents = np.arange(_POWERS)
    return [math.perm(k, order) for k in range(_POWERS)] * np.asarray(u)[..., None] ** np.maximum(exponents - order, 0)


class EndGains(NamedTuple):
    """T × the acceleration at one end of a segment, for a unit of its mean slope and of each end's speed."""

    m: float
    v0: float
    v1: float


class Form:
    """``table`` is pieces × powers × terms, and ``breaks`` are the values of u at which the pieces begin."""

    def __init__(self, table: Array, breaks: Sequence[float] = (0.0,)) -> None:
        self.table, self.breaks = np.ascontiguousarray(table), tuple(breaks)
        self.leaving = EndGains(*(powers(0.0, 2) @ table[0])[:3].round(9).tolist())
        self.arriving = EndGains(*(powers(1.0, 2) @ table[-1])[:3].round(9).tolist())

    @classmethod
    def polynomial(cls, *given: str) -> "Form":
        """The lowest-degree polynomial through both knots that also meets the ``given`` terms."""
        rows = [powers(0.0, 0), powers(1.0, 0), *(powers(float(name[1]), 1 + (name[0] == "a")) for name in given)]
        values = np.vstack([np.zeros(len(_TERMS)), *(np.eye(len(_TERMS))[_TERMS[name]] for name in ("m", *given))])
        table = np.zeros((1, _POWERS, len(_TERMS)))
        table[0, : len(rows)] = np.linalg.solve(np.array(rows)[:, : len(rows)], values)
        return cls(table)

    @classmethod
    def blended(cls, share: float) -> "Form":
        """A line between two parabolic blends that each take this ``share`` of the time: equations 15 to 17."""
        m, v0, v1 = np.eye(len(_TERMS))[:3]
        cruise = (m - share * (v0 + v1) / 2) / (1 - share)
        bend = (v1 - cruise) / (2 * share)
        table = np.zeros((3, _POWERS, len(_TERMS)))
        table[0, 1:3] = v0, (cruise - v0) / (2 * share)
        table[1, :2] = -(cruise - v0) * share / 2, cruise
        table[2, :3] = m - v1 + bend, v1 - 2 * bend, bend
        return cls(table, (0, share, 1 - share)) if share < 0.5 else cls(table[::2], (0, share))


LINE = Form.polynomial()
QUADRATIC = Form.polynomial("v0")
CUBIC = Form.polynomial("v0", "v1")
QUARTIC_START = Form.polynomial("v0", "v1", "a0")
QUARTIC_END = Form.polynomial("v0", "v1", "a1")
QUINTIC = Form.polynomial("v0", "v1", "a0", "a1")
LSPB, BBPB = Form.blended(0.25), Form.blended(0.5)


class Span(NamedTuple):
    """From one knot to the next."""

    origin: Array
    slope: Array
    duration: float


@dataclass(slots=True, eq=False)
class Segment:
    """The motion from one knot to the next. ``coefficients`` are pieces × powers of u × joints."""

    start: float
    duration: float
    breaks: tuple[float, ...]
    coefficients: Array

    @classmethod
    def of(cls, form: Form, span: Span, v0: Array, v1: Array, a0: Array, a1: Array) -> "Segment":
        coefficients = np.empty((len(form.breaks), _POWERS, len(v0)))
        _fill(form.table, span.origin, span.duration, span.slope, v0, v1, a0, a1, coefficients)
        return cls(0.0, span.duration, form.breaks, coefficients)

    def __call__(self, u: ArrayLike, derivative: int = 0) -> Array:
        """The joints, or a time derivative, at shares ``u`` of the way. At a jump, the limit from before it."""
        piece = np.searchsorted(self.breaks[1:], np.asarray(u) - 1e-9)
        return (
            np.einsum("...p,...pj->...j", powers(u, derivative), self.coefficients[piece]) / self.duration**derivative
        )


@kernel
def _fill(
    table: Array, origin: Array, duration: float, m: Array, v0: Array, v1: Array, a0: Array, a1: Array, out: Array
) -> None:
    for piece in range(len(table)):
        for power in range(_POWERS):
            w = table[piece, power]
            for j in range(len(m)):
                rate = w[0] * m[j] + w[1] * v0[j] + w[2] * v1[j] + duration * (w[3] * a0[j] + w[4] * a1[j])
                out[piece, power, j] = duration * rate + (origin[j] if power == 0 else 0.0)
