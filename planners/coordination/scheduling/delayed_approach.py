"""The usual tactic: an arm slows early before a closed gate, so as to pass it at speed just as it opens."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from planners.coordination.conflicts.regions import RegionName
from planners.coordination.ordering.passing_order import PassingOrder
from planners.coordination.ordering.relaxation import Relaxation
from planners.coordination.scheduling.arm_timing import ArmTiming
from planners.coordination.scheduling.schedule import GateClock, Schedule
from planners.coordination.scheduling.settings import APPROACH


class Approach(NamedTuple):
    """A follower meets closed gates at a ``speed_share`` of its fastest, and slows once for ``window`` seconds of them.

    Full speed and one slowing lose the follower no time. But it then stays far back, which may keep others waiting.
    """

    speed_share: float = 1.0
    window: float = math.inf


@dataclass(frozen=True)
class DelayedApproach:
    """Every follower has the ``usual`` approach, but at the regions that have a ``special`` one."""

    usual: Approach = field(default_factory=Approach)
    special: Mapping[RegionName, Approach] = field(default_factory=dict)

    def __str__(self) -> str:
        tuning = "tuned for each region" if self.special else "at full speed" if self.usual == Approach() else "tuned"
        return f"delayed approach, {tuning}"

    def approach(self, region: RegionName) -> Approach:
        return self.special.get(region, self.usual)

    def changed(self, region: RegionName, approach: Approach) -> "DelayedApproach":
        return replace(self, special={**self.special, region: approach})

    def schedule(
        self, arms: Sequence[ArmTiming], relaxation: Relaxation, order: PassingOrder, ceiling: float
    ) -> Schedule | None:
        """Holds an arm back for the most urgent gate that it overruns, until there is none. Times only ever grow."""
        gates = relaxation.select_gates(order)
        clock, gave_way = GateClock([arm.copy_at_fastest() for arm in arms], gates, relaxation.headway), Counter[int]()
        while max(gave_way.values(), default=0) <= APPROACH.most_holds:
            if not max(arm.duration for arm in clock.arms) < ceiling:
                return None
            if not len(overrun := clock.overrun):
                return Schedule(clock.arms, order, self, sorted(gave_way))
            gate = clock.find_most_urgent(overrun)
            region = int(gates.region[gate])
            approach = self.approach(order.conflicts[region].name)
            in_window = gates.stop_time[overrun] <= gates.stop_time[gate] + approach.window
            clock.hold(overrun[(gates.region[overrun] == region) & in_window], approach.speed_share)
            gave_way[region] += 1
        return None
