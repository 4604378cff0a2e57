"""The page's values for every step of a run. They are made coarser only if the page would be too large."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from experiments.formats.files import Summary
from experiments.plots.plot import Curve, thinned
from experiments.report.arrays import packed
from sim.arrays import Array

MOST_BYTES = 4_500_000
_THINNED_POINTS = 4000
_NOT_A_NUMBER = 2**16 - 1

Form = Literal["float32", "uint16", "thinned"]


@dataclass
class _Series:
    values: Array
    dt: float
    importance: int
    form: Form = "float32"

    @property
    def is_constant(self) -> bool:
        return bool((self.values == self.values[0]).all() and np.isfinite(self.values[0]))

    @property
    def size(self) -> int:
        return 8 * _THINNED_POINTS if self.form == "thinned" else np.dtype(self.form).itemsize * len(self.values)

    def pack(self) -> Summary:
        facts = {"dt": self.dt, "length": len(self.values)}
        if self.is_constant:
            return facts | {"constant": self.values[0]}
        if self.form == "thinned":
            kept = thinned(Curve(np.arange(len(self.values)), self.values, ""), _THINNED_POINTS)
            return facts | {"steps": packed(kept.x, "uint32"), "values": packed(kept.y)}
        finite = self.values[is_finite := np.isfinite(self.values)]
        if self.form == "float32" or not len(finite):
            return facts | {"values": packed(self.values)}
        low, quantum = finite.min(), np.ptp(finite) / (_NOT_A_NUMBER - 1) or 1.0
        counts = np.where(is_finite, np.rint((self.values - low) / quantum), _NOT_A_NUMBER)
        return facts | {"counts": packed(counts, "uint16"), "low": low, "quantum": quantum}


class SeriesStore:
    """Each series is kept once, however many plots show it."""

    def __init__(self) -> None:
        self._numbers: dict[tuple[bytes, float], int] = {}
        self._series: list[_Series] = []

    def add(self, values: Array, dt: float, importance: int) -> int:
        """Return the number by which the page knows these (steps,) values. The less important are coarsened first."""
        values = np.ascontiguousarray(values, dtype=float)
        key = (hashlib.sha1(values.data, usedforsecurity=False).digest(), dt)
        if key not in self._numbers:
            self._numbers[key] = len(self._series)
            self._series.append(_Series(values, dt, importance))
        return self._numbers[key]

    def pack(self) -> Iterator[Summary]:
        varying = sorted((one for one in self._series if not one.is_constant), key=lambda one: one.importance)
        excess = sum(one.size for one in varying) - MOST_BYTES
        forms: tuple[Form, ...] = ("uint16", "thinned")
        for form in forms:
            for one in varying:
                if excess > 0:
                    before, one.form = one.size, form
                    excess -= before - one.size
        return (one.pack() for one in self._series)
