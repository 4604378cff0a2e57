"""Branch and bound over the conflicts' offsets. An offset is decided only when the motion so far violates it."""

import heapq
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from planners.budget import Budget
from planners.coordination.cycles.period import UNDECIDED, PeriodEstimate, PeriodGraph
from planners.coordination.cycles.rules import Conflict, Rule
from sim.arrays import Array

_ROUNDING = 1e-6
"""Seconds."""
_TIE = 4
"""Periods that agree to so many decimals are ranked by their latency."""
_GATES_A_SECOND, _GATES_OF_OVERHEAD = 15_000_000, 1200


class Order(NamedTuple):
    """``offsets`` for the conflicts, and the graph's ``estimate`` of them."""

    offsets: Array
    estimate: PeriodEstimate

    def rules(self, conflicts: Sequence[Conflict]) -> list[Rule]:
        both = zip(conflicts, self.offsets.tolist(), strict=True)
        return [rule for conflict, offset in both for rule in conflict.rules(offset)]


class _Branch(NamedTuple):
    period: float
    latency: float
    serial: int
    order: Order


def count_nodes(graph: PeriodGraph, seconds: float) -> float:
    """How many nodes a search visits in about so many seconds, on a typical machine."""
    return seconds * _GATES_A_SECOND / (len(graph.gates) + _GATES_OF_OVERHEAD)


class OffsetSearch:
    """Iterating gives complete orders whose period is under ``ceiling``, which the caller may change meanwhile.

    One arm may be up to ``reach`` cycles ahead of another where they meet. The search gives up after about so many
    ``seconds``' worth of nodes. They are counted, and not timed, so that a plan is the same on any machine.
    """

    def __init__(self, graph: PeriodGraph, reach: int, seconds: float, budget: Budget | None = None) -> None:
        self.ceiling, self._graph, self._budget = math.inf, graph, budget or Budget()
        self.nodes_left = max(count_nodes(graph, seconds), len(graph.conflicts))
        self._least = np.array([max(conflict.least, -reach) for conflict in graph.conflicts], dtype=np.int64)
        self._most = np.array([min(conflict.most, 1 + reach) for conflict in graph.conflicts], dtype=np.int64)
        self._serial, self._best_leaf = itertools.count(), math.inf
        forced = np.where(self._least == self._most, self._least, UNDECIDED)
        self._open = list(self._branches([forced], 0.0)) if (self._least <= self._most).all() else []

    @property
    def bound(self) -> float:
        """No order has a period below this. It is infinite only if there is proved to be none."""
        return min([self._best_leaf, *(branch.order.estimate.period for branch in self._open)])

    def __iter__(self) -> Iterator[Order]:
        while self._open and self._open[0].period < self.ceiling and self.nodes_left > 0:
            if self._best_leaf < math.inf and self._budget.is_spent:
                return
            if leaf := self._dive(heapq.heappop(self._open).order):
                self._best_leaf = min(self._best_leaf, leaf.estimate.period)
                yield leaf

    def _dive(self, order: Order) -> Order | None:
        while True:
            offsets, (period, _, lead) = order
            nearest, shortfall = self._nearest_offsets(lead, period)
            shortfall[offsets != UNDECIDED] = 0.0
            if shortfall.max(initial=0.0) <= _ROUNDING:
                return order._replace(offsets=np.where(offsets == UNDECIDED, nearest, offsets))
            worst = int(shortfall.argmax())
            choices = range(self._least[worst], self._most[worst] + 1)
            children = sorted(
                self._branches([np.where(np.arange(len(offsets)) == worst, h, offsets) for h in choices], period)
            )
            followed = children.pop(0) if children and children[0].period < self.ceiling else None
            for child in children:
                heapq.heappush(self._open, child)
            if followed is None:
                return None
            order = followed.order

    def _nearest_offsets(self, lead: Array, period: float) -> tuple[Array, Array]:
        """For each conflict: the offset that the motion comes nearest to keeping, and the seconds that it lacks."""
        first, second = lead.clip(min=-1e9).T
        offsets = np.clip(np.rint((first - second) / (2 * period) + 0.5), self._least, self._most).astype(np.int64)
        return offsets, np.maximum(first - offsets * period, second - (1 - offsets) * period)

    def _branches(self, children: Sequence[Array], at_least: float) -> Iterator[_Branch]:
        for offsets in children:
            self.nodes_left -= 1
            if estimate := self._graph.estimate(offsets, at_least):
                yield _Branch(
                    round(estimate.period, _TIE), estimate.latency, next(self._serial), Order(offsets, estimate)
                )
