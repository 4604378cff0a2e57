"""Shortens a whole draft, by planning the arm that holds up the end afresh, with those that are in its way.

It is a large neighbourhood search (Li and others, 2021): a change is kept only if the draft then ends sooner.
"""

import functools

import numpy as np

from planners.budget import Budget
from planners.paths.sampling.draft import Draft
from planners.paths.sampling.prioritized_planning import delay_until_free, fit_in
from planners.paths.sampling.router import Router, SearchProblem

_TRIALS = 2
"""In each round, side by side."""
_TRIES = 100
_MOST_BLOCKERS = 2


def replan_slowest_arm(
    problem: SearchProblem,
    draft: Draft,
    own: Draft,
    rounds: int,
    patience: int,
    random: np.random.Generator,
    budget: Budget,
) -> Draft:
    """After so many ``rounds``, or ``patience`` in a row that end no sooner. ``own`` has each arm's motion alone."""
    idle = 0
    for _ in range(rounds):
        if draft.ends.max() <= own.ends.max() or idle == patience or budget.is_spent:
            break
        budget.report("re-routing the arm that holds up the end")
        trials = problem.in_threads(functools.partial(_trial, draft, own), range(_TRIALS), random)
        best = min([draft, *filter(None, trials)], key=lambda one: one.cost)
        idle = 0 if best.ends.max() < draft.ends.max() else idle + 1
        draft = best
    return draft


def _trial(draft: Draft, own: Draft, router: Router, kind: int) -> Draft | None:
    """Trial 0 keeps all the others' motions, and the rest let the last arm go ahead of some."""
    trial, arms = draft.copy(), list(range(len(draft.ends)))
    last = int(router.random.choice(np.flatnonzero(draft.ends == draft.ends.max())))
    trial.take(own, last, router.slices[last])
    blockers = [arm for arm in arms if arm != last and router.meets(trial, last, arm)]
    chosen = router.random.permutation(blockers)[: router.random.integers(kind, _MOST_BLOCKERS + 1)].tolist()
    again = [last, *chosen]
    if fit_in(router, trial, own, again, [arm for arm in arms if arm not in again]) is not None:
        trial, again = draft.copy(), [*blockers, last]
    shorten_arms(router, trial, again, _TRIES)
    return trial


def shorten_arms(router: Router, draft: Draft, arms: list[int], tries: int) -> None:
    """Shortcuts for each of some ``arms`` that is free, among all the others."""
    for arm in arms:
        if arm in router.problem.free:
            router.shorten(draft, arm, router.selection([arm], range(len(draft.ends))), tries)


def remove_needless_detours(router: Router, draft: Draft, own: Draft, tries: int) -> None:
    """Takes back each detour that a late start can replace without holding up the end, and smooths the others."""
    arms = range(len(draft.ends))
    for arm in np.argsort(draft.ends, kind="stable").tolist():
        trial = draft.copy()
        if delay_until_free(router, trial, own, arm, router.selection([arm], arms), int(draft.ends.max())):
            draft.take(trial, arm, router.slices[arm])
        else:
            shorten_arms(router, draft, [arm], tries)
