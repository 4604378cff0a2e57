"""Every target against every arm: the poses in which it can be done, or the reason why it cannot."""

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from planners.assignment.pose_finder import CheckerCache, PoseFinder, Poses
from planners.assignment.problem import TargetProblem
from planners.assignment.settings import POSES
from planners.budget import Budget
from planners.targets import UnreachableTargetsError

_MOST_EXPLAINED = 50


class ReachRow(NamedTuple):
    """A row of ``reach.csv``. The ``reason`` is empty if the target is ``reachable`` with no condition."""

    target: str
    arm: str
    reachable: bool
    reason: str


class Reach:
    """Both mappings go by the indices of a target and an arm.

    Attributes:
        finders: for each arm that may take a target.
        poses: for each arm that can.
    """

    def __init__(self, problem: TargetProblem, budget: Budget) -> None:
        self._problem, checkers = problem, CheckerCache(problem)
        self.finders: dict[tuple[int, int], PoseFinder] = {}
        self.poses: dict[tuple[int, int], Poses] = {}
        for target in range(len(problem.targets)):
            budget.report(f"finding the poses at target {target + 1} of {len(problem.targets)}")
            arms = [arm for arm in problem.sharing if not problem.explain_exclusion(target, arm)]
            finders = {(target, arm): PoseFinder(problem, checkers, target, arm) for arm in arms}
            found = {key: finder.search() for key, finder in finders.items()}
            if not any(len(poses.q) for poses in found.values()):
                found = {key: finder.escape(POSES.thorough_escapes) for key, finder in finders.items()}
            self.finders |= finders
            self.poses |= {key: poses for key, poses in found.items() if len(poses.q)}
        self._drop_poses_at_idle_homes()

    def list_arms(self, target: int) -> list[int]:
        return [arm for arm in self._problem.sharing if (target, arm) in self.poses]

    def list_rows(self) -> Iterator[ReachRow]:
        problem = self._problem
        for (index, target), (arm, own) in itertools.product(enumerate(problem.targets), enumerate(problem.cell.arms)):
            yield ReachRow(target.name, own.name, (index, arm) in self.poses, self._explain(index, arm))

    def explain_unreachable(self) -> dict[int, str]:
        """Return the reasons for each target that no arm can do."""
        problem, reasons = self._problem, {}
        for target in (target for target in range(len(problem.targets)) if not self.list_arms(target)):
            arms = [arm for arm in problem.sharing if (target, arm) in self.finders] or problem.sharing
            reasons[target] = "; ".join(f"{problem.cell.arms[arm].name}: {self._explain(target, arm)}" for arm in arms)
        return reasons

    def _explain(self, target: int, arm: int) -> str:
        if excluded := self._problem.explain_exclusion(target, arm):
            return excluded
        finder = self.finders[target, arm]
        if (target, arm) not in self.poses:
            return finder.reason
        if finder.caution.avoids_homes:
            return ""
        collision = finder.describe_blocking_home(self.poses[target, arm].q[0])
        return f"only while another arm is away from its home, where {collision}"

    def _drop_poses_at_idle_homes(self) -> None:
        """An arm that can do no other target never leaves its home, and so is in the way for good."""
        problem = self._problem
        for (target, arm), poses in list(self.poses.items()):
            finder = self.finders[target, arm]
            if finder.caution.avoids_homes:
                continue
            busy = {other for index, other in self.poses if index != target}
            idle = [other for other in problem.sharing if other != arm and other not in busy]
            kept = poses.select(finder.are_clear_of(idle, poses.q) if idle else np.ones(len(poses.q), dtype=bool))
            self.poses[target, arm] = kept
            if not len(kept.q):
                del self.poses[target, arm]
                words = finder.describe_blocking_home(poses.q[0])
                finder.reason = f"collision: {words}, at the home of an arm that has no other target to leave it for"


def require_reachable(problem: TargetProblem, reasons: Mapping[int, str]) -> None:
    """Refuse all at once the targets that have ``reasons`` why no arm can do them, unless they are optional."""
    needed = [target for target in reasons if not problem.targets[target].optional]
    if not needed:
        return
    lines = [f"  '{problem.targets[target].name}': {reasons[target]}." for target in needed[:_MOST_EXPLAINED]]
    if rest := [f"'{problem.targets[target].name}'" for target in needed[_MOST_EXPLAINED:]]:
        lines.append(f"  and {', '.join(rest)}, whose reasons armduet reach gives.")
    subject = "this target" if len(needed) == 1 else f"these {len(needed)} targets"
    advice = "Move the target, a base or what is in the way. To leave such a target out, give it optional = true"
    error = UnreachableTargetsError("\n".join([f"no arm was found that can do {subject}:", *lines, advice]))
    error.count = len(reasons)
    raise error
