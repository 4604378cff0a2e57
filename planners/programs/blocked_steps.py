"""Refuses a program in which something that is always there blocks a step, and says what would help."""

import json
from typing import NamedTuple

import numpy as np

from planners.checks.clearance import TOO_CLOSE_TO_TELL, describe_gap, describe_point
from planners.checks.hulls import advise_on_hulls
from planners.program import ApproachLine, Program
from planners.programs.collision_rules import CollisionRule, CollisionRules
from planners.programs.intrusions import Intrusion, ProgramChecker
from planners.steps import TOUCH_DEPTH, describe_step
from sim.arrays import Array
from sim.errors import InfeasibleError
from sim.model.cell import link_name
from sim.model.workpiece import list_hand_links
from sim.proximity import Closest, Proximity

_SAMPLES = 200


class _Place(NamedTuple):
    """Values of ``u`` at which a step is blocked, that place in ``words``, and the usual ``advice``.

    If the user chose that place, and not the planner, then it ``is_given``.
    """

    u: Array
    words: str
    advice: str
    is_given: bool = True


def require_clear_steps(program: Program, rules: CollisionRules) -> None:
    permanent = (rule for rule in rules.all if rule.rest is None)
    first = None
    for rule, found in ProgramChecker(program, rules).find_intrusions(permanent, rules.clearance):
        blockage = _Blockage(program, rules, rule, found)
        # No path is searched for beside a line that is blocked, so what that path meets is only a consequence.
        if blockage.line or not program.approach_lines:
            raise InfeasibleError(blockage.describe())
        first = first or blockage
    if first:
        raise InfeasibleError(first.describe())


class _Blockage:
    def __init__(self, program: Program, rules: CollisionRules, rule: CollisionRule, found: Intrusion) -> None:
        self._rules, self._rule, self._found, self._routine = rules, rule, found, program.routines[rule.arm]
        self._proximity, (begin, end) = Proximity(rules.scene.cell, rule.pairs), found.span
        lines = (one for one in program.approach_lines if one.step.arm == rule.arm)
        self.line: ApproachLine | None = next((one for one in lines if one.begin < end and begin < one.end), None)

    def describe(self) -> str:
        """Name one step: the one whose end is blocked, if there is one, and otherwise the one with the worst place."""
        place, level = self._find_blocked_end() or self._find_blocked_stretch(), self._found.level
        poses = self._pose_arm(place.u)
        closest = self._proximity.closest(poses[self._proximity.along(poses).distance.argmin()])
        assert closest is not None
        meets = describe_gap(closest.distance, level)
        allowance = self._found.allowance
        if allowance and allowance.backstop and (self._rule.carry or closest.distance > allowance.floor):
            meets = "cuts into"  # and by more than the depth of any two pieces tells
        elif closest.distance < 0:
            meets = f"goes {-1000 * closest.distance:.1f} mm deep into"
        on_hulls = advise_on_hulls(self._proximity, (closest.link_a, closest.link_b), poses, level)
        return (
            f"{place.words}: {closest.link_a} {meets} {closest.link_b}, at {describe_point(closest.point_b)}. "
            f"{on_hulls or self._advise(place, closest)}"
        )

    def _pose_arm(self, u: Array) -> Array:
        return np.array([self._rules.at(self._rule.arm, q) for q in self._routine.path(u)])

    def _find_blocked_end(self) -> _Place | None:
        routine, (begin, end) = self._routine, self._found.span
        for edge in np.flatnonzero((begin <= routine.edges) & (routine.edges <= end)).tolist():
            u = routine.edges[[edge]]
            if self._proximity.distance(self._pose_arm(u)[0]) >= self._found.level:
                continue
            if edge == 0 or not routine.steps:
                return _Place(u, f"arm '{routine.name}', at its home", "Move the home, or what is in the way", False)
            end_word = "goal" if routine.steps[edge - 1].has_only_a_goal else "end"
            advice = "No path or timing can help: change where the step ends, or move what is in the way"
            return _Place(u, f"{describe_step(routine.name, routine.steps, edge - 1)}, at its {end_word}", advice)
        return None

    def _find_blocked_stretch(self) -> _Place:
        routine, (begin, end), line = self._routine, self._found.span, self.line
        if line:
            u = np.linspace(max(begin, line.begin), min(end, line.end), _SAMPLES)
            words = f"on its straight way {'in' if line.arrives else 'out'}"
            advice = f"Shorten the approach. To come from the other side, give approach = {-line.distance:g}"
            return _Place(u, f"{describe_step(routine.name, routine.steps, line.step.step)}, {words}", advice)
        u, index = np.append(self._found.worst, np.linspace(begin, end, _SAMPLES)), routine.step_at(self._found.worst)
        if not routine.steps:
            return _Place(u, f"arm '{routine.name}', at its home", "Move the home, or what is in the way", False)
        words = describe_step(routine.name, routine.steps, index)
        if routine.steps[index].has_only_a_goal:
            return _Place(u, words, "No way round was found: change the goal, or add a step on the way", False)
        return _Place(u, words, "No timing can help: change the step, or move what is in the way")

    def _advise(self, place: _Place, closest: Closest) -> str:
        found = self._found
        advice = TOO_CLOSE_TO_TELL if found.distance >= found.level else place.advice
        if found.allowance and found.allowance.is_for_touch:
            return f"That is more than its touch_depth of {-1000 * found.allowance.floor:g} mm allows. {advice}"
        if self._rule.carry and closest.distance <= 0:
            return f'{advice}. If they are meant to overlap, give the part ignore = ["{closest.link_b}"]'
        if place.is_given and self._could_be_meant(closest):
            pair = json.dumps([link_name(closest.link_a), closest.link_b], ensure_ascii=False)
            return f"{advice}. If they are meant to touch there, give the step touch = [{pair}]"
        return advice

    def _could_be_meant(self, closest: Closest) -> bool:
        """Whether a link of the hand comes near an obstacle, and does not go far into it."""
        cell = self._rules.cell
        is_obstacle = any(obstacle.name == closest.link_b for obstacle in cell.obstacles)
        is_of_the_hand = link_name(closest.link_a) in list_hand_links(cell.arms[self._rule.arm])
        return is_obstacle and is_of_the_hand and closest.distance > -TOUCH_DEPTH
