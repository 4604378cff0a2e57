"""The stages in a row: each arm's way alone, all of them fitted together, and the whole made shorter."""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from planners.budget import Budget
from planners.checks.clearance import find_first_self_contact
from planners.paths.sampling.body_pairs import BodyPairs, Margins
from planners.paths.sampling.draft import FIRST_ROW, Draft, Pace, compute_pace
from planners.paths.sampling.neighbourhood_search import remove_needless_detours, replan_slowest_arm
from planners.paths.sampling.prioritized_planning import plan_by_priority
from planners.paths.sampling.router import Router, SearchProblem
from planners.paths.sampling.single_arm import Candidate, list_tree_paths, search_each_arm_alone
from planners.paths.sampling.time_refinement import refine_for_time
from planners.protocol import Task
from planners.timing.nominal import least_duration
from sim.arrays import Array
from sim.model.cell import Cell
from sim.motion.path import JointPath

_ROWS_A_SPAN = 30
"""A draft has room for a motion this many times as long as the straight one."""
_ATTEMPTS = 12
"""At an order of the arms, in each of two threads."""
_LAST_TRIES = 75
"""Shortcuts at the end, for each of the ``optima``."""
_LESSONS = 4
"""How often a search is made again, more carefully, for paths on which an arm's true surfaces touch."""
_WITH_A_BUDGET = 4
"""How many times as patient the re-routing then is."""


class Effort(NamedTuple):
    """The planner's keys of these names. A search that ``is_brief`` soon gives up on a first path."""

    seed: int
    guesses: int
    optima: int
    spans: int
    is_brief: bool = False


class _Care(NamedTuple):
    room: Margins
    haste: float


_CARES = (_Care(Margins(0.003, 0.015), 1.0), _Care(Margins(0.006, 0.03), 0.3), _Care(Margins(0.0006, 0.002), 0.3))
"""The usual search; a safer one, for when its paths fail their proof; and one that fits through narrower gaps."""


def propose_paths(
    cell: Cell, task: Task, clearance: float, torque_margin: float, effort: Effort, budget: Budget
) -> Iterator[list[JointPath]]:
    """A path for every arm, again and again. None makes an arm touch itself, but their clearance is not proved yet."""
    random, lines = np.random.default_rng(effort.seed), task.paths
    ends = np.hstack([line(np.array([0.0, 1.0])) for line in lines])
    free = [arm for arm, job in enumerate(task.jobs) if job.path is None]
    pace = compute_pace(cell, ends, effort.spans)
    straight = _make_straight_draft(cell, lines, pace, effort.spans)

    too_wide, touching = math.inf, list[Array]()
    for room, haste in _CARES:
        for _ in range(_LESSONS if room.fixed <= too_wide else 0):
            body_pairs = BodyPairs(cell, ends, clearance, room, touching)
            problem = SearchProblem(cell, ends, free, body_pairs, pace, effort.spans, haste, effort.is_brief)
            drafts = _find_drafts(problem, task, straight, torque_margin, effort, random, budget)
            too_wide, known = too_wide if drafts else room.fixed, len(touching)
            for draft in drafts:
                paths = [draft.path(arm, cell.slices[arm]) if arm in free else line for arm, line in enumerate(lines)]
                if contacts := list(_self_contacts(cell, free, paths)):
                    touching += contacts
                elif not any(next(paths[arm].excursions(cell.arms[arm].position_range), None) for arm in free):
                    yield paths
            if len(touching) == known:
                break


def sample_free_paths(
    cell: Cell, line: JointPath, clearance: float, spans: int, random: np.random.Generator
) -> Iterator[JointPath | None]:
    """Initial guesses for an optimiser, for a cell of one arm that goes between the ends of a ``line``.

    Each is from one run of RRT-Connect, and is None if that failed. Its clearance is not proved.
    """
    ends = line(np.array([0.0, 1.0]))
    pace = compute_pace(cell, ends, spans)
    straight = _make_straight_draft(cell, [line], pace, spans)
    usual, _, narrow = _CARES
    for room, haste in (usual, narrow):
        problem = SearchProblem(cell, ends, [0], BodyPairs(cell, ends, clearance, room), pace, spans, haste)
        for draft in list_tree_paths(problem, straight, random):
            yield draft.path(0, cell.slices[0]) if draft else None


def _make_straight_draft(cell: Cell, lines: Sequence[JointPath], pace: Pace, spans: int) -> Draft:
    straight = Draft(np.empty((_ROWS_A_SPAN * spans, cell.dof)), np.full(len(lines), FIRST_ROW))
    for arm, columns in enumerate(cell.slices):
        straight.follow(arm, columns, lines[arm], pace.stride[columns])
    return straight


def _find_drafts(
    problem: SearchProblem,
    task: Task,
    straight: Draft,
    torque_margin: float,
    effort: Effort,
    random: np.random.Generator,
    budget: Budget,
) -> list[Draft]:
    """Best first, and none if an arm finds no way even alone. Arms that cannot be fitted together keep their own."""
    guesses = math.ceil(effort.guesses / len(problem.free) ** 0.5)
    ways = search_each_arm_alone(problem, straight, guesses, min(effort.optima, guesses), random, budget)
    if not all(ways.values()):
        return []
    ranked = _rank_by_true_time(problem, task, ways, torque_margin, effort.optima // 2, random, budget)
    if len(task.jobs) == 1:
        return ranked[0]
    own = straight.copy()
    for arm, (best, *_) in ranked.items():
        own.take(best, arm, problem.cell.slices[arm])
    return [_fit_together(problem, own, effort, random, budget) or own]


def _rank_by_true_time(
    problem: SearchProblem,
    task: Task,
    ways: Mapping[int, Sequence[Candidate]],
    torque_margin: float,
    passes: int,
    random: np.random.Generator,
    budget: Budget,
) -> dict[int, list[Draft]]:
    """By their true timing, of which a draft's cost is only an estimate. The slowest arms' best are bent to suit it."""
    cell, ranked = problem.cell, {arm: [way.draft for way in found] for arm, found in ways.items()}
    if not passes:
        return ranked

    @functools.cache
    def duration(arm: int, draft: Draft) -> float:
        return least_duration(cell.arms[arm], draft.path(arm, cell.slices[arm]), torque_margin)

    for arm, drafts in ranked.items():
        drafts.sort(key=functools.partial(duration, arm))
    router, slowest = Router(problem, random), 0.0
    for arm in sorted(ranked, key=lambda arm: -duration(arm, ranked[arm][0])):
        if duration(arm, best := ranked[arm][0]) > slowest and task.jobs[arm].duration is None:
            ranked[arm].insert(0, refine_for_time(router, best, arm, functools.partial(duration, arm), passes, budget))
        slowest = max(slowest, duration(arm, ranked[arm][0]))
    return {arm: list(dict.fromkeys(drafts)) for arm, drafts in ranked.items()}


def _fit_together(
    problem: SearchProblem, own: Draft, effort: Effort, random: np.random.Generator, budget: Budget
) -> Draft | None:
    budget.report("fitting the arms' paths together")
    slowest_first = np.argsort(-own.ends, kind="stable").tolist()
    orders = [slowest_first, slowest_first[::-1]]
    attempts = problem.in_threads(lambda router, order: plan_by_priority(router, own, order, _ATTEMPTS), orders, random)
    drafts = [draft for draft in attempts if draft]
    if not drafts:
        return None
    draft = min(drafts, key=lambda one: one.cost)
    rounds, patience = effort.guesses - 1, math.ceil(effort.guesses / 3)
    if budget.is_limited:
        rounds, patience = rounds * _WITH_A_BUDGET**4, patience * _WITH_A_BUDGET
    draft = replan_slowest_arm(problem, draft, own, rounds, patience, random, budget)
    remove_needless_detours(Router(problem, random), draft, own, _LAST_TRIES * effort.optima)
    return draft


def _self_contacts(cell: Cell, arms: Sequence[int], paths: Sequence[JointPath]) -> Iterator[Array]:
    """For each of the ``arms`` that touches itself, the stacked positions at which it first does."""
    for arm in arms:
        if meeting := find_first_self_contact(cell, arm, paths[arm]):
            yield np.concatenate([path(meeting.s) for path in paths])
