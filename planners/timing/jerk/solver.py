"""The fastest law along a path that keeps a jerk limit as well as every other.

    minimise ∫ du / √y    subject to the rows, for each leg between two rests

y is a quadratic B-spline, so the acceleration is continuous and the jerk may switch at any knot.
"""

from dataclasses import replace

import numpy as np

from planners.timing.jerk.audit import audit_times, usage
from planners.timing.jerk.grid import first_guess
from planners.timing.jerk.interior_point import minimise_duration
from planners.timing.jerk.leg import RestToRestLeg
from planners.timing.jerk.rows import Ceiling, leg_rows
from planners.timing.jerk_limit import JerkLimit
from planners.timing.solver import LIMIT_MARGIN, SpeedProfile, describe_overload
from sim.arrays import Array
from sim.errors import InfeasibleError, warn
from sim.motion.path import subdivide
from sim.motion.smooth_law import SmoothLaw

_ATTEMPTS = 4
_NOTABLE_STRETCH = 1.02
_SWING_MARGIN = 2e-3
"""The share of each limit that is left unused, on a path where slowing down is no cure."""
_HARMLESS_STRETCH = 1.0015
"""A law that is over a limit by less is slowed evenly. Otherwise its spans are split, and it is solved again."""
_LONG_LEG, _LONG_LEGS_STRETCH = 1000, 1.008
"""With so many knots some span is nearly always a little over, and solving again costs much."""


def with_jerk_limit(profile: SpeedProfile) -> SpeedProfile:
    """With its ``smooth`` law, if its constraints have a jerk limit."""
    return replace(profile, smooth=smooth_law(profile)) if profile.constraints.jerk else profile


def smooth_law(profile: SpeedProfile, caps: Array | None = None) -> SmoothLaw:
    """It rests where the ``profile`` does, and keeps near or under any ``caps`` on ṡ² at that one's nodes."""
    limit = profile.constraints.jerk
    assert limit is not None
    rests = np.unique(np.concatenate([[0, 1], limit.stops(), profile.s[profile.x == 0]]))
    ceiling = None if caps is None else Ceiling(profile.s, 1 / np.sqrt(np.where(caps > 0, caps, np.inf)))
    x = np.concatenate([profile.x[:1], np.zeros(len(rests) - 2), profile.x[-1:]])
    legs = [
        RestToRestLeg(rests[k], rests[k + 1], x[k], x[k + 1], profile.law_with_any_jerk) for k in range(len(rests) - 1)
    ]
    can_be_held = describe_overload(profile.constraints) is None
    laws = [_find_fastest_leg(leg, profile, limit, ceiling, can_be_held) for leg in legs]
    begins = np.cumsum([0, *(law.duration for law in laws[:-1])])
    nodes = [np.array([law.t + t, law.s, law.speed, law.acceleration]) for law, t in zip(laws, begins, strict=True)]
    return SmoothLaw(*np.hstack([nodes[0], *(later[:, 1:] for later in nodes[1:])]))


def _find_fastest_leg(
    leg: RestToRestLeg, profile: SpeedProfile, limit: JerkLimit, ceiling: Ceiling | None, can_be_held: bool
) -> SmoothLaw:
    constraints, guess = profile.constraints, first_guess(leg, profile, limit)
    tighter = replace(constraints, bounds=constraints.bounds * (1 if can_be_held else 1 - _SWING_MARGIN))
    panels = constraints.panels.edges
    panels = panels[np.searchsorted(panels, leg.start, side="right") : np.searchsorted(panels, leg.end)]
    knots, breaks = guess.knots(), leg.u_at(panels)
    best: SmoothLaw | None = None
    slowed = 1.0
    for _ in range(_ATTEMPTS):
        rows = leg_rows(leg, knots, np.union1d(knots, breaks), tighter, limit, ceiling)
        law = leg.law(knots, minimise_duration(rows, guess.coefficients(knots)))
        t = audit_times(law, panels)
        found = usage(law, t, constraints, limit)
        stretch = max(found.stretch.max() * (1 + LIMIT_MARGIN), 1)
        # An arm that swings through a heavy pose may not be slowed, so that is checked too.
        if stretch < np.inf and (best is None or law.duration * stretch < best.duration):
            slower = law.stretched(stretch)
            if can_be_held or usage(slower, t * stretch, constraints, limit).share.max() <= 1:
                best, slowed = slower, stretch
        if best and stretch < (_HARMLESS_STRETCH if len(knots) < _LONG_LEG else _LONG_LEGS_STRETCH):
            return best
        counts = np.ones(len(knots) - 1, dtype=int)
        counts[np.searchsorted(law.t[1:-1], t[found.stretch > (1 + _HARMLESS_STRETCH) / 2])] = 3
        knots = subdivide(knots, counts)
    if best is None:
        raise InfeasibleError(f"no timing was found that keeps the jerk limits, since {describe_overload(constraints)}")
    if slowed > _NOTABLE_STRETCH:
        place = constraints.panels.path.place(leg.start)
        warn(f"the jerk-limited motion that sets off {place} is not the fastest: it was slowed by {slowed - 1:.0%}")
    return best
