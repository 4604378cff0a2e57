"""The goal that an agent is given: each arm's next pose, which moves on as the arm gets there."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from experiments.run.running import plan_scenario
from experiments.scenario.loading import Scenario
from experiments.verdict.achieved import goal_tolerances
from planners import PlannerOptions
from planners.execution.grippers import Grippers
from planners.independent import Independent
from planners.program import Program, StepId
from sim import Arm, JointPath, State
from sim.arrays import Array
from sim.errors import InputError, silence
from sim.model.workpiece import PartCopy

_RESTING_SPEED = 0.1
"""rad/s or m/s. An arm that only flies through a goal has not reached it."""
_PATH_SAMPLES = 257


class Goal(NamedTuple):
    """A ``pose`` for one arm, at which it must then stay for ``dwell`` seconds.

    Attributes:
        s: how far through its program the arm then is.
        reach: at a pick or a place, the metres by which the tool may be off.
        after: it is given only once each of these arms, by its index, has reached so many goals.
    """

    pose: Array
    s: float = 1.0
    dwell: float = 0.0
    reach: float | None = None
    after: Sequence[tuple[int, int]] = ()


class Course(NamedTuple):
    """The stacked ``start``, each arm's ``goals``, and the seconds that a plan for them takes, if one was needed."""

    start: Array
    goals: list[list[Goal]]
    program: Program | None = None
    duration: float = 0.0


def lay_out_course(scenario: Scenario) -> Course:
    """Only a plan can tell the poses of a program's steps, and of arms that carry a payload."""
    task, program, duration = scenario.task, None, 0.0
    if task.has_touches:
        raise InputError(
            "an environment cannot tell when a policy is in a step, so it cannot allow a step's touch. Leave that "
            "out, and list the link in the obstacle's ignore"
        )
    if task.has_steps:
        options = PlannerOptions(clearance=scenario.options.clearance, torque_margin=scenario.options.torque_margin)
        scenario = replace(scenario, planner=Independent, options=options)
    if task.has_steps or scenario.cell.payload:
        with silence():
            solution = plan_scenario(scenario).solution
        paths, program, duration = solution.paths(task), solution.program, solution.duration or 0.0
    else:
        paths = task.paths
    start = np.concatenate([path(0.0) for path in paths])
    if program:
        return Course(start, [_list_step_goals(program, arm) for arm in range(len(paths))], program, duration)
    goals = [_list_path_goals(arm, path) for arm, path in zip(scenario.cell.arms, paths, strict=True)]
    return Course(start, goals, None, duration)


def _list_path_goals(arm: Arm, path: JointPath) -> list[Goal]:
    """A path that ends where it starts has its farthest point as a goal too, or else standing still would do."""
    poses = path(np.linspace(0, 1, _PATH_SAMPLES))
    away = (np.abs(poses - poses[-1]) / goal_tolerances(arm)).max(axis=1)
    return [Goal(poses[away.argmax()]), Goal(poses[-1])] if away[0] <= 1 < away.max() else [Goal(poses[-1])]


def _list_step_goals(program: Program, arm: int) -> list[Goal]:
    path, steps = program.paths[arm], program.routines[arm].steps
    reaches = {carry.part.name: carry.part.reach for carry in program.carries}
    goals = []
    for cycle, index in np.ndindex(program.cycles, len(steps)):
        step, s = steps[index], float(path.waypoints[cycle * len(steps) + index + 1])
        awaited = [one.before for one in program.precedences if one.after == StepId(arm, index)]
        after = [(one.arm, cycle * len(program.routines[one.arm].steps) + one.step + 1) for one in awaited]
        goals.append(Goal(path(s), s, step.dwell or 0.0, reaches.get(step.pick or step.place or ""), after))
    return goals or [Goal(path(1.0))]


class Progress:
    """How far the arms have got through a ``course`` in one episode.

    Attributes:
        poses: (dof,) the goals now. An arm that waits for another, or has finished, keeps its last one.
    """

    def __init__(self, scenario: Scenario, course: Course) -> None:
        self._cell, self._goals = scenario.cell, course.goals
        given = scenario.keys.expect.max_goal_error
        self._tolerances = np.concatenate([goal_tolerances(arm, given) for arm in self._cell.arms])
        self._first_joints = np.array([span.start for span in self._cell.slices])
        self._reached, self._is_given = [0] * len(course.goals), [False] * len(course.goals)
        self._arrived_at: dict[int, float] = {}
        self._grippers = course.program and Grippers(self._cell, course.program)
        self.poses = course.start.copy()
        self._give_goals()

    def update(self, t: float, offsets: Array, state: State) -> bool:
        """Return whether the whole task is done. ``offsets`` are the true ``state``'s distances from `poses`."""
        is_near = np.logical_and.reduceat(np.abs(offsets) <= self._tolerances, self._first_joints).tolist()
        if not any(is_near) and not self._arrived_at:
            return False
        has_changed = [self._watch_arm(arm, t, near, state) for arm, near in enumerate(is_near)]
        if any(has_changed):
            self._give_goals()
        is_finished = all(count == len(goals) for count, goals in zip(self._reached, self._goals, strict=True))
        return is_finished and all(is_near)

    def work_grippers(self) -> Mapping[PartCopy, int]:
        """Return who holds each part now. Call it once in each step."""
        assert self._grippers
        places = [goals[count - 1].s if count else 0.0 for count, goals in zip(self._reached, self._goals, strict=True)]
        # A part is fed once the step that picks it has begun.
        self._grippers.update([s + 1e-9 * is_given for s, is_given in zip(places, self._is_given, strict=True)])
        return self._grippers.holders

    def _watch_arm(self, arm: int, t: float, is_near: bool, state: State) -> bool:
        """Return whether it has just reached a goal."""
        if not (self._is_given[arm] and is_near and self._stands_at_goal(arm, state)):
            self._arrived_at.pop(arm, None)
            return False
        if t - self._arrived_at.setdefault(arm, t) < self._goals[arm][self._reached[arm]].dwell:
            return False
        del self._arrived_at[arm]
        self._reached[arm] += 1
        self._is_given[arm] = False
        return True

    def _stands_at_goal(self, arm: int, state: State) -> bool:
        span, goal, model = self._cell.slices[arm], self._goals[arm][self._reached[arm]], self._cell.arms[arm]
        if np.abs(state.v[span]).max() > _RESTING_SPEED:
            return False
        if goal.reach is None:
            return True
        return bool(np.linalg.norm((model.link_pose(state.q[span]) - model.link_pose(goal.pose))[:3, 3]) < goal.reach)

    def _give_goals(self) -> None:
        for arm, (count, goals) in enumerate(zip(self._reached, self._goals, strict=True)):
            if count < len(goals) and all(self._reached[other] >= needed for other, needed in goals[count].after):
                self._is_given[arm] = True
                self.poses[self._cell.slices[arm]] = goals[count].pose
