"""The tuning of the proofs. None of it can make a proof false, only slower or looser."""

from typing import NamedTuple


class ClearanceSettings(NamedTuple):
    """For the points that a failed proof gives to a map."""

    most_points: int = 12
    """Of one stretch that is too near."""
    least_apart: float = 0.003
    """Metres of travel between two of them."""


class LowerBoundSettings(NamedTuple):
    """For a program's lower bound."""

    gates_searched: int = 12
    """Of each side of a conflict."""
    seconds_per_arm: float = 0.15
    """Of the search, as `GateGraph.count_nodes` counts them."""
    heights: tuple[int, ...] = (2, 1, 0)
    """By which one side of a conflict may be proved to lead."""
    rounds: int = 2
    """Over all the conflicts, since each forced order may force others."""


class LatenessSettings(NamedTuple):
    """For how late an arm may start."""

    tolerance_share: float = 0.01
    """Of the result."""
    tolerance_seconds: float = 1e-4
    """Added to that."""
    finest_block: float = 5e-6
    """Metres. A block that is still undecided at this size counts as too near."""
    most_blocks: int = 200_000
    """For each two arms."""


VIOLATIONS = ClearanceSettings()
LOWER_BOUND = LowerBoundSettings()
LATENESS = LatenessSettings()
