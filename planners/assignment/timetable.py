"""Estimates how long some routes take together, with the time that arms lose waiting for each other.

The arm that is ready first books its next move. That starts late enough to pass second wherever it meets a move that
is booked already. An arm whose way is blocked by one that stands has to let that one book first. If all are blocked,
they are in a deadlock.
"""

import math
from typing import NamedTuple

import numpy as np

from planners.assignment.move_model import NO_PATH, NO_TARGET, Move, MoveModel, check_line, describe_move, find_lag, time_move
from planners.assignment.settings import MODEL
from sim.arrays import Array
from sim.jit import inline, inner

PROGRESS = np.dtype(
    [
        ("booked", "i8"),  # moves
        ("ready", "f8"),  # when it can begin the next
        ("load", "f8"),  # the seconds of all its moves and dwells
        ("waited", "f8"),  # seconds
        ("is_blocked", "i8"),
    ]
)
"""Of one arm."""


class Routes(NamedTuple):
    """Row a of ``poses`` has the ``lengths[a]`` poses that arm a stops at, from its home to its home."""

    poses: Array
    lengths: Array


class Precedences(NamedTuple):
    """The predecessors of target t are ``targets[starts[t] : starts[t + 1]]``."""

    starts: Array
    targets: Array


class Timetable(NamedTuple):
    """The scratch space of an estimate over so many ``cycles``, which afterwards holds its details.

    Attributes:
        arms: a `PROGRESS` for each.
        seconds: (arms, moves) of each move of a cycle.
        starts: (arms, cycles × moves) when each begins.
        done: (cycles, targets) when the dwell at each ends.
        deadlocks: (1,) how many there were.
        is_stuck: (targets,) whether an arm was in a deadlock on its way to each, or from it.
    """

    cycles: int
    precedences: Precedences
    arms: Array
    seconds: Array
    starts: Array
    done: Array
    deadlocks: Array
    is_stuck: Array


@inline
def _get_move(model: MoveModel, routes: Routes, table: Timetable, arm: int, number: int) -> Move:
    index = number % (routes.lengths[arm] - 1)
    return describe_move(model, routes.poses[arm, index], routes.poses[arm, index + 1], table.seconds[arm, index])


@inner
def _is_way_blocked(model: MoveModel, routes: Routes, table: Timetable, arm: int, move: Move) -> bool:
    """Whether another arm stands in its way, at the end of all that it has booked."""
    for other in range(len(routes.lengths)):
        if other != arm and model.trees.starts[arm, other] < model.trees.ends[arm, other]:
            moves, booked = routes.lengths[other] - 1, table.arms[other]["booked"]
            pose = routes.poses[other, (booked - 1) % moves + 1 if booked else 0]
            if find_lag(model, Move(pose, pose, 0.0, np.int64(NO_PATH)), move, np.int64(MODEL.fine_samples)) > -math.inf:
                return True
    return False


@inline
def _find_release(model: MoveModel, table: Timetable, pose: int, cycle: int) -> float:
    """Return when the predecessors of a pose's target are done. It is infinite if one of them is not booked yet."""
    target, release, precedences = model.poses.facts[pose]["target"], 0.0, table.precedences
    if target != NO_TARGET:
        for index in range(precedences.starts[target], precedences.starts[target + 1]):
            release = max(release, table.done[cycle, precedences.targets[index]])
    return release


@inner
def _choose_arm(model: MoveModel, routes: Routes, table: Timetable) -> int:
    """Return the arm that books next, or -1 if each waits for a target that comes later."""
    arms, forced = table.arms, -1
    for arm in range(len(arms)):
        arms[arm]["is_blocked"] = arms[arm]["booked"] == table.cycles * (routes.lengths[arm] - 1)
    while True:
        chosen = -1
        for arm in range(len(arms)):
            if not arms[arm]["is_blocked"] and (chosen < 0 or arms[arm]["ready"] < arms[chosen]["ready"]):
                chosen = arm
        if chosen < 0:
            break
        booked, arms[chosen]["is_blocked"] = arms[chosen]["booked"], 1
        move = _get_move(model, routes, table, chosen, booked)
        if _find_release(model, table, move.goal, booked // (routes.lengths[chosen] - 1)) < math.inf:
            if move.start == move.goal or not _is_way_blocked(model, routes, table, chosen, move):
                return chosen
            forced = chosen if forced < 0 else forced
    if forced >= 0:
        table.deadlocks[0] += 1
        move = _get_move(model, routes, table, forced, arms[forced]["booked"])
        for pose in (move.start, move.goal):
            target = model.poses.facts[pose]["target"]
            if target != NO_TARGET:
                table.is_stuck[target] = True
    return forced


@inner
def _book_move(model: MoveModel, routes: Routes, table: Timetable, arm: int, samples: int) -> None:
    own = table.arms[arm]
    move, start = _get_move(model, routes, table, arm, own["booked"]), own["ready"]
    for other in range(len(routes.lengths) * (move.start != move.goal)):
        if other != arm and model.trees.starts[arm, other] < model.trees.ends[arm, other]:
            for number in range(table.arms[other]["booked"] - 1, -1, -1):
                leader, began = _get_move(model, routes, table, other, number), table.starts[other, number]
                if began + leader.seconds <= start:
                    break
                if leader.seconds < MODEL.no_path_seconds:
                    start = max(start, began + min(find_lag(model, leader, move, samples), leader.seconds))
    cycle, goal = own["booked"] // (routes.lengths[arm] - 1), model.poses.facts[move.goal]
    arrival = max(start + move.seconds, _find_release(model, table, move.goal, cycle))
    table.starts[arm, own["booked"]] = start
    own["waited"] += arrival - move.seconds - own["ready"]
    own["booked"], own["ready"] = own["booked"] + 1, arrival + goal["dwell"]
    if goal["target"] != NO_TARGET:
        table.done[cycle, goal["target"]] = own["ready"]


@inline
def _compute_cost(table: Timetable, wait_weight: float) -> float:
    longest = total = heaviest = 0.0
    for arm in table.arms:
        seconds = arm["load"] + wait_weight * arm["waited"]
        longest, total, heaviest = max(longest, seconds), total + seconds, max(heaviest, arm["load"])
    cost = longest + MODEL.mean_weight * total / len(table.arms) + MODEL.deadlock_share * heaviest * table.deadlocks[0]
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
def _book_all(model: MoveModel, routes: Routes, table: Timetable, wait_weight: float, ceiling: float, samples: int) -> bool:
    """Return whether all the moves were booked, at a cost under the ``ceiling``."""
    moves = table.deadlocks[0] = 0
    for arm in range(len(routes.lengths)):
        table.arms[arm]["booked"], table.arms[arm]["ready"], table.arms[arm]["waited"] = 0, 0.0, 0.0
        moves += table.cycles * (routes.lengths[arm] - 1)
    table.done[:], table.is_stuck[:] = math.inf, False
    for _ in range(moves):
        model.work[0] += len(routes.lengths)
        chosen = _choose_arm(model, routes, table)
        if chosen < 0:
            return False
        _book_move(model, routes, table, chosen, samples)
        if _compute_cost(table, wait_weight) > ceiling:
            return False
    return True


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
        if has_waits and not _book_all(model, routes, table, wait_weight, ceiling, samples):
            return math.inf
    return _compute_cost(table, wait_weight)
