"""Runs an order through its cycles with real timings, and finds the order and the tactic that are then fastest."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from planners.budget import Budget
from planners.coordination.cycles.offsets import OffsetSearch, Order, count_nodes
from planners.coordination.cycles.period import PeriodGraph
from planners.coordination.cycles.rules import Conflict, Rule, unroll_rules
from planners.coordination.cycles.timed import schedule_by_the_clock
from planners.coordination.interlocking.interlock_order import time_to_brake
from planners.coordination.interlocking.rollout import STEP, Rollout, roll_out
from planners.coordination.ordering.order_selection import WORTHWHILE
from planners.coordination.scheduling.chain_timing import ChainTiming
from planners.program import compute_mean_period
from planners.protocol import Gates
from sim.motion.trajectory import TimeLaw

Tactic = float | Literal["waiting", "interlocked"]
"""Hanging back, to meet a closed gate at that share of full speed; waiting only at rest; or going by interlocks."""
AT_REST: Sequence[Tactic] = ("waiting",)
BY_INTERLOCKS: Sequence[Tactic] = ("interlocked",)
BY_THE_CLOCK: Sequence[Tactic] = (1.0, 0.6, 0.0, "interlocked")

SETTLING_CYCLES, _MOST_CYCLES = 5, 20
"""Cycles of a trial. The best order's is made longer while its period still drifts by more than `_DRIFT` a cycle."""
_DRIFT = 5e-4
_GATES_SEARCHED = 12
_SEARCH_SECONDS = 0.25
"""For each arm."""
_RIVAL_SECONDS = 1.5
_FEWEST_ORDERS, _MOST_ORDERS, _AFFORDABLE = 2, 8, 400.0
"""Orders are run for about so many seconds of an arm's motion in all."""
_MOST_FAILURES = 12
_JUST_SHORT = 1e-12
"""An interlock opens once its leader has passed the release, and a leader may go no further than a step's end."""


@dataclass(frozen=True, eq=False)
class CyclicMotion:
    """A motion that keeps some ``rules``, which are unrolled: ``timed`` laws, or interlocked arms' ``rollout``."""

    rules: Sequence[Rule]
    timed: Sequence[TimeLaw] = ()
    rollout: Rollout | None = None

    @functools.cached_property
    def laws(self) -> Sequence[TimeLaw]:
        return self.rollout.laws if self.rollout else self.timed

    @functools.cached_property
    def rough_laws(self) -> Sequence[TimeLaw]:
        """To a step. A rollout's exact laws take as long again as it did."""
        if self.rollout is None:
            return self.timed
        return [TimeLaw.through(STEP * np.arange(len(s)), s) for s in self.rollout.progress]


class CyclicOrder(NamedTuple):
    """One cycle's ``rules``, and a ``tactic``. In a ``trial`` of so many ``cycles`` they settle to a ``period``."""

    rules: Sequence[Rule]
    tactic: Tactic
    period: float
    trial: CyclicMotion
    cycles: int


@dataclass(frozen=True, eq=False)
class CyclicJobShop:
    """One cycle of the ``arms``, the ``rules`` that always hold, and the ``tactics`` that may be used."""

    arms: Sequence[ChainTiming]
    rules: Sequence[Rule]
    repeats: bool
    tactics: Sequence[Tactic]

    def best_choice(self, conflicts: Sequence[Conflict], budget: Budget) -> CyclicOrder | None:
        """None if no order is found in which the arms all get through."""
        exact = PeriodGraph([arm.alone for arm in self.arms], self.rules, conflicts, self.repeats)
        seconds = exact.durations.max() * len(self.arms) * (SETTLING_CYCLES if self.repeats else 1)
        affordable = np.clip(_AFFORDABLE // max(seconds, 1.0), _FEWEST_ORDERS, _MOST_ORDERS)
        best: CyclicOrder | None = None
        tried = 0
        for order in itertools.islice(self._orders(conflicts, budget), _MOST_ORDERS + _MOST_FAILURES):
            estimate, ceiling = exact.estimate(order.offsets), best.period * (1 - WORTHWHILE) if best else math.inf
            if estimate and estimate.period < ceiling:
                best = self._tuned([*self.rules, *order.rules(conflicts)], estimate.period, ceiling) or best
                tried += 1
            if best and (
                tried >= affordable or budget.is_spent or best.period * (1 - WORTHWHILE) < exact.durations.max()
            ):
                break
        return self._settled(best) if best and self.repeats else best

    def run(self, rules: Sequence[Rule], tactic: Tactic, cycles: int) -> CyclicMotion | None:
        """Each arm does everything as soon as the rules allow."""
        arms, all_rules = [replace(arm, cycles=cycles) for arm in self.arms], unroll_rules(rules, cycles)
        gates = [rule.gates for rule in all_rules]
        if tactic != "interlocked":
            laws = schedule_by_the_clock(arms, gates, None if tactic == "waiting" else tactic)
            return CyclicMotion(all_rules, laws) if laws else None
        rollout = roll_out(arms, list(map(_as_interlocks, gates)), [0] * len(arms))
        return CyclicMotion(all_rules, rollout=rollout) if rollout else None

    def _orders(self, conflicts: Sequence[Conflict], budget: Budget) -> Iterator[Order]:
        """The best that a search finds, and then its rivals. A wider search may let one arm get cycles ahead."""
        alone, headway = [arm.alone for arm in self.arms], 0.0
        if self.tactics == BY_INTERLOCKS and (legs := [leg for arm in self.arms for leg in arm.cycle if leg.profile]):
            headway = time_to_brake(legs)
        graph = PeriodGraph(alone, self.rules, conflicts, self.repeats, headway, _GATES_SEARCHED)
        found, searches = list[Order](), list[OffsetSearch]()
        for reach in (0, max(len(alone) - 2, 1)) if self.repeats else (0,):
            searches.append(search := OffsetSearch(graph, reach, _SEARCH_SECONDS * len(alone), budget))
            search.nodes_left *= 1 if found else 4  # there is nothing to fall back on yet
            search.ceiling = min((order.estimate.period for order in found), default=math.inf) * (1 - WORTHWHILE)
            for order in search:
                found.append(order)
                search.ceiling = order.estimate.period * (1 - WORTHWHILE / 2)
        yield from reversed(found[-1:])
        rivals = found[:-1]
        for search in searches[:1] if len(searches) > 1 and found and _is_narrow(found[-1]) else searches[-1:]:
            search.ceiling, search.nodes_left = math.inf, min(20 * len(conflicts), count_nodes(graph, _RIVAL_SECONDS))
            rivals += itertools.islice(search, _MOST_ORDERS + _MOST_FAILURES)
        yield from sorted(rivals, key=lambda order: order.estimate[:2])

    def _settled(self, choice: CyclicOrder) -> CyclicOrder:
        ahead = _cycles_ahead(choice.rules)
        while (last := choice.cycles - ahead) < _MOST_CYCLES:
            before = compute_mean_period(choice.trial.rough_laws, choice.cycles, last - 1)
            cycles = 2 * last + ahead
            if abs(before - choice.period) <= _DRIFT * before or not (
                trial := self.run(choice.rules, choice.tactic, cycles)
            ):
                break
            choice = choice._replace(
                period=compute_mean_period(trial.rough_laws, cycles, 2 * last), trial=trial, cycles=cycles
            )
        return choice

    def _tuned(self, rules: Sequence[Rule], aim: float, ceiling: float) -> CyclicOrder | None:
        """Tries the tactics in turn until one comes near the ``aim``. None unless one is under the ``ceiling``."""
        ahead = _cycles_ahead(rules)
        cycles = SETTLING_CYCLES + ahead if self.repeats else 1
        best = None
        for tactic in self.tactics:
            if tactic == "interlocked" and not all(arm.can_stop for arm in self.arms):
                continue
            if trial := self.run(rules, tactic, cycles):
                period = compute_mean_period(trial.rough_laws, cycles, cycles - ahead)
                if period < ceiling:
                    best, ceiling = CyclicOrder(rules, tactic, period, trial, cycles), period * (1 - WORTHWHILE)
                if period < aim * (1 + 2 * WORTHWHILE):
                    break
        return best


def _cycles_ahead(rules: Sequence[Rule]) -> int:
    """So many of a run's last cycles lack a later one that they would wait for."""
    return max([0, *(-rule.height for rule in rules)])


def _is_narrow(order: Order) -> bool:
    return bool(np.isin(order.offsets, (0, 1)).all())


def _as_interlocks(gates: Gates) -> Gates:
    return gates._replace(release=gates.release - _JUST_SHORT)
