"""Delays the starts of interlocked arms, so that they come to their gates moving and do not stand there."""

import math

import numpy as np

from planners.budget import Budget
from planners.coordination.interlocking.rollout import STEP, Rollout, roll_out
from planners.coordination.interlocking.settings import FLYING_STARTS
from planners.coordination.scheduling.smooth_timing import SmoothTiming


def _count_affordable_rollouts(rollout: Rollout) -> int:
    """The work is counted, and not timed, so that a plan is the same on any machine."""
    weight = sum(FLYING_STARTS.jerk_limited_cost if isinstance(arm, SmoothTiming) else 1 for arm in rollout.arms)
    return math.ceil(FLYING_STARTS.affordable_seconds / max(rollout.duration * weight, 1.0))


def add_flying_starts(best: Rollout, budget: Budget) -> Rollout:
    """An arm that would stand at a gate may do better to set off late, and come to it moving. It wins a tie too."""
    affordable = _count_affordable_rollouts(best)

    def try_start(arm: int, start: int) -> bool:
        nonlocal best, affordable
        if start <= 0 or start == best.starts[arm] or affordable <= 0 or budget.is_spent:
            return False
        starts = [start if other == arm else own for other, own in enumerate(best.starts)]
        affordable -= 1
        found = roll_out(best.arms, best.gates, starts, best.duration + STEP / 2, best.lags)
        if found and _rank_rollout(found) < _rank_rollout(best):
            best = found
            return True
        return False

    for arm in np.argsort(best.finishes, kind="stable").tolist():
        stride = round((best.finishes[arm] - best.arms[arm].alone.duration) / STEP / FLYING_STARTS.first_delays)
        for multiple in range(FLYING_STARTS.first_delays, 0, -1):
            if try_start(arm, multiple * stride):
                break
        while (stride := stride // 2) > 1:
            if not try_start(arm, best.starts[arm] + stride):
                try_start(arm, best.starts[arm] - stride)
    return best


def _rank_rollout(rollout: Rollout) -> tuple[float, float, int]:
    return rollout.duration, float(rollout.finishes.sum().round(6)), -sum(rollout.starts)
