"""The tuning of interlocked execution."""

from typing import NamedTuple


class InterlockSettings(NamedTuple):
    """For the controller."""

    on_track: float = 1e-3
    """Metres. An arm this near its reference counts as being there. The gates' overlap covers it."""
    patience: float = 5.0
    """Seconds for which no arm may move, with no fault to blame, before the run ends."""
    in_position: float = 3e-4
    """Metres. An arm with a servo of its own must be this near its pose before a dwell, a pick or a place begins."""
    in_position_timeout: float = 1.0
    """Seconds after which such a step begins anyway."""


class AllowanceSettings(NamedTuple):
    """For what interlocks allow for an arm's servo. Distances are in metres."""

    levels: tuple[tuple[float, float], ...] = ((1, 1), (0.7, 1), (0.7, 0.75), (0.55, 0.55), (0.4, 0.4), (0.4, 0.25))
    """The shares of its planned torque and of its speed at which an arm is tried, until it strays little enough."""
    small_deviation: float = 0.008
    """Above this, an arm is given torque in reserve even if it need not be, provided that this helps."""
    worthwhile_ratio: float = 0.7
    """It helps if it leaves no more than this share of the deviation."""
    negligible_deviation: float = 0.002
    """Below this, a passage is sought on a finer cover before an arm is slowed further."""
    most_deviation: float = 0.04
    """Beyond this an arm is slowed, since its progress could no longer be measured well."""
    obstacle_tolerance: float = 0.002
    """By which an arm may come inside the clearance of what is fixed, before it is slowed."""
    extra_load: float = 1.1
    """The trial's arm is this many times as heavy as the model."""
    safety_factor: float = 1.2
    """On the greatest deviation in the trials, since a real stop may come anywhere."""
    stop_interval: float = 0.45
    """Seconds of an arm's fastest motion between the stops of one trial."""
    stop_phases: int = 2
    """Trials with stops, each at other places."""


class FlyingStartSettings(NamedTuple):
    """For the search for start delays."""

    affordable_seconds: float = 600.0
    """Of arms' motion that may be rolled out. That takes about half a second."""
    jerk_limited_cost: int = 4
    """How many times as much a jerk-limited arm's seconds count."""
    first_delays: int = 5
    """Evenly spaced delays that are tried before bisection."""


INTERLOCKS = InterlockSettings()
ALLOWANCE = AllowanceSettings()
FLYING_STARTS = FlyingStartSettings()
