"""The time that planning may take, and word of how it is going."""

import copy
import logging
import math

from sim.errors import PROGRESS
from sim.jit import running_time

WINNERS = logging.getLogger("armduet_strategies")
"""At the level DEBUG, it says which strategy gave the result of each stage."""
_QUIET_SECONDS = 3.0
"""Progress is reported this often, so short planning says nothing."""
_GRACE_SHARE, _LEAST_GRACE = 0.25, 0.3
"""How long past its budget a first good plan is waited for, where there is a poor one to fall back on."""


class Budget:
    """``seconds`` from now, or no limit. Every search also limits its own work, so it ends without one."""

    def __init__(self, seconds: float | None = None) -> None:
        self._began = self._last_report = running_time()
        self._end = math.inf if seconds is None else self._began + seconds
        self._last_chance = math.inf
        self._exhausted_at = math.inf if seconds is None else self._end + _compute_grace(seconds)

    @property
    def is_limited(self) -> bool:
        return self._end < math.inf

    @property
    def is_spent(self) -> bool:
        """Whether to stop improving a plan."""
        return running_time() > self._end

    @property
    def is_overdue(self) -> bool:
        """Whether to give up on the first plan too. That is never, unless `allow_giving_up` was called."""
        return running_time() > self._last_chance

    @property
    def is_exhausted(self) -> bool:
        """Whether to give up a long search for a first path. It goes by the whole budget, and not by a `share`."""
        return running_time() > self._exhausted_at

    @property
    def seconds_left(self) -> float:
        return self._end - running_time()

    def allow_giving_up(self) -> None:
        if self._last_chance < math.inf:
            return
        seconds = self._end - self._began
        # The search for paths may have used it all. Their timing still gets a chance.
        end = max(self._end, running_time() + seconds / 2)
        self._last_chance = end + _compute_grace(seconds)

    def share(self, share: float) -> "Budget":
        """A share of what is left, for one stage."""
        part, now = copy.copy(self), running_time()
        part._end = now + share * (self._end - now)
        return part

    def report(self, activity: str) -> None:
        if (now := running_time()) - self._last_report > _QUIET_SECONDS:
            self._last_report = now
            PROGRESS.info(f"{activity} ({now - self._began:.0f} s so far)")


def _compute_grace(seconds: float) -> float:
    return max(_GRACE_SHARE * seconds, _LEAST_GRACE)


def log_winner(stage: str, strategy: str) -> None:
    """`experiments.benchmarks.strategies` counts these."""
    WINNERS.debug("%s: %s", stage, strategy)
