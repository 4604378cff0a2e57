"""What a search for paths is told."""

from typing import NamedTuple

from pydantic import Field

from planners.budget import Budget
from planners.protocol import PlannerOptions


class PathSearchOptions(PlannerOptions):
    seed: int = Field(0, ge=0)
    """Of the random search."""
    guesses: int = Field(9, ge=1)
    """How many first guesses at a path to make."""
    optima: int = Field(4, ge=1)
    """How many of the best to polish and rank, at most."""
    spans: int = Field(20, ge=4, le=100)
    """Of the B-spline: the paper's k."""
    jerk: list[float] | None = None
    """The jerk by which each joint's is divided in the cost."""


class PathSearch(NamedTuple):
    """The planner's ``options``, and the search's ``budget``. One that ``is_brief`` soon gives up on a first path."""

    options: PathSearchOptions
    budget: Budget
    is_brief: bool = False
