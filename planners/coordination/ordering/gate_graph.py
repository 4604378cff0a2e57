"""What the search for a passing order needs to know of a problem.

There are two implementations. `PeriodGraph` takes any program, and needs Bellman and Ford's algorithm, since cycles
make circuits. `Relaxation` takes only single moves, which need one pass. It is four times as fast, and it also has the
paper's methods of start delays.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

from planners.coordination.ordering.passing_order import PassingOrder
from sim.arrays import Array


class OrderEstimate(NamedTuple):
    """What an order would take, if each arm moved at its own fastest speed or not at all. Times are in seconds.

    Attributes:
        duration: of the whole motion, or the period of a program that repeats.
        finish: (arms,) when each arm ends its first cycle.
        lead: (conflicts, 2) how much too early each side's follower would be, within one cycle: the paper's Δt.
        rank: the search tries the orders of least rank first. Its first entry is the duration, perhaps rounded.
    """

    duration: float
    finish: Array
    lead: Array
    rank: tuple[float, float]


class GateGraph(ABC):
    """The gates of some ``conflicts``, timed by each arm's fastest motion, which has one of the ``durations``.

    Attributes:
        least, most: (conflicts,) the range of each one's choices. It is empty where neither side can lead.
    """

    conflicts: Sequence[Any]
    durations: Array
    least: Array
    most: Array

    @abstractmethod
    def estimate(self, order: PassingOrder, at_least: float = 0.0) -> OrderEstimate | None:
        """Return None at a deadlock. Deciding more never shortens the duration, so it may be known ``at_least``."""

    @abstractmethod
    def find_nearest_choices(self, estimate: OrderEstimate) -> tuple[Array, Array]:
        """Return each conflict's choice that the motion comes nearest to keeping, and the seconds that it lacks."""

    @abstractmethod
    def count_nodes(self, seconds: float) -> int:
        """Return how many orders can be estimated in about so many seconds, on a typical machine.

        Searches count their work and do not time it, so that a plan is the same on any machine.
        """
