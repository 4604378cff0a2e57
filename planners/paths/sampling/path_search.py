"""The stages in a row: each arm's path alone, all of them fitted together, and the whole made shorter."""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from planners.budget import Budget
from planners.checks.clearance import find_first_self_contact
from planners.paths.sampling.body_pairs import BodyPairs, Margins
from planners.paths.sampling.coarse_motion import FIRST_ROW, CoarseMotion, Pace, compute_pace
from planners.paths.sampling.motion_editor import MotionEditor, SearchProblem
from planners.paths.sampling.neighbourhood_search import remove_needless_detours, replan_slowest_arm
from planners.paths.sampling.prioritized_planning import plan_by_priority
from planners.paths.sampling.settings import PRIORITIES, SEARCH
from planners.paths.sampling.single_arm import Candidate, list_tree_paths, search_each_arm_alone
from planners.paths.sampling.time_refinement import refine_for_time
from planners.paths.search_options import PathSearch
from planners.protocol import Task
from planners.timing.nominal import estimate_least_duration
from sim.arrays import Array
from sim.model.cell import Cell
from sim.motion.path import JointPath


class _SearchMargins(NamedTuple):
    room: Margins
    check_coarseness: float


_MARGINS = (
    _SearchMargins(Margins(0.003, 0.015), 1.0),
    _SearchMargins(Margins(0.006, 0.03), 0.3),
    _SearchMargins(Margins(0.0006, 0.002), 0.3),
)
"""The usual search; a safer one, for when its paths fail their proof; and one that fits through narrower gaps."""


def sample_paths(cell: Cell, task: Task, search: PathSearch) -> Iterator[list[JointPath]]:
    """Yield a path for every arm, again and again. None makes an arm touch itself, but no clearance is proved yet."""
    options = search.options
    random, lines = np.random.default_rng(options.seed), task.paths
    ends = np.hstack([line(np.array([0.0, 1.0])) for line in lines])
    free = [arm for arm, job in enumerate(task.jobs) if job.path is None]
    pace = compute_pace(cell, ends, options.spans)
    straight = _make_straight_motion(cell, lines, pace, options.spans)

    too_wide, touching = math.inf, list[Array]()
    for room, check_coarseness in _MARGINS:
        for _ in range(SEARCH.self_contact_retries if room.fixed <= too_wide else 0):
            body_pairs = BodyPairs(cell, ends, options.clearance, room, touching)
            problem = SearchProblem(
                cell, ends, free, body_pairs, pace, options.spans, check_coarseness, search.budget, search.is_brief
            )
            motions = _find_motions(problem, task, straight, search, random)
            too_wide, known = too_wide if motions else room.fixed, len(touching)
            for motion in motions:
                paths = [motion.path(arm, cell.slices[arm]) if arm in free else line for arm, line in enumerate(lines)]
                if contacts := list(_find_self_contacts(cell, free, paths)):
                    touching += contacts
                elif not any(next(paths[arm].excursions(cell.arms[arm].position_range), None) for arm in free):
                    yield paths
            if len(touching) == known:
                break
        if search.budget.is_exhausted:
            return


def sample_free_paths(
    cell: Cell, line: JointPath, clearance: float, spans: int, random: np.random.Generator, budget: Budget
) -> Iterator[JointPath | None]:
    """Initial guesses for an optimiser, for a cell of one arm that goes between the ends of a ``line``.

    Each is from one run of RRT-Connect, and is None if that failed. Its clearance is not proved.
    """
    ends = line(np.array([0.0, 1.0]))
    pace = compute_pace(cell, ends, spans)
    straight = _make_straight_motion(cell, [line], pace, spans)
    usual, _, narrow = _MARGINS
    for room, check_coarseness in (usual, narrow):
        problem = SearchProblem(
            cell, ends, [0], BodyPairs(cell, ends, clearance, room), pace, spans, check_coarseness, budget
        )
        for motion in list_tree_paths(problem, straight, random):
            yield motion.path(0, cell.slices[0]) if motion else None


def _make_straight_motion(cell: Cell, lines: Sequence[JointPath], pace: Pace, spans: int) -> CoarseMotion:
    straight = CoarseMotion(np.empty((SEARCH.rows_per_span * spans, cell.dof)), np.full(len(lines), FIRST_ROW))
    for arm, columns in enumerate(cell.slices):
        straight.follow(arm, columns, lines[arm], pace.stride[columns])
    return straight


def _find_motions(
    problem: SearchProblem, task: Task, straight: CoarseMotion, search: PathSearch, random: np.random.Generator
) -> list[CoarseMotion]:
    """Best first, and none if an arm finds no path even alone. Arms that cannot be fitted together keep their own."""
    options, budget, _ = search
    guesses = math.ceil(options.guesses / len(problem.free) ** 0.5)
    candidates = search_each_arm_alone(problem, straight, guesses, min(options.optima, guesses), random, budget)
    if not all(candidates.values()):
        return []
    ranked = _rank_by_true_time(problem, task, candidates, search, random)
    if len(task.jobs) == 1:
        return ranked[0]
    own = straight.copy()
    for arm, (best, *_) in ranked.items():
        own.take(best, arm, problem.cell.slices[arm])
    return [_fit_together(problem, own, search, random) or own]


def _rank_by_true_time(
    problem: SearchProblem,
    task: Task,
    candidates: Mapping[int, Sequence[Candidate]],
    search: PathSearch,
    random: np.random.Generator,
) -> dict[int, list[CoarseMotion]]:
    """Rank by the true timing, which a motion's cost only estimates. The slowest arms' best are refined for it."""
    cell, ranked = problem.cell, {arm: [candidate.motion for candidate in found] for arm, found in candidates.items()}
    if not (passes := search.options.optima // 2):
        return ranked

    @functools.cache
    def duration(arm: int, motion: CoarseMotion) -> float:
        return estimate_least_duration(cell.arms[arm], motion.path(arm, cell.slices[arm]), search.options.torque_margin)

    for arm, motions in ranked.items():
        motions.sort(key=functools.partial(duration, arm))
    editor, slowest = MotionEditor(problem, random), 0.0
    for arm in sorted(ranked, key=lambda arm: -duration(arm, ranked[arm][0])):
        if duration(arm, best := ranked[arm][0]) > slowest and task.jobs[arm].duration is None:
            refined = refine_for_time(editor, best, arm, functools.partial(duration, arm), passes, search.budget)
            ranked[arm].insert(0, refined)
        slowest = max(slowest, duration(arm, ranked[arm][0]))
    return {arm: list(dict.fromkeys(motions)) for arm, motions in ranked.items()}


def _fit_together(
    problem: SearchProblem, own: CoarseMotion, search: PathSearch, random: np.random.Generator
) -> CoarseMotion | None:
    options, budget, _ = search
    budget.report("fitting the arms' paths together")
    slowest_first = np.argsort(-own.ends, kind="stable").tolist()
    orders = [slowest_first, slowest_first[::-1]]
    attempts = problem.in_threads(
        lambda editor, order: plan_by_priority(editor, own, order, PRIORITIES.attempts), orders, random
    )
    motions = [motion for motion in attempts if motion]
    if not motions:
        return None
    motion = min(motions, key=lambda one: one.cost)
    rounds, patience = options.guesses - 1, math.ceil(options.guesses / 3)
    if budget.is_limited:
        rounds, patience = rounds * SEARCH.patience_with_a_budget**4, patience * SEARCH.patience_with_a_budget
    motion = replan_slowest_arm(problem, motion, own, rounds, patience, random, budget)
    remove_needless_detours(MotionEditor(problem, random), motion, own, SEARCH.last_shortcuts * options.optima)
    return motion


def _find_self_contacts(cell: Cell, arms: Sequence[int], paths: Sequence[JointPath]) -> Iterator[Array]:
    """For each of the ``arms`` that touches itself, the stacked positions at which it first does."""
    for arm in arms:
        if meeting := find_first_self_contact(cell, arm, paths[arm]):
            yield np.concatenate([path(meeting.s) for path in paths])
