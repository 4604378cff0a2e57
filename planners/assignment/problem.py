"""A task's targets, checked against its cell: who may take each, where it is for that arm, and what it must follow."""

import graphlib
from collections import Counter
from collections.abc import Sequence

import numpy as np

from planners.programs.replanning import describe_search
from planners.protocol import Job, PlannerOptions, Task, shares_targets
from planners.steps import TOUCH_DEPTH, step_label
from planners.targets import MAX_TARGETS, Target
from sim.arrays import Array, finite_array
from sim.contact.handling import find_support
from sim.contact.touches import check_touch
from sim.control import Touch
from sim.errors import InputError, listed, located, unknown_name
from sim.model.arm import Arm
from sim.model.cell import OF_AN_OBSTACLE, Cell, Part
from sim.model.chain import WORLD
from sim.model.ik import Targets
from sim.model.obstacle import find_obstacle_names
from sim.model.tolerance import EXACT
from sim.motion.path import JointPath
from sim.motion.pose_curve import PoseCurve
from sim.motion.tool_path import locate_frame


class TargetProblem:
    """Targets and arms go by their indices. Raises `InputError` if the task does not fit the cell.

    Attributes:
        cell: the given one, in which the parts that are never picked count as obstacles.
        homes: each arm's joint positions at the start.
        sharing: the arms that share the targets.
        still: the other arms that never move.
        predecessors: for each target, those that it is to come after.
        order: all the targets, each after its predecessors.
    """

    def __init__(self, cell: Cell, task: Task, options: PlannerOptions) -> None:
        self.task, self.targets, self.clearance = task, task.targets, options.clearance
        self.torque_margin, self.seed = options.torque_margin, describe_search(options).paths.options.seed
        self.sharing = [arm for arm, job in enumerate(task.jobs) if shares_targets(job)]
        self.still = [arm for arm, job in enumerate(task.jobs) if arm not in self.sharing and not _moves(job)]
        _check_task(cell, task, self.sharing)
        self.homes = list(map(_read_home, cell.arms, task.jobs))

        picked = {step.pick for job in task.jobs for step in job.steps or ()}
        resting = [part for part in cell.workpieces if part.name not in picked]
        resting = [part for part in resting if not find_support(cell, part, part.pose, np.concatenate(self.homes))]
        solids = [Part(one.name, OF_AN_OBSTACLE, WORLD, hull.moved(one.pose)) for one in resting for hull in one.hulls]
        self.cell = cell.with_parts(solids) if solids else cell
        self._frames = {one.name: one.pose for one in cell.obstacles} | {one.name: one.pose for one in resting}
        self._links_with_shapes = {part.label for part in cell.parts}

        self._numbers = {target.name: index for index, target in enumerate(self.targets)}
        for index, target in enumerate(self.targets):
            with located(f"target '{target.name}'"):
                self._check_target(index)
        self.predecessors = [
            [self._numbers[name] for name in one.after if name in self._numbers] for one in self.targets
        ]
        self.order = self._sort_targets()

    def explain_exclusion(self, target: int, arm: int) -> str | None:
        """Say why an arm may not take a target, wherever that is. Return None if it may."""
        wanted, own = self.targets[target], self.cell.arms[arm]
        if arm not in self.sharing:
            return "not allowed: it has a job of its own"
        if wanted.arms is not None and own.name not in wanted.arms:
            return "not allowed: the target's arms leave it out"
        for link, _ in wanted.touch:
            if _label_link(own, link) not in self._links_with_shapes:
                return f"not allowed: it has no link '{link}' for the target's touch"
        if isinstance(frame := wanted.frame, str) and frame not in self._frames and not _has_link(own, frame):
            return f"not allowed: it has no link '{frame}' for the target's frame"
        return None

    def locate(self, target: int, arm: int) -> Targets:
        """Return a target as the inverse kinematics of an arm takes it."""
        wanted = self.targets[target]
        frame = self._frames.get(wanted.frame, wanted.frame) if isinstance(wanted.frame, str) else wanted.frame
        curve = PoseCurve([np.asarray(wanted.tool_goal)], free=wanted.free)
        mount = locate_frame(self.cell.arms[arm], frame)
        return Targets(curve(np.zeros(1)), curve.size, mount, wanted.tolerance or EXACT)

    def list_touches(self, target: int, arm: int) -> tuple[Touch, ...]:
        wanted = self.targets[target]
        return tuple(
            Touch(_label_link(self.cell.arms[arm], link), member, wanted.touch_depth or TOUCH_DEPTH)
            for link, obstacle in wanted.touch
            for member in find_obstacle_names(obstacle, self.cell.obstacles)
        )

    def stack(self, arm: int, rows: Array) -> Array:
        """Return the cell's stacked positions for (n, joints) rows of one arm's, with the others at home."""
        stacked = np.tile(np.concatenate(self.homes), (len(rows), 1))
        stacked[:, self.cell.slices[arm]] = rows
        return stacked

    def _check_target(self, index: int) -> None:
        target, arms = self.targets[index], self.cell.arms
        for name in target.arms or ():
            if name not in (names := [arms[arm].name for arm in self.sharing]):
                raise InputError(f"arms: {unknown_name('arm with a home and no steps', name, names)}")
        allowed = [arm for arm in self.sharing if target.arms is None or arms[arm].name in target.arms]
        if isinstance(target.frame, str):
            self._check_frame(target.frame, [arms[arm] for arm in allowed])
        # If no arm has the links, the check of the first says what is wrong.
        for arm in [arm for arm in allowed if not self.explain_exclusion(index, arm)] or allowed[:1]:
            self.locate(index, arm)
            for touch in self.list_touches(index, arm):
                check_touch(self.cell, touch)
        steps = [name for arm, job in zip(arms, self.task.jobs, strict=True) for name in _name_steps(arm, job)]
        for name in target.after:
            if name not in self._numbers and name not in steps:
                raise InputError(f"after: {unknown_name('target or step', name, [*self._numbers, *steps])}")

    def _check_frame(self, frame: str, arms: Sequence[Arm]) -> None:
        is_a_link = any(_has_link(arm, frame) for arm in arms)
        if frame in self._frames and is_a_link:
            raise InputError(f"frame '{frame}' is both a link of an arm and an obstacle or a part. Rename one of them")
        if frame not in self._frames and any(part.name == frame for part in self.cell.workpieces):
            raise InputError(f"part '{frame}' is moved, so it cannot be a target's frame. Use a step for that pose")
        if frame not in self._frames and not is_a_link:
            raise InputError(unknown_name("frame", frame, [*self._frames, *arms[0].mounts]))

    def _sort_targets(self) -> list[int]:
        try:
            return list(graphlib.TopologicalSorter(dict(enumerate(self.predecessors))).static_order())
        except graphlib.CycleError as error:
            names = " after ".join(f"'{self.targets[index].name}'" for index in reversed(error.args[1]))
            raise InputError(f"the targets wait for each other in a circle: {names}") from None


def _check_task(cell: Cell, task: Task, sharing: Sequence[int]) -> None:
    if not all(isinstance(target, Target) for target in task.targets):
        raise InputError("the targets must each be a planners.Target")
    if cell.payload is not None:
        raise InputError("a payload is held by all the arms from start to end, so they cannot have targets too")
    if not sharing:
        raise InputError("targets are shared by the arms that have a home and no steps, but there is no such arm")
    if len(task.targets) > MAX_TARGETS:
        raise InputError(f"there are {len(task.targets):,} targets, and there may be at most {MAX_TARGETS:,}")
    counts = Counter(target.name for target in task.targets)
    if repeated := [f"'{name}'" for name, count in counts.items() if count > 1]:
        raise InputError(f"give each target a name of its own. These are used more than once: {listed(repeated)}")
    _refuse_steps_that_await_targets(cell, task, sharing)


def _refuse_steps_that_await_targets(cell: Cell, task: Task, sharing: Sequence[int]) -> None:
    prefixes = ["", *(f"{cell.arms[arm].name}." for arm in sharing)]
    names = {prefix + target.name for target in task.targets for prefix in prefixes}
    for arm, job in zip(cell.arms, task.jobs, strict=True):
        for label, step in zip(_name_steps(arm, job), job.steps or (), strict=False):
            if awaited := sorted(names.intersection(step.after)):
                raise InputError(
                    f"step '{label}' is to come after '{awaited[0]}', but a step cannot wait for a target. Plan "
                    "without that, and then add it in plan/program.toml, where each target is a step"
                )


def _read_home(arm: Arm, job: Job) -> Array:
    if job.path is not None:
        return job.path(0.0)
    with located(f"the home of arm '{arm.name}'"):
        home = arm.onto_range(finite_array(np.asarray(job.start), "it", (arm.dof,)))
        JointPath.through([home]).check_range(arm.position_range, arm.joints)
    return home


def _moves(job: Job) -> bool:
    if job.steps is not None:
        return any(step.moves for step in job.steps)
    return job.path is None or job.path.moves


def _name_steps(arm: Arm, job: Job) -> list[str]:
    if job.steps is None:
        return [f"{arm.name}.path"]
    return [f"{arm.name}.{step_label(job.steps, index)}" for index in range(len(job.steps))]


def _label_link(arm: Arm, link: str) -> str:
    return f"{arm.name}/{link.removeprefix(f'{arm.name}/')}"


def _has_link(arm: Arm, link: str) -> bool:
    return link.removeprefix(f"{arm.name}/") in arm.mounts
