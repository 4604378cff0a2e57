"""Finds the fastest real timings for an order, by trying tactics until one comes near the relaxation's estimate."""

import itertools
from collections.abc import Iterator, Sequence

from planners.budget import Budget
from planners.coordination.ordering.branch_and_bound import Candidate
from planners.coordination.ordering.relaxation import Relaxation
from planners.coordination.ordering.settings import ORDERING
from planners.coordination.scheduling.arm_timing import ArmTiming
from planners.coordination.scheduling.delayed_approach import Approach, DelayedApproach
from planners.coordination.scheduling.following import Following
from planners.coordination.scheduling.schedule import Schedule, Tactic
from planners.coordination.scheduling.settings import APPROACH, FOLLOWING

_APPROACHES = [Approach(share, window) for window in APPROACH.windows for share in APPROACH.speed_shares]
_ROUNDING = 1e-5


def find_first_schedule(
    arms: Sequence[ArmTiming],
    relaxation: Relaxation,
    candidate: Candidate,
    ceiling: float,
    most_tactics: int | None = None,
) -> Schedule | None:
    """The best of the plain tactics, if any is under ``ceiling`` seconds. The smoother come first."""
    order, aim = candidate.order, candidate.estimate.duration
    best: Schedule | None = None
    tactics: list[tuple[Tactic, float]] = [
        (DelayedApproach(), 1.0),
        (Following(FOLLOWING.foresight), FOLLOWING.handicap),
        (Following(), FOLLOWING.handicap),
        (Following(speed_share=FOLLOWING.slow_share), 1 / FOLLOWING.slow_share),
    ]
    for tactic, handicap in tactics[:most_tactics]:
        if best and best.cost < aim * handicap * (1 + ORDERING.worthwhile_gain):
            break
        limit = best.cost * (1 - ORDERING.worthwhile_gain) if best else ceiling
        best = (
            tactic.schedule(arms, relaxation, order, min(limit, APPROACH.hopeless_ratio * handicap * aim + _ROUNDING))
            or best
        )
    return best


def tune_schedule(
    arms: Sequence[ArmTiming], relaxation: Relaxation, schedule: Schedule, aim: float, budget: Budget
) -> Schedule:
    """Tries other approaches to closed gates until it is near ``aim``: at every region alike, then at one at a time."""
    best = schedule
    delayed = schedule if isinstance(schedule.tactic, DelayedApproach) else None

    def tactics() -> Iterator[DelayedApproach]:
        yield from map(DelayedApproach, _APPROACHES[1:])
        regions = [schedule.order.conflicts[index].name for index in delayed.gave_way] if delayed else []
        for approach, region in itertools.product(_APPROACHES, regions):
            assert delayed and isinstance(delayed.tactic, DelayedApproach)
            if approach != delayed.tactic.approach(region):
                yield delayed.tactic.changed(region, approach)

    affordable = min(
        max(APPROACH.tuned_regions // max(len(relaxation.conflicts), 1), APPROACH.fewest_tunings), APPROACH.most_tunings
    )
    for tactic in itertools.islice(tactics(), affordable):
        if best.cost < aim * (1 + ORDERING.worthwhile_gain) or budget.is_spent:
            break
        limit = delayed.cost - _ROUNDING if delayed else 1.1 * best.cost
        if found := tactic.schedule(arms, relaxation, schedule.order, limit):
            delayed, best = found, min(best, found, key=lambda one: one.cost)
    return best
