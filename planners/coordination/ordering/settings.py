"""The tuning of the search for a passing order."""

from typing import NamedTuple


class OrderSettings(NamedTuple):
    """Seconds here are those of `GateGraph.count_nodes`."""

    worthwhile_gain: float = 2e-3
    """Another order is looked for only if it might save this share of the time."""
    small_search: int = 300
    """Nodes. This settles most cells, and most neighbourhoods."""
    last_chance_seconds: int = 10
    """For a search that has found no order at all."""
    seconds_per_arm: float = 0.25
    """For the search in a program."""
    rival_seconds: float = 1.5
    """For the orders that are tried besides the best."""
    most_rivals: int = 20
    """Orders that are listed besides the best."""


class SharedZoneSettings(NamedTuple):
    """For arms that queue at one spot."""

    most_states: int = 1_000_000
    """Of the recursion. The least contested visits are left out to keep within this."""
    most_visits: int = 64
    """Of all the arms together."""
    most_nodes: int = 1_500_000
    """Of each depth-first search."""
    tolerances: tuple[float, ...] = (0.04, 0.02, 0.01, 0.004, 0.0)
    """Each search skips what cannot save this share. The last that finishes gives the bound."""
    least_length: float = 0.15
    """A region shorter than this share of its arm's longest gets no visit of its own."""


ORDERING = OrderSettings()
SHARED_ZONE = SharedZoneSettings()
