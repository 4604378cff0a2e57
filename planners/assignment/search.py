"""The stages in a row, from a task with targets to the plan of its program:

    poses -> routes on a quick model <-> real paths for their moves <-> the best few through the pipeline

All but the first are one *pass*. With a time budget, a short pass comes first, and longer ones follow.
"""

import itertools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from planners.assignment.lower_bound import bound_cycle_time
from planners.assignment.pose_pool import PosePool, RouteSet
from planners.assignment.problem import TargetProblem
from planners.assignment.program import write_steps
from planners.assignment.proposals import Proposer
from planners.assignment.reach import Reach, require_reachable
from planners.assignment.real_moves import MovePlanner
from planners.assignment.route_model import RouteModel
from planners.assignment.settings import MODEL, PASSES, ROUNDS, Outlook
from planners.assignment.trials import Pipeline, Trial, Trials
from planners.checks.end_poses import PoseChecker
from planners.programs.replanning import describe_search
from planners.protocol import Solution, Task
from planners.targets import ANY_ASSIGNMENT, Assignment, list_target_figures
from planners.timing.legs import leg_timing
from sim.errors import InfeasibleError, listed, release_messages, silence, warn
from sim.jit import running_time
from sim.model.cell import arm_name


def assign_targets(task: Task, pipeline: Pipeline) -> Solution:
    """Share out a task's targets, and plan the program that results. The solution has its ``assignment``."""
    problem = TargetProblem(pipeline.cell, task, pipeline.options)
    pipeline.limit.require(task.cycles * max(target.dwell for target in task.targets), "the longest dwell")
    _require_free_homes(problem)
    if getattr(pipeline.options, "target_time", None) is None:
        solution = _find_fastest(problem, pipeline)
    else:  # every assignment would take the same time, so the fastest is found first, and then slowed
        with silence():
            fastest = _find_fastest(problem, pipeline.change(target_time=None))
        assert fastest.assignment is not None
        solution = _plan_assignment(problem, pipeline, fastest.assignment)
    assert solution.assignment is not None
    for name, reason in solution.assignment.left_out.items():
        warn(f"the optional target '{name}' is left out. {reason}")
    return _add_figures(solution, problem)


def _find_fastest(problem: TargetProblem, pipeline: Pipeline) -> Solution:
    reach = Reach(problem, pipeline.budget)
    reasons = reach.explain_unreachable()
    require_reachable(problem, reasons)
    while len(reasons) < len(problem.targets):
        search = _Search(problem, pipeline, reach, reasons)
        if best := search.run():
            release_messages(best.said)
            return replace(best.solution, assignment=best.assignment)
        reasons |= search.choose_targets_to_leave_out()
    return _plan_assignment(problem, pipeline, _assign_nothing(problem, reasons))


def _plan_assignment(problem: TargetProblem, pipeline: Pipeline, assignment: Assignment) -> Solution:
    return replace(pipeline.plan(write_steps(pipeline.cell, problem.task, assignment)), assignment=assignment)


def _assign_nothing(problem: TargetProblem, reasons: Mapping[int, str]) -> Assignment:
    left_out = {problem.targets[target].name: words for target, words in reasons.items()}
    return Assignment({problem.cell.arms[arm].name: [] for arm in problem.sharing}, left_out)


def _require_free_homes(problem: TargetProblem) -> None:
    """An arm that only touches itself there gets a warning later, as it does in any program."""
    checker = PoseChecker(problem.cell, problem.sharing, problem.clearance, range(len(problem.homes)))
    homes = np.concatenate(problem.homes)
    if (found := checker.describe_collision(homes)) and len(set(map(arm_name, found.labels))) > 1:
        checker.require_free(homes, "home")


class _Search:
    """For all the targets but those that have ``reasons`` to be left out."""

    def __init__(self, problem: TargetProblem, pipeline: Pipeline, reach: Reach, reasons: Mapping[int, str]) -> None:
        self._problem, self._budget, nothing = problem, pipeline.budget, _assign_nothing(problem, reasons)
        self._pool = PosePool(
            problem, reach, [target for target in range(len(problem.targets)) if target not in reasons]
        )
        self._model = RouteModel(problem, self._pool)
        self._add_own_jobs(pipeline, nothing)
        paths = describe_search(pipeline.options).paths._replace(budget=pipeline.budget)
        self._proposer = Proposer(self._pool, self._model, MovePlanner(problem, self._pool, paths), pipeline.budget)
        self._trials = Trials(problem, pipeline, self._pool, self._model, nothing.left_out)

    def run(self) -> Trial | None:
        """Return None if no assignment gives a plan."""
        budget, trials = self._budget, self._trials
        usual = float(np.clip(PASSES.work_for_a_choice * len(self._pool.choices), PASSES.least_work, PASSES.most_work))
        work, fruitless = usual * (PASSES.first_share if budget.is_limited else 1), 0
        for number in itertools.count():
            before, began = trials.best, running_time()
            self._make_pass(work, is_hurried=budget.is_limited and number == 0)
            fruitless = 0 if trials.best is not before else fruitless + 1
            if trials.best is None and (fruitless == PASSES.most_failures or budget.is_spent):
                self._try_last_resorts()
                break
            if trials.best and (not budget.is_limited or fruitless == PASSES.patience or self._must_stop()):
                break
            affordable = (budget.seconds_left - trials.seconds) / max(running_time() - began, 1e-3)
            work = min(work * float(np.clip(affordable / 2, 0.3, 4)), 4 * usual) if budget.is_limited else usual / 2
        return trials.best

    def choose_targets_to_leave_out(self) -> dict[int, str]:
        """After a search in vain, return the optional targets that seem to be the cause. With none, refuse the task."""
        pool, moves, routes, targets = self._pool, self._model.moves, self._proposer.proposals[0], self._problem.targets
        stuck = list(self._model.estimate([routes])[routes].stuck)
        # The pipeline blames whole stretches of steps, so only the likeliest of its suspects is added.
        suspects = [place for place, _ in self._trials.blocked.most_common() if targets[pool.targets[place]].optional]
        stuck += [] if set(stuck) & set(suspects) else suspects[:1]
        troubles = dict.fromkeys(stuck, "No order was found in which the other arms let one get there and away")
        failures = [pool.places[pose] for ends, move in moves.items() if move is None for pose in ends]
        for ends in (ends for route in routes for ends in itertools.pairwise(route) if moves.get(ends, True) is None):
            places = [pool.places[pose] for pose in ends if pool.places[pose] >= 0]
            troubles[max(places, key=failures.count)] = "It has a free pose, but no path was found to that"
        troubles = {pool.targets[place]: words for place, words in troubles.items()}
        if optional := {target: words for target, words in troubles.items() if targets[target].optional}:
            return optional
        hint = f" The trouble is at {listed([repr(targets[target].name) for target in troubles])}." * bool(troubles)
        hint += " The time_budget ran out." * self._budget.is_spent
        raise InfeasibleError(
            f"no program was found that does all the targets, though one may exist.{hint} In the best assignment, "
            f"{self._trials.refusal}\nAn arm that shares targets cannot have steps. To make it wait somewhere, add a "
            "target there, with arms and after"
        )

    def _try_last_resorts(self) -> None:
        """Paths that go round the other arms; then going home from the targets in a deadlock; and then from all."""
        routes, trials = self._proposer.proposals[0], self._trials
        stuck = frozenset(self._model.estimate([routes])[routes].stuck)
        for goes_home_from in dict.fromkeys([frozenset[int](), stuck, frozenset(range(len(self._pool.targets)))]):
            if trials.best is None:
                trials.make(routes, tries_other_paths=True, goes_home_from=goes_home_from)

    def _add_own_jobs(self, pipeline: Pipeline, nothing: Assignment) -> None:
        """The arms that take no targets keep their jobs, whose paths are here found as if the others stayed at home."""
        problem = self._problem
        if not (busy := [arm for arm in range(len(problem.homes)) if arm not in problem.sharing + problem.still]):
            return
        with silence():
            program = pipeline.compile(write_steps(pipeline.cell, problem.task, nothing), {}).program
            assert program is not None
            for arm in busy:
                legs = program.routines[arm].legs
                self._model.add_own_job(arm, [leg_timing(leg, problem.torque_margin) for leg in legs])

    def _must_stop(self) -> bool:
        """Whether only the time for one more trial is left."""
        return self._budget.seconds_left < PASSES.trial_reserve * self._trials.seconds

    def _make_pass(self, work: float, is_hurried: bool) -> None:
        proposer, trials = self._proposer, self._trials
        proposer.explore(work, is_hurried, self._must_stop)
        size = len(self._pool.targets) * len(self._problem.homes)
        trials_left = 1 if is_hurried else int(np.clip(PASSES.trial_size // size, 1, PASSES.most_trials))
        corrections_left = 0 if is_hurried else PASSES.most_corrections
        while trials_left and not (trials.best and self._budget.seconds_left < trials.seconds):
            if (routes := proposer.choose_next(trials.might_gain, ROUNDS.closing)) is None:
                break
            if trials.make(routes) or not corrections_left or self._must_stop():
                trials_left -= 1
            else:
                corrections_left -= 1
                proposer.settle(work, self._must_stop)
        if size <= PASSES.small_size and len(self._problem.homes) > 1 and not is_hurried:
            for outlook in MODEL.hopeful:
                self._try_hopefully(outlook, work)
            self._try_reversals()

    def _try_hopefully(self, outlook: Outlook, work: float) -> None:
        """The best routes may need a narrow gap, an unlikely order, or paths that go round the other arm."""
        proposer, trials = self._proposer, self._trials
        for number in range(PASSES.hopeful_trials):
            if self._must_stop():
                break
            with self._model.use_outlook(outlook):
                if number == 0:
                    proposer.add_proposals(2 * work, ROUNDS.hopeful)
                routes = proposer.choose_next(trials.might_gain_with_other_paths, ROUNDS.hopeful)
            if routes is None:
                break
            trials.make(routes, tries_other_paths=True)

    def _try_reversals(self) -> None:
        """Where other paths undid a deadlock, the model cannot tell in which direction each arm had best go round."""
        problem, trials = self._problem, self._trials
        if any(target.after for target in problem.targets):
            return
        reversals = [
            (*routes[:arm], routes[arm][::-1], *routes[arm + 1 :])
            for routes in trials.rescued
            for arm in problem.sharing
        ]
        promising = (routes for routes in reversals if self._might_gain_without_waits(routes))
        for routes in itertools.islice(promising, PASSES.hopeful_trials):
            if not self._must_stop():
                trials.make(routes, tries_other_paths=True)

    def _might_gain_without_waits(self, routes: RouteSet) -> bool:
        with self._model.use_outlook(MODEL.hopeful[0]):
            return self._trials.might_gain(routes, self._model.estimate([routes])[routes])


def _add_figures(solution: Solution, problem: TargetProblem) -> Solution:
    """The planner's bounds are only for the paths that were found, so a bound for any assignment takes their place."""
    assert solution.assignment is not None
    targets, left_out, figures = problem.targets, solution.assignment.left_out, dict(solution.figures)
    cycle = bound_cycle_time(problem, [index for index, target in enumerate(targets) if target.name not in left_out])
    whole = problem.task.cycles * cycle
    if "lower_bound" in figures:
        figures["program_bound"] = figures["lower_bound"]
    figures |= {"lower_bound": whole, "lower_bound_for": ANY_ASSIGNMENT, "cycle_time_bound": cycle}
    figures["gap"] = solution.duration / whole - 1 if whole and solution.duration is not None else None
    figures["targets"] = list_target_figures(solution.assignment, targets)
    return replace(solution, figures=figures)
