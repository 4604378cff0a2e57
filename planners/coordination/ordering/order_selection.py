"""Finds good passing orders: by an exact search, and by first guesses and local search where that is too large."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from planners.budget import Budget
from planners.coordination.ordering.branch_and_bound import Candidate, OrderSearch
from planners.coordination.ordering.gate_graph import GateGraph
from planners.coordination.ordering.passing_order import UNDECIDED, PassingOrder
from planners.coordination.ordering.relaxation import Relaxation
from planners.coordination.ordering.shared_zone import find_best_queue
from sim.arrays import Array

WORTHWHILE = 2e-3
"""Another order is looked for only if it might save this share of the time."""
SMALL_SEARCH = 300
"""Nodes. This settles most cells, and most neighbourhoods."""
_PATIENCE = 10
"""With no order at all to fall back on, the search goes on for this many times as long, whatever the budget."""
_SEARCH_SECONDS = 0.25
"""For each arm."""
_RIVAL_SECONDS = 1.5
_MOST_RIVALS = 20


def list_promising_orders(graphs: Sequence[GateGraph], budget: Budget) -> Iterator[PassingOrder]:
    """Yield the order with the best estimate, and then its rivals. A later graph lets arms get more cycles ahead."""
    found, searches = list[Candidate](), list[OrderSearch]()
    for graph in graphs:
        nodes = graph.count_nodes(_SEARCH_SECONDS * len(graph.durations)) * (1 if found else 4)
        ceiling = found[-1].estimate.duration * (1 - WORTHWHILE) if found else math.inf
        searches.append(search := OrderSearch(graph, nodes, ceiling, budget))
        if isinstance(graph, Relaxation):
            found += filter(None, [find_best_order(graph, budget)])
            continue
        for candidate in search:
            found.append(candidate)
            search.ceiling = candidate.estimate.duration * (1 - WORTHWHILE / 2)
    yield from (candidate.order for candidate in found[-1:])

    is_narrow = found and np.isin(found[-1].order.choices, (0, 1)).all()
    search = searches[0 if is_narrow else -1]
    search.ceiling = math.inf
    search.nodes_left = min(20 * len(search.graph.conflicts), search.graph.count_nodes(_RIVAL_SECONDS))
    rivals = [*found[:-1], *itertools.islice(search, _MOST_RIVALS)]
    yield from (rival.order for rival in sorted(rivals, key=lambda rival: rival.estimate.rank))


def find_best_order(relaxation: Relaxation, budget: Budget) -> Candidate | None:
    """Return the order of single moves with the least estimate that can be found, or None if none is."""
    search = OrderSearch(relaxation, SMALL_SEARCH)
    best = search.find_best()
    if search.is_finished:
        return best

    queue = find_best_queue(relaxation)
    by_priority = PassingOrder(relaxation.conflicts, np.zeros(len(relaxation.conflicts), dtype=np.int8))
    guesses = [best, complete_order(relaxation, queue.order), complete_order(relaxation, by_priority)]
    best = min(filter(None, guesses), key=lambda guess: guess.estimate.duration, default=None)
    if best is None:
        search.nodes_left = relaxation.count_nodes(_PATIENCE)
        best = next(iter(search), None)
    if best is None or best.estimate.duration * (1 - WORTHWHILE) < queue.bound:
        return best

    best = _search_neighbourhoods(relaxation, best, budget)
    ceiling = best.estimate.duration * (1 - WORTHWHILE)
    return OrderSearch(relaxation, relaxation.count_nodes(1.0), ceiling, budget).find_best() or best


def complete_order(relaxation: Relaxation, order: PassingOrder) -> Candidate | None:
    """Decide the rest of an order well, if a small search finds how."""
    return OrderSearch(relaxation, SMALL_SEARCH, given=order).find_best()


def _search_neighbourhoods(relaxation: Relaxation, best: Candidate, budget: Budget) -> Candidate:
    """Free a few conflicts at a time, and search those alone, as the shifting bottleneck heuristic does."""
    nodes_left, neighbourhoods = relaxation.count_nodes(1.0), list(_list_neighbourhoods(relaxation))
    failures = 0
    for freed in itertools.cycle(neighbourhoods):
        if failures == len(neighbourhoods) or nodes_left <= 0 or budget.is_spent:
            break
        ceiling = math.nextafter(best.estimate.duration * (1 - WORTHWHILE / 10), 0)
        search = OrderSearch(relaxation, SMALL_SEARCH, ceiling, budget, best.order.decide(freed, UNDECIDED))
        better = search.find_best()
        nodes_left -= SMALL_SEARCH - search.nodes_left
        best, failures = (better, 0) if better else (best, failures + 1)
    return best


def _list_neighbourhoods(relaxation: Relaxation) -> Iterator[Array]:
    """Yield the indices of each arm's conflicts, and then of each two arms'."""
    for count in (1, 2):
        for arms in itertools.combinations(range(len(relaxation.durations)), count):
            yield np.flatnonzero(np.isin(relaxation.arms, arms).any(axis=1))
