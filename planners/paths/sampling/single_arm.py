"""Each arm's fastest paths round the obstacles, as if no other arm were there."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from planners.budget import Budget
from planners.paths.sampling.coarse_motion import CoarseMotion
from planners.paths.sampling.motion_editor import MotionEditor, SearchProblem
from planners.paths.sampling.settings import SINGLE_ARM


class Candidate(NamedTuple):
    """A ``motion`` in which one arm moves, and its ``cost`` in steps."""

    cost: float
    motion: CoarseMotion


def search_each_arm_alone(
    problem: SearchProblem,
    straight: CoarseMotion,
    guesses: int,
    optima: int,
    random: np.random.Generator,
    budget: Budget,
) -> dict[int, list[Candidate]]:
    """For each free arm: the best ``optima`` of about ``guesses`` paths, best first. There may be none."""
    tries = SINGLE_ARM.first_shortcuts if guesses * optima > 1 else SINGLE_ARM.quick_shortcuts
    first = problem.in_threads(functools.partial(_find_first_path, straight, tries), problem.free, random)
    candidates = {arm: [found_path] if found_path else [] for arm, found_path in zip(problem.free, first, strict=True)}
    blocked = [arm for arm, found in candidates.items() if found and found[0].motion is not straight]
    if not all(first) or not blocked or guesses * optima == 1:
        return candidates

    def make_further_guess(draws: int, editor: MotionEditor, arm: int) -> Candidate | None:
        if budget.is_spent:
            return None
        # Only where a better path could go.
        limit = least[arm] + editor.random.uniform(0, 0.5) * (min(map(_cost, candidates[arm])) - least[arm])
        motion = _push_free(editor, straight, arm, SINGLE_ARM.deformation) or _grow_trees(
            editor, straight, arm, limit, draws
        )
        return _shorten_path(editor, motion, arm, SINGLE_ARM.first_shortcuts) if motion else None

    def polish(editor: MotionEditor, candidate: tuple[int, Candidate]) -> Candidate:
        arm, found_path = candidate
        before = math.inf
        while found_path.cost < SINGLE_ARM.still_gaining_ratio * before and not budget.is_spent:
            before, found_path = (
                found_path.cost,
                _shorten_path(editor, found_path.motion, arm, SINGLE_ARM.polish_shortcuts),
            )
        return found_path

    editor = MotionEditor(problem, random)
    least = {arm: editor.shorten(straight, arm, editor.selection([arm]), 0) for arm in blocked}
    for excess, share, draws in SINGLE_ARM.rounds:
        arms = [arm for arm in blocked if min(map(_cost, candidates[arm])) > (1 + excess) * least[arm]]
        arms *= round(share * (guesses - 1))
        for arm, found_path in zip(
            arms, problem.in_threads(functools.partial(make_further_guess, draws), arms, random), strict=True
        ):
            candidates[arm] += [found_path] if found_path else []
    best = [(arm, found_path) for arm in blocked for found_path in sorted(candidates[arm], key=_cost)[:optima]]
    done = list(zip(best, problem.in_threads(polish, best, random), strict=True))
    return candidates | {
        arm: sorted((found_path for (own, _), found_path in done if own == arm), key=_cost) for arm in blocked
    }


def list_tree_paths(
    problem: SearchProblem, straight: CoarseMotion, random: np.random.Generator
) -> Iterator[CoarseMotion | None]:
    """For a cell of one arm: the path from each attempt of RRT-Connect, or None. Later attempts search more widely."""
    editor = MotionEditor(problem, random)
    for times, draws in SINGLE_ARM.trees:
        motion = _grow_trees(editor, straight, 0, times * problem.spans, draws)
        yield _shorten_path(editor, motion, 0, SINGLE_ARM.first_shortcuts).motion if motion else None


def _cost(found_path: Candidate) -> float:
    return found_path.cost


def _shorten_path(editor: MotionEditor, motion: CoarseMotion, arm: int, tries: int) -> Candidate:
    return Candidate(editor.shorten(motion, arm, editor.selection([arm]), tries), motion)


def _find_first_path(straight: CoarseMotion, tries: int, editor: MotionEditor, arm: int) -> Candidate | None:
    if editor.is_free(straight, editor.selection([arm])):
        return Candidate(-math.inf, straight)
    attempts = SINGLE_ARM.trees[: SINGLE_ARM.brief_attempts] if editor.problem.is_brief else SINGLE_ARM.trees
    trees = (_grow_trees(editor, straight, arm, times * editor.problem.spans, draws) for times, draws in attempts)
    motion = _push_free(editor, straight, arm, 0.0) or next(filter(None, trees), None)
    return _shorten_path(editor, motion, arm, tries) if motion else None


def _push_free(editor: MotionEditor, straight: CoarseMotion, arm: int, bend: float) -> CoarseMotion | None:
    """From the straight motion, bent at random by about so many steps."""
    columns = editor.slices[arm]
    sizes = editor.random.normal(0, [[bend], [bend / 2]], (2, columns.stop - columns.start))
    motion = straight.deform(arm, columns, editor.problem.pace, sizes)
    return motion if editor.push_free(motion, arm, editor.selection([arm]), SINGLE_ARM.pushes) else None


def _grow_trees(
    editor: MotionEditor, straight: CoarseMotion, arm: int, limit: float, draws: int
) -> CoarseMotion | None:
    motion = straight.copy()
    return motion if editor.grow(motion, [arm], editor.selection([arm]), straight, limit, draws) else None
