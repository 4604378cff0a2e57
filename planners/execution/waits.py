"""Who waited for whom, and for how long: the time that each arm lost against moving alone, by its cause."""

from collections.abc import Sequence

import numpy as np

from planners.execution.authority import NOBODY, Authority
from planners.plan_record import Wait
from planners.protocol import Gates
from sim.arrays import Array, runs
from sim.motion.trajectory import TimeLaw

_LOSING = 0.01
"""The share of a step that an arm must lose to count as held back."""
_SHORTEST = 0.002
"""Seconds."""
_MOST_SAMPLES = 2_000_000


def measure_waits(
    names: Sequence[str], alone: Sequence[TimeLaw], authority: Authority, progress: Array, halted: Array, dt: float
) -> list[Wait]:
    """From arms × steps of s, ``dt`` apart, and of whether an arm was ``halted`` by a fault of its own."""
    found = []
    for arm, law in enumerate(alone):
        lost = (dt - np.diff(law.time_at(progress[arm]))) * (progress[arm, 1:] < 1)
        causes = _attribute_losses(authority.granted(arm, progress[:, :-1]).leader, halted[arm], lost / dt)
        for other in np.unique(causes[causes != NOBODY]).tolist():
            for steps in runs(causes == other):
                if (seconds := float(lost[steps].sum())) >= _SHORTEST:
                    found.append(Wait(names[arm], names[other], steps.start * dt, steps.stop * dt, seconds))
    return sorted(found, key=lambda wait: wait.start)


def _attribute_losses(leaders: Array, halted: Array, lost: Array) -> Array:
    """The leader at each step of which a share is ``lost``. Speeding up again has the cause that slowing had."""
    causes = np.full(len(leaders), NOBODY)
    for steps in runs(lost > _LOSING):
        own, is_halted = leaders[steps], halted[steps]
        is_held = (own != NOBODY) & (np.diff(lost[steps], prepend=0) > -1e-9)
        last_known = np.maximum.accumulate(np.where(is_held | is_halted, np.arange(len(own)), 0))
        causes[steps] = np.where(is_halted[last_known], NOBODY, own[last_known])
    return causes


def _find_costliest_gates(
    gates: Sequence[Gates], leader: TimeLaw, follower: TimeLaw
) -> list[tuple[float, float, float]]:
    """For each set of gates, the one that costs the follower most: its stop, when it is reached, and when it opens."""
    if not gates:
        return []
    stops = np.concatenate([one.stop for one in gates])
    opens, reaches = leader.time_at(np.concatenate([one.release for one in gates])), follower.time_at(stops)
    counts = np.array([len(one.stop) for one in gates])
    worst = np.lexsort((reaches - opens, np.repeat(np.arange(len(gates)), counts)))[counts.cumsum() - counts]
    return list(zip(stops[worst].tolist(), reaches[worst].tolist(), opens[worst].tolist(), strict=True))


def list_planned_waits(
    names: Sequence[str], alone: Sequence[TimeLaw], laws: Sequence[TimeLaw], gates: Sequence[Gates]
) -> list[Wait]:
    """For a plan that keeps to ``gates``. A wait is by how much one opens too late, and lasts while that is lost."""
    found = []
    for arm, own in enumerate(alone):
        costliest = []
        for other, law in enumerate(laws):
            followed = [one for one in gates if (one.leader, one.follower) == (other, arm)]
            costliest += [(*gate, other) for gate in _find_costliest_gates(followed, law, own)]
        if not costliest:
            continue
        step = max(_SHORTEST / 2, laws[arm].duration / _MOST_SAMPLES)
        t = np.union1d(laws[arm].t, np.arange(0, laws[arm].duration, step))
        late, lateness = 0.0, np.maximum.accumulate(t - own.time_at(laws[arm].s_at(t)))
        for _, soonest, opening, leader in sorted(costliest):
            if (seconds := opening - soonest - late) >= _SHORTEST:
                first, last = np.searchsorted(lateness, [late + _SHORTEST / 4, late + seconds - _SHORTEST / 4]).clip(
                    1, len(t) - 1
                )
                found.append(Wait(names[arm], names[leader], float(t[first - 1]), float(t[last]), seconds))
                late += seconds
    return sorted(found, key=lambda wait: wait.start)
