"""The tuning of the strategy for programs and interlocks."""

from typing import NamedTuple


class TrialSettings(NamedTuple):
    """For trying orders with real timings."""

    settling_cycles: int = 5
    """Of the first trial of a program that repeats."""
    most_cycles: int = 20
    """To which the best trial is lengthened while its period still drifts."""
    settled_drift: float = 5e-4
    """The share by which a settled period may change in one cycle."""
    gates_searched: int = 12
    """Of each side of a conflict, in the search for orders."""
    gates_in_a_proof: int = 24
    """Likewise, in the proof that there is no order."""
    fewest_orders: int = 2
    """That are tried."""
    most_orders: int = 8
    """That are tried."""
    affordable_seconds: float = 400.0
    """Orders are tried for about so many seconds of an arm's motion in all."""
    most_candidates: int = 20
    """Orders that are estimated, of which only the promising ones are tried."""
    reselections: int = 3
    """How often a few gates are chosen again, to suit the motion that the last choice gave."""


TRIALS = TrialSettings()
