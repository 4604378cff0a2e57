"""Shortens a whole motion, by planning the arm that holds up the end afresh, with those that are in its way.

It is a large neighbourhood search (Li and others, 2021): a change is kept only if the motion then ends sooner.
"""

import functools

import numpy as np

from planners.budget import Budget
from planners.paths.sampling.coarse_motion import CoarseMotion
from planners.paths.sampling.motion_editor import MotionEditor, SearchProblem
from planners.paths.sampling.prioritized_planning import delay_until_free, fit_in
from planners.paths.sampling.settings import PRIORITIES


def replan_slowest_arm(
    problem: SearchProblem,
    motion: CoarseMotion,
    own: CoarseMotion,
    rounds: int,
    patience: int,
    random: np.random.Generator,
    budget: Budget,
) -> CoarseMotion:
    """After so many ``rounds``, or ``patience`` in a row that end no sooner. ``own`` has each arm's motion alone."""
    idle = 0
    for _ in range(rounds):
        if motion.ends.max() <= own.ends.max() or idle == patience or budget.is_spent:
            break
        budget.report("re-routing the arm that holds up the end")
        trials = problem.in_threads(
            functools.partial(_replan_last_arm, motion, own), range(PRIORITIES.neighbourhoods), random
        )
        best = min([motion, *filter(None, trials)], key=lambda one: one.cost)
        idle = 0 if best.ends.max() < motion.ends.max() else idle + 1
        motion = best
    return motion


def _replan_last_arm(motion: CoarseMotion, own: CoarseMotion, editor: MotionEditor, kind: int) -> CoarseMotion | None:
    """Trial 0 keeps all the others' motions, and the rest let the last arm go ahead of some."""
    trial, arms = motion.copy(), list(range(len(motion.ends)))
    last = int(editor.random.choice(np.flatnonzero(motion.ends == motion.ends.max())))
    trial.take(own, last, editor.slices[last])
    blockers = [arm for arm in arms if arm != last and editor.meets(trial, last, arm)]
    chosen = editor.random.permutation(blockers)[: editor.random.integers(kind, PRIORITIES.most_blockers + 1)].tolist()
    again = [last, *chosen]
    if fit_in(editor, trial, own, again, [arm for arm in arms if arm not in again]) is not None:
        trial, again = motion.copy(), [*blockers, last]
    shorten_arms(editor, trial, again, PRIORITIES.neighbourhood_shortcuts)
    return trial


def shorten_arms(editor: MotionEditor, motion: CoarseMotion, arms: list[int], tries: int) -> None:
    """Shortcuts for each of some ``arms`` that is free, among all the others."""
    for arm in arms:
        if arm in editor.problem.free:
            editor.shorten(motion, arm, editor.selection([arm], range(len(motion.ends))), tries)


def remove_needless_detours(editor: MotionEditor, motion: CoarseMotion, own: CoarseMotion, tries: int) -> None:
    """Takes back each detour that a late start can replace without holding up the end, and smooths the others."""
    arms = range(len(motion.ends))
    for arm in np.argsort(motion.ends, kind="stable").tolist():
        trial = motion.copy()
        if delay_until_free(editor, trial, own, arm, editor.selection([arm], arms), int(motion.ends.max())):
            motion.take(trial, arm, editor.slices[arm])
        else:
            shorten_arms(editor, motion, [arm], tries)
