"""Chooses the passing order that is best for interlocked arms, and when each sets off.

The relaxation ranks the orders, with a headway that stands for the room to brake. The likely ones are then rolled out.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from planners.budget import Budget
from planners.coordination.interlocking.rollout import STEP, Rollout, roll_out
from planners.coordination.interlocking.zones import Zone, reduce_zone
from planners.coordination.ordering.branch_and_bound import OrderSearch
from planners.coordination.ordering.order_selection import find_best_order
from planners.coordination.ordering.passing_order import PassingOrder
from planners.coordination.ordering.relaxation import Relaxation
from planners.coordination.scheduling.arm_timing import ArmTiming
from planners.coordination.scheduling.smooth_timing import SmoothTiming
from planners.protocol import Gates

_RIVAL_NODES = 300
_MOST_RIVALS = 12
_AFFORDABLE_SECONDS = 600.0
"""Of arms' motion, rolled out for each kind of improvement. That takes about half a second."""
_SMOOTH_COST = 4
"""How many times as much a jerk-limited arm's seconds count."""
_FIRST_DELAYS = 5
_RESELECTIONS = 3


class InterlockOrder(NamedTuple):
    order: PassingOrder
    rollout: Rollout


def choose_interlock_order(
    arms: Sequence[ArmTiming], zones: Sequence[Zone], most: int | None, budget: Budget
) -> InterlockOrder | None:
    """With up to ``most`` gates in each zone. None if no order is found in which the arms all get through."""
    alone = [arm.alone for arm in arms]
    best = _best_order(
        arms, zones if most is None else [reduce_zone(zone, most, alone, alone) for zone in zones], budget
    )
    # Which gates are best depends on how the arms move, and they do not move as they would alone.
    guide = best if most is None else _best_order(arms, zones, budget)
    for _ in range(_RESELECTIONS if most is not None and guide else 0):
        assert guide is not None and most is not None
        laws = guide.rollout.laws
        for arriving in (alone, laws):
            found = _best_order(arms, [reduce_zone(zone, most, laws, arriving) for zone in zones], budget)
            best = min(filter(None, (best, found)), key=lambda choice: choice.rollout.duration, default=None)
        if best is None or best is guide or budget.is_spent:
            break
        guide = best
    return best and best._replace(rollout=_with_flying_starts(best.rollout, budget))


def _gates(order: PassingOrder) -> list[Gates]:
    return [region.gates[first] for region, first in zip(order.regions, order.first.tolist(), strict=True)]


def _best_order(arms: Sequence[ArmTiming], zones: Sequence[Zone], budget: Budget) -> InterlockOrder | None:
    alone, at_once = [arm.alone for arm in arms], [0] * len(arms)
    plain, likely = Relaxation(zones, alone), Relaxation(zones, alone, time_to_brake(arms))
    first = find_best_order(likely, "optimal", budget)
    if first is None or (rollout := roll_out(arms, _gates(first.order), at_once)) is None:
        return None
    best, tried = InterlockOrder(first.order, rollout), {first.order.first.tobytes()}

    def rivals() -> Iterator[PassingOrder]:
        search = OrderSearch(plain, "optimal", _RIVAL_NODES, best.rollout.duration, budget)
        yield from (candidate.order for candidate in itertools.islice(search, _MOST_RIVALS))
        flipped_from = None
        while best is not flipped_from:
            flipped_from = best
            yield from (best.order.flipped(zone) for zone in range(len(zones)))

    affordable = _affordable(best.rollout)
    for order in rivals():
        estimate, ceiling = plain.estimate(order), best.rollout.duration - STEP / 2
        if order.first.tobytes() not in tried and estimate and estimate.duration < ceiling:
            tried.add(order.first.tobytes())
            if rollout := roll_out(arms, _gates(order), at_once, ceiling):
                best = InterlockOrder(order, rollout)
        if len(tried) > affordable or budget.is_spent:
            break
    return best


def _affordable(rollout: Rollout) -> int:
    """A number of rollouts. It is counted, and not timed, so that a plan is the same on any machine."""
    weight = sum(_SMOOTH_COST if isinstance(arm, SmoothTiming) else 1 for arm in rollout.arms)
    return math.ceil(_AFFORDABLE_SECONDS / max(rollout.duration * weight, 1.0))


def time_to_brake(arms: Sequence[ArmTiming]) -> float:
    """What stopping typically costs an arm: half the time that it takes to reach most of its speed."""
    rises = [arm.alone.t[np.argmax(arm.alone.speed > 0.9 * np.median(np.sqrt(arm.fastest)))] for arm in arms]
    return float(np.mean(rises)) / 2


def _with_flying_starts(best: Rollout, budget: Budget) -> Rollout:
    """An arm that would stand at a gate may do better to set off late, and come to it moving. It wins a tie too."""
    affordable = _affordable(best)

    def tried(arm: int, start: int) -> bool:
        nonlocal best, affordable
        if start <= 0 or start == best.starts[arm] or affordable <= 0 or budget.is_spent:
            return False
        starts = [start if other == arm else own for other, own in enumerate(best.starts)]
        affordable -= 1
        found = roll_out(best.arms, best.gates, starts, best.duration + STEP / 2)
        if found and _cost(found) < _cost(best):
            best = found
            return True
        return False

    for arm in np.argsort(best.finishes, kind="stable").tolist():
        stride = round((best.finishes[arm] - best.arms[arm].alone.duration) / STEP / _FIRST_DELAYS)
        for multiple in range(_FIRST_DELAYS, 0, -1):
            if tried(arm, multiple * stride):
                break
        while (stride := stride // 2) > 1:
            if not tried(arm, best.starts[arm] + stride):
                tried(arm, best.starts[arm] - stride)
    return best


def _cost(rollout: Rollout) -> tuple[float, float, int]:
    return rollout.duration, float(rollout.finishes.sum().round(6)), -sum(rollout.starts)
