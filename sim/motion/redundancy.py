"""Uses an arm's spare joints, and any tolerance, to follow tool curves clear of limits, singularities and obstacles.

As in Descartes, the curves are cut into *rungs*, each with many inverse solutions, and dynamic programming finds the
cheapest way through them all. So an early choice cannot fail later. The solutions of a rung are not sampled on a grid
of the free axes. They are grown from those of the rung before, which suits any number and kind of spare joints.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy.interpolate import BSpline

from sim.arrays import Array
from sim.errors import InfeasibleError
from sim.model.ik import Targets, solve, solve_within
from sim.model.tolerance import EXACT
from sim.motion.curve_follower import CurveFollower
from sim.motion.path import JointPath
from sim.motion.pose_curve import measure_travel


class RedundancySettings(NamedTuple):
    """The tuning of the search. Lengths are in metres, and joint positions in rad or m."""

    rung_spacing: float = 0.015
    fewest_rungs: int = 10
    """For each line or arc."""
    most_rungs: int = 400
    """For all the curves, unless they have so many lines that ``fewest_rungs`` asks for more."""
    refinements: tuple[int, ...] = (1, 2, 5)
    """How many times as many rungs each attempt has."""
    most_halvings: int = 6
    """Of a step between rungs that no solution survives."""
    population: int = 80
    """Solutions that are kept at a rung, in the first attempt."""
    children: int = 4
    wander: float = 0.12
    """The typical random change of a joint from one rung to the next."""
    longest_step: float = 0.35
    cell_size: float = 0.04
    """Of the grid in joint space, in each cell of which only the cheapest solution is kept."""
    range_margin: float = 0.25
    singular_margin: float = 0.08
    room_margin: float = 0.03
    """Each of these three is where a penalty begins."""
    penalty_weight: float = 40.0
    """A full penalty costs as much as joints that move so many rad² for each m² of the tool."""
    comfortable_penalty: float = 0.4
    smoothing_rounds: int = 40


REDUNDANCY = RedundancySettings()


class Surroundings(Protocol):
    """What an arm could meet that never moves, and the arm itself."""

    def measure_room(self, q: Array) -> Array:
        """Return the metres by which each of (n, joints) poses is clear. Large values need not be exact."""

    def is_clear(self, path: JointPath) -> bool: ...


class _Rung(NamedTuple):
    """A place ``s`` on one ``span`` of one ``curve``, by their indices, and its ``length`` from the rung before."""

    curve: int
    span: int
    s: float
    length: float


class _Layer(NamedTuple):
    """At a ``rung``: solutions ``q``, the least ``cost`` of getting to each, and its ``parent`` in the layer before."""

    rung: _Rung
    q: Array
    cost: Array
    parent: Array


class RedundancySearch:
    """For ``followers`` of one arm, each of whose curves begins where the last ends. They differ in nothing else."""

    def __init__(self, followers: Sequence[CurveFollower], surroundings: Surroundings | None = None) -> None:
        self._followers, self._surroundings, first = followers, surroundings, followers[0]
        self._arm, self._conditioning, self._tolerance = first.arm, first.conditioning, first.tolerance
        self._range = self._arm.position_range
        self._margins = np.minimum(REDUNDANCY.range_margin, np.diff(self._range, axis=0)[0] / 10).clip(min=1e-9)
        self._scales = self._conditioning.moves_tool * np.where(self._arm.prismatic, 0.4, 1.0)
        self._random = np.random.default_rng(0)
        self._tolerance_share = 0.9

    @property
    def has_freedom(self) -> bool:
        has_a_choice = self._conditioning.spare_joints > 0 or self._tolerance != EXACT
        return has_a_choice and any(follower.spans for follower in self._followers)

    def measure_discomfort(self, paths: Sequence[JointPath]) -> float:
        """Return how much nearer the paths come to a limit or a singularity than is comfortable, and than at first."""
        penalties = self._penalise_poses(np.vstack([path(path.knots) for path in paths]))
        return float(max(penalties.max() - max(penalties[0] + 0.05, REDUNDANCY.comfortable_penalty), 0.0))

    def list_paths(self, starts: Array, costs: Array, may_move_start: bool = False) -> Iterator[list[JointPath]]:
        """Yield a path for each curve, by finer and finer searches from (n, joints) ``starts`` that have ``costs``.

        If it ``may_move_start``, a path may also begin wherever the spare joints can take the arm from one of those.
        """
        for refinement, share in zip(REDUNDANCY.refinements, (0.85, 0.95, 0.99), strict=True):
            self._tolerance_share = share
            rungs, population = self._list_rungs(refinement), round(REDUNDANCY.population * refinement**0.7)
            layer = _Layer(rungs[0], starts, costs, np.arange(len(starts)))
            for _ in range(20 * may_move_start):
                layer = self._grow(layer, rungs[0]._replace(length=REDUNDANCY.rung_spacing), population) or layer
            layers = [layer._replace(rung=rungs[0])]
            if all(self._climb(layers, rung, population) for rung in rungs[1:]):
                rungs, q = [one.rung for one in layers], _trace_back(layers)
                try:
                    yield self._fit(rungs, self._smooth(rungs, q))
                except InfeasibleError:
                    continue
            elif refinement > 1 and self._is_out_of_reach(rungs, layers[-1].rung):
                return

    def _list_rungs(self, refinement: int) -> list[_Rung]:
        spans = []
        for curve, follower in enumerate(self._followers):
            for index, span in enumerate(follower.spans):
                poses = follower.curve(np.linspace(*span, 65))
                spans.append((curve, index, span, measure_travel(poses, follower.size).sum()))
        spacing = max(REDUNDANCY.rung_spacing, sum(one[3] for one in spans) / REDUNDANCY.most_rungs)
        rungs = [_Rung(*spans[0][:2], spans[0][2][0], 0.0)]
        for curve, index, span, length in spans:
            count = refinement * max(int(length / spacing), REDUNDANCY.fewest_rungs)
            rungs += [_Rung(curve, index, s, length / count) for s in np.linspace(*span, count + 1)[1:].tolist()]
        return rungs

    def _list_targets(self, rungs: Sequence[_Rung]) -> Targets:
        groups = itertools.groupby(rungs, lambda rung: rung.curve)
        each = [self._followers[curve].targets([rung.s for rung in own], self._tolerance) for curve, own in groups]
        return replace(each[0], poses=np.concatenate([one.poses for one in each])).tighten(self._tolerance_share)

    def _is_out_of_reach(self, rungs: Sequence[_Rung], last: _Rung) -> bool:
        """Whether some later rung has no solution at all, so that a finer search is hopeless."""
        later = [rung for rung in rungs if rung[:3] > last[:3]][::-1][:: max(len(rungs) // 12, 1)][::-1]
        guesses = self._arm.random_positions(self._random, 60 * len(later))
        errors = solve(self._arm, self._list_targets(later).repeat(60), guesses, 60).errors
        return bool(self._followers[0].find_missed_targets(errors).reshape(-1, 60).all(axis=1).any())

    def _climb(self, layers: list[_Layer], rung: _Rung, population: int, halvings: int = 0) -> bool:
        """Add the layer of that ``rung``, and any that are needed on the way. Return whether it was reached."""
        before = layers[-1].rung
        if layer := self._grow(layers[-1], rung, population):
            layers.append(layer)
            return True
        if halvings == REDUNDANCY.most_halvings:
            return False
        since = before.s if before[:2] == rung[:2] else self._followers[rung.curve].spans[rung.span][0]
        halves = (rung._replace(s=s, length=rung.length / 2) for s in ((since + rung.s) / 2, rung.s))
        return all(self._climb(layers, half, population, halvings + 1) for half in halves)

    def _grow(self, layer: _Layer, rung: _Rung, population: int) -> _Layer | None:
        count = max(REDUNDANCY.children, population // len(layer.q))
        parent = np.arange(len(layer.q)).repeat(count)
        sizes = (
            REDUNDANCY.wander * self._random.random((len(parent), 1)) * (np.arange(len(parent)) % count > 0)[:, None]
        )
        guesses = layer.q[parent] + sizes * self._scales * self._random.standard_normal((len(parent), self._arm.dof))
        targets = self._list_targets([rung])
        q, is_solved = self._project(targets.repeat(len(parent)), guesses)
        if self._tolerance != EXACT:  # each guess is also drawn to the exact pose
            exact, is_exact = self._project(targets.repeat(len(parent)), guesses, prefers_exact=True)
            q, is_solved, parent = np.vstack([q, exact]), np.append(is_solved, is_exact), np.tile(parent, 2)
        steps = q - layer.q[parent]
        cost = layer.cost[parent] + (steps**2).sum(axis=1) / rung.length
        cost += REDUNDANCY.penalty_weight * rung.length * self._penalise_tolerance(targets.repeat(len(q)), q)
        kept = np.flatnonzero(is_solved & (np.abs(steps).max(axis=1) <= REDUNDANCY.longest_step))
        kept = kept[_thin_out(q[kept], cost[kept], 2 * population)]
        cost = cost[kept] + REDUNDANCY.penalty_weight * rung.length * self._penalise(q[kept])
        kept, cost = kept[np.isfinite(cost)], cost[np.isfinite(cost)]
        fewer = _thin_out(q[kept], cost, population)
        return _Layer(rung, q[kept[fewer]], cost[fewer], parent[kept[fewer]]) if len(kept) else None

    def _project(self, targets: Targets, guesses: Array, prefers_exact: bool = False) -> tuple[Array, Array]:
        """Return the solutions near the guesses, and whether each was found."""
        if prefers_exact:
            exact = solve(self._arm, replace(targets, tolerance=EXACT), guesses, 10).q
            lengths = np.abs(exact - guesses).max(axis=1, keepdims=True)
            guesses = guesses + (exact - guesses) * np.minimum(REDUNDANCY.wander / np.maximum(lengths, 1e-12), 1)
        q, errors = solve_within(
            self._arm,
            targets,
            guesses,
            self._range + np.outer([1, -1], self._margins / 1000 * self._conditioning.moves_tool),
            12,
        )
        return q, ~self._followers[0].find_missed_targets(errors)

    def _penalise_poses(self, q: Array) -> Array:
        """Each joint at the end of its range counts 1, and so does a singularity."""
        to_limits = np.minimum(q - self._range[0], self._range[1] - q) / self._margins
        to_singularity = self._conditioning.measure(q) / REDUNDANCY.singular_margin
        return _hinge(to_limits) @ self._conditioning.moves_tool + _hinge(to_singularity)

    def _penalise(self, q: Array) -> Array:
        """It is infinite for a pose that is not clear."""
        if self._surroundings is None or not len(q):
            return self._penalise_poses(q)
        room = self._surroundings.measure_room(q)
        return np.where(room > 0, self._penalise_poses(q) + 4 * _hinge(room / REDUNDANCY.room_margin), np.inf)

    def _penalise_tolerance(self, targets: Targets, q: Array) -> Array:
        if self._tolerance == EXACT:
            return np.zeros(len(q))
        errors = solve(self._arm, replace(targets, tolerance=EXACT), q, 0).errors
        allowed = np.array([self._tolerance.position] * 3 + [self._tolerance.angle] * 3)[: targets.size]
        return ((errors / np.where(allowed > 0, allowed, np.inf)) ** 2).sum(axis=1)

    def _smooth(self, rungs: Sequence[_Rung], q: Array) -> Array:
        """Move each solution towards its two neighbours, wherever that is cheaper. Every other one moves at once."""
        targets, lengths = self._list_targets(rungs), np.array([*(rung.length for rung in rungs), np.inf])
        q, weight = np.vstack([q, q[-1]]), REDUNDANCY.penalty_weight
        halves = [np.arange(first, len(rungs), 2) for first in (1, 2)]
        for rows in halves * REDUNDANCY.smoothing_rounds:
            before, after = 1 / lengths[rows, None], 1 / lengths[rows + 1, None]
            between = (before * q[rows - 1] + after * q[rows + 1]) / (before + after)
            noise = 0.02 * self._scales * self._random.standard_normal(between.shape)
            guesses = np.vstack([between, 1.7 * between - 0.7 * q[rows], between + noise])
            own = replace(targets, poses=np.tile(targets.poses[rows], (4, 1, 1)))
            moved, is_solved = self._project(
                replace(own, poses=own.poses[len(rows) :]), guesses, self._tolerance != EXACT
            )
            options = np.vstack([q[rows], moved])
            penalties = (self._penalise(options) + self._penalise_tolerance(own, options)).reshape(4, -1)
            options = options.reshape(4, len(rows), -1)
            cost = (before * (options - q[rows - 1]) ** 2 + after * (options - q[rows + 1]) ** 2).sum(axis=2)
            cost += weight * lengths[rows] * penalties
            cost[1:][~is_solved.reshape(3, -1)] = np.inf
            q[rows] = options[cost.argmin(axis=0), np.arange(len(rows))]
        return q[:-1]

    def _fit(self, rungs: Sequence[_Rung], q: Array) -> list[JointPath]:
        paths, end = [], 0
        for curve, follower in enumerate(self._followers):
            pieces = []
            for index, span in enumerate(follower.spans):
                s = np.array([span[0], *(rung.s for rung in rungs[1:] if rung[:2] == (curve, index))])
                pieces.append(follower.fit_to_guide(span, _make_guide(s, q[end : end + len(s)]), s))
                end += len(s) - 1
            paths.append(follower.join(pieces) if pieces else JointPath.through([q[end]]))
        return paths


def _hinge(share: Array) -> Array:
    return (1 - share.clip(max=1)) ** 2


def _thin_out(q: Array, cost: Array, most: int) -> Array:
    """Return the indices of the cheapest pose in each cell of a grid that is coarse enough to leave only so many."""
    kept, size = np.argsort(cost, kind="stable"), REDUNDANCY.cell_size
    hashing = np.sqrt(np.arange(2, q.shape[1] + 2) * np.pi) ** 3
    while True:
        kept = kept[np.sort(np.unique(np.floor(q[kept] / size) @ hashing, return_index=True)[1])]
        if len(kept) <= most:
            return kept
        size *= 1.3


def _trace_back(layers: Sequence[_Layer]) -> Array:
    index, rows = int(layers[-1].cost.argmin()), []
    for layer in reversed(layers):
        rows.append(layer.q[index])
        index = layer.parent[index]
    return np.array(rows[::-1])


def _make_guide(s: Array, q: Array) -> BSpline:
    """Return Schoenberg's spline, which smooths the points and never leaves their convex hull."""
    knots = np.pad(s, 5, "edge")
    sites = np.convolve(knots[1:-1], np.ones(5) / 5, "valid")
    return BSpline(knots, np.transpose([np.interp(sites, s, column) for column in q.T]), 5)
