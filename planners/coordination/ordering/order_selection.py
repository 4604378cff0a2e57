"""Finds a good passing order: a first guess, then an exact search, and local search where that is too large."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from planners.budget import Budget
from planners.coordination.ordering.branch_and_bound import SMALL_SEARCH, Candidate, OrderSearch, affordable_nodes
from planners.coordination.ordering.passing_order import UNDECIDED, PassingOrder
from planners.coordination.ordering.relaxation import Method, Relaxation
from planners.coordination.ordering.shared_zone import find_best_queue
from sim.arrays import Array

WORTHWHILE = 2e-3
"""Another order is looked for only if it might save this share of the time."""
_PATIENCE = 10
"""With no order at all to fall back on, the search goes on for this many times as long, whatever the budget."""


def find_best_order(relaxation: Relaxation, method: Method, budget: Budget) -> Candidate | None:
    """The order with the least estimate that can be found; None if none is."""
    search = OrderSearch(relaxation, method, SMALL_SEARCH)
    best = search.best()
    if search.is_finished:
        return best

    queue = find_best_queue(relaxation)
    by_priority = PassingOrder.undecided(relaxation.regions).decided(np.arange(len(relaxation.regions)), 0)
    guesses = [best, complete_order(relaxation, method, queue.order), complete_order(relaxation, method, by_priority)]
    best = min(filter(None, guesses), key=lambda guess: guess.estimate.duration, default=None)
    if best is None:
        search.extend(_PATIENCE * affordable_nodes(relaxation))
        best = next(iter(search), None)
    if best is None or best.estimate.duration * (1 - WORTHWHILE) < queue.bound:
        return best

    best = _improved(relaxation, method, best, budget)
    ceiling = best.estimate.duration * (1 - WORTHWHILE)
    return OrderSearch(relaxation, method, affordable_nodes(relaxation), ceiling, budget).best() or best


def complete_order(relaxation: Relaxation, method: Method, order: PassingOrder) -> Candidate | None:
    """A good way to decide the rest of an order, if a small search finds one."""
    return OrderSearch(relaxation, method, SMALL_SEARCH, given=order).best()


def _improved(relaxation: Relaxation, method: Method, best: Candidate, budget: Budget) -> Candidate:
    """Frees a few regions at a time, and searches those alone: as the shifting bottleneck does with machines."""
    nodes_left, neighbourhoods = affordable_nodes(relaxation), list(_neighbourhoods(relaxation))
    fruitless = 0
    for freed in itertools.cycle(neighbourhoods):
        if fruitless == len(neighbourhoods) or nodes_left <= 0 or budget.is_spent:
            break
        ceiling = math.nextafter(best.estimate.duration * (1 - WORTHWHILE / 10), 0)
        search = OrderSearch(relaxation, method, SMALL_SEARCH, ceiling, budget, best.order.decided(freed, UNDECIDED))
        better = search.best()
        nodes_left -= SMALL_SEARCH - search.nodes_left
        best, fruitless = (better, 0) if better else (best, fruitless + 1)
    return best


def _neighbourhoods(relaxation: Relaxation) -> Iterator[Array]:
    """The regions of each arm, and then of each two."""
    for count in (1, 2):
        for arms in itertools.combinations(range(len(relaxation.durations)), count):
            yield np.flatnonzero(np.isin(relaxation.arms, arms).any(axis=1))
