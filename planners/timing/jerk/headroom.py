"""How much room a law leaves under its limits, for running it by a clock that slows.

With the clock τ(t) at the rate r, a motion with speed v, acceleration a and jerk j has the jerk j·r³ + 3·a·r·ṙ + v·r̈.
A force is A·ṙ + B·r² + F·r + C, which is A·ṙ plus a weighted mean of B + F + C, F + C and C. Each table bounds such
terms over a window of the law's time, as shares of one side of a limit.
"""

from typing import NamedTuple

import numpy as np

from planners.timing.constraints import Constraints
from sim.arrays import Array
from sim.motion.trajectory import TimeLaw

TICK = 0.002
"""Seconds for which r̈ is constant."""
_SAMPLES_A_TICK = 4
_WINDOW, _LOOKOUT = 2, 6
"""Ticks: what one tick of a clock can cover, and how far ahead it steers."""
_CAUTION = 1.02
"""On the terms in ṙ and r̈, for what changes within a tick."""
_BRIEFEST = 1e-6
"""Seconds. Over less, a difference of accelerations is only rounding."""


class Headroom(NamedTuple):
    """A table for each tick of the law, with a column for each side of a limit.

    Attributes:
        forces: ticks × 5 × columns: the greatest A and −A, B + F + C, F + C and C.
        ahead: the same over a longer window.
        jerks: ticks × 5 × columns: the greatest v and −v, a and −a, and j.
    """

    forces: Array
    ahead: Array
    jerks: Array
    duration: float


def headroom(law: TimeLaw, constraints: Constraints) -> Headroom:
    """The law itself counts as within its limits, so a clock at a steady rate always is."""
    limit, ticks = constraints.jerk, int(law.duration / TICK) + 1
    assert limit is not None
    t = np.arange(ticks * _SAMPLES_A_TICK + 1) * (TICK / _SAMPLES_A_TICK)
    t = np.union1d(t, np.concatenate([law.t, law.time_at(constraints.panels.edges)]))
    t = t[np.append(True, np.diff(t) > _BRIEFEST)]
    s, *rates = law(t)
    speed, acceleration = (rate[:, None] for rate in rates)
    firsts = np.searchsorted(t, TICK * np.arange(ticks) - _BRIEFEST)

    def greatest(terms: list[Array], window: int) -> Array:
        samples = np.stack(terms, axis=1)
        by_tick = np.maximum.reduceat(np.maximum(samples[:-1], samples[1:]), firsts)
        return np.maximum.reduce([by_tick.take(np.arange(ticks) + k, axis=0, mode="clip") for k in range(window)])

    a, b, f, c = constraints.one_sided(constraints.terms(s))
    inertia, drag = _CAUTION * a * speed, f * speed + c
    forces = [inertia, -inertia, np.minimum(a * acceleration + b * speed**2 + drag, 1), drag, c]
    tangent, curvature, _ = limit.one_sided(limit.derivatives(s))
    v, a = tangent * speed, tangent * acceleration + curvature * speed**2
    j = np.minimum(np.diff(a, axis=0) / np.diff(t)[:, None], 1)
    jerks = [*(_CAUTION * term for term in (v, -v, a, -a)), np.vstack([j, j[-1:]])]
    return Headroom(greatest(forces, _WINDOW), greatest(forces, _LOOKOUT), greatest(jerks, _WINDOW), law.duration)
