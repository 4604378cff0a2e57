"""Tries promising orders with real timings, and finds the order and the tactic that are then fastest."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from planners.budget import Budget
from planners.checks.sizes import INTERLOCKED_MOTION
from planners.coordination.conflicts.gate_selection import reduce_gates
from planners.coordination.conflicts.rules import Conflict, Rule
from planners.coordination.full_cover.settings import TRIALS
from planners.coordination.job_shop import JobShop, Motion, Tactic
from planners.coordination.ordering.order_selection import list_promising_orders
from planners.coordination.ordering.passing_order import PassingOrder
from planners.coordination.ordering.settings import ORDERING
from planners.program import compute_mean_period
from sim.errors import InfeasibleError


class Trial(NamedTuple):
    """An ``order``, its ``rules`` for one cycle, and a ``tactic``. Their ``motion`` settles to a ``period``."""

    order: PassingOrder[Conflict]
    rules: Sequence[Rule]
    tactic: Tactic
    period: float
    motion: Motion


def find_best_trial(shop: JobShop, conflicts: Sequence[Conflict], budget: Budget) -> Trial | None:
    """Return None if no order is found in which the arms all get through."""
    exact = shop.build_graph(conflicts)
    seconds = exact.durations.max() * len(shop.arms) * (TRIALS.settling_cycles if shop.repeats else 1)
    affordable = np.clip(TRIALS.affordable_seconds // max(seconds, 1.0), TRIALS.fewest_orders, TRIALS.most_orders)
    best: Trial | None = None
    tried = set[bytes]()
    for order in itertools.islice(_list_orders(shop, conflicts, budget), TRIALS.most_candidates):
        estimate, ceiling = exact.estimate(order), best.period * (1 - ORDERING.worthwhile_gain) if best else math.inf
        if estimate and estimate.duration < ceiling and order.choices.tobytes() not in tried:
            best = _try_tactics(shop, order, estimate.duration, ceiling) or best
            tried.add(order.choices.tobytes())
        is_ideal = best is not None and best.period * (1 - ORDERING.worthwhile_gain) < exact.durations.max()
        if best and (len(tried) >= affordable or budget.is_spent or is_ideal):
            break
    return _run_until_settled(shop, best) if best and shop.repeats else best


def find_best_trial_with_few_gates(
    shop: JobShop, conflicts: Sequence[Conflict], most: int, budget: Budget
) -> Trial | None:
    """`find_best_trial`, with up to ``most`` gates at each conflict."""
    best = find_best_trial(shop, [reduce_gates(one, most, shop.alone, shop.alone) for one in conflicts], budget)
    # Which gates are best depends on how the arms move, and they do not move as they would alone.
    guide = None if shop.repeats else find_best_trial(shop, conflicts, budget)
    for _ in range(TRIALS.reselections):
        if guide is None:
            break
        laws = guide.motion.laws
        for arriving in (shop.alone, laws):
            found = find_best_trial(shop, [reduce_gates(one, most, laws, arriving) for one in conflicts], budget)
            best = min(filter(None, (best, found)), key=lambda trial: trial.period, default=None)
        guide = None if best is guide or budget.is_spent else best
    return best


def rerun_trial(shop: JobShop, trial: Trial) -> Trial:
    """The same order, with the timings of another ``shop``. Raises `InfeasibleError` if they cannot keep it."""
    if (again := _try_tactics(shop, trial.order, 0.0, math.inf)) is None:
        raise InfeasibleError("no timing was found that keeps the order")
    return _run_until_settled(shop, again) if shop.repeats else again


def _list_orders(shop: JobShop, conflicts: Sequence[Conflict], budget: Budget) -> Iterator[PassingOrder]:
    headway = _estimate_braking_cost(shop) if shop.mode.interlocked else 0.0
    reaches = (0, max(len(shop.arms) - 2, 1)) if shop.repeats else (0,)
    return list_promising_orders(
        [shop.build_graph(conflicts, headway, TRIALS.gates_searched, one) for one in reaches], budget
    )


def _estimate_braking_cost(shop: JobShop) -> float:
    """Return the seconds that stopping typically costs an arm: half the time that it takes to get up to speed."""
    legs = [leg for arm in shop.arms for leg in arm.cycle if leg.profile]
    rises = [leg.alone.t[np.argmax(leg.alone.speed > 0.9 * np.median(np.sqrt(leg.fastest)))] for leg in legs]
    return float(np.mean(rises or [0.0])) / 2


def _list_tactics(shop: JobShop) -> Sequence[Tactic]:
    if shop.mode.interlocked:
        return ["interlocks"]
    if shop.mode.method != "optimal":
        return ["waiting at rest"]
    seconds = max(shop.program.cycles, TRIALS.settling_cycles) * max(law.duration for law in shop.alone)
    can_roll_out = seconds <= INTERLOCKED_MOTION.seconds and all(arm.can_stop for arm in shop.arms)
    return ["delayed approach", "interlocks"] if can_roll_out else ["delayed approach"]


def _try_tactics(shop: JobShop, order: PassingOrder[Conflict], aim: float, ceiling: float) -> Trial | None:
    """Try each in turn until the period comes near the ``aim``. Return None unless one is under the ``ceiling``."""
    chosen = zip(order.conflicts, order.choices.tolist(), strict=True)
    rules = [*shop.rules, *(rule for conflict, offset in chosen for rule in conflict.list_rules(offset))]
    ahead = _count_cycles_ahead(rules)
    cycles = TRIALS.settling_cycles + ahead if shop.repeats else 1
    best = None
    for tactic in _list_tactics(shop):
        if motion := shop.run(rules, tactic, cycles):
            period = compute_mean_period(motion.rough_laws, cycles, cycles - ahead)
            if period < ceiling:
                best, ceiling = Trial(order, rules, tactic, period, motion), period * (1 - ORDERING.worthwhile_gain)
            if period < aim * (1 + 2 * ORDERING.worthwhile_gain):
                break
    return best


def _run_until_settled(shop: JobShop, trial: Trial) -> Trial:
    ahead = _count_cycles_ahead(trial.rules)
    while (last := trial.motion.cycles - ahead) < TRIALS.most_cycles:
        before = compute_mean_period(trial.motion.rough_laws, trial.motion.cycles, last - 1)
        if abs(before - trial.period) <= TRIALS.settled_drift * before:
            break
        if not (motion := shop.run(trial.rules, trial.tactic, 2 * last + ahead)):
            break
        trial = trial._replace(period=compute_mean_period(motion.rough_laws, motion.cycles, 2 * last), motion=motion)
    return trial


def _count_cycles_ahead(rules: Sequence[Rule]) -> int:
    """So many of a run's last cycles lack a later one that they would wait for."""
    return max([0, *(-rule.height for rule in rules)])
