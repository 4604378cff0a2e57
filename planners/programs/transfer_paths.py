"""Finds the path of a move that has only a goal: straight, or else in an arch, or else by a search."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BPoly, PPoly

from planners.checks.clearance import find_first_self_contact
from planners.paths.optimization.optimal_paths import ConvexObstacle
from planners.paths.path_finder import find_paths
from planners.paths.search_options import PathSearch
from planners.program import StepId
from planners.programs.collision_rules import CollisionRule, CollisionRules
from planners.programs.intrusions import PathChecker
from planners.programs.order import StepOrder
from planners.programs.settings import STEP_PATHS
from planners.programs.touching_ends import TouchingEnds
from planners.protocol import Job, Task
from sim.arrays import Array
from sim.contact.handling import pairs_of
from sim.contact.swept_check import RESOLUTION
from sim.geometry.shapes import Sphere
from sim.model.arm import Arm
from sim.model.cell import OF_A_WORKPIECE, Cell, link_name
from sim.model.workpiece import attach_parts
from sim.motion.path import JointPath
from sim.motion.splicing import join_with_stops
from sim.proximity import Proximity

_SAME_POSE = 1e-9
"""rad or m."""


class StepSearch(NamedTuple):
    """How the paths of a program's moves are searched for.

    Attributes:
        paths: the options and the budget.
        known: the paths that were found for steps so far. A later attempt at the program uses them again.
        avoids_parked: whether paths also go round where the other arms may still stand, and wherever a part ever rests.
    """

    paths: PathSearch
    known: dict[StepId, JointPath]
    avoids_parked: bool = False


class TransferPathFinder:
    """For one ``step``. It goes round what is sure to be there, and leaves the rest to the timing.

    Attributes:
        ends: (2, joints) the start and the goal of the path.
    """

    def __init__(self, rules: CollisionRules, order: StepOrder, step: StepId, ends: Array, search: StepSearch) -> None:
        stances = [
            _find_last_sure_pose(poses, order, step, arm, rules.repeats) for arm, poses in enumerate(rules.poses)
        ]
        self._rules, self.step, self._search = rules.place_arms_at([q for q, _ in stances]), step, search
        self._arm, self.ends = rules.cell.arms[step.arm], ends
        own = [rule for rule in rules.all if rule.arm == step.arm and step.step in rule.steps]
        self._touching = TouchingEnds(self._rules, step.arm, ends, [rule for rule in own if rule.is_for_touch])
        self._held = list(filter(self._is_held, range(len(rules.carries))))
        self._seat_links = {link for rule in own if rule.seat for link in rule.seat.links}
        self._needed = [rule for rule in own if _is_there(rule, order, step)]
        wished = [rule._replace(allowances=()) for rule in own if not _is_there(rule, order, step)]
        for other, (_, stays) in enumerate(stances):
            if other != step.arm:
                (self._needed if stays else wished).append(self._make_rule_for_arm(other))
        self._wished = (
            [rule for rule in wished if rule.pairs and self._has_free_ends([rule])] if search.avoids_parked else []
        )

    def find_path(self, straight: JointPath) -> JointPath:
        """The ``straight`` one too if none is found, so that its proof says what is in the way."""
        return self.find_clear_path(straight) or straight

    def find_clear_path(self, straight: JointPath) -> JointPath | None:
        """Return None if none is found."""
        known = self._search.known.get(self.step)
        if known is not None and not np.allclose(known(np.array([0.0, 1.0])), self.ends, rtol=0, atol=1e-9):
            known = None  # another inverse solution was chosen this time
        if known is not None and not self._wished:
            return known
        without_sinking = [rule.without_sinking() for rule in self._needed]
        if self._is_clear(straight, [*without_sinking, *self._wished]):
            return straight
        if not self._has_free_ends(self._needed):
            return None
        if self._wished:
            rules = [*without_sinking, *self._wished]
            searched = self._search_by_sampling(rules, self._search.paths._replace(is_brief=True))
            if found := self._try_in_turn(straight, rules, searched):
                return found
        return known or self._find_needed_path(straight, without_sinking)

    def find_simple_path(self, straight: JointPath) -> JointPath | None:
        """Return what `find_clear_path` would, if that is the straight path or an arch. This takes no search."""
        return self._try_in_turn(straight, [rule.without_sinking() for rule in self._needed], iter(()))

    def _find_needed_path(self, straight: JointPath, without_sinking: Sequence[CollisionRule]) -> JointPath | None:
        """The search knows no allowances, so one serves both with the hand kept out of its part, and without."""
        first, second = itertools.tee(self._search_by_sampling(self._needed, self._search.paths))
        found = self._try_in_turn(straight, without_sinking, first) or self._try_in_turn(straight, self._needed, second)
        self._search.known[self.step] = found or straight
        return found

    def _try_in_turn(
        self, straight: JointPath, rules: Sequence[CollisionRule], searched: Iterator[JointPath]
    ) -> JointPath | None:
        paths = itertools.chain([straight], self._list_arches(rules), searched)
        return next((path for path in paths if self._is_clear(path, rules)), None)

    @functools.cached_property
    def loaded_arm(self) -> Arm:
        """The arm with the parts that it holds in the step."""
        return attach_parts(self._arm, [self._rules.carries[index].posed for index in self._held])

    def list_obstacles_apart_from(self, arms: Collection[int]) -> list[ConvexObstacle]:
        """All that is sure to be there during the step, but for the moving links of those ``arms``."""
        parts = self._rules.scene.cell.parts
        rules = [
            rule._replace(pairs=[(i, j) for i, j in rule.pairs if parts[j].arm not in arms or parts[j].body < 0])
            for rule in self._needed
        ]
        return self._build_obstacles(self.loaded_arm, rules, self.draw_back_from_touches())

    def draw_back_from_touches(self) -> Array:
        """Return the ``ends``, each moved just clear of whatever it touches."""
        steps = [_compute_joint_step(self._arm, q, self._touching.find_retreat(k)) for k, q in enumerate(self.ends)]
        return np.clip(self.ends + steps, *self._arm.position_range)

    def join_to_ends(self, middle: JointPath) -> JointPath:
        """Return a path that goes straight from the start to the ``middle``, and straight from that to the goal."""
        pairs = (self.ends[0], middle(0.0)), (middle(1.0), self.ends[1])
        first, last = (
            JointPath.through(pair if np.ptp(pair, axis=0).max() > _SAME_POSE else pair[:1]) for pair in pairs
        )
        return join_with_stops([first, middle, last])

    def allows(self, path: JointPath) -> bool:
        """Whether a path for the whole step keeps in range, and clear of all that is sure to be there."""
        checker = PathChecker(self._rules, self.step.arm, path)
        for rule in (rule for rule in self._needed if rule.is_for_touch):
            spans = {
                one: (float(one.step > self.step.step), float(one.step >= self.step.step)) for one in rule.allowances
            }
            if any(checker.intrusions(rule, self._rules.clearance, (0.0, 1.0), spans)):
                return False
        return self._is_clear(path, [rule for rule in self._needed if not rule.is_for_touch])

    def _is_held(self, index: int) -> bool:
        carry = self._rules.carries[index]
        return carry.pick.arm == self.step.arm and self.step.step in self._rules.steps_of(carry)

    def _make_rule_for_arm(self, other: int) -> CollisionRule:
        scene = self._rules.scene
        pairs = self._rules.link_pairs(self.step.arm, other)
        for held in self._held:
            pairs += pairs_of(
                scene.solids[held], [link for link in scene.links(held, other) if link not in self._seat_links]
            )
        return CollisionRule(self.step.arm, range(0), pairs)

    def _has_free_ends(self, rules: Sequence[CollisionRule]) -> bool:
        others = [rule for rule in rules if not rule.is_for_touch]
        return all(self._keeps(JointPath.through([q]), others) for q in self.ends)

    def _is_clear(self, path: JointPath, rules: Sequence[CollisionRule]) -> bool:
        if next(path.excursions(self._arm.position_range), None):
            return False
        return self._keeps(path, rules) and (not self._touches_itself(path) or self._touches_itself_at_an_end)

    def _touches_itself(self, path: JointPath) -> bool:
        return find_first_self_contact(self._rules.cell, self.step.arm, path) is not None

    @functools.cached_property
    def _touches_itself_at_an_end(self) -> bool:
        """No path can then avoid that. The plan warns of it."""
        return any(self._touches_itself(JointPath.through([q])) for q in self.ends)

    def _keeps(self, path: JointPath, rules: Sequence[CollisionRule]) -> bool:
        """An allowance from an earlier step may last into this one, and one from a later step may begin in it."""
        checker, level = PathChecker(self._rules, self.step.arm, path), self._rules.clearance
        plain = [pair for rule in rules if not (rule.allowances or rule.may_graze) for pair in rule.pairs]
        special = [rule for rule in rules if (rule.allowances or rule.may_graze) and not rule.is_for_touch]
        if any(rule.is_for_touch for rule in rules) and not self._touching.allows(path, checker):
            return False
        for rule in [*checker.select_near(special, level, (0.0, 1.0)), CollisionRule(self.step.arm, range(0), plain)]:
            ends = {one: (0.0, 0.0) if one.step < self.step.step else (1.0, 1.0) for one in rule.allowances}
            if rule.pairs and any(checker.intrusions(rule, level, (0.0, 1.0), ends)):
                return False
        return True

    def _list_lifts(self) -> Iterator[Array]:
        """2 × joints: what moves the tool a metre at each end: up, or back along its own z, or away from a part.

        At an end that touches something, it is always away from that.
        """
        retreats = np.array([self._touching.find_retreat(end) for end in (0, 1)])
        lengths = np.linalg.norm(retreats, axis=1, keepdims=True)
        poses = [self._arm.link_pose(q) for q in self.ends]
        upwards, backwards = np.array([[0.0, 0.0, 1.0]] * 2), np.array([-pose[:3, 2] for pose in poses])
        away = np.array([self._find_direction_away_from_parts(end) for end in (0, 1)])
        choices = np.array([upwards, *[backwards] * (not np.allclose(upwards, backwards, atol=0.1)), away])
        choices = np.where(lengths > 0, retreats / np.maximum(lengths, 1e-12), choices)
        for directions in choices[:1] if lengths.all() else choices:
            lifts = np.array(
                [_compute_joint_step(self._arm, *both) for both in zip(self.ends, directions, strict=True)]
            )
            if np.abs(lifts).max() > 1e-3:
                yield lifts

    def _find_direction_away_from_parts(self, end: int) -> Array:
        """The unit vector along which the hand soonest leaves a part that it is near at one end; or zeros."""
        handled = [rule for rule in self._needed if any(allowance.is_for_hand for allowance in rule.allowances)]
        pairs, q = [pair for rule in handled for pair in rule.pairs], self.ends[end]
        closest = pairs and Proximity(self._rules.scene.cell, pairs).closest(self._rules.at(self.step.arm, q))
        return -closest.normal if closest and closest.distance < 2 * self._rules.clearance else np.zeros(3)

    def _list_arches(self, rules: Sequence[CollisionRule]) -> Iterator[JointPath]:
        """Cubic Bézier curves. They lift first only at an end that is near something, and then at both."""
        strict = [rule._replace(allowances=()) for rule in rules]
        is_near = np.array([not self._keeps(JointPath.through([q]), strict) for q in self.ends])
        along = np.outer([1, -1], self.ends[1] - self.ends[0]) / 3
        which_ends = [is_near] * bool(is_near.sum() == 1) + [np.ones(2, dtype=bool)]
        # A tool that only draws away from what it touches can set off for its goal as it does.
        touches = any(self._touching.find_retreat(end).any() for end in (0, 1))
        shapes = STEP_PATHS.slanting_arches * touches + tuple((size, 0.0) for size in STEP_PATHS.arches)
        for (size, slant), lifts, lifted in itertools.product(shapes, list(self._list_lifts()), which_ends):
            inner = self.ends + np.where((lifted & lifts.any(axis=1))[:, None], size * lifts + slant * along, along)
            control = np.array([self.ends[0], *inner, self.ends[1]])
            yield JointPath(PPoly.from_bernstein_basis(BPoly(control[:, None], [0.0, 1.0])))

    def _search_by_sampling(self, rules: Sequence[CollisionRule], search: PathSearch) -> Iterator[JointPath]:
        """The search knows no allowances, so it starts and ends where the tool has drawn away."""
        arm = self.loaded_arm
        lifts = next(self._list_lifts(), np.zeros_like(self.ends))
        nearest = self.draw_back_from_touches()
        touches = (nearest != self.ends).any(axis=1, keepdims=True)
        for size in STEP_PATHS.lifts if lifts.any() and not touches.all() else [0.0]:
            start, goal = ends = np.where(touches, nearest, np.clip(self.ends + size * lifts, *arm.position_range))
            cell, task = Cell([arm], self._build_obstacles(arm, rules, ends)), Task([Job(start=start, goal=goal)])
            for (middle,), _ in itertools.islice(find_paths(cell, task, search), STEP_PATHS.most_searches):
                yield self.join_to_ends(middle)

    def _build_obstacles(self, arm: Arm, rules: Sequence[CollisionRule], ends: Array) -> list[ConvexObstacle]:
        """All that the rules name, where it stands. Each ignores the links that are too near it at the ``ends``."""
        cell, rows = self._rules.scene.cell, [self._rules.at(self.step.arm, q) for q in ends]
        by_solid: dict[int, dict[str, list[tuple[int, int]]]] = defaultdict(lambda: defaultdict(list))
        for moved, solid in (pair for rule in rules if not rule.may_graze for pair in rule.pairs):
            part = cell.parts[moved]
            link = f"held {part.label}" if part.arm == OF_A_WORKPIECE else link_name(part.label)
            by_solid[solid][link].append((moved, solid))
        obstacles, level = [], self._rules.clearance + 10 * RESOLUTION
        for solid, by_link in by_solid.items():
            proximities = {link: Proximity(cell, pairs) for link, pairs in by_link.items()}
            free = [link for link, proximity in proximities.items() if proximity.along(rows).distance.min() > level]
            frame = next(iter(proximities.values())).scene.poses[cell.parts[solid].body]
            hull = cell.parts[solid].convex.moved(np.vstack([frame.T, [0, 0, 0, 1]]))
            ignored = [f"{arm.name}/{link}" for link in arm.mounts if link not in free]
            obstacles.append(ConvexObstacle(f"solid {solid}", Sphere(0), ignore=ignored, bodies=[hull]))
        return obstacles


def _is_there(rule: CollisionRule, order: StepOrder, step: StepId) -> bool:
    """Whether the rule's obstacle, or its part at rest, is sure to be there all through a step."""
    if rule.rest is None:
        return True
    placed, picked = rule.rest.placed, rule.rest.picked
    return (not placed or order.precedes(placed, step)) and (not picked or order.precedes(step, picked))


def _find_last_sure_pose(poses: Array, order: StepOrder, step: StepId, other: int, repeats: bool) -> tuple[Array, bool]:
    """The last of its ``poses`` that an ``other`` arm is sure to have reached, and whether it stays for the step."""
    done = order.count_done(other, step)
    to_come = sum(order.precedes(step, StepId(other, index)) for index in range(len(poses) - 1))
    could_be_in_another_cycle = repeats and not (done and to_come)
    possible = poses if could_be_in_another_cycle else poses[done : len(poses) - to_come]
    return poses[done], not np.ptp(possible, axis=0).any()


def _compute_joint_step(arm: Arm, q: Array, direction: Array) -> Array:
    """The damped least-squares joint step for a unit translation of the tool in that direction."""
    jacobian = arm.jacobian(q) * np.repeat([1.0, STEP_PATHS.turn_weight], 3)[:, None]
    return np.linalg.solve(jacobian.T @ jacobian + 1e-5 * np.eye(arm.dof), jacobian[:3].T @ direction)
