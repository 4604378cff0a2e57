"""Says why there is no plan: which links are in each other's way, where, and whether it is proved that none exists."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, NoReturn, TypeVar

import numpy as np

from planners.checks.clearance import TOO_CLOSE_TO_TELL, describe_gap
from planners.coordination.conflicts.collision_map import CollisionMap
from planners.coordination.conflicts.probing import GUARD
from planners.coordination.conflicts.regions import Region
from planners.coordination.conflicts.rules import CLEARANCE, Conflict
from planners.coordination.conflicts.space import CoordinationSpace
from planners.coordination.ordering.branch_and_bound import OrderSearch
from planners.coordination.ordering.gate_graph import GateGraph
from planners.coordination.ordering.passing_order import AnyConflict
from planners.coordination.ordering.relaxation import Method, Relaxation
from planners.program import BlockedStepsError, Stretch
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
_STEPS_ADVICE = "Move a home or a waypoint, add a step at which an arm can wait out of the way, or check each after"
_MOST_LISTED = 8
_SEARCH_SECONDS = 0.1
_Item = TypeVar("_Item")


class _WorstPlace(NamedTuple):
    """Of some places: the one at which the arms are nearest, their distance there, and a link of each."""

    place: Array
    distance: float
    links: tuple[str, str]


def require_clear_ends(space: CoordinationSpace, clearance: float) -> None:
    for s, name in ((0.0, "start"), (1.0, "end")):
        _, distance, (link, other) = _find_worst_place(space, np.array([[s, s]]))
        if distance < clearance + RESOLUTION:
            doubt = "" if distance < clearance else f". {TOO_CLOSE_TO_TELL}, so a timing may exist"
            doubt = space.advise_on_hulls(np.array([[s, s]]), (link, other), clearance) or doubt
            meets = describe_gap(distance, clearance)
            raise InfeasibleError(f"with both arms at the {name} of their paths, {link} {meets} {other}{doubt}")


def find_minimal_infeasible_set(
    conflicts: Sequence[AnyConflict], build_graph: Callable[[Sequence[AnyConflict]], GateGraph]
) -> list[AnyConflict]:
    """Return a minimal set of conflicts that no order satisfies, or else each conflict that is such a set by itself.

    It is empty if no such set is proved to exist.
    """

    def is_infeasible(graph: GateGraph) -> bool:
        nodes = graph.count_nodes(1.0 if isinstance(graph, Relaxation) else _SEARCH_SECONDS)
        search = OrderSearch(graph, max(nodes, len(graph.conflicts)))
        return next(iter(search), None) is None and search.bound == math.inf

    whole = build_graph(conflicts)
    if impassable := list(itertools.compress(conflicts, whole.least > whole.most)):
        return impassable
    if not is_infeasible(whole):
        return []
    kept, size = list(conflicts), len(conflicts)
    while size > 1:
        size = (size + 1) // 2
        for first in reversed(range(0, len(kept), size)):
            if is_infeasible(build_graph(rest := kept[:first] + kept[first + size :])):
                kept = rest
    return kept


def find_blocking_regions(regions: Sequence[Region], alone: Sequence[TimeLaw], method: Method) -> list[Region]:
    return find_minimal_infeasible_set(regions, lambda some: Relaxation(some, alone).with_method(method))


def require_a_passing_order(maps: Sequence[CollisionMap], alone: Sequence[TimeLaw], method: Method) -> None:
    """Refuse single moves that are proved to have no timing."""
    culprits = find_blocking_regions([region for one in maps for region in one.certain_regions], alone, method)
    if culprits and not any(gates.passable for gates in culprits[0].gates):
        collisions = next(one for one in maps if one.arms == culprits[0].arms)
        names = " and ".join(f"'{axis.name}'" for axis in collisions.space.axes)
        reasons = [_explain_why_not_first(collisions, culprits[0], first) for first in (0, 1)]
        raise InfeasibleError(_format_list(f"arms {names} block each other, whatever their timing", reasons, str))
    if culprits:
        raise InfeasibleError(_format_list(_PROVED[method], culprits, lambda region: _describe_region(maps, region)))


def refuse_single_moves(maps: Sequence[CollisionMap], alone: Sequence[TimeLaw], method: Method) -> NoReturn:
    """Say why no timing was found, whether or not it is proved that there is none."""
    require_a_passing_order(maps, alone, method)
    if culprits := find_blocking_regions([region for one in maps for region in one.regions], alone, method):
        headline = f"{UNSURE}: any way past these places has under {1000 * GUARD:g} mm to spare beyond the clearance"
        raise InfeasibleError(_format_list(headline, culprits, lambda region: _describe_region(maps, region)))
    raise InfeasibleError(f"{UNSURE}: {_GAVE_UP}")


def explain_lockstep(culprits: Sequence[Conflict], spare: float) -> InfeasibleError:
    """For single moves that cannot be interlocked with ``spare`` metres beyond the clearance."""
    headline = (
        "no interlock can be safe: the arms must move in lockstep here, or pass with under "
        f"{1000 * spare:g} mm to spare beyond the clearance, so neither may be late"
    )
    advice = 'Make more room. Or try execution = "timed", which relies on every arm keeping time'
    return InfeasibleError(f"{_format_list(headline, culprits, lambda conflict: conflict.describe())}\n{advice}")


def explain_blocked_steps(headline: str, culprits: Sequence[Conflict]) -> BlockedStepsError:
    listed = _format_list(headline, culprits, lambda conflict: conflict.describe())
    error = BlockedStepsError(f"{listed}\n{_STEPS_ADVICE}")
    error.blocked = [
        Stretch(own.leader, float(other.stop[0]), float(own.release[-1]))
        for conflict in culprits
        if conflict.reason == CLEARANCE
        for own, other in itertools.permutations(conflict.gates)
    ]
    return error


def _format_list(headline: str, items: Sequence[_Item], describe: Callable[[_Item], str]) -> str:
    lines = list(dict.fromkeys(map(describe, items[:_MOST_LISTED])))
    more = [f"and {len(items) - _MOST_LISTED} more"] if len(items) > _MOST_LISTED else []
    return "\n  ".join([f"{headline}:", *lines, *more])


def _describe_region(maps: Sequence[CollisionMap], region: Region) -> str:
    collisions = next(one for one in maps if one.arms == region.arms)
    link, other = _find_worst_place(collisions.space, region.places).links
    spans = [f"s = {s.min():.3f} to {s.max():.3f}" for s in region.places.T]
    reasons = [
        _explain_why_not_first(collisions, region, first) for first in (0, 1) if not region.gates[first].passable
    ]
    on_hulls = "" if reasons else collisions.space.advise_on_hulls(region.places, (link, other), collisions.clearance)
    return "\n    ".join([f"{link} ({spans[0]}) meets {other} ({spans[1]}){on_hulls}", *reasons])


def _explain_why_not_first(collisions: CollisionMap, region: Region, first: int) -> str:
    """Why the region's arm 0 or 1 cannot pass ``first``, given that it cannot."""
    axes = collisions.space.axes
    if region.gates[first].stop[0] <= 0:
        parked, s, where = 1 - first, 0.0, "start"
    else:
        parked, s, where = first, 1.0, "end"
    moving = 1 - parked
    places = region.places[region.places[:, parked] == s]
    place, distance, links = _find_worst_place(collisions.space, places)
    return (
        f"'{axes[first].name}' cannot pass first: {axes[moving].path.place(place[moving])}, "
        f"{links[moving]} {describe_gap(distance, collisions.clearance)} {links[parked]}, while "
        f"'{axes[parked].name}' is parked at its {where}"
        f"{collisions.space.advise_on_hulls(places, links, collisions.clearance)}"
    )


def _find_worst_place(space: CoordinationSpace, places: Array) -> _WorstPlace:
    distances, pairs = space.along(space.points(places))
    worst = int(distances.argmin())
    return _WorstPlace(places[worst], float(distances[worst]), space.links(pairs[worst]))
