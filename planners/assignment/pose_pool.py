"""The poses that the search knows of. It begins with a few at each target, and adds those that suit its routes."""

import itertools
from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from planners.assignment.move_model import NO_TARGET, POSE, PoseTable
from planners.assignment.pose_finder import Poses
from planners.assignment.problem import TargetProblem
from planners.assignment.reach import Reach
from planners.assignment.settings import POSES
from planners.program import count_whole_turns
from planners.timing.joint_rates import typical_rates
from sim.arrays import Array
from sim.control import Touch
from sim.model.ik import tool_kinematics

RouteSet = tuple[tuple[int, ...], ...]
"""For each arm, the poses that it stops at, from its home to its home."""
_TRAVEL = 0.05
"""What the other joints' times weigh beside the slowest's."""
_SAME_POSE = 2e-3
"""rad or m."""


class PosePool:
    """For the ``targets`` that can be done. Here a target goes by its place in that list, and a pose by its number.

    Attributes:
        poses: the joint positions of each. The first are the arms' homes, in order.
        arms, places: the arm and the target of each.
        choices: the poses that the search may use now, by a target and an arm.
    """

    def __init__(self, problem: TargetProblem, reach: Reach, targets: Sequence[int]) -> None:
        self._problem, self._reach, self.targets = problem, reach, targets
        self._random = np.random.default_rng([problem.seed, 1])
        self._rates = [
            typical_rates(arm, home[None]) for arm, home in zip(problem.cell.arms, problem.homes, strict=True)
        ]
        self._quota = int(np.clip(POSES.all_poses // max(len(reach.poses), 1), POSES.fewest_poses, POSES.most_poses))
        self._founders: dict[tuple[int, int], dict[int, Array]] = defaultdict(dict)
        self._tables: list[PoseTable] = []
        self.poses: list[Poses] = []
        self.arms: list[int] = []
        self.places: list[int] = []
        self.choices: dict[tuple[int, int], list[int]] = defaultdict(list)
        for arm, home in enumerate(problem.homes):
            self.add(arm, NO_TARGET, Poses(home[None], home[None]))
        for place, target in enumerate(targets):
            for arm in reach.list_arms(target):
                more = POSES.guesses_for_a_pose * self._quota - POSES.guesses
                poses = reach.finders[target, arm].add_more(reach.poses[target, arm], more)
                self.add(arm, place, self._select_diverse(arm, poses))

    def add(self, index: int, place: int, poses: Poses) -> range:
        """Return the numbers of the new poses."""
        arm, count = self._problem.cell.arms[index], len(poses.q)
        width, rest = max(one.dof for one in self._problem.cell.arms), np.zeros(arm.dof)
        table = PoseTable(
            facts=np.zeros(count, POSE),
            q=np.zeros((count, width)),
            entry=np.zeros((count, width)),
            mass=np.zeros((count, width, width)),
            gravity=np.zeros((count, width)),
        )
        table.q[:, : arm.dof], table.entry[:, : arm.dof] = poses
        if np.isfinite(arm.limits.torque).any():
            table.mass[:, : arm.dof, : arm.dof] = [arm.dynamics.mass_matrix(q).copy() for q in poses.entry]
            table.gravity[:, : arm.dof] = [arm.dynamics.inverse(q, rest, rest).copy() for q in poses.entry]
        facts = table.facts
        facts["arm"], facts["target"] = index, place
        facts["tool"] = tool_kinematics(arm, poses.entry).poses[:, :3, 3]
        numbers = range(len(self.poses), len(self.poses) + count)
        facts["family"] = numbers
        if place != NO_TARGET:
            facts["family"] = [self._find_family(place, index, *new) for new in zip(numbers, poses.q, strict=True)]
            target = self._problem.targets[self.targets[place]]
            by_the_tool = abs(target.approach or 0.0) / arm.limits.tool_speed
            facts["dwell"] = target.dwell
            facts["line"] = self._rates[index].least_times(np.abs(poses.q - poses.entry)).max(axis=1).clip(by_the_tool)
            self.choices[place, index] += numbers
        self._tables.append(table)
        self.poses += map(Poses, *poses)
        self.arms += [index] * count
        self.places += [place] * count
        return numbers

    def tabulate(self) -> PoseTable:
        self._tables = [PoseTable(*map(np.concatenate, zip(*self._tables, strict=True)))]
        return self._tables[0]

    def tabulate_choices(self) -> tuple[Array, Array]:
        """Return the ``poses`` and ``counts`` of `Choices`."""
        shape = (len(self.targets), len(self._problem.homes))
        poses = np.zeros((*shape, max(map(len, self.choices.values()))), dtype=np.int64)
        counts = np.zeros(shape, dtype=np.int64)
        for key, own in self.choices.items():
            poses[key][: len(own)], counts[key] = own, len(own)
        return poses, counts

    def list_touches(self) -> dict[Touch, int]:
        """Return each touch that some arm may make at some target, with that arm."""
        return {
            touch: arm for place, arm in self.choices for touch in self._problem.list_touches(self.targets[place], arm)
        }

    def discard(self, pose: int) -> None:
        """Stop offering a pose, unless it is its target's last."""
        place, own = self.places[pose], self.choices[self.places[pose], self.arms[pose]]
        if pose in own and sum(len(self.choices.get((place, arm), ())) for arm in self._problem.sharing) > 1:
            own.remove(pose)

    def add_poses_for(self, routes: RouteSet, kept: Collection[int]) -> None:
        """Use any spare freedom to bring each target nearer to its neighbours. The poses that are ``kept`` stay."""
        for arm in self._problem.sharing:
            route = routes[arm]
            for before, pose, after in zip(route, route[1:-1], route[2:], strict=False):
                self._add_between(arm, self.places[pose], before, after, pose, kept)
        tools = self.tabulate().facts["tool"]
        for arm, pose in itertools.product(self._problem.sharing, itertools.chain(*routes)):
            if self.arms[pose] != arm and self.choices.get((self.places[pose], arm)):
                route = routes[arm]
                distances = np.linalg.norm(tools[list(route)] - tools[pose], axis=1)
                index = int((distances[:-1] + distances[1:]).argmin())
                self._add_between(arm, self.places[pose], route[index], route[index + 1], None, kept)

    def _find_family(self, place: int, arm: int, pose: int, q: Array) -> int:
        """Return the nearest pose that began a family; or if none is near, this one, which then begins its own."""
        founders = self._founders[place, arm]
        gaps = np.abs(np.reshape(list(founders.values()), (-1, len(q))) - q).max(axis=1)
        if gaps.min(initial=np.inf) < POSES.family:
            return list(founders)[gaps.argmin()]
        founders[pose] = q
        return pose

    def _add_between(
        self, arm: int, place: int, before: int, after: int, current: int | None, kept: Collection[int]
    ) -> None:
        finder, own, random = self._reach.finders[self.targets[place], arm], self.choices[place, arm], self._random
        if not finder.has_spare_freedom or not own:
            return
        ends, known = np.array([self.poses[k].entry for k in (before, after)]), np.array([self.poses[k].q for k in own])
        best = self.poses[current].q if current is not None else known[self._time_via(arm, known, ends).argmin()]
        ends -= count_whole_turns(self._problem.cell.arms[arm], ends - best)
        shares, pulls = random.random((2, POSES.neighbour_guesses, 1))
        shares[:2, 0], pulls[:2] = (0.0, 1.0), 1.0
        guesses = best + pulls * (ends[0] + shares * (ends[1] - ends[0]) - best)
        guesses[2:] += random.normal(0, 0.5, guesses[2:].shape) * 0.03 ** random.random((len(guesses) - 2, 1))
        rows = finder.solve_near(guesses)
        rows = rows[(np.abs(rows[:, None] - known).max(axis=2) > _SAME_POSE).all(axis=1)]
        if not len((found := finder.select_usable(rows)).q):
            return
        # Besides the best for both neighbours, the best for each lets a whole stretch of the route change.
        chosen = {int(self._time_via(arm, found.entry, some).argmin()) for some in (ends, ends[:1], ends[1:])}
        self.add(arm, place, found.select(np.array(sorted(chosen))))
        spare = [pose for pose in own[self._quota // 2 : -len(chosen)] if pose not in kept]
        for pose in spare[: max(len(own) - self._quota - POSES.later_poses, 0)]:
            own.remove(pose)

    def _time_via(self, arm: int, rows: Array, ends: Array) -> Array:
        """Return rough seconds from each of some poses to all the ``ends``."""
        changes = rows[:, None] - ends
        times = self._rates[arm].least_times(np.abs(changes - count_whole_turns(self._problem.cell.arms[arm], changes)))
        return (times.max(axis=2) + _TRAVEL * times.sum(axis=2)).sum(axis=1)

    def _select_diverse(self, arm: int, poses: Poses) -> Poses:
        """Take by turns the pose that is nearest to the home, and the one that is furthest from those taken."""
        poses = poses.select(self._time_via(arm, poses.entry, self._problem.homes[arm][None]).argsort(kind="stable"))
        gaps, chosen = np.full(len(poses.q), np.inf), list[int]()
        while gaps.max() > POSES.distinct and len(chosen) < self._quota:
            chosen.append(int(gaps.argmax() if len(chosen) % 4 == 3 else (gaps > POSES.distinct).argmax()))
            gaps = np.minimum(gaps, np.abs(poses.q - poses.q[chosen[-1]]).max(axis=1))
        return poses.select(np.array(chosen))
