"""The time that planning may take, and word of how it is going."""

import math
import time

from sim.errors import PROGRESS

_QUIET_SECONDS = 3.0
"""Progress is reported this often, so short planning says nothing."""


class Budget:
    """``seconds`` from now, or no limit. Every search also limits its own work, so it ends without one."""

    def __init__(self, seconds: float | None = None) -> None:
        self._began = self._last_report = time.perf_counter()
        self.seconds = math.inf if seconds is None else seconds

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._began

    @property
    def is_spent(self) -> bool:
        return self.elapsed > self.seconds

    def share(self, share: float) -> "Budget":
        """A share of what is left, for one stage."""
        return Budget(share * (self.seconds - self.elapsed))

    def report(self, activity: str) -> None:
        if time.perf_counter() - self._last_report > _QUIET_SECONDS:
            self._last_report = time.perf_counter()
            PROGRESS.info(f"{activity} ({self.elapsed:.0f} s so far)")
