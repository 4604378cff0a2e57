"""From the arms' coordination spaces to interlocks, or to the reason that there are none."""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

from planners.budget import Budget
from planners.coordination.conflicts.cover import cover_collisions
from planners.coordination.conflicts.space import CoordinationSpace
from planners.coordination.interlocking.interlock_order import InterlockOrder, choose_interlock_order
from planners.coordination.interlocking.zones import OVERLAP, Zone, add_overlap
from planners.coordination.scheduling.arm_timing import ArmTiming
from planners.coordination.verification.refusal import find_blocking_regions, meeting_in_words
from sim.errors import InfeasibleError, warn
from sim.jit import in_threads


class CoverResolution(NamedTuple):
    """In metres: a ``margin`` beyond the clearance, for arms that stray; and the cover's ``resolution``."""

    margin: float
    resolution: float


USUAL, TIGHT = CoverResolution(1.5e-3, 5e-3), CoverResolution(2e-4, 4e-4)
_SPARE = TIGHT.margin + 2 * TIGHT.resolution + 2 * OVERLAP
"""Metres. Any way that the tight zones close has less than this to spare."""


def plan_interlocks(
    spaces: Sequence[CoordinationSpace], arms: Sequence[ArmTiming], clearance: float, most: int | None, budget: Budget
) -> InterlockOrder:
    """With up to ``most`` gates in each region. Raises `InfeasibleError` if none are found."""
    zones = _zones(spaces, clearance, USUAL)
    if choice := choose_interlock_order(arms, zones, most, budget):
        return choice
    if most is None or choose_interlock_order(arms, zones, None, budget) is None:
        budget.report("looking for narrow ways through")
        zones = _zones(spaces, clearance, TIGHT)
        if choice := choose_interlock_order(arms, zones, most, budget):
            warn_of_tight_interlocks()
            return choice
    raise _refusal(spaces, arms, zones, most, budget)


def warn_of_tight_interlocks() -> None:
    warn(
        f"the arms pass so near that the interlocks keep only {1000 * TIGHT.margin:g} mm beyond the clearance, for an "
        "arm that strays from its path"
    )


def _zones(spaces: Sequence[CoordinationSpace], clearance: float, fineness: CoverResolution) -> list[Zone]:
    axes = {axis.arm: axis for space in spaces for axis in space.axes}
    covering = functools.partial(cover_collisions, level=clearance + fineness.margin, resolution=fineness.resolution)
    return [add_overlap(region, axes) for region in itertools.chain.from_iterable(in_threads(covering, spaces))]


def _refusal(
    spaces: Sequence[CoordinationSpace],
    arms: Sequence[ArmTiming],
    zones: Sequence[Zone],
    most: int | None,
    budget: Budget,
) -> InfeasibleError:
    if most is not None and choose_interlock_order(arms, zones, None, budget):
        return InfeasibleError(
            f"with interlocks_per_region = {most}, no order was found in which the arms do not wait for each other for "
            "ever. Raise it, or leave it out"
        )
    if not (culprits := find_blocking_regions(list(zones), [arm.alone for arm in arms], "optimal")):
        return InfeasibleError("no interlocks were found, though some may exist: the search gave up")
    by_arms = {space.arms: space for space in spaces}
    return InfeasibleError(
        "no interlock can be safe: the arms must move in lockstep here, or pass with under "
        f"{1000 * _SPARE:g} mm to spare beyond the clearance, so neither may be late.\n"
        + "".join(f"  {meeting_in_words(by_arms[zone.arms], zone)}\n" for zone in culprits)
        + 'Make more room. Or try execution = "timed", which relies on every arm keeping time'
    )
