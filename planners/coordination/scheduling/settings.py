"""The tuning of the tactics by which an arm gives way. Times are in seconds."""

import math
from typing import NamedTuple


class SlowingSettings(NamedTuple):
    """For slowing one arm's speed profile."""

    longest_interval: float = 0.002
    """Braking begins and ends on nodes, so a cruise needs more of them than it did alone."""
    most_nodes: int = 20_000
    """Along one path."""
    limit_margin: float = 1e-3
    """The share of each limit that is left unused, since the grid was not refined for slowing."""
    blend_share: float = 0.98
    """Of the acceleration that a blend could have. The rest lets the passes follow it exactly."""


class DelayedApproachSettings(NamedTuple):
    """For slowing early, in single moves and in programs."""

    most_holds: int = 40
    """At one region, or in one leg. Only arms that keep each other waiting need more."""
    grid_refinements: int = 5
    """For the legs of a program, where slowing breaks a limit between nodes."""
    speed_shares: tuple[float, ...] = (1.0, 0.9, 0.75, 0.55, 0.3, 0.0)
    """Of its fastest, at which a follower may meet a gate."""
    windows: tuple[float, ...] = (math.inf, 0.4, 0.15, 0.05, 0.0)
    """An arm slows once for all the gates within so long."""
    fewest_tunings: int = 18
    """Approaches that are tried for one order."""
    most_tunings: int = 120
    """Approaches that are tried for one order."""
    tuned_regions: int = 1200
    """Regions that are timed in all those tries, so a large cell gets fewer."""
    hopeless_ratio: float = 1.5
    """Any tactic is given up when it takes this many times the order's estimate."""


class FollowingSettings(NamedTuple):
    """For following a leader closely."""

    handicap: float = 1.005
    """Following changes the torque often, so it is used only where it saves half a percent."""
    foresight: float = 0.08
    """Enough to see past the steps of a boundary that is known only on the grid."""
    slow_share: float = 0.4
    """Of full speed. Such following never wins, but in lockstep it may be the only schedule to refine the map from."""
    neighbouring_gates: float = 0.06
    """Between two gates this near, the boundary is taken to be straight."""
    most_turns: int = 25
    """For each arm."""
    most_turns_at_a_gate: int = 15
    """Two arms that keep each other waiting this often would do so for ever."""
    braking_share: float = 0.9
    """Of what the limits allow, which is only estimated between rest and full speed."""
    least_start: float = 0.01
    """An arm waits rather than set off with less than this share of its acceleration."""
    most_guesses: int = 20
    """Of the false position method, at one node."""


class EasingSettings(NamedTuple):
    """For turning waits into slower motion."""

    room: float = 1e-4
    """By which the string keeps clear of a gate."""
    roundings: int = 12
    """How often the string's corners are rounded off."""
    most_holds: int = 500
    """Slight brakings that correct what is left."""


SLOWING = SlowingSettings()
APPROACH = DelayedApproachSettings()
FOLLOWING = FollowingSettings()
EASING = EasingSettings()
