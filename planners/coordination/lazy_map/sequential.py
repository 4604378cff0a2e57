"""A safe plan that needs no map, for when time is short: the arms move one at a time."""

import graphlib
from collections.abc import Sequence

from planners.coordination.conflicts.space import CoordinationSpace
from planners.coordination.scheduling.arm_timing import ArmTiming
from planners.coordination.verification.clearance import find_clearance_violations


def schedule_one_at_a_time(
    spaces: Sequence[CoordinationSpace], arms: Sequence[ArmTiming], clearance: float
) -> list[ArmTiming] | None:
    """None if there is no such order, because arms are in each other's way at their starts or their ends."""

    def may_lead(space: CoordinationSpace, first: int) -> bool:
        laws = [arms[arm].alone for arm in space.arms]
        laws[1 - first] = laws[1 - first].delayed(laws[first].duration)
        return not len(find_clearance_violations(space, laws, clearance))

    after = graphlib.TopologicalSorter({arm: list[int]() for arm in range(len(arms))})
    as_listed = [may_lead(space, 0) for space in spaces]
    for space, first_may_lead in zip(spaces, as_listed, strict=True):
        first, second = space.arms
        if not first_may_lead:
            after.add(first, second)
        if all(as_listed) or not may_lead(space, 1):
            after.add(second, first)
    try:
        turns = list(after.static_order())
    except graphlib.CycleError:
        return None
    timings, clock = [arm.copy_at_fastest() for arm in arms], 0.0
    for arm in turns:
        if timings[arm].duration:
            timings[arm].wait(0, clock)
            clock = timings[arm].duration
    return timings
