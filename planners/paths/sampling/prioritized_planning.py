"""Fits the arms' motions together, one arm after another (Erdmann and Lozano-Pérez, 1987).

Each arm takes the motions of those before it as given. It starts late, goes round them, or steps aside and waits. An
arm that finds no path goes first next time; and if that fails too, the arms in conflict are searched for together.
"""

import bisect
from collections.abc import Sequence

from planners.paths.sampling.coarse_motion import FIRST_ROW, CoarseMotion
from planners.paths.sampling.motion_checker import PairSelection
from planners.paths.sampling.motion_editor import MotionEditor
from planners.paths.sampling.settings import PRIORITIES


def plan_by_priority(
    editor: MotionEditor, own: CoarseMotion, order: Sequence[int], attempts: int
) -> CoarseMotion | None:
    """A free motion of all arms. ``own`` has each arm's motion alone, and the first attempt takes them in ``order``."""
    order, groups = list(order), list[list[int]]()
    for attempt in range(attempts):
        if attempt >= PRIORITIES.brief_attempts and editor.problem.budget.is_exhausted:
            break
        motion, effort = own.copy(), 1 + attempt // 2
        grace, grouped = PRIORITIES.grace * (1 + attempt % 3), [arm for group in groups for arm in group]
        rest = [arm for arm in order if arm not in grouped]
        if not _fit_groups(editor, motion, own, groups, 2 * grace * bool(rest), effort):
            if len(groups) == 1:
                return None
            groups = groups[::-1] if attempt % 2 else [sorted(grouped)]
            continue
        stuck = fit_in(editor, motion, own, rest, grouped, grace, effort)
        if stuck is None:
            return motion
        order.insert(0, order.pop(order.index(stuck)))
        if attempt >= PRIORITIES.reorderings * len(order) ** 0.5:
            conflict = {stuck, *_list_blockers(editor, own, stuck)}
            apart = [group for group in groups if conflict.isdisjoint(group)]
            conflict.update(arm for group in groups if group not in apart for arm in group)
            groups = [group for group in (*apart, [arm for arm in editor.problem.free if arm in conflict]) if group]
    return None


def _list_blockers(editor: MotionEditor, own: CoarseMotion, arm: int) -> list[int]:
    """The arms that it meets whichever moves first; or if there are none, those that it meets if all start at once."""

    def meets_after(first: int, second: int) -> bool:
        motion = own.copy()
        motion.take(own, second, editor.slices[second], min(own.ends[first], len(own.control) - own.ends[second] - 6))
        return editor.meets(motion, first, second)

    others = [other for other in range(len(own.ends)) if other != arm]
    entangled = [other for other in others if meets_after(arm, other) and meets_after(other, arm)]
    return entangled or [other for other in others if editor.meets(own, arm, other)]


def fit_in(
    editor: MotionEditor,
    motion: CoarseMotion,
    own: CoarseMotion,
    arms: Sequence[int],
    among: Sequence[int],
    grace: int = PRIORITIES.grace,
    effort: int = 1,
) -> int | None:
    """Plans the ``arms`` afresh in turn, ``among`` others that keep their motions. Returns any that finds no path."""
    for arm in arms:
        motion.control[:, editor.slices[arm]], motion.ends[arm] = own.control[0, editor.slices[arm]], FIRST_ROW
    for turn, arm in enumerate(arms):
        planned = [*among, *arms[:turn]]
        selection = editor.selection([arm], planned, arms[turn + 1 :], grace)
        if arm in editor.problem.free:
            found = _fit_one_arm(editor, motion, own, arm, selection, effort)
        else:
            # Two given paths may need more than a delay, and the coordinator sees to that.
            lenient = editor.selection([arm], [one for one in planned if one in editor.problem.free])
            found = any(delay_until_free(editor, motion, own, arm, one) for one in (selection, lenient))
        if not found:
            return arm
    return None


def delay_until_free(
    editor: MotionEditor,
    motion: CoarseMotion,
    own: CoarseMotion,
    arm: int,
    selection: PairSelection,
    latest: int | None = None,
) -> bool:
    """Gives an arm its ``own`` motion with the least delay that is free, if it then arrives by the row ``latest``."""
    between = editor.problem.body_pairs.between_arms(selection)
    longest = max(int(motion.ends.max()), selection.until) + PRIORITIES.delay_step
    latest = len(motion.control) - 4 if latest is None else latest
    for delay in range(0, min(longest, latest - own.ends[arm]) + 1, PRIORITIES.delay_step):
        motion.take(own, arm, editor.slices[arm], delay)
        if editor.is_free(motion, between):
            return True
    return False


def _fit_one_arm(
    editor: MotionEditor, motion: CoarseMotion, own: CoarseMotion, arm: int, selection: PairSelection, effort: int
) -> bool:
    """By a delay if that holds nobody up; or else by whichever arrives sooner of that and a tree in space and time."""
    harmless = max(int(motion.ends.max()), int(own.ends.max()))
    late, other = motion.copy(), motion.copy()
    found = [late] if delay_until_free(editor, late, own, arm, selection) else []
    if not found or late.ends[arm] > harmless:
        slacks = PRIORITIES.slacks[:1] if found else PRIORITIES.slacks
        if any(_grow_space_time_trees(editor, other, own, arm, selection, slack, effort) for slack in slacks):
            found.append(other)
        for candidate in found:
            editor.shorten(candidate, arm, selection, PRIORITIES.shortcuts)
    if found:
        motion.take(min(found, key=lambda candidate: candidate.ends[arm]), arm, editor.slices[arm])
    return bool(found)


def _grow_space_time_trees(
    editor: MotionEditor,
    motion: CoarseMotion,
    own: CoarseMotion,
    arm: int,
    selection: PairSelection,
    slack: float,
    effort: int,
) -> bool:
    columns, between = editor.slices[arm], editor.problem.body_pairs.between_arms(selection)
    motion.control[:, columns], motion.ends[arm] = own.control[-1, columns], FIRST_ROW
    rows = range(max(int(motion.ends.max()), selection.until) + 1)
    vacant = bisect.bisect_left(rows, True, key=lambda row: editor.is_free(motion, between, row))
    alone = own.ends[arm] + PRIORITIES.grace
    arrival = round(max(vacant + (slack - 1) * alone, slack * alone))
    draws = round(PRIORITIES.samples * effort * slack)
    return arrival + 6 < len(motion.control) and editor.grow(
        motion, [arm], selection, own, 1.2 * arrival, draws, arrival
    )


def _fit_groups(
    editor: MotionEditor,
    motion: CoarseMotion,
    own: CoarseMotion,
    groups: Sequence[Sequence[int]],
    delay: int,
    effort: int,
) -> bool:
    """Each by one search in all its joints, and one after another, while the other groups stand.

    The first starts after a ``delay``, so that arms in no group can get out of its way.
    """
    grouped, standing = [arm for group in groups for arm in group], own.copy()
    standing.control[:], standing.ends[:] = own.control[0], FIRST_ROW
    for group in groups:
        together, selection = standing.copy(), editor.selection(group, grouped)
        limits = [times * editor.problem.spans for times in PRIORITIES.group_limits]
        if not any(
            editor.grow(together, group, selection, own, limit, PRIORITIES.group_samples * effort) for limit in limits
        ):
            return False
        for arm in [*group] * 3:
            editor.shorten(together, arm, editor.selection([arm], grouped), PRIORITIES.shortcuts)
        for arm in group:
            motion.take(together, arm, editor.slices[arm], delay)
            standing.control[:, editor.slices[arm]] = own.control[-1, editor.slices[arm]]
        delay += int(together.ends.max())
    return not groups or bool(motion.ends.max() + 6 < len(motion.control))
