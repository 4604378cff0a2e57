"""Puts proposed routes through the pipeline, keeps the best plan, and tells the model where it was wrong."""

import itertools
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from planners.assignment.pose_pool import PosePool, RouteSet
from planners.assignment.problem import TargetProblem
from planners.assignment.program import write_steps
from planners.assignment.route_model import Estimate, RouteModel
from planners.assignment.settings import MODEL, PASSES
from planners.budget import Budget
from planners.checks.sizes import TimeLimit
from planners.program import BlockedStepsError, Program, StepId, count_whole_turns
from planners.programs.compiler import compile_program
from planners.programs.replanning import describe_search, solve_program
from planners.protocol import PlannerOptions, Solution, Task
from planners.targets import Assignment, Visit
from sim.errors import PROGRESS, InfeasibleError, Said, hold_messages
from sim.jit import running_time
from sim.model.cell import Cell
from sim.motion.path import JointPath


class Pipeline(NamedTuple):
    """All that it takes to plan a program. ``solve`` runs the planner, with some of its keys changed."""

    cell: Cell
    options: PlannerOptions
    solve: Callable[[Task, Mapping[str, object]], Solution]
    limit: TimeLimit
    budget: Budget

    def change(self, **keys: object) -> "Pipeline":
        """Return one whose planner has some other keys."""
        return self._replace(
            options=self.options.model_copy(update=keys), solve=lambda task, more: self.solve(task, {**keys, **more})
        )

    def compile(self, task: Task, known: dict[StepId, JointPath]) -> Task:
        search = describe_search(self.options)
        search = search._replace(paths=search.paths._replace(budget=self.budget), known=known)
        return compile_program(self.cell, task, search, self.limit)

    def plan(self, task: Task) -> Solution:
        """A task that is not compiled yet also gets other paths, if its first have no timing."""
        changes = {"time_budget": max(self.budget.seconds_left, PASSES.least_budget)} if self.budget.is_limited else {}
        options = self.options.model_copy(update=changes)
        return solve_program(self.cell, task, options, lambda program: self.solve(program, changes), self.limit)


class Trial(NamedTuple):
    """An ``assignment`` that the pipeline has planned: its ``seconds`` a cycle, and what was ``said`` meanwhile."""

    assignment: Assignment
    seconds: float
    solution: Solution
    said: Said


class Trials:
    """For the routes of a ``pool``, which lacks the targets that are ``left_out``.

    Attributes:
        best: the fastest so far.
        refusal: why the pipeline last found no plan.
        seconds: how long the last one took to plan.
        blocked: by their places in the pool, how often targets were in a deadlock that the pipeline found.
        rescued: the routes that got a plan although the model has a deadlock in them.
    """

    def __init__(
        self, problem: TargetProblem, pipeline: Pipeline, pool: PosePool, model: RouteModel, left_out: Mapping[str, str]
    ) -> None:
        self._problem, self._pipeline, self._pool, self._model = problem, pipeline, pool, model
        self._left_out, self._tried, self._exhausted = left_out, set[RouteSet](), set[RouteSet]()
        self.best: Trial | None = None
        self.refusal, self.seconds, self.rescued = "", 0.0, list[RouteSet]()
        self.blocked = Counter[int]()

    def might_gain(self, routes: RouteSet, estimate: Estimate) -> bool:
        """If they have not been tried, and no arm had to wait."""
        return routes not in self._tried and self._is_a_gain(estimate.load)

    def might_gain_with_other_paths(self, routes: RouteSet, estimate: Estimate) -> bool:
        """By a hopeful estimate. They may have failed on the paths that the model knows."""
        waited = PASSES.hopeful_wait_share * (estimate.seconds - estimate.load)
        return routes not in self._exhausted and self._is_a_gain(estimate.load + waited)

    def make(self, routes: RouteSet, tries_other_paths: bool = False, goes_home_from: Collection[int] = ()) -> bool:
        """Return whether the model was right about them. If not, it has been corrected.

        If it ``tries_other_paths``, arms in a deadlock may get paths that go round each other, which takes longer.
        Then they may also go home from some targets, which are given by their places in the pool.
        """
        began, pipeline, assignment = running_time(), self._pipeline, self._describe(routes, goes_home_from)
        task = write_steps(pipeline.cell, self._problem.task, assignment)
        estimate = self._model.estimate([routes])[routes]
        self._tried.add(routes)
        self._exhausted.add(routes)
        try:
            with hold_messages() as said:
                task = task if tries_other_paths else pipeline.compile(task, self._recall_paths(routes))
                solution = pipeline.plan(task)
        except InfeasibleError as error:
            self.refusal = str(error)
            if isinstance(error, BlockedStepsError) and task.program:
                self._exhausted.remove(routes)
                self._learn_from_deadlock(routes, task.program, error, estimate)
            return False
        finally:
            self.seconds = running_time() - began
        trial = Trial(assignment, _measure_time(solution), solution, said)
        if estimate.stuck:
            self.rescued.append(routes)
        if self.best is None or trial.seconds < self.best.seconds:
            self.best = trial
            if pipeline.budget.is_limited:
                left = max(pipeline.budget.seconds_left, 0)
                PROGRESS.info(
                    f"the best plan so far takes {trial.seconds:.3f} s, and {left:.0f} s of the budget are left"
                )
        return not self._learn_from_waits(routes, solution, estimate)

    def _is_a_gain(self, seconds: float) -> bool:
        return seconds < (self.best.seconds * (1 - PASSES.worthwhile_gain) if self.best else MODEL.no_path_seconds)

    def _describe(self, routes: RouteSet, goes_home_from: Collection[int]) -> Assignment:
        problem, visits = self._problem, {}
        for arm in problem.sharing:
            visits[problem.cell.arms[arm].name] = list(self._list_visits(arm, routes[arm][1:-1], goes_home_from))
        return Assignment(visits, self._left_out)

    def _list_visits(self, arm: int, poses: Sequence[int], goes_home_from: Collection[int]) -> Iterator[Visit]:
        """A continuous joint goes the shorter way round from each pose to the next, as in the model."""
        problem, pool, q = self._problem, self._pool, self._problem.homes[arm]
        for pose in poses:
            place = pool.places[pose]
            q = pool.poses[pose].q - count_whole_turns(problem.cell.arms[arm], pool.poses[pose].q - q)
            then_goes_home = place in goes_home_from and pose != poses[-1]
            yield Visit(problem.targets[pool.targets[place]].name, tuple(q.tolist()), then_goes_home)

    def _recall_paths(self, routes: RouteSet) -> dict[StepId, JointPath]:
        """Return the paths that the compiler would find again, so that the written program gives the same plan."""
        problem = self._problem
        # It would also go round a part, an arm that has no target, or one that a precedence holds still.
        has_an_idle_arm = any(len(routes[arm]) == 2 for arm in problem.sharing)
        if has_an_idle_arm or problem.cell.workpieces or any(target.after for target in problem.targets):
            return {}
        moves = {
            StepId(arm, 2 * index): self._model.moves.get(ends)
            for arm in problem.sharing
            if not problem.cell.arms[arm].continuous.any()  # or else a path may be a whole turn off
            for index, ends in enumerate(itertools.pairwise(routes[arm]))
        }
        return {step: move.path for step, move in moves.items() if move}

    def _learn_from_deadlock(
        self, routes: RouteSet, program: Program, error: BlockedStepsError, estimate: Estimate
    ) -> None:
        for arm, begin, end in error.blocked:
            if arm in self._problem.sharing:
                first, last = (program.routines[arm].step_at(u) // 2 for u in (begin, end))
                self.blocked.update(self._pool.places[pose] for pose in routes[arm][:-1][first + 1 : last + 2])
                for move in itertools.pairwise(routes[arm][first : last + 2]):
                    self._model.penalise(move, PASSES.deadlock_share * estimate.load)
        self._model.widen_margin()

    def _learn_from_waits(self, routes: RouteSet, solution: Solution, estimate: Estimate) -> bool:
        """Charge the moves in which arms wait with the time that the model missed. Return whether it missed much."""
        plan, cycles = solution.to_plan(), self._problem.task.cycles
        if plan is None or not plan.waits or (missed := _measure_time(solution) - estimate.seconds) <= 0:
            return False
        waited = sum(wait.seconds for wait in plan.waits) / cycles
        if min(missed, waited) < PASSES.surprise * estimate.seconds:
            return False
        names = [arm.name for arm in self._problem.cell.arms]
        for wait in plan.waits:
            if (arm := names.index(wait.arm)) in self._problem.sharing:
                starts = [step.start for step in plan.steps if step.arm == wait.arm and step.kind == "move"]
                index = max(sum(start <= wait.end for start in starts) - 1, 0) % (len(routes[arm]) - 1)
                share = min(missed / waited, 1.0) * PASSES.blamed_share
                self._model.penalise((routes[arm][index], routes[arm][index + 1]), share * wait.seconds / cycles)
        self._model.widen_margin()
        return True


def _measure_time(solution: Solution) -> float:
    """Return the seconds of a cycle; or 0 if the planner does not plan ahead."""
    plan = solution.to_plan()
    return (plan.cycle_time or plan.duration) if plan else 0.0
