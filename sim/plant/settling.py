"""Decides when a run ends, once its controller is done."""

import numpy as np

from sim.arrays import Array

_WINDOW = 0.1
"""Seconds."""
_STILL = 1e-4
"""rad or m. Links that move less than this in a window have settled."""
_TREND_WINDOWS = 5
_CONVERGING = 0.9
"""Links will not settle if they move more than this share as far in some windows as in as many before those."""


class Settling:
    """A run goes on for ``least`` seconds, and then for up to ``most`` while the links are still coming to rest."""

    def __init__(self, least: float, most: float, dt: float) -> None:
        self._least, self._most, self._dt = least, most, dt
        self._rows: list[Array] = []

    def restart(self) -> None:
        self._rows.clear()

    def is_over(self, q: Array) -> bool:
        """Call this at each step from the one in which the controller is done, with the links' true positions."""
        self._rows.append(q)
        waited, window = (len(self._rows) - 1 + 1e-9) * self._dt, max(round(_WINDOW / self._dt), 1)
        if waited < self._least:
            return False
        if waited >= self._most or self._measure_motion(-window - 1, None) < _STILL:
            return True
        trend = _TREND_WINDOWS * window
        if len(self._rows) % window or len(self._rows) < 2 * trend:
            return False
        return self._measure_motion(-trend, None) > _CONVERGING * self._measure_motion(-2 * trend, -trend)

    def _measure_motion(self, first: int, end: int | None) -> float:
        return float(np.ptp(self._rows[first:end], axis=0).max())
