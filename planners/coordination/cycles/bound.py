"""Times that no safe motion along a program's paths can beat, in any order, whether that repeats or not.

They rest on proved collision alone, and never see the plan.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planners.budget import Budget
from planners.coordination.cycles.offsets import OffsetSearch
from planners.coordination.cycles.period import PeriodGraph
from planners.coordination.cycles.rules import Conflict, Rule, unroll_rules
from planners.coordination.verification.lower_bound import compute_s_curve_bound
from planners.program import repeat_edges
from planners.timing.legs import ProgramTiming
from planners.timing.solver import LIMIT_MARGIN
from sim.motion.chained_law import ChainedLaw
from sim.motion.trajectory import TimeLaw

_GATES_SEARCHED = 12
_SEARCH_SECONDS = 0.15
"""For each arm."""
_HEIGHTS = (2, 1, 0)
_ROUNDS = 2


class Bounds(NamedTuple):
    """In seconds: on the whole ``duration``, and on the mean ``period`` of a program that went on for ever."""

    duration: float
    period: float


def compute_lower_bounds(
    alone: Sequence[ProgramTiming], rules: Sequence[Rule], certain: Sequence[Conflict], cycles: int, budget: Budget
) -> Bounds:
    """Less twice the estimated error of the legs' own timings."""
    soonest = [_soonest(timing, 1) for timing in alone]
    graph = PeriodGraph(soonest, rules, certain, cycles > 1, most_gates=_GATES_SEARCHED)
    if cycles == 1:
        search = OffsetSearch(graph, 0, _SEARCH_SECONDS * len(alone), budget)
        for order in search:
            search.ceiling = order.estimate.period - 1e-4
        found = [Bounds(search.bound, search.bound)]
    else:
        found = [_by_forced_order(alone, graph, rules, cycles), *(_by_queue(soonest, one, cycles) for one in certain)]
    found += [Bounds(cycles * seconds, seconds) for seconds in map(_own_cycle, alone)]
    slack = max((leg.profile.slack for timing in alone for leg in timing.legs if leg.profile), default=0.0)
    return Bounds(*(np.max(found, axis=0) * (1 - 2 * slack - 2 * LIMIT_MARGIN)).tolist())


def _soonest(timing: ProgramTiming, cycles: int) -> ChainedLaw:
    return ChainedLaw.of(
        [leg.soonest for leg in timing.legs] * cycles, repeat_edges(timing.path.routine.leg_edges, cycles)
    )


def _own_cycle(timing: ProgramTiming) -> float:
    legs = zip(timing.path.routine.legs, timing.legs, strict=True)
    return sum(max(own.soonest.duration, compute_s_curve_bound(leg.arm, own)) for leg, own in legs)


def _by_forced_order(alone: Sequence[ProgramTiming], graph: PeriodGraph, rules: Sequence[Rule], cycles: int) -> Bounds:
    """One side of a conflict must lead by some height, if for the other to lead there would be a deadlock.

    Only heights of 0 or more are taken, so that no such argument goes by a cycle before the first or after the last.
    """
    heights, applies = np.zeros((len(graph.conflicts), 2), dtype=np.int64), np.zeros((len(graph.conflicts), 2), bool)
    for _, conflict, side in itertools.product(range(_ROUNDS), range(len(heights)), range(2)):
        for height in _HEIGHTS:
            if not applies[conflict, side] or height < heights[conflict, side]:
                trial_heights, trial_applies = heights.copy(), applies.copy()
                trial_heights[conflict, 1 - side], trial_applies[conflict, 1 - side] = -height, True
                if graph.with_heights(trial_heights, trial_applies, at_least=1e5):
                    break
                heights[conflict, side], applies[conflict, side] = height, True
    forced = [
        Rule(graph.conflicts[k].sides[side], int(heights[k, side]), "") for k, side in np.argwhere(applies).tolist()
    ]
    whole = PeriodGraph(
        [_soonest(one, cycles) for one in alone], unroll_rules([*rules, *forced], cycles), [], False, 0, _GATES_SEARCHED
    )
    once, steady = whole.estimate(np.empty(0, dtype=np.int64)), graph.with_heights(heights, applies)
    return Bounds(once.period if once else 0.0, steady.period if steady else 0.0)


def _by_queue(soonest: Sequence[TimeLaw], conflict: Conflict, cycles: int) -> Bounds:
    """A gate for each order marks out a stretch of each arm's path, and the two are never in theirs at once."""
    first, second = conflict.first, conflict.second
    if (first.leader, first.follower) != (second.follower, second.leader) or first.leader == first.follower:
        return Bounds(0.0, 0.0)
    leaves, enters = {}, {}
    for leader, follower, release, stop in (first, second):
        opens, reaches = soonest[leader].time_at(release), soonest[follower].time_at(stop)
        costliest = (opens - reaches).argmax()
        leaves[leader], enters[follower] = opens[costliest], reaches[costliest]
    if any(leaves[arm] <= enters[arm] for arm in leaves):
        return Bounds(0.0, 0.0)
    period = sum(leaves.values()) - sum(enters.values())
    return Bounds(
        min(enters.values()) + cycles * period + min(soonest[arm].duration - leaves[arm] for arm in leaves), period
    )
