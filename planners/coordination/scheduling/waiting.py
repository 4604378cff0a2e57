"""Two tactics in which arms only ever wait at rest, so that the relaxation's waits are exact."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from planners.coordination.ordering.passing_order import PassingOrder
from planners.coordination.ordering.relaxation import Method, Relaxation
from planners.coordination.scheduling.arm_timing import ArmTiming
from planners.coordination.scheduling.schedule import Schedule
from sim.arrays import Array

_ROUNDING = 1e-9
_PATIENT_ROUNDS = 8


@dataclass(frozen=True)
class StartingLate:
    """Each arm waits at its start, and then moves as it would alone. ``method`` is "delay" or "sequential"."""

    method: Method

    def schedule(
        self, arms: Sequence[ArmTiming], relaxation: Relaxation, order: PassingOrder, ceiling: float
    ) -> Schedule | None:
        estimate = relaxation.with_method(self.method).estimate(order)
        if estimate is None or not estimate.duration < ceiling:
            return None
        delayed = [arm.fresh() for arm in arms]
        for arm, delay in zip(delayed, estimate.finish - relaxation.durations, strict=True):
            if delay > _ROUNDING:
                arm.wait(0, delay)
        return Schedule(delayed, order, self)


class Stopping:
    """An arm stops just before each gate that is closed. That is slow, but keeps any order that has no deadlock."""

    def schedule(
        self, arms: Sequence[ArmTiming], relaxation: Relaxation, order: PassingOrder, ceiling: float
    ) -> Schedule | None:
        gates, applies = relaxation.gates, relaxation.mask_gates(order)
        own = [gates.follower == arm for arm in range(len(arms))]
        stops_at = np.zeros(len(applies), dtype=bool)
        # Stopping at one gate changes when others open. After a few rounds of that, it stops at them all.
        for attempt in range(_PATIENT_ROUNDS + 2):
            stopping = [_stopping_at(arm, gates.stop[stops_at & mine]) for arm, mine in zip(arms, own, strict=True)]
            laws = [arm.law for arm in stopping]
            found = Relaxation(relaxation.conflicts, laws, relaxation.headway).estimate_with_instant_braking(order)
            if found is None or not found[0].duration < ceiling:
                return None
            waits = np.concatenate([np.diff(found[1][mine], prepend=0) for mine in own])
            if stops_at[waits > _ROUNDING].all():
                break
            stops_at |= applies if attempt == _PATIENT_ROUNDS else waits > _ROUNDING

        for arm, mine in zip(stopping, own, strict=True):
            waiting = mine & (waits > _ROUNDING)
            if waiting.any():
                if not arm.may_slow:
                    return None
                at_rest = np.flatnonzero(arm.x == 0)
                arm.wait(at_rest[np.searchsorted(arm.s[at_rest], gates.stop[waiting]) - 1], waits[waiting])
        return Schedule(stopping, order, self, np.unique(gates.region[waits > _ROUNDING]).tolist())


def _stopping_at(arm: ArmTiming, gates: Array) -> ArmTiming:
    if not arm.may_slow or not len(gates):
        return arm.fresh()
    arm = arm.with_nodes_before(gates)
    stops = np.union1d(arm.s[arm.nodes_before(gates)], arm.s[arm.fastest == 0])
    arm = arm.fresh((stops[1:] + stops[:-1]) / 2)  # no interval can be at rest at both ends
    arm.keep_under(np.where(np.isin(arm.s, stops), 0.0, np.inf))
    return arm
