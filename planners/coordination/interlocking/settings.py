"""The tuning of interlocked execution."""

from typing import NamedTuple


class InterlockSettings(NamedTuple):
    """For the controller."""

    on_track: float = 1e-3
    """Metres. An arm this near its reference counts as being there. The gates' overlap covers it."""
    patience: float = 5.0
    """Seconds for which no arm may move, with no fault to blame, before the run ends."""


class FlyingStartSettings(NamedTuple):
    """For the search for start delays."""

    affordable_seconds: float = 600.0
    """Of arms' motion that may be rolled out. That takes about half a second."""
    jerk_limited_cost: int = 4
    """How many times as much a jerk-limited arm's seconds count."""
    first_delays: int = 5
    """Evenly spaced delays that are tried before bisection."""


INTERLOCKS = InterlockSettings()
FLYING_STARTS = FlyingStartSettings()
