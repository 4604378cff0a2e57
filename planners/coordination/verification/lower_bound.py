"""Times that no safe motion along the paths can beat, in any order, whether that order repeats or not.

They rest on proved collision alone, and never on the plan.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from planners.budget import Budget
from planners.coordination.conflicts.rules import Conflict, Rule, unroll_rules
from planners.coordination.ordering.branch_and_bound import OrderSearch
from planners.coordination.ordering.passing_order import PassingOrder
from planners.coordination.ordering.period_graph import PeriodGraph
from planners.coordination.ordering.relaxation import Relaxation
from planners.coordination.ordering.settings import ORDERING
from planners.coordination.ordering.shared_zone import find_best_queue
from planners.coordination.verification.settings import LOWER_BOUND
from planners.program import Program, repeat_edges
from planners.timing.joint_rates import least_time
from planners.timing.legs import ProgramTiming
from planners.timing.nominal import Timing
from planners.timing.solver import LIMIT_MARGIN
from sim.model.arm import Arm
from sim.motion.chained_law import ChainedLaw
from sim.motion.trajectory import TimeLaw


class LowerBound(NamedTuple):
    """In seconds: on the whole ``duration``, and on the mean ``period`` of a program that went on for ever."""

    duration: float
    period: float


def compute_lower_bound(
    program: Program, alone: Sequence[ProgramTiming], rules: Sequence[Rule], certain: Sequence[Any], budget: Budget
) -> LowerBound:
    """Return the best of several bounds, less twice the estimated error of the legs' own timings."""
    cycles = program.cycles
    soonest = [one.legs[0].soonest if program.has_single_moves else _chain_soonest_laws(one, 1) for one in alone]
    if program.has_single_moves:
        seconds = _bound_single_moves(Relaxation(certain, soonest), budget) if certain else 0.0
        found = [LowerBound(seconds, seconds)]
    elif cycles == 1:
        graph = PeriodGraph(soonest, rules, certain, False, most_gates=LOWER_BOUND.gates_searched)
        search = OrderSearch(graph, graph.count_nodes(LOWER_BOUND.seconds_per_arm * len(alone)), budget=budget)
        search.find_best()
        found = [LowerBound(search.bound, search.bound)]
    else:
        graph = PeriodGraph(soonest, rules, certain, True, most_gates=LOWER_BOUND.gates_searched)
        found = [_bound_by_forced_order(alone, graph, rules, cycles)]
        found += [_bound_by_queue(soonest, conflict, cycles) for conflict in certain]
    slack = max((leg.profile.slack for timing in alone for leg in timing.legs if leg.profile), default=0.0)
    share = 1 - 2 * slack - 2 * LIMIT_MARGIN
    own_cycle = max(_bound_own_cycle(timing, share) for timing in alone)
    duration, period = (share * np.max(found, axis=0)).tolist()
    return LowerBound(max(duration, cycles * own_cycle), max(period, own_cycle))


def _bound_single_moves(relaxation: Relaxation, budget: Budget) -> float:
    search = OrderSearch(relaxation, ORDERING.small_search)
    search.find_best()
    of_the_queue = 0.0 if search.is_finished else find_best_queue(relaxation).bound
    if of_the_queue <= search.bound:  # the arms do not simply queue, so more branching may pay
        search.nodes_left, search.budget = relaxation.count_nodes(1.0), budget
        search.find_best()
    return max(search.bound, of_the_queue)


def _bound_by_s_curves(arm: Arm, timing: Timing) -> float:
    """A bound under jerk limits: the sum of the slowest joint's S-curves from each corner of the path to the next."""
    if not (timing.profile and timing.profile.smooth):
        return 0.0
    rests = timing.path(np.concatenate([[0], timing.path.stops, [1]]))
    return sum(least_time(arm, *ends) for ends in itertools.pairwise(rests))


def _chain_soonest_laws(timing: ProgramTiming, cycles: int) -> ChainedLaw:
    return ChainedLaw.of(
        [leg.soonest for leg in timing.legs] * cycles, repeat_edges(timing.path.routine.leg_edges, cycles)
    )


def _bound_own_cycle(timing: ProgramTiming, share: float) -> float:
    legs = zip(timing.path.routine.legs, timing.legs, strict=True)
    return sum(max(share * own.soonest.duration, _bound_by_s_curves(leg.arm, own)) for leg, own in legs)


def _bound_by_forced_order(
    alone: Sequence[ProgramTiming], graph: PeriodGraph, rules: Sequence[Rule], cycles: int
) -> LowerBound:
    """One side of a conflict must lead by some height, if for the other to lead there would be a deadlock.

    Only heights of 0 or more are taken, so that no such argument goes by a cycle before the first or after the last.
    """
    heights, applies = np.zeros((len(graph.conflicts), 2), dtype=np.int64), np.zeros((len(graph.conflicts), 2), bool)
    for _, conflict, side in itertools.product(range(LOWER_BOUND.rounds), range(len(heights)), range(2)):
        for height in LOWER_BOUND.heights:
            if not applies[conflict, side] or height < heights[conflict, side]:
                trial_heights, trial_applies = heights.copy(), applies.copy()
                trial_heights[conflict, 1 - side], trial_applies[conflict, 1 - side] = -height, True
                if graph.estimate_heights(trial_heights, trial_applies, at_least=1e5):
                    break
                heights[conflict, side], applies[conflict, side] = height, True
    forced = [
        Rule(graph.conflicts[k].gates[side], int(heights[k, side]), "") for k, side in np.argwhere(applies).tolist()
    ]
    whole = PeriodGraph(
        [_chain_soonest_laws(one, cycles) for one in alone],
        unroll_rules([*rules, *forced], cycles),
        [],
        False,
        0,
        LOWER_BOUND.gates_searched,
    )
    once, steady = whole.estimate(PassingOrder.undecided([])), graph.estimate_heights(heights, applies)
    return LowerBound(once.duration if once else 0.0, steady.duration if steady else 0.0)


def _bound_by_queue(soonest: Sequence[TimeLaw], conflict: Conflict, cycles: int) -> LowerBound:
    """A gate for each order marks out a stretch of each arm's path, and the two are never in theirs at once."""
    first, second = conflict.gates
    if (first.leader, first.follower) != (second.follower, second.leader) or first.leader == first.follower:
        return LowerBound(0.0, 0.0)
    leaves, enters = {}, {}
    for leader, follower, release, stop in (first, second):
        opens, reaches = soonest[leader].time_at(release), soonest[follower].time_at(stop)
        costliest = (opens - reaches).argmax()
        leaves[leader], enters[follower] = opens[costliest], reaches[costliest]
    if any(leaves[arm] <= enters[arm] for arm in leaves):
        return LowerBound(0.0, 0.0)
    period = sum(leaves.values()) - sum(enters.values())
    return LowerBound(
        min(enters.values()) + cycles * period + min(soonest[arm].duration - leaves[arm] for arm in leaves), period
    )
