"""Deforms one arm's path to suit its true dynamics, which a motion's cost knows nothing of.

Drawing in an elbow lightens the shoulder's load, and one joint's braking can drive another. So each joint's motion is
bent in turn into a C or an S, and a bend is kept if the path's true timing is then shorter.
"""

import itertools
from collections.abc import Callable

import numpy as np

from planners.budget import Budget
from planners.paths.sampling.coarse_motion import CoarseMotion
from planners.paths.sampling.motion_editor import MotionEditor
from planners.paths.sampling.settings import TIME_REFINEMENT


def refine_for_time(
    editor: MotionEditor,
    motion: CoarseMotion,
    arm: int,
    duration: Callable[[CoarseMotion], float],
    passes: int,
    budget: Budget,
) -> CoarseMotion:
    """``duration`` gives the true seconds of the arm's path in a motion."""
    columns, pace, selection = editor.slices[arm], editor.problem.pace, editor.selection([arm])
    best, joints = duration(motion), np.eye(columns.stop - columns.start)
    for size in itertools.islice(itertools.cycle(TIME_REFINEMENT.sizes), passes):
        before = best
        for wave, joint in itertools.product(np.eye(2), joints):
            if budget.is_spent:
                return motion
            bend = size * np.outer(wave, joint)
            for attempt in range(TIME_REFINEMENT.most_repeats):
                trial = motion.deform(arm, columns, pace, bend)
                if (
                    editor.push_free(trial, arm, selection, TIME_REFINEMENT.pushes)
                    and (seconds := duration(trial)) < TIME_REFINEMENT.worthwhile_ratio * best
                ):
                    motion, best, bend = trial, seconds, bend * 1.5
                elif attempt:
                    break
                else:
                    bend = -bend
        if best > 0.98 * before:
            break
    return motion
