"""Chooses who passes first at each region, by best-first branch and bound."""

import heapq
import itertools
from collections.abc import Callable, Sequence

from planners.coordination.delays import shortfall
from planners.coordination.region import Gates, Region
from sim.motion.trajectory import TimeLaw

Scheduler = Callable[[Sequence[Gates]], Sequence[TimeLaw] | None]
"""The earliest timings that respect some gates, or None. More gates never make them earlier."""


def best_order(regions: Sequence[Region], schedule: Scheduler) -> Sequence[TimeLaw] | None:
    """The fastest timings that pass every region. A region is decided only once some timing runs into it."""
    queue: list[tuple[float, float, int, list[Gates], Sequence[TimeLaw]]] = []
    serial = itertools.count()

    def consider(passings: list[Gates]) -> None:
        if (laws := schedule(passings)) is not None:
            durations = [law.duration for law in laws]
            heapq.heappush(queue, (max(durations), sum(durations), next(serial), passings, laws))

    consider([])
    while queue:
        *_, passings, laws = heapq.heappop(queue)
        cost, worst = max(
            ((min(shortfall(region.gates(side), laws) for side in (0, 1)), k) for k, region in enumerate(regions)),
            default=(0.0, 0),
        )
        if cost <= 1e-9:
            return laws
        for side in (0, 1):
            consider([*passings, regions[worst].gates(side)])
    return None
