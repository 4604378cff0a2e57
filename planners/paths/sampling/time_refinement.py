"""Bends one arm's way to suit its true dynamics, which a draft's cost knows nothing of.

Drawing in an elbow lightens the shoulder's load, and one joint's braking can drive another. So each joint's motion is
bent in turn into a C or an S, and a bend is kept if the path's true timing is then shorter.
"""

import itertools
from collections.abc import Callable

import numpy as np

from planners.budget import Budget
from planners.paths.sampling.draft import Draft
from planners.paths.sampling.router import Router

_SIZES = (1.2, 0.5)
"""Steps: of the bends in one pass over the joints, and in the next."""
_WORTHWHILE = 0.998
"""Smaller gains may be only the timing's own error."""
_PUSHES = 4
_MOST_REPEATS = 4


def refine_for_time(
    router: Router, draft: Draft, arm: int, duration: Callable[[Draft], float], passes: int, budget: Budget
) -> Draft:
    """``duration`` gives the true seconds of the arm's path in a draft."""
    columns, pace, selection = router.slices[arm], router.problem.pace, router.selection([arm])
    best, joints = duration(draft), np.eye(columns.stop - columns.start)
    for size in itertools.islice(itertools.cycle(_SIZES), passes):
        before = best
        for wave, joint in itertools.product(np.eye(2), joints):
            if budget.is_spent:
                return draft
            bend = size * np.outer(wave, joint)
            for attempt in range(_MOST_REPEATS):
                trial = draft.bent(arm, columns, pace, bend)
                if (
                    router.push_free(trial, arm, selection, _PUSHES)
                    and (seconds := duration(trial)) < _WORTHWHILE * best
                ):
                    draft, best, bend = trial, seconds, bend * 1.5
                elif attempt:
                    break
                else:
                    bend = -bend
        if best > 0.98 * before:
            break
    return draft
