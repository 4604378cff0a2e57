"""Each arm's fastest ways round the obstacles, as if no other arm were there."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from planners.budget import Budget
from planners.paths.sampling.draft import Draft
from planners.paths.sampling.router import Router, SearchProblem

_HASTY_TRIES, _FIRST_TRIES, _POLISH_TRIES = 40, 80, 150
"""Shortcuts: for a path that is the only guess, for each of several, and then for the best."""
_STILL_GAINING = 0.98
"""The polish is repeated while it leaves no more than this share of the cost."""
_TREES = ((1.5, 300), (2.2, 1000), (4, 4000), (100, 8000), (3, 20_000), (100, 30_000))
"""Each attempt at a first path: how many times the straight way's steps it may take, and its draws."""
_BRIEF_ATTEMPTS = 3
_PUSHES = 40
_BEND = 1.5
"""Steps."""
_ROUNDS = ((0.03, 0.25, 600), (0.09, 0.5, 800), (0.2, 0.25, 4000), (0.4, 0.25, 8000))
"""Of further guesses: for an arm whose best way costs this share more than the straight one, this share of the guesses,
each with so many draws."""


class Candidate(NamedTuple):
    """A ``draft`` with one arm's motion, and its ``cost`` in steps."""

    cost: float
    draft: Draft


def search_each_arm_alone(
    problem: SearchProblem, straight: Draft, guesses: int, optima: int, random: np.random.Generator, budget: Budget
) -> dict[int, list[Candidate]]:
    """For each free arm: the best ``optima`` of about ``guesses`` ways, best first. There may be none."""
    tries = _FIRST_TRIES if guesses * optima > 1 else _HASTY_TRIES
    first = problem.in_threads(functools.partial(_find_first_path, straight, tries), problem.free, random)
    ways = {arm: [way] if way else [] for arm, way in zip(problem.free, first, strict=True)}
    blocked = [arm for arm, found in ways.items() if found and found[0].draft is not straight]
    if not all(first) or not blocked or guesses * optima == 1:
        return ways

    def further(draws: int, router: Router, arm: int) -> Candidate | None:
        if budget.is_spent:
            return None
        # Only where a better way could go.
        limit = least[arm] + router.random.uniform(0, 0.5) * (min(map(_cost, ways[arm])) - least[arm])
        draft = _push_free(router, straight, arm, _BEND) or _grow_trees(router, straight, arm, limit, draws)
        return _shorten_path(router, draft, arm, _FIRST_TRIES) if draft else None

    def polished(router: Router, candidate: tuple[int, Candidate]) -> Candidate:
        arm, way = candidate
        before = math.inf
        while way.cost < _STILL_GAINING * before and not budget.is_spent:
            before, way = way.cost, _shorten_path(router, way.draft, arm, _POLISH_TRIES)
        return way

    router = Router(problem, random)
    least = {arm: router.shorten(straight, arm, router.selection([arm]), 0) for arm in blocked}
    for excess, share, draws in _ROUNDS:
        arms = [arm for arm in blocked if min(map(_cost, ways[arm])) > (1 + excess) * least[arm]]
        arms *= round(share * (guesses - 1))
        for arm, way in zip(arms, problem.in_threads(functools.partial(further, draws), arms, random), strict=True):
            ways[arm] += [way] if way else []
    best = [(arm, way) for arm in blocked for way in sorted(ways[arm], key=_cost)[:optima]]
    done = list(zip(best, problem.in_threads(polished, best, random), strict=True))
    return ways | {arm: sorted((way for (own, _), way in done if own == arm), key=_cost) for arm in blocked}


def list_tree_paths(problem: SearchProblem, straight: Draft, random: np.random.Generator) -> Iterator[Draft | None]:
    """For a cell of one arm: the path from each attempt of RRT-Connect, or None. Later attempts search more widely."""
    router = Router(problem, random)
    for times, draws in _TREES:
        draft = _grow_trees(router, straight, 0, times * problem.spans, draws)
        yield _shorten_path(router, draft, 0, _FIRST_TRIES).draft if draft else None


def _cost(way: Candidate) -> float:
    return way.cost


def _shorten_path(router: Router, draft: Draft, arm: int, tries: int) -> Candidate:
    return Candidate(router.shorten(draft, arm, router.selection([arm]), tries), draft)


def _find_first_path(straight: Draft, tries: int, router: Router, arm: int) -> Candidate | None:
    if router.is_free(straight, router.selection([arm])):
        return Candidate(-math.inf, straight)
    attempts = _TREES[:_BRIEF_ATTEMPTS] if router.problem.is_brief else _TREES
    trees = (_grow_trees(router, straight, arm, times * router.problem.spans, draws) for times, draws in attempts)
    draft = _push_free(router, straight, arm, 0.0) or next(filter(None, trees), None)
    return _shorten_path(router, draft, arm, tries) if draft else None


def _push_free(router: Router, straight: Draft, arm: int, bend: float) -> Draft | None:
    """From the straight motion, bent at random by about so many steps."""
    columns = router.slices[arm]
    sizes = router.random.normal(0, [[bend], [bend / 2]], (2, columns.stop - columns.start))
    draft = straight.bent(arm, columns, router.problem.pace, sizes)
    return draft if router.push_free(draft, arm, router.selection([arm]), _PUSHES) else None


def _grow_trees(router: Router, straight: Draft, arm: int, limit: float, draws: int) -> Draft | None:
    draft = straight.copy()
    return draft if router.grow(draft, [arm], router.selection([arm]), straight, limit, draws) else None
