"""Fits the arms' motions together, one arm after another (Erdmann and Lozano-Pérez, 1987).

Each arm takes the motions of those before it as given. It starts late, goes round them, or steps aside and waits. An
arm that finds no way goes first next time; and if that fails too, the arms in conflict are searched for together.
"""

import bisect
from collections.abc import Sequence

from planners.paths.sampling.draft import FIRST_ROW, Draft
from planners.paths.sampling.motion_checker import PairSelection
from planners.paths.sampling.router import Router

_TRIES = 150
"""Shortcuts, for an arm that has been fitted in."""
_GRACE = 6
"""Steps for which an arm that is not planned yet keeps its start, so that it has time to get away."""
_DELAY_STEP = 2
_SLACKS = (1.3, 1.8, 2.6)
"""How many times its own time a tree allows an arm. Shortcuts win most of that back."""
_DRAWS, _GROUP_DRAWS = 150, 3000
_GROUP_LIMITS = (2, 100)
"""Times the straight way's steps."""
_REORDERINGS = 2
"""For each arm, before any are grouped."""


def plan_by_priority(router: Router, own: Draft, order: Sequence[int], attempts: int) -> Draft | None:
    """A free draft of all arms. ``own`` has each arm's motion alone, and the first attempt takes them in ``order``."""
    order, groups = list(order), list[list[int]]()
    for attempt in range(attempts):
        draft, effort = own.copy(), 1 + attempt // 2
        grace, grouped = _GRACE * (1 + attempt % 3), [arm for group in groups for arm in group]
        rest = [arm for arm in order if arm not in grouped]
        if not _fit_groups(router, draft, own, groups, 2 * grace * bool(rest), effort):
            if len(groups) == 1:
                return None
            groups = groups[::-1] if attempt % 2 else [sorted(grouped)]
            continue
        stuck = fit_in(router, draft, own, rest, grouped, grace, effort)
        if stuck is None:
            return draft
        order.insert(0, order.pop(order.index(stuck)))
        if attempt >= _REORDERINGS * len(order) ** 0.5:
            conflict = {stuck, *_blockers(router, own, stuck)}
            apart = [group for group in groups if conflict.isdisjoint(group)]
            conflict.update(arm for group in groups if group not in apart for arm in group)
            groups = [group for group in (*apart, [arm for arm in router.problem.free if arm in conflict]) if group]
    return None


def _blockers(router: Router, own: Draft, arm: int) -> list[int]:
    """The arms that it meets whichever moves first; or if there are none, those that it meets if all start at once."""

    def meets_after(first: int, second: int) -> bool:
        draft = own.copy()
        draft.take(own, second, router.slices[second], min(own.ends[first], len(own.control) - own.ends[second] - 6))
        return router.meets(draft, first, second)

    others = [other for other in range(len(own.ends)) if other != arm]
    entangled = [other for other in others if meets_after(arm, other) and meets_after(other, arm)]
    return entangled or [other for other in others if router.meets(own, arm, other)]


def fit_in(
    router: Router,
    draft: Draft,
    own: Draft,
    arms: Sequence[int],
    among: Sequence[int],
    grace: int = _GRACE,
    effort: int = 1,
) -> int | None:
    """Plans the ``arms`` afresh in turn, ``among`` others that keep their motions. Returns any that finds no way."""
    for arm in arms:
        draft.control[:, router.slices[arm]], draft.ends[arm] = own.control[0, router.slices[arm]], FIRST_ROW
    for turn, arm in enumerate(arms):
        planned = [*among, *arms[:turn]]
        selection = router.selection([arm], planned, arms[turn + 1 :], grace)
        if arm in router.problem.free:
            found = _fit(router, draft, own, arm, selection, effort)
        else:
            # Two given paths may need more than a delay, and the coordinator sees to that.
            lenient = router.selection([arm], [one for one in planned if one in router.problem.free])
            found = any(delay_until_free(router, draft, own, arm, one) for one in (selection, lenient))
        if not found:
            return arm
    return None


def delay_until_free(
    router: Router, draft: Draft, own: Draft, arm: int, selection: PairSelection, latest: int | None = None
) -> bool:
    """Gives an arm its ``own`` motion with the least delay that is free, if it then arrives by the row ``latest``."""
    between = router.problem.body_pairs.between_arms(selection)
    longest = max(int(draft.ends.max()), selection.until) + _DELAY_STEP
    latest = len(draft.control) - 4 if latest is None else latest
    for delay in range(0, min(longest, latest - own.ends[arm]) + 1, _DELAY_STEP):
        draft.take(own, arm, router.slices[arm], delay)
        if router.is_free(draft, between):
            return True
    return False


def _fit(router: Router, draft: Draft, own: Draft, arm: int, selection: PairSelection, effort: int) -> bool:
    """By a delay if that holds nobody up; or else by whichever arrives sooner of that and a tree in space and time."""
    harmless = max(int(draft.ends.max()), int(own.ends.max()))
    late, other = draft.copy(), draft.copy()
    found = [late] if delay_until_free(router, late, own, arm, selection) else []
    if not found or late.ends[arm] > harmless:
        slacks = _SLACKS[:1] if found else _SLACKS
        if any(_grown(router, other, own, arm, selection, slack, effort) for slack in slacks):
            found.append(other)
        for candidate in found:
            router.shorten(candidate, arm, selection, _TRIES)
    if found:
        draft.take(min(found, key=lambda candidate: candidate.ends[arm]), arm, router.slices[arm])
    return bool(found)


def _grown(
    router: Router, draft: Draft, own: Draft, arm: int, selection: PairSelection, slack: float, effort: int
) -> bool:
    columns, between = router.slices[arm], router.problem.body_pairs.between_arms(selection)
    draft.control[:, columns], draft.ends[arm] = own.control[-1, columns], FIRST_ROW
    rows = range(max(int(draft.ends.max()), selection.until) + 1)
    vacant = bisect.bisect_left(rows, True, key=lambda row: router.is_free(draft, between, row))
    alone = own.ends[arm] + _GRACE
    arrival = round(max(vacant + (slack - 1) * alone, slack * alone))
    draws = round(_DRAWS * effort * slack)
    return arrival + 6 < len(draft.control) and router.grow(draft, [arm], selection, own, 1.2 * arrival, draws, arrival)


def _fit_groups(
    router: Router, draft: Draft, own: Draft, groups: Sequence[Sequence[int]], delay: int, effort: int
) -> bool:
    """Each by one search in all its joints, and one after another, while the other groups stand.

    The first starts after a ``delay``, so that arms in no group can get out of its way.
    """
    grouped, standing = [arm for group in groups for arm in group], own.copy()
    standing.control[:], standing.ends[:] = own.control[0], FIRST_ROW
    for group in groups:
        together, selection = standing.copy(), router.selection(group, grouped)
        limits = [times * router.problem.spans for times in _GROUP_LIMITS]
        if not any(router.grow(together, group, selection, own, limit, _GROUP_DRAWS * effort) for limit in limits):
            return False
        for arm in [*group] * 3:
            router.shorten(together, arm, router.selection([arm], grouped), _TRIES)
        for arm in group:
            draft.take(together, arm, router.slices[arm], delay)
            standing.control[:, router.slices[arm]] = own.control[-1, router.slices[arm]]
        delay += int(together.ends.max())
    return not groups or bool(draft.ends.max() + 6 < len(draft.control))
