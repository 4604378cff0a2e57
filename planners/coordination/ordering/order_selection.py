"""Finds good passing orders: by an exact search, and by first guesses and local search where that is too large."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from planners.budget import Budget, log_winner
from planners.coordination.ordering.branch_and_bound import Candidate, OrderSearch
from planners.coordination.ordering.gate_graph import GateGraph
from planners.coordination.ordering.passing_order import UNDECIDED, PassingOrder
from planners.coordination.ordering.relaxation import Relaxation
from planners.coordination.ordering.settings import ORDERING
from planners.coordination.ordering.shared_zone import find_best_queue
from sim.arrays import Array


def list_promising_orders(graphs: Sequence[GateGraph], budget: Budget) -> Iterator[PassingOrder]:
    """Yield the order with the best estimate, and then its rivals. A later graph lets arms get more cycles ahead."""
    found, searches = list[Candidate](), list[OrderSearch]()
    for graph in graphs:
        nodes = max(graph.count_nodes(ORDERING.seconds_per_arm * len(graph.durations)), len(graph.conflicts)) * (
            1 if found else 4
        )
        ceiling = found[-1].estimate.duration * (1 - ORDERING.worthwhile_gain) if found else math.inf
        searches.append(search := OrderSearch(graph, nodes, ceiling, budget))
        if isinstance(graph, Relaxation):
            found += filter(None, [find_best_order(graph, budget)])
            continue
        for candidate in search:
            found.append(candidate)
            search.ceiling = candidate.estimate.duration * (1 - ORDERING.worthwhile_gain / 2)
    yield from (candidate.order for candidate in found[-1:])

    is_narrow = found and np.isin(found[-1].order.choices, (0, 1)).all()
    search = searches[0 if is_narrow else -1]
    search.ceiling = math.inf
    search.nodes_left = min(20 * len(search.graph.conflicts), search.graph.count_nodes(ORDERING.rival_seconds))
    rivals = [*found[:-1], *itertools.islice(search, ORDERING.most_rivals)]
    yield from (rival.order for rival in sorted(rivals, key=lambda rival: rival.estimate.rank))


def find_best_order(relaxation: Relaxation, budget: Budget) -> Candidate | None:
    """Return the order of single moves with the least estimate that can be found, or None if none is."""
    search = OrderSearch(relaxation, ORDERING.small_search)
    best = search.find_best()
    if search.is_finished:
        return best

    queue, strategy = find_best_queue(relaxation), "branch and bound"
    queued = complete_order(relaxation, queue.order)
    if queued and (best is None or queued.estimate.duration < best.estimate.duration):
        best, strategy = queued, "the shared zone's queue"
    if best is None:  # there is nothing to fall back on, so this goes on whatever the budget
        search.nodes_left = relaxation.count_nodes(ORDERING.last_chance_seconds)
        best = next(iter(search), None)
    if best and best.estimate.duration * (1 - ORDERING.worthwhile_gain) >= queue.bound:
        improved = _search_neighbourhoods(relaxation, best, budget)
        best, strategy = improved, strategy if improved is best else "local search"
    log_winner("a passing order that a small search does not settle", strategy)
    return best


def complete_order(relaxation: Relaxation, order: PassingOrder) -> Candidate | None:
    """Decide the rest of an order well, if a small search finds how."""
    return OrderSearch(relaxation, ORDERING.small_search, given=order).find_best()


def _search_neighbourhoods(relaxation: Relaxation, best: Candidate, budget: Budget) -> Candidate:
    """Free a few conflicts at a time, and search those alone, as the shifting bottleneck heuristic does."""
    nodes_left, neighbourhoods = relaxation.count_nodes(1.0), list(_list_neighbourhoods(relaxation))
    failures = 0
    for freed in itertools.cycle(neighbourhoods):
        if failures == len(neighbourhoods) or nodes_left <= 0 or budget.is_spent:
            break
        ceiling = math.nextafter(best.estimate.duration * (1 - ORDERING.worthwhile_gain / 10), 0)
        search = OrderSearch(relaxation, ORDERING.small_search, ceiling, budget, best.order.decide(freed, UNDECIDED))
        better = search.find_best()
        nodes_left -= ORDERING.small_search - search.nodes_left
        best, failures = (better, 0) if better else (best, failures + 1)
    return best


def _list_neighbourhoods(relaxation: Relaxation) -> Iterator[Array]:
    """Yield the indices of each arm's conflicts, and then of each two arms'."""
    for count in (1, 2):
        for arms in itertools.combinations(range(len(relaxation.durations)), count):
            yield np.flatnonzero(np.isin(relaxation.arms, arms).any(axis=1))
