"""The tuning of the strategy for timed single moves. Times are in seconds."""

from typing import NamedTuple


class RefinementSettings(NamedTuple):
    """For the loop that proves a schedule, or refines the maps."""

    most_plans: int = 6
    """Refining makes a schedule slower, after which another order may be better."""
    most_rounds: int = 150
    """For one plan. A handful is usual, and a narrow channel takes some tens."""
    headways: tuple[float, ...] = (0.04, 0.01)
    """Under a time budget, plans with these come first."""
    rounds_with_headway: int = 8
    """For each of those plans."""
    rough_resolutions: tuple[float, float] = (0.25, 0.06)
    """Metres of travel, of the covers on which the first plans are made under a time budget."""
    ample_time: float = 6.0
    """The finer of those is left out if this many times as long is left as the maps took."""
    sharpened_gates: int = 2
    """On each side of each region, before the first plan."""
    budget_share: float = 0.9
    """Of a time budget. The rest is for the bound. Easing, if asked for, takes half."""


class ProposalSettings(NamedTuple):
    """For choosing an order and timings together."""

    most_rivals: int = 12
    """Orders that are timed besides the one with the best estimate."""
    rival_nodes: int = 600
    """Of the search for those."""
    small_cell: int = 30
    """Regions. With more, rivals are timed but not tuned."""
    drift_ratio: float = 1.02
    """A tactic is kept from one round to the next unless the schedule grows by more than this."""
    tunable_ratio: float = 1.05
    """How far over its ceiling a schedule may be, and yet be worth tuning."""
    budget_share: float = 0.2
    """Of the time that is left, for any one search or tuning. The proof has to fit in the rest."""


class JerkLimitedSettings(NamedTuple):
    """For arms with jerk limits."""

    budget_share: float = 0.4
    """Of the time that is left, for waiting at rest and again for rounding off."""
    rounding_ratio: float = 1.005
    """Rounding off is tried if the best plan takes this many times the ideal."""
    interlock_ratio: float = 1.05
    """Likewise for planning as if the arms were interlocked."""
    most_rounds: int = 12
    """Of proving and refining, for each headway."""
    headways: tuple[float, ...] = (0.001, 0.004, 0.012, 0.03, 0.07, 0.15)
    """Rounding off makes an arm late, so the arms that follow it need some time in hand."""


REFINEMENT = RefinementSettings()
PROPOSALS = ProposalSettings()
JERK_LIMITED = JerkLimitedSettings()
