"""Who waited for whom, and for how long: the time that each arm lost against moving alone, by its cause."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planners.coordination.interlocking.authority import NOBODY, Authority
from sim.arrays import Array, runs
from sim.motion.trajectory import TimeLaw

_LOSING = 0.01
"""The share of a step that an arm must lose to count as held back."""
_SHORTEST = 0.002
"""Seconds."""


class Wait(NamedTuple):
    """From ``start`` to ``end``, an ``arm`` lost so many ``seconds`` because of the one that it ``waits_for``."""

    arm: str
    waits_for: str
    start: float
    end: float
    seconds: float


def waits(
    names: Sequence[str], alone: Sequence[TimeLaw], authority: Authority, progress: Array, halted: Array, dt: float
) -> list[Wait]:
    """From arms × steps of s, ``dt`` apart, and of whether an arm was ``halted`` by a fault of its own."""
    found = []
    for arm, law in enumerate(alone):
        lost = (dt - np.diff(law.time_at(progress[arm]))) * (progress[arm, 1:] < 1)
        causes = _causes(authority.granted(arm, progress[:, :-1]).leader, halted[arm], lost / dt)
        for other in np.unique(causes[causes != NOBODY]).tolist():
            for steps in runs(causes == other):
                if (seconds := float(lost[steps].sum())) >= _SHORTEST:
                    found.append(Wait(names[arm], names[other], steps.start * dt, steps.stop * dt, seconds))
    return sorted(found, key=lambda wait: wait.start)


def _causes(leaders: Array, halted: Array, lost: Array) -> Array:
    """The leader at each step of which a share is ``lost``. Speeding up again has the cause that slowing had."""
    causes = np.full(len(leaders), NOBODY)
    for steps in runs(lost > _LOSING):
        own, is_halted = leaders[steps], halted[steps]
        is_held = (own != NOBODY) & (np.diff(lost[steps], prepend=0) > -1e-9)
        last_known = np.maximum.accumulate(np.where(is_held | is_halted, np.arange(len(own)), 0))
        causes[steps] = np.where(is_halted[last_known], NOBODY, own[last_known])
    return causes
