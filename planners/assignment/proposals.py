"""Proposes routes: it anneals them on the quick model, plans the moves of the best, and corrects the model."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from planners.assignment.pose_pool import PosePool, RouteSet
from planners.assignment.real_moves import MovePlanner
from planners.assignment.route_model import Estimate, RouteModel
from planners.assignment.settings import ROUNDS, Round
from planners.budget import Budget


class _Outcome(NamedTuple):
    """The best ``routes`` of a round, their ``expected`` cost, and their estimate with ``real`` moves."""

    routes: RouteSet
    expected: float
    real: Estimate

    @property
    def is_a_surprise(self) -> bool:
        return self.real.cost > self.expected * (1 + ROUNDS.surprise)


class Proposer:
    """Searches among the routes through a ``pool`` of poses.

    Attributes:
        proposals: the routes that look best, best first.
    """

    def __init__(self, pool: PosePool, model: RouteModel, planner: MovePlanner, budget: Budget) -> None:
        self._pool, self._model, self._planner, self._budget = pool, model, planner, budget
        self.proposals = [model.make_first_routes()]
        self._is_fresh = True

    def explore(self, work: float, is_hurried: bool, must_stop: Callable[[], bool]) -> None:
        """Make rounds of so much ``work``, each cooler and more cautious than the last. Then `settle` the best."""
        affordable = np.clip(ROUNDS.rounds_times_targets // len(self._pool.targets), ROUNDS.fewest, ROUNDS.most)
        first, last = np.array([ROUNDS.first, ROUNDS.last])
        progress, growth, least, quiet_rounds = 0.0, 1.0, math.inf, 0
        while progress < 1.001 and not (progress and must_stop()):
            heat, caution, novelty = (first * (last / first) ** progress).tolist()
            outcome = self._make_round(Round(heat, caution * growth, novelty), work)
            cost = outcome.real.cost
            if outcome.real.stuck:
                cost = min(cost, self._settle_once(outcome.routes, work / 3, may_search=False).real.cost)
            has_gained, least = cost < least * (1 - ROUNDS.surprise), min(least, cost)
            if has_gained:
                growth = max(growth / ROUNDS.caution_growth, 1.0)
            elif outcome.is_a_surprise:
                growth = min(growth * ROUNDS.caution_growth, ROUNDS.most_caution_growth)
            quiet_rounds = 0 if has_gained or outcome.is_a_surprise else quiet_rounds + 1
            progress += (1 + quiet_rounds) / ((ROUNDS.hurried if is_hurried else affordable) - 1)
        self.settle(work, must_stop)

    def settle(self, work: float, must_stop: Callable[[], bool]) -> None:
        """Improve the best routes with as few new moves as may be, until those bring no surprise."""
        for _ in range(ROUNDS.most_closing):
            self._keep([], ROUNDS.closing)
            if not self._settle_once(self.proposals[0], work / 2, may_search=True).is_a_surprise or must_stop():
                break

    def add_proposals(self, work: float, settings: Round) -> None:
        """Anneal once more, and plan no moves."""
        self._keep([*itertools.chain(*self._model.improve(self.proposals[0], work, settings))], settings)

    def choose_next(self, might_gain: Callable[[RouteSet, Estimate], bool], settings: Round) -> RouteSet | None:
        """Return the best routes that ``might_gain`` once all their moves are planned, if there are any."""
        model = self._model
        for _ in range(ROUNDS.most_completions):
            estimates = model.estimate(self.proposals, settings)
            self.proposals = list(estimates)
            routes = next((one for one, estimate in estimates.items() if might_gain(one, estimate)), None)
            if routes is None or not (unplanned := model.list_unplanned(routes)):
                return routes
            self._plan_moves(unplanned, may_search=True)
            real = model.estimate([routes])[routes]
            if real.cost <= estimates[routes].cost * (1 + ROUNDS.surprise) and might_gain(routes, real):
                return routes
        estimates = model.estimate(self.proposals)
        return next((one for one in self._list_complete(list(estimates)) if might_gain(one, estimates[one])), None)

    def _make_round(self, settings: Round, work: float) -> _Outcome:
        self._keep([], settings)
        found = self._model.improve(self.proposals[0], ROUNDS.first_share * work, settings, self._is_fresh)
        best, self._is_fresh = self._choose_best(found, settings), False
        self._pool.add_poses_for(best, {pose for one in (best, *self.proposals) for route in one for pose in route})
        cooler = settings._replace(heat=settings.heat * ROUNDS.second_heat)
        again = self._model.improve(best, (1 - ROUNDS.first_share) * work, cooler)
        return self._plan_best([new + old for new, old in zip(again, found, strict=True)], settings, may_search=False)

    def _settle_once(self, routes: RouteSet, work: float, may_search: bool) -> _Outcome:
        return self._plan_best(self._model.improve(routes, work, ROUNDS.closing), ROUNDS.closing, may_search)

    def _choose_best(self, found: Sequence[Sequence[RouteSet]], settings: Round) -> RouteSet:
        return next(iter(self._model.estimate([own[0] for own in found], settings)))

    def _plan_best(self, found: Sequence[Sequence[RouteSet]], settings: Round, may_search: bool) -> _Outcome:
        """Of what each thread has ``found``."""
        model, best = self._model, self._choose_best(found, settings)
        expected, blocked = model.estimate([best])[best], model.list_blocked(best)
        straight = [move for move in model.list_unplanned(best) if move not in blocked]
        self._plan_moves(blocked + straight[:: math.ceil(len(straight) / ROUNDS.straight_moves) or 1], may_search)
        real = model.estimate([best])[best]
        self._keep([best, *itertools.chain(*found)], settings)
        if not real.stuck:
            self._budget.report(
                f"sharing out the targets: about {real.seconds:.3f} s, with {len(model.moves)} moves planned"
            )
        return _Outcome(best, expected.cost, real)

    def _keep(self, found: Sequence[RouteSet], settings: Round) -> None:
        """Those that look best may turn out badly, so the best whose moves are all planned are kept too."""
        ranked = list(self._model.estimate([*found, *self.proposals], settings))
        complete = itertools.islice(self._list_complete(ranked), ROUNDS.most_proposals // 4)
        self.proposals = list(dict.fromkeys([*ranked[: ROUNDS.most_proposals], *complete]))

    def _list_complete(self, candidates: Sequence[RouteSet]) -> Iterator[RouteSet]:
        return (routes for routes in candidates if not self._model.list_unplanned(routes))

    def _plan_moves(self, moves: Sequence[tuple[int, int]], may_search: bool) -> None:
        """Unless it ``may_search``, a search is made only for a move that is asked for a second time."""
        model, planner = self._model, self._planner
        for move in moves:
            searches = may_search or model.needs_a_search(move)
            planned = planner.plan(*move, searches)
            unusable = [pose for pose in move if not planner.has_approach(pose)]
            if planned or searches or unusable:
                model.moves[move] = planned
            else:
                model.postpone_search(move)
            for pose in unusable:
                self._pool.discard(pose)
