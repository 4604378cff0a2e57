"""Keeps the quick model up to date with the moves that have been planned, and runs the annealing on it."""

import contextlib
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from planners.assignment.annealing import Annealer, Elite, Schedule, anneal
from planners.assignment.changes import Choices, Editor
from planners.assignment.move_model import (
    ARM,
    CACHED,
    IS_ENDLESS,
    NO_PATH,
    NO_TARGET,
    PLANNED,
    POSE_BITS,
    SPEED,
    TORQUE,
    MoveModel,
    PoseTable,
    Routes,
    Trees,
    estimate_line_times,
)
from planners.assignment.passing_grid import make_grid
from planners.assignment.pose_finder import Poses
from planners.assignment.pose_pool import PosePool, RouteSet
from planners.assignment.problem import TargetProblem
from planners.assignment.program import list_awaited
from planners.assignment.real_moves import RealMove, sample_motion
from planners.assignment.settings import ANNEALING, MODEL, Outlook, Round
from planners.assignment.timetable import BOOKING, PROGRESS, Precedences, Timetable
from planners.paths.sampling.body_pairs import list_searched_self_pairs
from sim.arrays import Array
from sim.collision.batch import Batch, make_batch
from sim.collision.hierarchy import build_hierarchy
from sim.contact.touches import split_by_touch
from sim.jit import in_threads
from sim.model.arm import Arm
from sim.motion.trajectory import Trajectory
from sim.proximity import moving_pairs, tabulate_parts

_WAIT_WEIGHTS = (1.0, 0.6)
"""Of each thread. The model's waits tend to be too long, so one thread looks for routes that they would hide."""
_NEUTRAL = Round(heat=0.0, caution=1.0, novelty=0.0)
_ESTIMATE_ONLY = Schedule(work=0.0, temperature=0.0, wait_weight=1.0, starts_afresh=False)
_METRES_PER_RADIAN = 0.1
"""What a turn of the tool's axis counts for, in telling which targets are near each other."""
_FAILURE_DETOURS = 4.0
"""A move with no path counts as so many usual detours, in the estimates for other moves at its targets."""


class Estimate(NamedTuple):
    """The model's view of some routes.

    Attributes:
        cost: what the annealing minimises.
        load: the seconds of the longest route, with no waits.
        seconds: those of a cycle, with the waits.
        stuck: the targets at which an arm is in a deadlock.
    """

    cost: float
    load: float
    seconds: float
    stuck: Sequence[int]


class _Thread(NamedTuple):
    """What one thread keeps from run to run."""

    batch: Batch
    blocked_lines: Array
    lags: Array
    random: Array


class RouteModel:
    """For the poses of a ``pool``, at least one of which is at a target.

    Attributes:
        moves: by their two poses, those that have been planned. One that has no path is None.
    """

    def __init__(self, problem: TargetProblem, pool: PosePool) -> None:
        self._problem, self._pool, cell = problem, pool, problem.cell
        self.moves: dict[tuple[int, int], RealMove | None] = {}
        self._penalties = defaultdict[tuple[int, int], float](float)
        self._guesses: dict[tuple[int, int], float] = {}
        self._move_seconds, self._outlook = 0.0, MODEL.usual
        self._own_routes: dict[int, tuple[int, ...]] = {}
        self._limits = np.ones((len(cell.arms), IS_ENDLESS + 1, max(arm.dof for arm in cell.arms)))
        self._arms = np.zeros(len(cell.arms), ARM)
        for index, (arm, columns, bodies) in enumerate(zip(cell.arms, cell.slices, cell.body_slices, strict=True)):
            self._limits[index, :, : arm.dof] = _tabulate_limits(arm, problem.torque_margin)
            self._arms[index] = (columns.start, arm.dof, bodies.start, len(arm.chain), arm.limits.tool_speed, 1.0)

        # A link that may touch draws away at little cost, so a line is not taken for blocked because of it.
        others = np.array(split_by_touch(cell, moving_pairs(cell), pool.list_touches())[0], dtype=int).reshape(-1, 2)
        hierarchy = build_hierarchy(cell, np.concatenate([others, *list_searched_self_pairs(cell)]))
        self._trees = _group_trees(problem, hierarchy.pairs[hierarchy.first_pairs], hierarchy.roots)
        states = np.random.default_rng([problem.seed, 2]).integers(1, 2**63, (len(_WAIT_WEIGHTS), 1), dtype=np.uint64)
        self._threads = [
            _Thread(
                make_batch(cell.chain, cell.geometry, hierarchy),
                blocked_lines=np.full(MODEL.cache_size, -1, CACHED),
                lags=np.full(MODEL.cache_size, -1, CACHED),
                random=state,
            )
            for state in states
        ]
        self._predecessors = _list_predecessors(problem, pool.targets)
        self._neighbourhood = _tabulate_neighbourhood(problem, pool, self._predecessors)

    def add_own_job(self, arm: int, legs: Sequence[Trajectory]) -> None:
        """Let the others wait for an arm that takes no targets, as it goes through the ``legs`` of its own job."""
        ends = np.array([leg.path(1.0) for leg in legs])
        self._own_routes[arm] = route = (arm, *self._pool.add(arm, NO_TARGET, Poses(ends, ends)))
        for move, leg in zip(itertools.pairwise(route), legs, strict=True):
            self.moves[move] = RealMove(leg.duration, sample_motion(leg), leg.path, False)

    def needs_a_search(self, move: tuple[int, int]) -> bool:
        return move in self._guesses

    def postpone_search(self, move: tuple[int, int]) -> None:
        """Take a move for a long one, since neither its straight path nor an arch is clear."""
        seconds = estimate_line_times(self._pool.tabulate(), self._arms, self._limits, np.array([move]))[0]
        self._guesses[move] = seconds + MODEL.search_detour * self._move_seconds

    def penalise(self, move: tuple[int, int], seconds: float) -> None:
        """Add to the time of a move that has been planned."""
        self._penalties[move] += seconds

    def widen_margin(self) -> None:
        """Take arms for in each other's way from further apart, since a conflict has been missed."""
        if wider := [margin for margin in MODEL.wider_margins if margin > self._outlook.margin]:
            self._set_outlook(self._outlook._replace(margin=wider[0]))

    @contextlib.contextmanager
    def use_outlook(self, other: Outlook) -> Iterator[None]:
        """Meanwhile, the moves have no penalties either."""
        outlook, penalties, self._penalties = self._outlook, self._penalties, defaultdict(float)
        self._set_outlook(other)
        try:
            yield
        finally:
            self._penalties = penalties
            self._set_outlook(outlook)

    def make_first_routes(self) -> RouteSet:
        """Deal the targets out in an order that keeps the precedences."""
        pool, routes = self._pool, [[arm] for arm in range(len(self._arms))]
        places = {target: place for place, target in enumerate(pool.targets)}
        for place in (places[target] for target in self._problem.order if target in places):
            able = [arm for arm in self._problem.sharing if pool.choices.get((place, arm))]
            arm = min(able, key=lambda arm: len(routes[arm]))
            routes[arm].append(pool.choices[place, arm][0])
        return tuple(self._own_routes.get(arm, (*route, arm)) for arm, route in enumerate(routes))

    def improve(self, start: RouteSet, work: float, settings: Round, afresh: bool = False) -> list[list[RouteSet]]:
        """Return each thread's best routes, best first."""
        moves = np.array([move for route in start for move in itertools.pairwise(route)])
        times = estimate_line_times(self._pool.tabulate(), self._arms, self._limits, moves)
        self._move_seconds = float(np.median(times[times > 0])) if times.any() else 0.0
        annealers, temperature = self._make_annealers(start, settings), settings.heat * self._move_seconds

        def run(index: int) -> list[RouteSet]:
            anneal(annealers[index], Schedule(float(work), temperature, _WAIT_WEIGHTS[index], afresh))
            poses, lengths, costs, _ = annealers[index].elite
            best = [entry for entry in costs.argsort(kind="stable") if costs[entry] < math.inf]
            return [tuple(tuple(row[:n].tolist()) for row, n in zip(poses[k], lengths[k], strict=True)) for k in best]

        return list(in_threads(run, range(len(annealers))))

    def estimate(self, candidates: Iterable[RouteSet], settings: Round = _NEUTRAL) -> dict[RouteSet, Estimate]:
        """Return the estimates in order of their cost."""
        candidates, found = list(dict.fromkeys(candidates)), {}
        annealer = self._make_annealers(candidates[0], settings)[0]
        for routes in candidates:
            _write_routes(routes, annealer.current)
            table, annealer.elite.costs[:] = annealer.table, np.inf
            cost = anneal(annealer, _ESTIMATE_ONLY)
            load, waited = table.arms["load"] / table.cycles, table.arms["waited"] / table.cycles
            stuck = np.flatnonzero(table.is_stuck).tolist()
            found[routes] = Estimate(cost, float(load.max()), float((load + waited).max()), stuck)
        return dict(sorted(found.items(), key=lambda item: item[1].cost))

    def list_unplanned(self, routes: RouteSet) -> list[tuple[int, int]]:
        """Return the moves that have not been planned."""
        moves = [move for route in routes for move in itertools.pairwise(route)]
        return [move for move in moves if move not in self.moves and move[0] != move[1]]

    def list_blocked(self, routes: RouteSet) -> list[tuple[int, int]]:
        """Return the moves that have not been planned, and whose straight line is blocked."""
        seconds = []
        for caution in (0.0, 1.0):
            annealer = self._make_annealers(routes, Round(0.0, caution, 0.0))[0]
            anneal(annealer, _ESTIMATE_ONLY)
            seconds.append(annealer.table.seconds)
        return [routes[arm][index : index + 2] for arm, index in np.argwhere(seconds[1] > seconds[0]).tolist()]  # type: ignore[misc]

    def _set_outlook(self, outlook: Outlook) -> None:
        self._outlook = outlook
        for thread in self._threads:
            thread.lags["first"] = -1

    def _make_annealers(self, start: RouteSet, settings: Round) -> list[Annealer]:
        poses, (planned, samples) = self._pool.tabulate(), self._tabulate_moves(settings.caution)
        poses.facts["has_paths"][planned["key"] >> POSE_BITS] = 1
        detours = self._learn_from_moves(poses)
        choices = Choices(*self._pool.tabulate_choices(), *self._neighbourhood)
        arms, targets, cycles = len(start), len(self._pool.targets), min(self._problem.task.cycles, MODEL.most_cycles)
        stops = max([targets + 2, *map(len, self._own_routes.values())])
        precedences = Precedences(
            np.cumsum([0, *map(len, self._predecessors)]), np.array([*itertools.chain(*self._predecessors)], np.int64)
        )

        trees = self._trees._replace(levels=self._trees.levels + self._outlook.margin * self._trees.are_two_arms)

        def make_annealer(thread: _Thread) -> Annealer:
            model = MoveModel(
                poses,
                self._arms,
                self._limits,
                planned,
                samples,
                detours,
                thread.batch,
                trees,
                thread.blocked_lines,
                thread.lags,
                caution=float(settings.caution),
                novelty=settings.novelty * self._move_seconds,
                work=np.zeros(1, np.int64),
            )
            widest = (stops, choices.poses.shape[2])
            editor = Editor(
                choices,
                thread.random,
                removed=np.zeros(targets, np.int64),
                loads=np.zeros(arms + 1),
                totals=np.zeros(widest),
                parents=np.zeros(widest, np.int64),
            )
            table = Timetable(
                cycles,
                precedences,
                self._outlook.mean_weight,
                self._outlook.deadlock_share,
                uses_the_grid=self._outlook.uses_the_grid and cycles == 1 and not len(precedences.targets),
                grid=make_grid(),
                arms=np.zeros(arms, PROGRESS),
                seconds=np.zeros((arms, stops)),
                bookings=np.zeros((arms, 2 * cycles * stops), BOOKING),
                done=np.zeros((cycles, targets)),
                deadlocks=np.zeros(1, np.int64),
                is_stuck=np.zeros(targets, bool),
            )
            current, trial = (Routes(np.zeros((arms, stops), np.int64), np.zeros(arms, np.int64)) for _ in range(2))
            _write_routes(start, current)
            elite = Elite(
                poses=np.zeros((ANNEALING.elite, arms, stops), np.int64),
                lengths=np.zeros((ANNEALING.elite, arms), np.int64),
                costs=np.full(ANNEALING.elite, np.inf),
                orders=np.zeros(ANNEALING.elite, np.int64),
            )
            return Annealer(model, editor, table, current, trial, elite, is_critical=np.zeros(targets, bool))

        return list(map(make_annealer, self._threads))

    def _tabulate_moves(self, caution: float) -> tuple[Array, Array]:
        """Return the model's ``planned`` and ``samples``. A move stands for its reverse too, until that is planned."""
        samples, entries = np.zeros((2 * len(self.moves), MODEL.fine_samples, self._limits.shape[2])), {}
        risk = max(caution - 1, 0.0) * MODEL.search_detour * self._move_seconds / 2
        for (start, goal), seconds in self._guesses.items():
            for key in (start << POSE_BITS | goal, goal << POSE_BITS | start):
                entries[key] = (key, seconds + risk, NO_PATH)
        for number, ((start, goal), move) in enumerate(self.moves.items()):
            for row, ends in enumerate([(start, goal), (goal, start)], 2 * number):
                if ends == (start, goal) or ends not in self.moves:
                    key, penalty = ends[0] << POSE_BITS | ends[1], self._penalties[ends]
                    entries[key] = (key, move.seconds + penalty, row) if move else (key, MODEL.no_path_seconds, NO_PATH)
            if move:
                samples[2 * number : 2 * number + 2, :, : move.samples.shape[1]] = move.samples, move.samples[::-1]
        return np.array([entries[key] for key in sorted(entries)], PLANNED), samples

    def _learn_from_moves(self, poses: PoseTable) -> Array:
        """Fit each arm's ``scale`` to its straight moves, and the poses' ``detour`` to the others.

        Return the model's ``detours``.
        """
        facts, self._arms["scale"] = poses.facts, 1.0
        moves = {ends: move for ends, move in self.moves.items() if self._pool.arms[ends[0]] in self._problem.sharing}
        seconds = self._guesses | {ends: move.seconds if move else np.nan for ends, move in moves.items()}
        pairs, true = np.array(list(seconds), dtype=np.int64).reshape(-1, 2), np.array(list(seconds.values()))
        is_straight = np.array([bool((move := moves.get(ends)) and move.is_straight) for ends in seconds], dtype=bool)
        lines, arms = facts["line"][pairs].sum(axis=1), facts["arm"][pairs[:, 0]]
        plain = estimate_line_times(poses, self._arms, self._limits, pairs) - lines
        for arm in np.unique(arms[is_straight]):
            own = is_straight & (arms == arm)
            self._arms["scale"][arm] = np.clip((true - lines)[own].sum() / max(plain[own].sum(), 1e-9), 0.5, 3.0)

        excess = (true - lines - self._arms["scale"][arms] * plain)[~is_straight]
        if not np.isfinite(excess).any():
            from_home = np.column_stack([facts["arm"], np.arange(len(facts))])[:: max(len(facts) // 200, 1)]
            typical = np.median(estimate_line_times(poses, self._arms, self._limits, from_home))
            facts["detour"] = MODEL.first_detour * typical / 2 + 1e-3
            return np.zeros(0, PLANNED)
        usual = max(float(np.nanmean(excess)), 0.05 * float(np.nanmean(true)))
        excess = np.where(np.isnan(excess), _FAILURE_DETOURS * usual, excess)
        # Ridge regression: each end of a move adds a time for its target and arm, and one for its very pose.
        groups = (facts["target"] + 1) * len(self._arms) + facts["arm"] + len(facts)
        columns = np.hstack([pairs[~is_straight], groups[pairs[~is_straight]]])
        rows = np.arange(len(columns)).repeat(4)
        design = sparse.csr_array((np.ones(columns.size), (rows, columns.ravel())), (len(columns), groups.max() + 1))
        shares = lsqr(design, excess - usual, damp=1.5)[0]
        facts["detour"] = np.maximum(usual / 2 + shares[: len(facts)] + shares[groups], usual / 10)

        families = facts["family"][np.vstack([pairs[~is_straight], pairs[~is_straight, ::-1]])]
        keys, which = np.unique(families[:, 0] << POSE_BITS | families[:, 1], return_inverse=True)
        detours = np.zeros(len(keys), PLANNED)
        detours["key"] = keys
        detours["seconds"] = np.maximum(np.bincount(which, np.tile(excess, 2)) / np.bincount(which), usual / 10)
        return detours


def _write_routes(routes: RouteSet, into: Routes) -> None:
    for arm, route in enumerate(routes):
        into.poses[arm, : len(route)], into.lengths[arm] = route, len(route)


def _tabulate_limits(arm: Arm, torque_margin: float) -> Array:
    limits = arm.limits
    table = np.abs([limits.velocity, limits.acceleration, limits.jerk, limits.torque * (1 - torque_margin)]).min(axis=1)
    table[SPEED] = np.minimum(table[SPEED], limits.no_load_speed)
    table[:TORQUE] = 1 / table[:TORQUE]
    return np.vstack([table, arm.continuous & arm.periodic])


def _group_trees(problem: TargetProblem, sides: Array, roots: Array) -> Trees:
    """``sides`` has a pair of parts for each tree."""
    parts, count = tabulate_parts(problem.cell), len(problem.homes)
    low, high = np.sort(parts.movers[sides], axis=1).T
    low = np.where(low < 0, high, low)
    is_own = parts.owners[sides[:, 0]] == parts.owners[sides[:, 1]]
    levels = np.where(is_own, 0.0, problem.clearance)
    # Links far from the bases are the likeliest to meet, so they come first.
    order = np.lexsort((-parts.bodies[sides].sum(axis=1), low * count + high))
    arms = np.arange(count)
    keys = np.minimum.outer(arms, arms) * count + np.maximum.outer(arms, arms)
    starts, ends = (np.searchsorted((low * count + high)[order], keys, side) for side in ("left", "right"))
    has_triangles = np.array([part.convex.collides_as_triangles for part in problem.cell.parts], dtype=bool)
    efforts = np.where(has_triangles[sides].any(axis=1), ANNEALING.triangle_work, ANNEALING.distance_work)
    return Trees(starts, ends, roots[order], levels[order], efforts[order], (low != high)[order])


def _list_predecessors(problem: TargetProblem, targets: Sequence[int]) -> list[list[int]]:
    """By the places in ``targets``."""
    places = {problem.targets[target].name: place for place, target in enumerate(targets)}
    left_out = {target.name for target in problem.targets} - set(places)
    names = (list_awaited(problem.targets[target], problem.targets, left_out) for target in targets)
    return [[places[name] for name in own if name in places] for own in names]


def _tabulate_neighbourhood(
    problem: TargetProblem, pool: PosePool, predecessors: Sequence[Sequence[int]]
) -> tuple[Array, Array, Array]:
    """Return the ``nearest``, ``ranks`` and ``precedes`` of `Choices`."""
    points = np.zeros((len(pool.targets), 6))
    for (place, arm), own in pool.choices.items():
        pose = problem.cell.arms[arm].link_pose(pool.poses[own[0]].q)
        has_an_axis = np.size(problem.targets[pool.targets[place]].tool_goal) == 6
        points[place] = [*pose[:3, 3], *(_METRES_PER_RADIAN * has_an_axis * pose[:3, 2])]
    distances = np.linalg.norm(points[:, None] - points, axis=2) - np.eye(len(points))
    nearest = distances.argsort(axis=1, kind="stable")
    precedes = np.zeros(distances.shape, dtype=bool)
    places = {target: place for place, target in enumerate(pool.targets)}
    for place in (places[target] for target in problem.order if target in places):
        for earlier in predecessors[place]:
            precedes[:, place] |= precedes[:, earlier]
            precedes[earlier, place] = True
    return nearest, nearest.argsort(axis=1), precedes
