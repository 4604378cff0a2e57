"""Finds the fastest real timings for an order, by trying tactics until one comes near the relaxation's estimate."""

import itertools
from collections.abc import Iterator, Sequence

from planners.budget import Budget
from planners.coordination.ordering.branch_and_bound import Candidate
from planners.coordination.ordering.order_selection import WORTHWHILE
from planners.coordination.ordering.relaxation import Relaxation
from planners.coordination.scheduling.arm_timing import ArmTiming
from planners.coordination.scheduling.delayed_approach import SPEED_SHARES, WINDOWS, Approach, DelayedApproach
from planners.coordination.scheduling.following import HANDICAP, Following
from planners.coordination.scheduling.schedule import Schedule, Tactic
from planners.coordination.scheduling.waiting import Stopping

_HOPELESS = 1.5
"""A tactic is given up when it takes this many times as long as it should."""
_FORESIGHT = 0.08
"""Seconds: enough to see past the steps of a boundary that is known only on the grid."""
_SLOWER_FOLLOWING = (0.7, 0.4, 0.2, 0.08)
_APPROACHES = [Approach(share, window) for window in WINDOWS for share in SPEED_SHARES]
_FEWEST_TUNINGS, _MOST_TUNINGS, _TUNED_REGIONS = 18, 120, 1200
"""Each attempt times every region, so a large cell gets fewer."""
_ROUNDING = 1e-5


def find_first_schedule(
    arms: Sequence[ArmTiming],
    relaxation: Relaxation,
    candidate: Candidate,
    ceiling: float,
    most_tactics: int | None = None,
) -> Schedule | None:
    """The best of the plain tactics, if any is under ``ceiling`` seconds. The calmer come first."""
    order, aim = candidate.order, candidate.estimate.duration
    best: Schedule | None = None
    for tactic, slowness in itertools.islice(_plain_tactics(), most_tactics):
        if best and best.cost < aim * slowness * (1 + WORTHWHILE):
            break
        limit = best.cost * (1 - WORTHWHILE) if best else ceiling
        if not isinstance(tactic, Stopping):
            limit = min(limit, _HOPELESS * slowness * aim + _ROUNDING)
        best = tactic.schedule(arms, relaxation, order, limit) or best
    return best


def _plain_tactics() -> Iterator[tuple[Tactic, float]]:
    """Each with how many times as long as the relaxation a schedule must take, for it to be worth a try."""
    yield DelayedApproach(), 1.0
    yield Following(foresight=_FORESIGHT), HANDICAP
    yield Following(), HANDICAP
    yield Stopping(), 1.05
    for share in _SLOWER_FOLLOWING:
        yield Following(share), 1 / share


def tune_schedule(
    arms: Sequence[ArmTiming], relaxation: Relaxation, schedule: Schedule, aim: float, budget: Budget
) -> Schedule:
    """Tries other approaches to closed gates until it is near ``aim``: at every region alike, then at one at a time."""
    best = schedule
    hanging = schedule if isinstance(schedule.tactic, DelayedApproach) else None

    def tactics() -> Iterator[DelayedApproach]:
        yield from map(DelayedApproach, _APPROACHES[1:])
        regions = [schedule.order.conflicts[index].name for index in hanging.gave_way] if hanging else []
        for approach, region in itertools.product(_APPROACHES, regions):
            assert hanging and isinstance(hanging.tactic, DelayedApproach)
            if approach != hanging.tactic.approach(region):
                yield hanging.tactic.changed(region, approach)

    affordable = min(max(_TUNED_REGIONS // max(len(relaxation.conflicts), 1), _FEWEST_TUNINGS), _MOST_TUNINGS)
    for tactic in itertools.islice(tactics(), affordable):
        if best.cost < aim * (1 + WORTHWHILE) or budget.is_spent:
            break
        limit = hanging.cost - _ROUNDING if hanging else 1.1 * best.cost
        if found := tactic.schedule(arms, relaxation, schedule.order, limit):
            hanging, best = found, min(best, found, key=lambda one: one.cost)
    return best
