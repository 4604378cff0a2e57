"""Branch and bound over passing orders, as on the disjunctive graph of a job shop (Balas, 1969).

A region is decided only once the relaxed motion runs into it. Each dive starts from the most promising open branch
and follows the better child, so good orders come early.
"""

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

from planners.budget import Budget
from planners.coordination.ordering.passing_order import UNDECIDED, PassingOrder
from planners.coordination.ordering.relaxation import Method, OrderEstimate, Relaxation

SMALL_SEARCH = 150
"""Nodes. This settles most cells, and most neighbourhoods."""
_ROUNDING = 1e-9
"""Seconds."""


class Candidate(NamedTuple):
    """An ``order``, and the relaxation's ``estimate`` of it."""

    order: PassingOrder
    estimate: OrderEstimate


class _Branch(NamedTuple):
    """Branches sort by their ``duration``, then the ``total`` of the arms' times, then their age."""

    duration: float
    total: float
    serial: int
    candidate: Candidate


class OrderSearch:
    """Iterating gives complete orders whose estimate is under ``ceiling``, which the caller may lower meanwhile.

    Each keeps the choices of ``given``. The search gives up after ``most_nodes``, or when the ``budget`` is spent.
    """

    def __init__(
        self,
        relaxation: Relaxation,
        method: Method,
        most_nodes: int,
        ceiling: float = math.inf,
        budget: Budget | None = None,
        given: PassingOrder | None = None,
    ) -> None:
        self.ceiling, self.nodes_left = ceiling, most_nodes
        self._relaxation, self._method, self._budget = relaxation, method, budget or Budget()
        self._serial = itertools.count()
        self._best_leaf = math.inf
        self._open = list(self._branches([relaxation.forced(given)]))

    @property
    def bound(self) -> float:
        """No order has an estimate below this. It is infinite only if there is proved to be none."""
        return min(self._best_leaf, self._open[0].duration if self._open else math.inf)

    @property
    def is_finished(self) -> bool:
        """Whether every order under the ceiling has been given."""
        return not self._open or self._open[0].duration >= self.ceiling

    def __iter__(self) -> Iterator[Candidate]:
        while not self.is_finished and self.nodes_left > 0 and not self._budget.is_spent:
            if leaf := self._dive(heapq.heappop(self._open).candidate):
                self._best_leaf = min(self._best_leaf, leaf.estimate.duration)
                yield leaf

    def extend(self, nodes: int, budget: Budget | None = None) -> None:
        """Lets a search that gave up go on."""
        self.nodes_left, self._budget = nodes, budget or Budget()

    def best(self) -> Candidate | None:
        found = None
        for found in self:
            self.ceiling = found.estimate.duration - _ROUNDING
        return found

    def _dive(self, candidate: Candidate) -> Candidate | None:
        while True:
            order, estimate = candidate
            self.nodes_left -= 1
            conflicts = estimate.shortfall.min(axis=1)
            if conflicts.max(initial=0.0) <= _ROUNDING:
                undecided = order.first == UNDECIDED
                return Candidate(order.decided(undecided, estimate.shortfall[undecided].argmin(axis=1)), estimate)
            worst = int(conflicts.argmax())
            children = sorted(self._branches([order.decided(worst, first) for first in (0, 1)]))
            followed = children.pop(0) if children and children[0].duration < self.ceiling else None
            for child in children:
                heapq.heappush(self._open, child)
            if followed is None:
                return None
            candidate = followed.candidate

    def _branches(self, orders: list[PassingOrder]) -> Iterator[_Branch]:
        for order in orders:
            if estimate := self._relaxation.estimate(order, self._method):
                total = float(estimate.finish.sum())
                yield _Branch(estimate.duration, total, next(self._serial), Candidate(order, estimate))


def affordable_nodes(relaxation: Relaxation) -> int:
    """About a second's worth. It is counted, and not timed, so that a plan is the same on any machine."""
    gates_per_second, gates_of_overhead = 60_000_000, 6_000
    return max(gates_per_second // (len(relaxation.first) + gates_of_overhead), 4 * len(relaxation.regions))
