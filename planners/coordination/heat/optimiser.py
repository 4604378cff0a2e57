"""The coolest timings of all the arms together, in a given passing order.

    minimise  Σ ∫ (τ / τ_limit)² dt    subject to the limits, the RMS ratings, the gates and the period

For one path with no viscous friction this is convex in ṡ² (Verscheure and others, 2009). Gates are not, since they ask
an arm to be late. So it is solved by sequential quadratic programming, with the convex problem's own curvature.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planners.coordination.conflicts.rules import Rule
from planners.coordination.heat.measuring import Ratings
from planners.coordination.heat.quadratic_program import Optimum, QuadraticProgram, Term
from planners.coordination.heat.settings import HEAT
from planners.coordination.heat.timeline import Linearised, Timeline
from sim.arrays import Array

_NO_BOUND = 1e20
_PROXIMITY = 1e-5
"""The cost of moving a variable at all. It settles those that nothing else decides."""


class _Places(NamedTuple):
    """Of one arm in a program: its variables for relative ``changes`` of ṡ² and for ``times``, and two sets of rows."""

    changes: Array
    times: Array
    clock_rows: Array
    rating_rows: Array


class _Memory:
    """What the last step found for one arm: the ``price`` of a second in each interval, and of each rating."""

    def __init__(self, line: Timeline, ratings: Ratings) -> None:
        self.rated = np.flatnonzero(np.isfinite(ratings.rms))
        self.price, self.rating_prices = np.ones(len(line.is_wait)), np.zeros(len(self.rated))
        self.last_change, self.reach = np.zeros(len(line.u)), np.full(len(line.u), HEAT.longest_step)


class HeatOptimiser:
    """Changes the ``lines`` in place. If the motion ``repeats``, each arm's cycle may begin at a time of its own.

    Attributes:
        period: in seconds. It is the target, or the shortest that was found.
    """

    def __init__(
        self, lines: Sequence[Timeline], ratings: Sequence[Ratings], repeats: bool, period: float, may_wait: bool
    ) -> None:
        self._wait_cost = 0.0 if may_wait else HEAT.wait_cost
        self.lines, self._ratings, self._repeats, self.period = lines, ratings, repeats, period
        self._memories = list(map(_Memory, lines, ratings))
        for line in lines:
            line.slow_evenly(period)

    def solve(self, rules: Sequence[Rule], target: float | None, room: float) -> bool:
        """Find the least heat in the ``target`` time, or else the least time. Return whether anything was found.

        ``room`` is the share of the period that is left at each gate, and at the end.
        """
        for memory in self._memories:
            memory.reach = np.minimum(8 * memory.reach, HEAT.longest_step)
        cost, excess, restarts = np.inf, np.inf, 0
        for _ in range(HEAT.most_steps):
            if (excess := self._step(rules, target, room)) == np.inf:
                if (restarts := restarts + 1) > HEAT.most_restarts:
                    return False
                self._restart()
                continue
            states = [line.linearise() for line in self.lines]
            drifts = (one.seconds - np.diff(line.t) for line, one in zip(self.lines, states, strict=True))
            drift = max(np.abs(one.cumsum()).max() for one in drifts) / self.period
            before, cost = cost, (self._measure_heat(states) if target else self.period) * (1 + excess)
            if drift < HEAT.time_error and abs(cost - before) <= HEAT.cost_change * cost:
                break
        return excess < HEAT.time_error

    def _restart(self) -> None:
        """A long step may break a limit by more than the next could mend. A slower motion is back within it."""
        for line in self.lines:
            line.x[line.is_free] *= 1 - HEAT.longest_step / 2
        self._memories = list(map(_Memory, self.lines, self._ratings))

    def _measure_heat(self, states: Sequence[Linearised]) -> float:
        both = zip(states, self._ratings, strict=True)
        return sum(one.seconds @ one.values[:, : len(own.rms)] ** 2 @ own.weights for one, own in both) + 1e-12

    def _step(self, rules: Sequence[Rule], target: float | None, room: float) -> float:
        """Return by what share a gate, a rating or the target is still missed. Times are shares of the period."""
        program, states = QuadraticProgram(), [line.linearise() for line in self.lines]
        (period,), (excess,) = program.add_variables(0.0, 2.0), program.add_variables(0.0, np.inf)
        program.add_cost([period, excess], [0.0 if target else 1.0, HEAT.penalty])
        if target:
            program.require_equal([(period, 1.0), (excess, -1.0)], target / self.period)
        weight = (1.0 if target else HEAT.tie_break) * self.period / self._measure_heat(states)
        places = [self._add_arm(program, arm, one, weight, period, excess, room) for arm, one in enumerate(states)]
        for line, own in zip(self.lines, places, strict=True):
            waits = [own.times[:-1][line.is_wait], own.times[1:][line.is_wait]]
            program.add_cost(waits, self._wait_cost * (1.0 if target else HEAT.tie_break) * np.array([[-1.0], [1.0]]))
        for gates, height, _ in rules:
            if gates.leader != gates.follower and len(gates.stop):
                passes = self._interpolate(places, gates.follower, gates.stop, is_leaving=True)
                opens = self._interpolate(places, gates.leader, gates.release, is_leaving=False)
                terms = [passes, (opens[0], -np.asarray(opens[1])), (period, height), (excess, 1.0)]
                program.require_between(terms, np.full(len(gates.stop), room), np.inf)
        if (optimum := program.solve()) is None:
            return np.inf
        for line, memory, own in zip(self.lines, self._memories, places, strict=True):
            self._accept(line, memory, own, optimum)
        self.period *= float(optimum.values[period])
        return float(optimum.values[excess])

    def _add_arm(
        self, program: QuadraticProgram, arm: int, now: Linearised, weight: float, period: int, excess: int, room: float
    ) -> _Places:
        line, memory, ratings = self.lines[arm], self._memories[arm], self._ratings[arm]
        headroom = np.divide(line.fastest, line.x, out=np.ones(len(line.x)), where=line.is_free) - 1
        most = np.minimum(headroom, memory.reach / (1 - memory.reach))
        changes = program.add_variables(-memory.reach, np.where(line.is_free, most, 1.0))
        times = program.add_variables(np.full(len(line.t), -np.inf), np.inf)
        ends, free = np.array([changes[:-1], changes[1:]]), np.array([line.is_free[:-1], line.is_free[1:]])
        now = now._replace(time_slopes=now.time_slopes * free, value_slopes=now.value_slopes * free[..., None])
        seconds, waits, spans = now.seconds / self.period, line.is_wait, np.array([times[:-1], times[1:]])

        takes = [(spans[:, ~waits], [[-1.0], [1.0]]), (ends[:, ~waits], -(seconds * now.time_slopes)[:, ~waits])]
        clock_rows = program.require_equal(takes, seconds[~waits])
        least_waits = np.append(np.zeros(waits.sum() - 1), room)
        program.require_between([(spans[:, waits], [[-1.0], [1.0]])], least_waits, np.inf)
        program.require_equal([(times[-1], 1.0), (times[0], -1.0), (period, -1.0)], 0.0)
        if self._repeats:
            program.require_between([(times[0], 1.0)], 0.0, np.inf)
            program.add_cost(times[0], 10 * _PROXIMITY)
        else:
            program.require_equal([(times[0], 1.0)], 0.0)
        _add_limits(program, line, now, ends)

        torques, slopes = now.values[:, : line.dof], now.value_slopes[..., : line.dof]
        heat_slopes = seconds[:, None] * (2 * torques * slopes + torques**2 * now.time_slopes[..., None])
        holding = np.array([-1.0, 1.0])[:, None, None] * torques[waits] ** 2
        variables = np.concatenate([ends.ravel(), spans[:, waits].ravel()])
        by_joint = np.concatenate([heat_slopes.reshape(-1, line.dof), holding.reshape(-1, line.dof)])
        program.add_cost(variables, weight * by_joint @ ratings.weights)
        allowed = (ratings.rms[memory.rated] * (1 - HEAT.rating_margin)) ** 2
        used = (seconds * ~waits) @ torques[:, memory.rated] ** 2 / allowed
        terms: list[Term] = [(variables[:, None], by_joint[:, memory.rated] / allowed), (period, -1.0), (excess, -1.0)]
        rating_rows = program.require_between(terms, -np.inf, -used)

        weights = weight * ratings.weights
        weights[memory.rated] += memory.rating_prices / allowed
        _add_curvature(program, ends, now._replace(seconds=seconds * ~waits), weights, memory.price)
        program.add_curvature([changes, times], [changes, times], _PROXIMITY / len(times))
        program.add_cost(times, -_PROXIMITY / len(times) * line.t / self.period)
        return _Places(changes, times, clock_rows, rating_rows)

    def _interpolate(self, places: Sequence[_Places], arm: int, u: Array, is_leaving: bool) -> Term:
        index, share = self.lines[arm].locate(u, is_leaving)
        return places[arm].times[[index, index + 1]], np.array([1 - share, share])

    def _accept(self, line: Timeline, memory: _Memory, places: _Places, optimum: Optimum) -> None:
        change = optimum.values[places.changes] * line.is_free
        line.x, line.t = np.minimum(line.x * (1 + change), line.fastest), optimum.values[places.times] * self.period
        turns_back = change * memory.last_change < -0.25 * memory.last_change**2
        shorter = np.maximum(np.minimum(memory.reach, 2 * np.abs(change)) / 2, 0.01)
        memory.reach = np.where(turns_back, shorter, np.minimum(1.5 * memory.reach, HEAT.longest_step))
        memory.last_change, memory.rating_prices = change, optimum.of_inequalities[places.rating_rows]
        memory.price[~line.is_wait] = -optimum.of_equalities[places.clock_rows]


def _add_limits(program: QuadraticProgram, line: Timeline, now: Linearised, ends: Array) -> None:
    is_free = line.is_free[:-1] | line.is_free[1:]
    lower, upper = np.where(np.abs(line.bounds) < _NO_BOUND, line.bounds, np.copysign(np.inf, line.bounds))
    sizes = np.where(now.values < 0, -lower, upper)
    intervals, rows = np.nonzero((np.abs(now.values) > HEAT.watched_share * sizes) & is_free[:, None])
    values, sizes = now.values[intervals, rows], sizes[intervals, rows]
    terms = [(ends[:, intervals], now.value_slopes[:, intervals, rows] / sizes)]
    program.require_between(terms, (lower[rows] - values) / sizes, (upper[rows] - values) / sizes)


def _add_curvature(program: QuadraticProgram, ends: Array, now: Linearised, weights: Array, price: Array) -> None:
    """Of each interval's heat and of its time at that ``price``: both are a square or a constant over the speed."""
    torques, slopes, slowing = now.values[:, : len(weights)], now.value_slopes[..., : len(weights)], now.time_slopes
    combined = slopes + torques * slowing[..., None]
    blocks = 2 * np.einsum("aij,bij,j->abi", combined, combined, weights)
    blocks += 2 * price.clip(min=0) * slowing[:, None] * slowing
    blocks[[0, 1], [0, 1]] -= np.abs(torques**2 @ weights + price) * slowing / 2
    for first, second in ((0, 0), (0, 1), (1, 1)):
        program.add_curvature(ends[first], ends[second], now.seconds * blocks[first, second])
