"""Estimates how long some routes take together, with the time that arms lose waiting for each other.

The arm that is ready first books its next move. That starts late enough to pass second wherever it meets a move that
is booked already. An arm whose way is blocked by one that stands has to let that one book first. If all are blocked,
one may make room by going a part of its way. Otherwise they are in a deadlock.
"""

import math
from typing import NamedTuple

import numpy as np

from planners.assignment.move_model import (
    LAST_SAMPLE,
    NO_TARGET,
    Move,
    MoveModel,
    Routes,
    check_line,
    cut_move,
    describe_move,
    describe_standing,
    find_lag,
    measure_part,
    time_move,
)
from planners.assignment.passing_grid import PassingGrid, estimate_delay
from planners.assignment.settings import ANNEALING, MODEL
from sim.arrays import Array
from sim.jit import as_int, inline, inner

PROGRESS = np.dtype(
    [
        ("moves", "i8"),  # that it has booked to their ends
        ("sample", "i8"),  # how far it has booked the next
        ("bookings", "i8"),
        ("ready", "f8"),  # when it can go on
        ("load", "f8"),  # the seconds of all its moves and dwells
        ("waited", "f8"),  # seconds
        ("is_blocked", "i8"),
    ]
)
"""Of one arm."""
BOOKING = np.dtype([("move", "i8"), ("first", "i8"), ("last", "i8"), ("start", "f8")])
"""The part of an arm's move between two samples, and when it starts."""


class Precedences(NamedTuple):
    """The predecessors of target t are ``targets[starts[t] : starts[t + 1]]``."""

    starts: Array
    targets: Array


class Timetable(NamedTuple):
    """The scratch space of an estimate over so many ``cycles``, which afterwards holds its details.

    Attributes:
        mean_weight, deadlock_share: as in `Outlook`.
        uses_the_grid: whether the waits come from the ``grid`` of each pair of arms, and not from bookings.
        arms: a `PROGRESS` for each.
        seconds: (arms, moves) of each move of a cycle.
        bookings: (arms, 2 × cycles × moves) `BOOKING` entries.
        done: (cycles, targets) when the dwell at each ends.
        deadlocks: (1,) how many there were.
        is_stuck: (targets,) whether an arm was in a deadlock on its way to each, or from it.
    """

    cycles: int
    precedences: Precedences
    mean_weight: float
    deadlock_share: float
    uses_the_grid: bool
    grid: PassingGrid
    arms: Array
    seconds: Array
    bookings: Array
    done: Array
    deadlocks: Array
    is_stuck: Array


@inner
def _get_move(model: MoveModel, routes: Routes, table: Timetable, arm: int, number: int) -> Move:
    index = number % (routes.lengths[arm] - 1)
    return describe_move(model, routes.poses[arm, index], routes.poses[arm, index + 1], table.seconds[arm, index])


@inline
def _get_next_move(model: MoveModel, routes: Routes, table: Timetable, arm: int) -> Move:
    move = _get_move(model, routes, table, arm, table.arms[arm]["moves"])
    return cut_move(move, table.arms[arm]["sample"], move.last)


@inline
def _can_meet(model: MoveModel, arm: int, other: int) -> bool:
    return other != arm and model.trees.starts[arm, other] < model.trees.ends[arm, other]


@inline
def _is_done(routes: Routes, table: Timetable, arm: int) -> bool:
    return table.arms[arm]["moves"] == table.cycles * (routes.lengths[arm] - 1)


@inline
def _is_in_the_way(model: MoveModel, standing: Move, move: Move) -> bool:
    return find_lag(model, standing, move, as_int(MODEL.fine_samples)) > -math.inf


@inner
def _find_blocker(model: MoveModel, routes: Routes, table: Timetable, arm: int, move: Move) -> int:
    """Return an arm that stands in a move's way, at the end of all that it has booked; or -1."""
    for other in range(len(routes.lengths) * (move.start != move.goal)):
        if _can_meet(model, arm, other):
            moves, sample = table.arms[other]["moves"], table.arms[other]["sample"]
            stop = (moves - 1) % (routes.lengths[other] - 1) + 1 if moves else 0
            standing = describe_standing(routes.poses[other, stop])
            if sample:
                standing = cut_move(_get_next_move(model, routes, table, other), sample, sample)
            if _is_in_the_way(model, standing, move):
                return other
    return -1


@inner
def _find_release(model: MoveModel, routes: Routes, table: Timetable, arm: int) -> float:
    """Return when the predecessors of an arm's next target are done. It is infinite if one is not booked yet."""
    cycle, index = divmod(table.arms[arm]["moves"], routes.lengths[arm] - 1)
    target, release, precedences = model.poses.facts[routes.poses[arm, index + 1]]["target"], 0.0, table.precedences
    if target != NO_TARGET:
        for entry in range(precedences.starts[target], precedences.starts[target + 1]):
            release = max(release, table.done[cycle, precedences.targets[entry]])
    return release


@inner
def _make_room(model: MoveModel, routes: Routes, table: Timetable, arm: int) -> int:
    """Return the furthest sample to which a blocked arm can go, and at which it lets its blocker go on; or 0."""
    move = _get_next_move(model, routes, table, arm)
    blocker = _find_blocker(model, routes, table, arm, move)
    if move.first or blocker < 0 or _is_done(routes, table, blocker):
        return 0
    of_the_blocker, found = _get_next_move(model, routes, table, blocker), 0
    for sample in range(MODEL.waiting_stride, LAST_SAMPLE, MODEL.waiting_stride):
        if _find_blocker(model, routes, table, arm, cut_move(move, sample - MODEL.waiting_stride, sample)) >= 0:
            break
        if not _is_in_the_way(model, cut_move(move, sample, sample), of_the_blocker):
            found = sample
    return found


@inner
def _resolve_blockage(model: MoveModel, routes: Routes, table: Timetable, first: int) -> tuple[int, int]:
    """Return an arm that can make room, and its sample. With none, the ``first`` that is ready is forced through."""
    arms, chosen, last = table.arms, first, 0
    for arm in range(len(arms)):
        if not _is_done(routes, table, arm) and (not last or arms[arm]["ready"] < arms[chosen]["ready"]):
            sample = _make_room(model, routes, table, arm)
            if sample:
                chosen, last = arm, sample
    if last:
        return chosen, last
    table.deadlocks[0] += 1
    move = _get_next_move(model, routes, table, first)
    for pose in (move.start, move.goal):
        target = model.poses.facts[pose]["target"]
        if target != NO_TARGET:
            table.is_stuck[target] = True
    return first, LAST_SAMPLE


@inner
def _choose_booking(model: MoveModel, routes: Routes, table: Timetable) -> tuple[int, int]:
    """Return the arm that books next, and up to which sample. The arm is -1 if each waits for a later target."""
    arms, first_blocked = table.arms, as_int(-1)
    for arm in range(len(arms)):
        arms[arm]["is_blocked"] = _is_done(routes, table, arm)
    while True:
        chosen = as_int(-1)
        for arm in range(len(arms)):
            if not arms[arm]["is_blocked"] and (chosen < 0 or arms[arm]["ready"] < arms[chosen]["ready"]):
                chosen = arm
        if chosen < 0:
            return _resolve_blockage(model, routes, table, first_blocked) if first_blocked >= 0 else (-1, 0)
        arms[chosen]["is_blocked"] = 1
        if _find_release(model, routes, table, chosen) < math.inf:
            if _find_blocker(model, routes, table, chosen, _get_next_move(model, routes, table, chosen)) < 0:
                return chosen, LAST_SAMPLE
            first_blocked = chosen if first_blocked < 0 else first_blocked


@inner
def _find_start(model: MoveModel, routes: Routes, table: Timetable, arm: int, move: Move, samples: int) -> float:
    """Return the earliest time at which a move passes second wherever it meets one that is booked."""
    start = table.arms[arm]["ready"]
    for other in range(len(routes.lengths) * (move.start != move.goal)):
        for number in range(table.arms[other]["bookings"] * _can_meet(model, arm, other) - 1, -1, -1):
            booking = table.bookings[other, number]
            whole = _get_move(model, routes, table, other, booking["move"])
            leader = cut_move(whole, booking["first"], booking["last"])
            if booking["start"] + measure_part(leader) <= start:
                break
            if leader.seconds < MODEL.no_path_seconds:
                start = max(start, booking["start"] + min(find_lag(model, leader, move, samples), measure_part(leader)))
    return start


@inner
def _book_move(model: MoveModel, routes: Routes, table: Timetable, arm: int, last: int, samples: int) -> None:
    """Book an arm's next move, up to its ``last`` sample."""
    own = table.arms[arm]
    move = cut_move(_get_next_move(model, routes, table, arm), own["sample"], last)
    booking, start = table.bookings[arm, own["bookings"]], _find_start(model, routes, table, arm, move, samples)
    booking["move"], booking["first"], booking["last"], booking["start"] = own["moves"], move.first, last, start
    arrival, goal = start + measure_part(move), model.poses.facts[move.goal]
    if last == LAST_SAMPLE:
        arrival = max(arrival, _find_release(model, routes, table, arm))
    own["waited"] += arrival - measure_part(move) - own["ready"]
    own["bookings"], own["sample"], own["ready"] = own["bookings"] + 1, last % LAST_SAMPLE, arrival
    if last == LAST_SAMPLE:
        own["ready"] += goal["dwell"]
        if goal["target"] != NO_TARGET:
            table.done[own["moves"] // (routes.lengths[arm] - 1), goal["target"]] = own["ready"]
        own["moves"] += 1


@inner
def _compute_cost(table: Timetable, wait_weight: float) -> float:
    longest = total = heaviest = 0.0
    for arm in table.arms:
        seconds = arm["load"] + wait_weight * arm["waited"]
        longest, total, heaviest = max(longest, seconds), total + seconds, max(heaviest, arm["load"])
    cost = longest + table.mean_weight * total / len(table.arms) + table.deadlock_share * heaviest * table.deadlocks[0]
    return cost / table.cycles


@inner
def _time_routes(model: MoveModel, routes: Routes, table: Timetable) -> None:
    """Fill in the moves' seconds and the arms' loads."""
    table.deadlocks[0] = 0
    for arm in range(len(routes.lengths)):
        own, poses = table.arms[arm], routes.poses[arm]
        own["load"], own["waited"] = 0.0, 0.0
        for index in range(routes.lengths[arm] - 1):
            table.seconds[arm, index] = time_move(model, poses[index], poses[index + 1], math.inf)
            own["load"] += table.cycles * (table.seconds[arm, index] + model.poses.facts[poses[index + 1]]["dwell"])


@inner
def _check_lines(model: MoveModel, routes: Routes, table: Timetable, ceiling: float, is_thorough: bool) -> None:
    """Add the detours of the new moves that are blocked, until the cost is over the ``ceiling``."""
    for arm in range(len(routes.lengths)):
        for index in range(routes.lengths[arm] - 1):
            start, goal = routes.poses[arm, index], routes.poses[arm, index + 1]
            if check_line(model, start, goal, is_thorough):
                detour = time_move(model, start, goal, math.inf) - table.seconds[arm, index]
                table.seconds[arm, index] += detour
                table.arms[arm]["load"] += table.cycles * detour
                if _compute_cost(table, 0.0) > ceiling:
                    return


@inner
def _book_all(
    model: MoveModel, routes: Routes, table: Timetable, wait_weight: float, ceiling: float, samples: int
) -> bool:
    """Return whether all the moves were booked, at a cost under the ``ceiling``."""
    moves = table.deadlocks[0] = 0
    for arm in range(len(routes.lengths)):
        own = table.arms[arm]
        own["moves"], own["sample"], own["bookings"], own["ready"], own["waited"] = 0, 0, 0, 0.0, 0.0
        moves += table.cycles * (routes.lengths[arm] - 1)
    table.done[:], table.is_stuck[:] = math.inf, False
    while moves:
        model.work[0] += ANNEALING.booking_work * len(routes.lengths)
        chosen, last = _choose_booking(model, routes, table)
        if chosen < 0:
            return False
        _book_move(model, routes, table, chosen, last, samples)
        moves -= last == LAST_SAMPLE
        if _compute_cost(table, wait_weight) > ceiling:
            return False
    return True


@inner
def _pass_in_pairs(model: MoveModel, routes: Routes, table: Timetable) -> None:
    """Give the busier arm of each pair the delay that those two alone would have, if that is its longest."""
    arms = table.arms
    table.deadlocks[0], table.is_stuck[:] = 0, False
    for first in range(len(arms)):
        arms[first]["waited"] = 0.0
        for second in range(first):
            busier = arms[first if arms[first]["load"] > arms[second]["load"] else second]
            if _can_meet(model, first, second) and busier["load"] > 0.0:
                delay = estimate_delay(model, routes, table.seconds, table.grid, first, second, busier["load"])
                table.deadlocks[0] += delay == math.inf
                busier["waited"] = max(busier["waited"], delay if delay < math.inf else 0.0)
    for arm in arms:
        arm["ready"] = arm["load"] + arm["waited"]


@inner
def estimate_cost(
    model: MoveModel, routes: Routes, table: Timetable, wait_weight: float, ceiling: float, record: float
) -> float:
    """Return the seconds of a cycle, with a share of the arms' mean and a penalty for each deadlock.

    Waits count ``wait_weight`` times. The cost is infinite if it is over the ``ceiling``, or a precedence is broken.
    Most are, so the quickest checks come first. The lines are checked thoroughly only for a cost under the ``record``.
    """
    _time_routes(model, routes, table)
    has_waits = len(routes.lengths) > 1 or len(table.precedences.targets) > 0
    for stage in range(3):
        if stage == 2 and _compute_cost(table, wait_weight) >= record:
            break
        if stage != 1 and _compute_cost(table, 0.0) <= ceiling:
            _check_lines(model, routes, table, ceiling, stage == 2)
        if _compute_cost(table, 0.0) > ceiling:
            return math.inf
        samples = MODEL.fine_samples if stage else MODEL.rough_samples
        if table.uses_the_grid:
            _pass_in_pairs(model, routes, table)
        elif has_waits and not _book_all(model, routes, table, wait_weight, ceiling, samples):
            return math.inf
        if _compute_cost(table, wait_weight) > ceiling:
            return math.inf
    return _compute_cost(table, wait_weight)
