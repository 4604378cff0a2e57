"""The random changes that the annealing makes to some routes. None of them looks at the waits."""

import math
from typing import NamedTuple

from planners.assignment.move_model import NO_TARGET, MoveModel, Routes, check_line, time_move
from planners.assignment.settings import ANNEALING
from planners.paths.sampling.motion_checker import uniform
from sim.arrays import Array
from sim.jit import as_bool, as_int, inline, inner


class Choices(NamedTuple):
    """What the search may choose from.

    Attributes:
        poses, counts: arm a can do target t in the poses ``poses[t, a, : counts[t, a]]``.
        nearest: (targets, targets) for each target, all of them from the nearest on.
        ranks: (targets, targets) the place of the second target in the first one's row of ``nearest``.
        precedes: (targets, targets) whether the first must be done before the second.
    """

    poses: Array
    counts: Array
    nearest: Array
    ranks: Array
    precedes: Array


class Editor(NamedTuple):
    """The scratch space of the changes.

    Attributes:
        random: (1,) the state of the generator.
        removed: (targets,) those that are in no route.
        loads: (arms,) seconds.
        totals, parents: (stops, poses) for the dynamic programming.
    """

    choices: Choices
    random: Array
    removed: Array
    loads: Array
    totals: Array
    parents: Array


class _Place(NamedTuple):
    """A ``pose`` at a ``position`` in an ``arm``'s route adds so many ``seconds``. The arm is -1 if there is none."""

    arm: int
    position: int
    pose: int
    seconds: float


@inline
def draw_below(editor: Editor, count: int) -> int:
    return int(uniform(editor.random) * count)


@inline
def _get_target(model: MoveModel, routes: Routes, arm: int, index: int) -> int:
    return as_int(model.poses.facts[routes.poses[arm, index]]["target"])


@inner
def _reveals_a_detour(model: MoveModel, start: int, goal: int) -> bool:
    """Check a line that was chosen, and return whether it then takes longer."""
    seconds = time_move(model, start, goal, math.inf)
    return check_line(model, start, goal, as_bool(False)) and time_move(model, start, goal, math.inf) > seconds


@inner
def locate_target(model: MoveModel, routes: Routes, target: int) -> tuple[int, int]:
    """Return its arm and its index in that arm's route, or -1 for both."""
    for arm in range(len(routes.lengths)):
        for index in range(1, routes.lengths[arm] - 1):
            if _get_target(model, routes, arm, index) == target:
                return arm, index
    return -1, -1


@inner
def reverse_stretch(model: MoveModel, routes: Routes, editor: Editor, target: int) -> None:
    """Bring a target next to a near one of the same route, as in 2-opt. Otherwise reverse all up to an end."""
    nearest = editor.choices.nearest[target]
    arm, first = locate_target(model, routes, target)
    other, last = locate_target(model, routes, nearest[draw_below(editor, min(ANNEALING.neighbours, len(nearest)))])
    if other != arm or last == first:
        choice, end = draw_below(editor, 3), routes.lengths[arm] - 2
        first, last = first if choice == 0 else 1, first if choice == 1 else end
    else:
        shift = draw_below(editor, 2)
        first, last = min(first, last) + shift, max(first, last) + shift - 1
    poses = routes.poses[arm]
    while first < last:
        poses[first], poses[last], first, last = poses[last], poses[first], first + 1, last - 1


@inner
def choose_poses(
    model: MoveModel, routes: Routes, editor: Editor, arm: int, first: int, end: int, noise: float
) -> None:
    """Choose the fastest poses for the stops from ``first`` up to ``end``, by dynamic programming."""
    choices, route, totals, parents = editor.choices, routes.poses[arm], editor.totals, editor.parents
    before = route[first - 1 : first]
    totals[first - 1, 0] = 0.0
    for index in range(first, end + 1):
        target = _get_target(model, routes, arm, index)
        here = route[end : end + 1] if index == end else choices.poses[target, arm, : choices.counts[target, arm]]
        for choice in range(len(here)):
            best, parents[index, choice] = math.inf, 0
            for earlier in range(len(before)):
                room = best - totals[index - 1, earlier]
                if room > 0.0:
                    seconds = totals[index - 1, earlier] + time_move(model, before[earlier], here[choice], room)
                    if seconds < best:
                        best, parents[index, choice] = seconds, earlier
            totals[index, choice] = best + noise * uniform(editor.random)
        before = here
    choice = parents[end, 0]
    for index in range(end - 1, first - 1, -1):
        route[index] = choices.poses[_get_target(model, routes, arm, index), arm, choice]
        choice = parents[index, choice]


@inner
def remove_strings(model: MoveModel, routes: Routes, editor: Editor, target: int, wanted: int) -> int:
    """Take about so many targets out, in strings that pass near one of them. Return how many were."""
    count = 0
    for neighbour in editor.choices.nearest[target]:
        arm, index = locate_target(model, routes, neighbour)
        if arm >= 0:
            stops = routes.lengths[arm] - 2
            length = 1 + draw_below(editor, min(wanted - count, stops))
            first = min(max(index - draw_below(editor, length), 1), stops + 1 - length)
            for offset in range(length):
                editor.removed[count + offset] = _get_target(model, routes, arm, first + offset)
            for index in range(first, routes.lengths[arm] - length):
                routes.poses[arm, index] = routes.poses[arm, index + length]
            routes.lengths[arm] -= length
            count += length
        if count >= wanted:
            break
    return count


@inner
def _find_allowed_places(model: MoveModel, routes: Routes, choices: Choices, arm: int, target: int) -> tuple[int, int]:
    """Return the range of the indices at which a target may be put into a route, by the precedences."""
    first, end = 1, routes.lengths[arm]
    for index in range(routes.lengths[arm] - 2, 0, -1):
        other = _get_target(model, routes, arm, index)
        if choices.precedes[target, other]:
            end = index + 1
        if choices.precedes[other, target]:
            first = max(first, index + 1)
    return first, end


@inline
def _is_near(choices: Choices, target: int, other: int) -> bool:
    return other == NO_TARGET or choices.ranks[target, other] <= ANNEALING.neighbours


@inner
def _find_best_place(
    model: MoveModel, routes: Routes, editor: Editor, target: int, noise: float, balance: float
) -> _Place:
    """Where a target adds least, weighted by the arm's load to the power of ``balance``."""
    choices, best, place = editor.choices, math.inf, _Place(as_int(-1), as_int(0), as_int(0), 0.0)
    for arm in range(len(routes.lengths)):
        if not choices.counts[target, arm]:
            continue
        route, poses = routes.poses[arm], choices.poses[target, arm, : choices.counts[target, arm]]
        first, end = _find_allowed_places(model, routes, choices, arm, target)
        dwell = model.poses.facts[poses[0]]["dwell"]
        weight = (editor.loads[arm] + editor.loads[-1]) ** balance * (1.0 + noise * uniform(editor.random))
        for index in range(first, end):
            before, after = _get_target(model, routes, arm, index - 1), _get_target(model, routes, arm, index)
            if index != first and not (_is_near(choices, target, before) or _is_near(choices, target, after)):
                continue
            saved = time_move(model, route[index - 1], route[index], math.inf) - dwell
            for pose in poses:
                stretch = 1.0 + noise * uniform(editor.random)
                room = (best / weight + saved) / stretch
                seconds = time_move(model, route[index - 1], pose, room)
                if seconds < room:
                    seconds += time_move(model, pose, route[index], room - seconds)
                if seconds < room:
                    best = (seconds * stretch - saved) * weight
                    place = _Place(arm, index, pose, seconds - saved)
    return place


@inner
def _insert_target(model: MoveModel, routes: Routes, editor: Editor, target: int, noise: float, balance: float) -> bool:
    """Return whether it found a place."""
    for _ in range(ANNEALING.insertion_tries):
        place = _find_best_place(model, routes, editor, target, noise, balance)
        if place.arm < 0:
            return False
        route = routes.poses[place.arm]
        before, after = route[place.position - 1], route[place.position]
        if not (_reveals_a_detour(model, before, place.pose) or _reveals_a_detour(model, place.pose, after)):
            break
    for index in range(routes.lengths[place.arm], place.position, -1):
        route[index] = route[index - 1]
    route[place.position] = place.pose
    routes.lengths[place.arm] += 1
    editor.loads[place.arm] += place.seconds
    return True


@inner
def insert_removed(model: MoveModel, routes: Routes, editor: Editor, count: int, noise: float, balance: float) -> bool:
    """Put the first ``count`` removed targets back, in a random order. Return whether each found a place."""
    loads, removed = editor.loads, editor.removed
    loads[:] = 0.0
    for arm in range(len(routes.lengths) * (len(routes.lengths) > 1)):
        for index in range(1, routes.lengths[arm]):
            before, pose = routes.poses[arm, index - 1], routes.poses[arm, index]
            loads[arm] += time_move(model, before, pose, math.inf) + model.poses.facts[pose]["dwell"]
        loads[-1] += loads[arm]
    loads[-1] = loads[-1] / len(editor.choices.nearest) + 0.1  # about what a target adds
    for left in range(count, 0, -1):
        drawn = draw_below(editor, left)
        target, removed[drawn] = removed[drawn], removed[left - 1]
        if not _insert_target(model, routes, editor, target, noise, balance):
            return False
    return True
