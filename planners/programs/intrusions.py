"""Finds the stretches of a path that break a collision rule."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from planners.program import Program
from planners.programs.collision_rules import Allowance, CollisionRule, CollisionRules
from sim.arrays import Array, runs
from sim.contact.swept_check import RESOLUTION, alone, swept_check
from sim.motion.path import JointPath
from sim.motion.travel import travel_along
from sim.proximity import Proximity, find_near_pairs

_EDGE = 1e-4
"""Metres of travel to which the ends of a stretch are found."""
_COARSE_STEP = 0.02
"""Metres of travel."""
_WORTH_A_COARSE_PASS = 4
"""Rules."""

Span = tuple[float, float]


class Intrusion(NamedTuple):
    """All of it lies in a ``span`` of s, and it is proved to last all through the ``certain`` one, if there is one.

    At its ``worst`` s, two ``labels`` are a ``distance`` apart, where they should keep a ``level``. Both are in metres.
    If it has an ``allowance``, it goes beyond even that.
    """

    span: Span
    certain: Span | None
    worst: float
    labels: tuple[str, str]
    distance: float
    level: float
    allowance: Allowance | None = None


class PathChecker:
    """For one ``arm`` on a ``path``. The others stand at their homes."""

    def __init__(self, rules: CollisionRules, arm: int, path: JointPath) -> None:
        self._cell, self._travel = rules.scene.cell, travel_along(rules.scene.cell, arm, path)
        self._motion = alone(self._cell, arm, path, self._travel, rules.homes)

    def select_near(self, rules: Sequence[CollisionRule], level: float, span: Span) -> list[CollisionRule]:
        """Those that may come within ``level`` metres in a ``span`` of s. One coarse pass proves the others clear."""
        if len(rules) < _WORTH_A_COARSE_PASS:
            return list(rules)
        first, last = self._travel(np.array(span))
        metres = np.linspace(first, last, int((last - first) / _COARSE_STEP) + 2)
        q, _ = self._motion(self._travel.place(metres))
        proximity = Proximity(self._cell, [pair for rule in rules for pair in rule.pairs])
        owners = np.repeat(np.arange(len(rules)), [len(rule.pairs) for rule in rules])
        near = set(owners[find_near_pairs(proximity, q, level + _COARSE_STEP / 2 + 2 * RESOLUTION)].tolist())
        return [rule for index, rule in enumerate(rules) if index in near]

    def intrusions(
        self, rule: CollisionRule, level: float, span: Span, allowances: Mapping[Allowance, Span]
    ) -> Iterator[Intrusion]:
        """Within a ``span`` of s. Each of the ``allowances`` has the span of its step."""
        proximity = Proximity(self._cell, rule.pairs)
        for near in self._find_too_near(proximity, rule.floor if rule.may_graze else level, span):
            begin, end = near.span
            own = {allowance: step for allowance, step in allowances.items() if begin <= step[1] and step[0] <= end}
            if not own:
                yield near
                continue
            since = max([begin, *(step[0] for allowance, step in own.items() if allowance.puts_down)])
            until = min([end, *(step[1] for allowance, step in own.items() if allowance.takes_up)])
            widest = min(own, key=lambda allowance: allowance.floor)
            limits = [(Proximity(self._cell, widest.backstop.pairs), widest.backstop.floor)] if widest.backstop else []
            limits += [(proximity, widest.floor)] if widest.floor > -math.inf else []
            for limit in limits:
                yield from (found._replace(allowance=widest) for found in self._find_too_near(*limit, (since, until)))
            for unexcused in ((begin, since), (until, end)):
                if unexcused[0] < unexcused[1]:
                    yield near._replace(span=unexcused, certain=_intersect_spans(near.certain, unexcused))

    def _find_too_near(self, proximity: Proximity, level: float, span: Span) -> Iterator[Intrusion]:
        begin, end = span
        check = swept_check(proximity, lambda s: self._motion(begin + s), end - begin, level, edge=_EDGE)
        s = begin + check.parameter
        metres, room = self._travel(s), check.distance - level
        for run in runs(check.breached):
            before, after = run.start - 1, run.stop
            first = float(self._travel.place(metres[before] + room[before] - RESOLUTION)) if before >= 0 else begin
            last = float(self._travel.place(metres[after] - room[after] + RESOLUTION)) if after < len(s) else end
            worst = run.start + int(check.distance[run].argmin())
            outer = (max(min(first, s[run.start]), begin), min(max(last, s[after - 1]), end))
            certain = _find_proved_span(s[run], metres[run], -room[run])
            yield Intrusion(outer, certain, s[worst], proximity.labels(check.pair[worst]), check.distance[worst], level)


def _find_proved_span(s: Array, metres: Array, depth: Array) -> Span | None:
    """The longest stretch in which each two samples are deep enough to leave no way out between them."""
    holds = (np.minimum(depth[1:], depth[:-1]) > 0) & (depth[1:] + depth[:-1] > np.diff(metres))
    spans = [(float(s[run.start]), float(s[run.stop])) for run in runs(holds)]
    return max(spans, key=lambda span: span[1] - span[0], default=None)


def _intersect_spans(first: Span | None, second: Span) -> Span | None:
    if first is None:
        return None
    begin, end = max(first[0], second[0]), min(first[1], second[1])
    return (begin, end) if begin < end else None


class ProgramChecker:
    """Checks each arm along the whole of its routine."""

    def __init__(self, program: Program, rules: CollisionRules) -> None:
        self._routines = program.routines
        self._checkers = [PathChecker(rules, arm, routine.path) for arm, routine in enumerate(program.routines)]

    def find_intrusions(
        self, rules: Iterable[CollisionRule], level: float
    ) -> Iterator[tuple[CollisionRule, Intrusion]]:
        """In the order of the ``rules``, each with the rule that found it."""
        for (arm, steps), group in itertools.groupby(rules, lambda rule: (rule.arm, rule.steps)):
            checker, edges = self._checkers[arm], self._routines[arm].edges.tolist()
            span = (edges[steps[0]], edges[steps[-1] + 1]) if steps else (0.0, 1.0)
            for rule in checker.select_near(list(group), level, span):
                allowances = {
                    allowance: (edges[allowance.step], edges[allowance.step + 1]) for allowance in rule.allowances
                }
                yield from ((rule, found) for found in checker.intrusions(rule, level, span, allowances))
