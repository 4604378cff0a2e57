"""Keeps a path that is found from sliding along what its tool may touch.

An allowance lasts until the two have drawn apart, so it would let an electrode scrape from one weld to the next. A path
that the planner chooses must instead draw away at once, and must go no deeper than it is at its end.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planners.programs.collision_rules import CollisionRule, CollisionRules
from planners.programs.intrusions import PathChecker
from planners.programs.settings import STEP_PATHS
from sim.arrays import Array
from sim.contact.swept_check import RESOLUTION
from sim.model.ik import tool_kinematics
from sim.motion.path import JointPath
from sim.proximity import Proximity

_SAMPLES = np.union1d(np.linspace(0, 1, 100), np.geomspace(1e-4, 0.1, 100))


class _NearEnd(NamedTuple):
    """A link is a ``gap`` in metres from its obstacle, and leaves it soonest along the unit vector ``away``."""

    gap: float
    away: Array


class TouchingEnds:
    """For a path of one ``arm`` between two ``ends``, and the ``touching`` rules of that arm."""

    def __init__(self, rules: CollisionRules, arm: int, ends: Array, touching: Sequence[CollisionRule]) -> None:
        self._rules, self._arm = rules, arm
        self._near = [(rule, [self._examine(rule, q) for q in ends]) for rule in touching]

    def find_retreat(self, end: int) -> Array:
        """Return the (3,) shift of the tool that takes it well clear at that end; or zeros if nothing is near there."""
        near = [own[end] for _, own in self._near]
        wanted = self._rules.clearance + STEP_PATHS.retreat_margin
        return sum(((wanted - one.gap) * one.away for one in near if one), np.zeros(3))

    def allows(self, path: JointPath, checker: PathChecker) -> bool:
        clearance = self._rules.clearance
        for rule, (start, goal) in self._near:
            first = self._find_end_of_zone(path, start, _SAMPLES)
            last = self._find_end_of_zone(path, goal, 1 - _SAMPLES)
            plain = rule._replace(allowances=())
            if first < last and any(checker.intrusions(plain, clearance, (first, last), {})):
                return False
            for near, span in ((start, (0.0, first)), (goal, (last, 1.0))):
                if near and any(checker.intrusions(plain, _compute_floor(near.gap), span, {})):
                    return False
        return True

    def _examine(self, rule: CollisionRule, q: Array) -> _NearEnd | None:
        cell, stacked = self._rules.scene.cell, self._rules.at(self._arm, q)
        gap = Proximity(cell, rule.pairs).distance(stacked)
        if gap >= self._rules.clearance + 10 * RESOLUTION:
            return None
        # Shapes that only just touch have no line between them, but the core is well away.
        cores = min(rule.allowances, key=lambda one: one.floor).backstop
        closest = cores and Proximity(cell, cores.pairs).closest(stacked)
        assert closest
        return _NearEnd(gap, -closest.normal)

    def _find_end_of_zone(self, path: JointPath, near: _NearEnd | None, s: Array) -> float:
        """Return the last of the values ``s`` up to which the tool stays near to where it is at the first."""
        if near is None:
            return float(s[0])
        radius = STEP_PATHS.retreat_ratio * (self._rules.clearance - near.gap) + STEP_PATHS.retreat_margin
        points = tool_kinematics(self._rules.cell.arms[self._arm], path(s)).poses[:, :3, 3]
        is_outside = np.linalg.norm(points - points[0], axis=1) > radius
        return float(s[is_outside.argmax() if is_outside.any() else -1])


def _compute_floor(gap: float) -> float:
    """A link that does not touch at the end may not touch on the way there either."""
    return min(gap - STEP_PATHS.touch_slack, 0.0)
