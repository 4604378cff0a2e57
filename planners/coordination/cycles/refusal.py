"""Says why a program has no order: which steps are in each other's way, and whether that is proved."""

import itertools
import math
from collections.abc import Sequence

from planners.coordination.cycles.job_shop import CyclicJobShop
from planners.coordination.cycles.offsets import OffsetSearch
from planners.coordination.cycles.period import PeriodGraph
from planners.coordination.cycles.rules import CLEARANCE, Conflict
from planners.coordination.verification.refusal import UNSURE
from planners.program import BlockedStepsError, Stretch
from sim.errors import InfeasibleError

_GATES_SEARCHED = 24
_SEARCH_SECONDS = 0.1
_MOST_LISTED = 8
_ADVICE = "Move a home or a waypoint, add a step at which an arm can wait out of the way, or check each after"


def find_minimal_infeasible_set(shop: CyclicJobShop, conflicts: Sequence[Conflict]) -> list[Conflict]:
    """Returns a minimal set of conflicts that no order satisfies. It is empty if no such set is proved to exist."""

    def are_blocking(some: Sequence[Conflict]) -> bool:
        graph = PeriodGraph([arm.alone for arm in shop.arms], shop.rules, some, shop.repeats, 0.0, _GATES_SEARCHED)
        search = OffsetSearch(graph, len(shop.arms) * shop.repeats, _SEARCH_SECONDS)
        return next(iter(search), None) is None and search.bound == math.inf

    if impassable := [conflict for conflict in conflicts if conflict.least > conflict.most]:
        return impassable
    if not are_blocking(conflicts):
        return []
    kept, size = list(conflicts), len(conflicts)
    while size > 1:
        size = (size + 1) // 2
        for first in reversed(range(0, len(kept), size)):
            if are_blocking(rest := kept[:first] + kept[first + size :]):
                kept = rest
    return kept


def explain_proved_refusal(
    shop: CyclicJobShop, certain: Sequence[Conflict], has_found_ways: bool
) -> InfeasibleError | None:
    if not (culprits := find_minimal_infeasible_set(shop, certain)):
        return None
    timing = "no timing that repeats" if shop.repeats else "no timing"
    ways = ", on the ways that were found" if has_found_ways else ""
    return _list_conflicts(f"{timing} gets the arms through their steps{ways}", culprits)


def explain_unproved_refusal(culprits: Sequence[Conflict], spare: float, restriction: str) -> InfeasibleError:
    """Any way that the ``culprits`` close has under ``spare`` metres. ``restriction`` is a key that may be to blame."""
    under = f" under {restriction}" if restriction else ""
    if culprits:
        room = f"{1000 * spare:.2g} mm to spare beyond the clearance"
        return _list_conflicts(f"{UNSURE}: no way past these places has {room}{under}", culprits)
    advice = f"Try without {restriction}" if restriction else _ADVICE
    return InfeasibleError(f"{UNSURE}: the search gave up. {advice}")


def _list_conflicts(headline: str, culprits: Sequence[Conflict]) -> InfeasibleError:
    lines = list(dict.fromkeys(f"  {conflict.words()}" for conflict in culprits[:_MOST_LISTED]))
    more = [f"  and {len(culprits) - _MOST_LISTED} more"] if len(culprits) > _MOST_LISTED else []
    error = BlockedStepsError("\n".join([f"{headline}:", *lines, *more, _ADVICE]))
    error.blocked = [
        Stretch(own.leader, float(other.stop[0]), float(own.release[-1]))
        for conflict in culprits
        if conflict.reason == CLEARANCE
        for own, other in itertools.permutations(conflict.sides)
    ]
    return error
