"""The tactic in which arms only wait at their starts, so that the relaxation's waits are exact."""

from collections.abc import Sequence
from dataclasses import dataclass

from planners.coordination.ordering.passing_order import PassingOrder
from planners.coordination.ordering.relaxation import Method, Relaxation
from planners.coordination.scheduling.arm_timing import ArmTiming
from planners.coordination.scheduling.schedule import Schedule

_ROUNDING = 1e-9


@dataclass(frozen=True)
class StartingLate:
    """Each arm waits at its start, and then moves as it would alone. ``method`` is "delay" or "sequential"."""

    method: Method

    def __str__(self) -> str:
        return "starting late"

    def schedule(
        self, arms: Sequence[ArmTiming], relaxation: Relaxation, order: PassingOrder, ceiling: float
    ) -> Schedule | None:
        estimate = relaxation.with_method(self.method).estimate(order)
        if estimate is None or not estimate.duration < ceiling:
            return None
        delayed = [arm.copy_at_fastest() for arm in arms]
        for arm, delay in zip(delayed, estimate.finish - relaxation.durations, strict=True):
            if delay > _ROUNDING:
                arm.wait(0, delay)
        return Schedule(delayed, order, self)
