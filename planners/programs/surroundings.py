"""What one arm must keep clear of whatever the timing, for choosing among its inverse solutions."""

import functools
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from planners.checks.clearance import find_first_self_contact
from planners.program import Rest, StepTouch
from planners.programs.collision_rules import CollisionRule, CollisionRules
from planners.programs.intrusions import PathChecker
from planners.steps import Step
from sim.arrays import Array
from sim.contact.handling import find_support
from sim.contact.link_pairs import self_pairs, stack_alone
from sim.contact.self_contact import SelfProximity
from sim.contact.swept_check import RESOLUTION
from sim.control import Touch
from sim.model.cell import Cell
from sim.motion.path import JointPath
from sim.motion.redundancy import REDUNDANCY
from sim.proximity import Proximity

_OWN_ROOM = 0.002
"""Metres. An arm's own links often stay near each other, so only less than this counts as little room."""


class Terms(NamedTuple):
    """The ``arm`` with this index in a ``cell`` keeps a ``clearance`` in metres, but for its ``touches``."""

    cell: Cell
    arm: int
    clearance: float
    touches: Collection[Touch] = ()


class FixedSurroundings:
    """`Surroundings` that are the pairs of a ``rule`` among some ``rules``. With none, all is clear."""

    def __init__(self, terms: Terms, rules: CollisionRules | None = None, rule: CollisionRule | None = None) -> None:
        self.terms, self._rules, self._rule = terms, rules, rule

    @functools.cached_property
    def _own(self) -> SelfProximity:
        return SelfProximity(self.terms.cell, self_pairs(self.terms.cell, self.terms.arm).watched)

    @functools.cached_property
    def _others(self) -> Proximity:
        assert self._rules and self._rule
        return Proximity(self._rules.scene.cell, self._rule.pairs)

    def keeps_clear(self, path: JointPath) -> bool:
        """Of all but the arm itself."""
        if not (self._rules and self._rule and self._rule.pairs):
            return True
        checker = PathChecker(self._rules, self.terms.arm, path)
        return not any(checker.intrusions(self._rule, self.terms.clearance, (0, 1), {}))

    def is_clear(self, path: JointPath) -> bool:
        return self.keeps_clear(path) and not (self._rules and find_first_self_contact(*self.terms[:2], path))

    def measure_room(self, q: Array) -> Array:
        cell, arm, clearance, _ = self.terms
        if self._rules is None:
            return np.full(len(q), np.inf)
        stacked = self._rules.homes + stack_alone(cell, arm, q - self._rules.homes[cell.slices[arm]])
        room = self._others.along(stacked, clearance + REDUNDANCY.room_margin).distance - clearance - RESOLUTION
        return np.minimum(room, self._own.along(stacked, _OWN_ROOM).distance * (REDUNDANCY.room_margin / _OWN_ROOM))


def describe_surroundings(
    terms: Terms,
    homes: Sequence[Array],
    steps: Sequence[Sequence[Step]],
    avoids_everything: bool = False,
    touches: Sequence[StepTouch] = (),
) -> FixedSurroundings:
    """Return all that never moves: obstacles, arms with no moves among their ``steps``, and parts that none picks.

    If it ``avoids_everything``, that includes the other arms' homes, and the first pose of each part of another arm.
    Whatever any step may touch is left out, for the final proof to judge.
    """
    cell, arm, clearance, _ = terms
    picked = {step.pick for k, own in enumerate(steps) for step in own if k == arm or not avoids_everything}
    rests = [Rest(part, part.pose, None, None) for part in cell.workpieces if part.name not in picked]
    rests = [rest for rest in rests if not find_support(cell, rest.part, rest.pose, np.concatenate(homes))]
    rules = CollisionRules(cell, [home[None] for home in homes], [], rests, clearance, False, touches)
    others = [
        k for k, own in enumerate(steps) if k != arm and (avoids_everything or not any(step.moves for step in own))
    ]
    pairs = [pair for rule in rules.all if rule.arm == arm and not rule.is_for_touch for pair in rule.pairs]
    rule = CollisionRule(arm, range(0), pairs + [pair for other in others for pair in rules.link_pairs(arm, other)])
    return FixedSurroundings(terms, rules, rule)


def describe_obstacles(cell: Cell, arm: int, clearance: float) -> FixedSurroundings:
    """Return only the obstacles and the fixed links, for an arm that has a path and no steps."""
    rules = CollisionRules(cell, [np.zeros((1, one.dof)) for one in cell.arms], [], [], clearance, False)
    return FixedSurroundings(
        Terms(cell, arm, clearance), rules, CollisionRule(arm, range(0), rules.link_pairs(arm, None))
    )
