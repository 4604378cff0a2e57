"""Branch and bound over passing orders, as on the disjunctive graph of a job shop (Balas, 1969).

A conflict is decided only once the estimated motion runs into it. Each dive starts from the most promising open branch
and follows the best child, so good orders come early.
"""

import heapq
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from planners.budget import Budget
from planners.coordination.ordering.gate_graph import GateGraph, OrderEstimate
from planners.coordination.ordering.passing_order import UNDECIDED, PassingOrder

_ROUNDING = 1e-6
"""Seconds."""


class Candidate(NamedTuple):
    """An ``order``, and a graph's ``estimate`` of it."""

    order: PassingOrder
    estimate: OrderEstimate


class _Branch(NamedTuple):
    """Branches sort by their estimate's ``rank``, and then by their age."""

    rank: tuple[float, float]
    serial: int
    candidate: Candidate


class OrderSearch:
    """Iterating gives complete orders whose estimate is under ``ceiling`` seconds, which may be changed meanwhile.

    Each keeps the choices of ``given``. The search gives up after ``most_nodes``, or when the ``budget`` is spent.
    """

    def __init__(
        self,
        graph: GateGraph,
        most_nodes: int,
        ceiling: float = math.inf,
        budget: Budget | None = None,
        given: PassingOrder | None = None,
    ) -> None:
        self.graph, self.ceiling, self.nodes_left, self.budget = graph, ceiling, most_nodes, budget or Budget()
        self._serial = itertools.count()
        self._best_leaf = math.inf
        is_forced = graph.least == graph.most
        root = (given or PassingOrder.undecided(graph.conflicts)).decide(is_forced, graph.least[is_forced])
        self._open = list(self._estimate_branches([root], 0.0)) if (graph.least <= graph.most).all() else []

    @property
    def bound(self) -> float:
        """No order has an estimate below this. It is infinite only if there is proved to be none."""
        return min([self._best_leaf, *(branch.candidate.estimate.duration for branch in self._open)])

    @property
    def is_finished(self) -> bool:
        """Whether every order under the ceiling has been given."""
        return not self._open or self._open[0].rank[0] >= self.ceiling

    def __iter__(self) -> Iterator[Candidate]:
        while not self.is_finished and self.nodes_left > 0:
            # With no order yet and no ceiling, the caller has nothing to fall back on.
            if min(self._best_leaf, self.ceiling) < math.inf and self.budget.is_spent:
                return
            if leaf := self._dive(heapq.heappop(self._open).candidate):
                self._best_leaf = min(self._best_leaf, leaf.estimate.duration)
                yield leaf

    def find_best(self) -> Candidate | None:
        found = None
        for found in self:
            self.ceiling = found.estimate.rank[0] - _ROUNDING
        return found

    def _dive(self, candidate: Candidate) -> Candidate | None:
        while True:
            order, estimate = candidate
            nearest, shortfall = self.graph.find_nearest_choices(estimate)
            is_open = order.choices == UNDECIDED
            shortfall[~is_open] = 0.0
            if shortfall.max(initial=0.0) <= _ROUNDING:
                return Candidate(order.decide(is_open, nearest[is_open]), estimate)
            worst = int(shortfall.argmax())
            choices = range(self.graph.least[worst], self.graph.most[worst] + 1)
            children = sorted(self._estimate_branches((order.decide(worst, one) for one in choices), estimate.duration))
            followed = children.pop(0) if children and children[0].rank[0] < self.ceiling else None
            for child in children:
                heapq.heappush(self._open, child)
            if followed is None:
                return None
            candidate = followed.candidate

    def _estimate_branches(self, orders: Iterable[PassingOrder], at_least: float) -> Iterator[_Branch]:
        for order in orders:
            self.nodes_left -= 1
            if estimate := self.graph.estimate(order, at_least):
                yield _Branch(estimate.rank, next(self._serial), Candidate(order, estimate))
