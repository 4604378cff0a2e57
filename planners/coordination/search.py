"""Chooses who passes first at each region, by branch and bound."""

import heapq
import itertools
import math
import time
from collections.abc import Callable, Iterator

import numpy as np

from planners.coordination.relaxation import Estimate, GateTable
from sim.arrays import Array

Estimator = Callable[[Array], Estimate | None]
"""Schedules the sides marked in a mask. Marking more never makes it sooner."""

MOST_NODES = 20_000


class OrderSearch:
    """Iterating gives complete orders whose estimate is under ``ceiling``, which the caller may lower meanwhile.

    A region is decided only once a schedule runs into it. Each dive starts from the most promising open branch and
    follows the better child, so good orders come early. Once it has a ceiling, the search gives up after
    `MOST_NODES` or at the ``deadline``.
    """

    def __init__(
        self,
        table: GateTable,
        estimator: Estimator,
        ceiling: float = math.inf,
        deadline: float = math.inf,
        given: Array | None = None,
    ) -> None:
        self.ceiling, self._deadline = ceiling, deadline
        self._table, self._estimator = table, estimator
        self._open: list[tuple[float, float, int, Array, Estimate]] = []
        self._serial = itertools.count()
        self._least_leaf = math.inf
        forced = ~table.passable.reshape(-1, 2)[:, ::-1].ravel()
        self._open += self._nodes([forced if given is None else forced | given])

    @property
    def bound(self) -> float:
        """No order has an estimate below this."""
        return min(self._least_leaf, self._open[0][0] if self._open else math.inf)

    def __iter__(self) -> Iterator[tuple[Array, Estimate]]:
        visited = 0
        while self._open and self._open[0][0] < self.ceiling:
            if self.ceiling < math.inf and (visited > MOST_NODES or time.perf_counter() > self._deadline):
                return
            *_, chosen, estimate = heapq.heappop(self._open)
            while True:
                visited += 1
                either_way = estimate.shortfall.reshape(-1, 2)
                conflicts = either_way.min(axis=1)
                if conflicts.max(initial=0.0) <= 1e-9:
                    self._least_leaf = min(self._least_leaf, estimate.finish.max())
                    yield np.eye(2, dtype=bool)[either_way.argmin(axis=1)].ravel(), estimate
                    break
                sides = 2 * conflicts.argmax() + np.arange(2)[:, None]
                children = sorted(self._nodes(chosen | (np.arange(len(chosen)) == sides)))
                diving = bool(children and children[0][0] < self.ceiling)
                for child in children[diving:]:
                    heapq.heappush(self._open, child)
                if not diving:
                    break
                *_, chosen, estimate = children[0]

    def best(self) -> tuple[Array, Estimate] | None:
        found = None
        for found in self:
            self.ceiling = found[1].finish.max() - 1e-9
        return found

    def _nodes(self, choices: Array | list[Array]) -> Iterator[tuple[float, float, int, Array, Estimate]]:
        for chosen in choices:
            if self._table.passable[chosen].all() and (estimate := self._estimator(chosen)) is not None:
                yield float(estimate.finish.max()), float(estimate.finish.sum()), next(self._serial), chosen, estimate
