"""Simulated annealing over routes, by ruin and recreation (Christiaens and Vanden Berghe, 2020)."""

import math
from typing import NamedTuple

from planners.assignment.changes import (
    Editor,
    choose_poses,
    draw_below,
    insert_removed,
    locate_target,
    remove_strings,
    reverse_stretch,
)
from planners.assignment.move_model import NO_TARGET, MoveModel, Routes
from planners.assignment.settings import ANNEALING
from planners.assignment.timetable import Timetable, estimate_cost
from planners.paths.sampling.motion_checker import uniform
from sim.arrays import Array
from sim.jit import as_bool, as_int, inner, kernel
from sim.references import refer_to

_NOISES = (0.0, 0.0, 0.05, 0.2, 0.6, 2.0)
_BALANCES = (0.0, 1.0, 3.0)


class Elite(NamedTuple):
    """The best routes so far, each with an order of its own. An entry whose cost is infinite is empty.

    Attributes:
        poses, lengths: as in `Routes`, for each entry.
        orders: a hash of each one's targets, arm by arm.
    """

    poses: Array
    lengths: Array
    costs: Array
    orders: Array


class Annealer(NamedTuple):
    """One thread's state: the ``current`` routes, the ``trial`` that is changed, and what it has found.

    A target ``is_critical`` if it is in a deadlock of the current routes; or without one, on the arm that ends last.
    """

    model: MoveModel
    editor: Editor
    table: Timetable
    current: Routes
    trial: Routes
    elite: Elite
    is_critical: Array


class Schedule(NamedTuple):
    """How much ``work`` to do, the ``temperature`` at the start in seconds, and the ``wait_weight`` of the cost.

    With no work, the current routes are only estimated. If it ``starts_afresh``, all the targets are first put anew.
    """

    work: float
    temperature: float
    wait_weight: float
    starts_afresh: bool


@inner
def _copy_routes(source: Routes, poses: Array, lengths: Array) -> None:
    for arm in range(len(lengths)):
        lengths[arm] = source.lengths[arm]
        for index in range(lengths[arm]):
            poses[arm, index] = source.poses[arm, index]


@inner
def _are_the_same(first: Routes, second: Routes) -> bool:
    for arm in range(len(first.lengths)):
        for index in range(first.lengths[arm]):
            if first.poses[arm, index] != second.poses[arm, index] or first.lengths[arm] != second.lengths[arm]:
                return False
    return True


@inner
def _remember(annealer: Annealer, routes: Routes, cost: float) -> None:
    elite, order, slot = annealer.elite, 0, 0
    for arm in range(len(routes.lengths)):
        for index in range(routes.lengths[arm]):
            order = order * 1_000_003 + annealer.model.poses.facts[routes.poses[arm, index]]["target"] - NO_TARGET + 1
    for entry in range(len(elite.costs)):
        if elite.orders[entry] == order:
            slot = entry
            break
        if elite.costs[entry] > elite.costs[slot]:
            slot = entry
    if cost < elite.costs[slot]:
        elite.costs[slot], elite.orders[slot] = cost, order
        _copy_routes(routes, elite.poses[slot], elite.lengths[slot])


@inner
def _mark_critical(annealer: Annealer) -> None:
    table, routes, last = annealer.table, annealer.current, 0
    for target in range(len(table.is_stuck)):
        annealer.is_critical[target] = table.is_stuck[target]
    for arm in range(len(routes.lengths)):
        last = arm if table.arms[arm]["ready"] > table.arms[last]["ready"] else last
    for index in range(1, 0 if table.deadlocks[0] else routes.lengths[last] - 1):
        target = annealer.model.poses.facts[routes.poses[last, index]]["target"]
        if target != NO_TARGET:
            annealer.is_critical[target] = True


@inner
def _change(annealer: Annealer, temperature: float, removes_all: bool) -> bool:
    """Change the trial at random. Return whether it still has every target."""
    model, trial, editor = annealer.model, annealer.trial, annealer.editor
    targets = len(editor.choices.nearest)
    target, kind = draw_below(editor, targets), 1.0 if removes_all else uniform(editor.random)
    if uniform(editor.random) < ANNEALING.focus_share:
        for _ in range(targets):
            if annealer.is_critical[target]:
                break
            target = draw_below(editor, targets)
    if kind < ANNEALING.reversal_share:
        reverse_stretch(model, trial, editor, target)
        return True
    if kind < ANNEALING.reversal_share + ANNEALING.pose_share:
        arm, first = locate_target(model, trial, target)
        end = min(first + 1 + draw_below(editor, ANNEALING.longest_stretch), trial.lengths[arm] - 1)
        choose_poses(model, trial, editor, arm, first, end, 10.0 * temperature * uniform(editor.random) ** 2)
        return True
    wanted = 1 + int(uniform(editor.random) ** 2 * min(ANNEALING.most_removed, targets))
    count = remove_strings(model, trial, editor, target, targets if removes_all else wanted)
    noise, balance = _NOISES[draw_below(editor, len(_NOISES))], _BALANCES[draw_below(editor, len(_BALANCES))]
    return insert_removed(model, trial, editor, count, 0.0 if removes_all else noise, 3.0 if removes_all else balance)


@inner
def _accept_below(annealer: Annealer, cost: float, ceiling: float, wait_weight: float) -> float:
    """Make the trial the current routes if its cost is under the ``ceiling``. Return the current routes' cost."""
    record = min(annealer.elite.costs)
    new_cost = estimate_cost(annealer.model, annealer.trial, annealer.table, wait_weight, ceiling, record)
    if new_cost == math.inf:
        return cost
    _copy_routes(annealer.trial, annealer.current.poses, annealer.current.lengths)
    _remember(annealer, annealer.trial, new_cost)
    _mark_critical(annealer)
    return new_cost


@kernel
def anneal(whole: Annealer, schedule: Schedule) -> float:
    """Fill in the elite, from the current routes on. Return the cost of the routes that it ends with."""
    annealer = refer_to(whole)
    model, current, trial, wait_weight = annealer.model, annealer.current, annealer.trial, schedule.wait_weight
    model.work[0] = 0
    _copy_routes(current, trial.poses, trial.lengths)
    cost = _accept_below(annealer, math.inf, math.inf, wait_weight)
    if schedule.work == 0:
        return cost
    if schedule.starts_afresh and _change(annealer, 0.0, schedule.starts_afresh):
        cost = _accept_below(annealer, cost, math.inf, wait_weight)
    for arm in range(len(current.lengths)):
        _copy_routes(current, trial.poses, trial.lengths)
        if model.poses.facts[trial.poses[arm, 1]]["target"] != NO_TARGET:
            choose_poses(model, trial, annealer.editor, arm, as_int(1), trial.lengths[arm] - 1, 0.0)
            cost = _accept_below(annealer, cost, cost, wait_weight)
    model.work[0] = 0
    while model.work[0] < schedule.work:
        temperature = schedule.temperature * ANNEALING.final_heat ** (model.work[0] / schedule.work)
        model.work[0] += ANNEALING.change_work
        _copy_routes(current, trial.poses, trial.lengths)
        if _change(annealer, temperature, as_bool(False)) and not _are_the_same(trial, current):
            ceiling = cost - temperature * math.log(1.0 - uniform(annealer.editor.random))
            cost = _accept_below(annealer, cost, ceiling, wait_weight)
    return cost
