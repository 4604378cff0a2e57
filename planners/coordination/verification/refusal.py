"""Says why there is no plan: which links are in each other's way, where, and whether it is proved that none exists."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planners.checks.clearance import TOO_CLOSE_TO_TELL, gap_in_words
from planners.coordination.conflicts.collision_map import CollisionMap
from planners.coordination.conflicts.probing import GUARD
from planners.coordination.conflicts.regions import Region
from planners.coordination.conflicts.space import CoordinationSpace
from planners.coordination.ordering.branch_and_bound import OrderSearch, affordable_nodes
from planners.coordination.ordering.relaxation import Method, Relaxation
from sim.arrays import Array
from sim.contact.swept_check import RESOLUTION
from sim.errors import InfeasibleError
from sim.motion.trajectory import TimeLaw

_PROVED = {
    "optimal": "no timing gets the arms past all of these places",
    "delay": 'no start delays get the arms past all of these places; method = "optimal" may, by pausing on the way',
    "sequential": "the arms cannot move one at a time, in any order",
}
UNSURE = "no timing was found, though one may exist"
_GAVE_UP = (
    "the search gave up. More room between the paths may help. So may stronger motors, if an arm was said to swing "
    "through a pose in which it could not stop"
)
_MOST_LISTED = 12


class _Worst(NamedTuple):
    """Of some places: the one at which the arms are nearest, their distance there, and a link of each."""

    place: Array
    distance: float
    links: tuple[str, str]


def require_clear_ends(space: CoordinationSpace, clearance: float) -> None:
    for s, name in ((0.0, "start"), (1.0, "end")):
        _, distance, (link, other) = _worst(space, np.array([[s, s]]))
        if distance < clearance + RESOLUTION:
            doubt = "" if distance < clearance else f". {TOO_CLOSE_TO_TELL}, so a timing may exist"
            meets = gap_in_words(distance, clearance)
            raise InfeasibleError(f"with both arms at the {name} of their paths, {link} {meets} {other}{doubt}")


def explain_refusal(maps: Sequence[CollisionMap], alone: Sequence[TimeLaw], method: Method) -> InfeasibleError:
    by_arms = {collisions.arms: collisions for collisions in maps}
    if culprits := find_blocking_regions([region for one in maps for region in one.certain_regions], alone, method):
        if len(culprits) == 1 and not any(gates.passable for gates in culprits[0].gates):
            collisions = by_arms[culprits[0].arms]
            names = " and ".join(f"'{axis.name}'" for axis in collisions.space.axes)
            reasons = [f"  {_why_not_first(collisions, culprits[0], first)}" for first in (0, 1)]
            return InfeasibleError("\n".join([f"arms {names} block each other, whatever their timing:", *reasons]))
        headline = _PROVED[method]
    elif culprits := find_blocking_regions([region for one in maps for region in one.regions], alone, method):
        headline = f"{UNSURE}: any way past these places has under {1000 * GUARD:g} mm to spare beyond the clearance"
    else:
        return InfeasibleError(f"{UNSURE}: {_GAVE_UP}")
    lines = [line for region in culprits[:_MOST_LISTED] for line in _described(by_arms[region.arms], region)]
    more = [f"  and {len(culprits) - _MOST_LISTED} more"] if len(culprits) > _MOST_LISTED else []
    return InfeasibleError("\n".join([f"{headline}:", *lines, *more]))


def find_blocking_regions(regions: list[Region], alone: Sequence[TimeLaw], method: Method) -> list[Region]:
    """Regions that are proved to leave no order, with none to spare among them; or none, if that is not proved."""

    def are_blocking(some: list[Region]) -> bool:
        relaxation = Relaxation(some, alone)
        search = OrderSearch(relaxation, method, affordable_nodes(relaxation))
        return next(iter(search), None) is None and search.bound == math.inf

    for region in regions:
        if not any(gates.passable for gates in region.gates):
            return [region]
    if not are_blocking(regions):
        return []
    for region in regions.copy():
        if are_blocking(rest := [other for other in regions if other is not region]):
            regions = rest
    return regions


def _described(collisions: CollisionMap, region: Region) -> list[str]:
    closed = [first for first in (0, 1) if not region.gates[first].passable]
    reasons = [f"    {_why_not_first(collisions, region, first)}" for first in closed]
    return [f"  {meeting_in_words(collisions.space, region)}", *reasons]


def meeting_in_words(space: CoordinationSpace, region: Region) -> str:
    link, other = _worst(space, region.places).links
    spans = [f"s = {s.min():.3f} to {s.max():.3f}" for s in region.places.T]
    return f"{link} ({spans[0]}) meets {other} ({spans[1]})"


def _why_not_first(collisions: CollisionMap, region: Region, first: int) -> str:
    """Why the region's arm 0 or 1 cannot pass ``first``, given that it cannot."""
    axes = collisions.space.axes
    if region.gates[first].stop[0] <= 0:
        parked, s, where = 1 - first, 0.0, "start"
    else:
        parked, s, where = first, 1.0, "end"
    moving = 1 - parked
    place, distance, links = _worst(collisions.space, region.places[region.places[:, parked] == s])
    return (
        f"'{axes[first].name}' cannot pass first: {axes[moving].path.place(place[moving])}, "
        f"{links[moving]} {gap_in_words(distance, collisions.clearance)} {links[parked]}, while "
        f"'{axes[parked].name}' is parked at its {where}"
    )


def _worst(space: CoordinationSpace, places: Array) -> _Worst:
    distances, pairs = space.along(space.points(places))
    worst = int(distances.argmin())
    return _Worst(places[worst], float(distances[worst]), space.links(pairs[worst]))
