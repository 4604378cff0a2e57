"""A goal for the tool has many inverse solutions. This finds the free ones, and ranks them by the time to them."""

import contextlib
import functools
import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from planners.checks.end_poses import PoseChecker
from planners.protocol import Job, Task
from planners.timing.joint_rates import typical_rates
from sim.arrays import Array, finite_array
from sim.control import Touch
from sim.errors import InfeasibleError, located
from sim.model.arm import Arm
from sim.model.cell import Cell
from sim.model.ik import REACHED, Targets, describe_miss, solve, solve_within, wrapped
from sim.model.tolerance import EXACT
from sim.motion.curve_follower import advise_on_spin
from sim.motion.path import JointPath
from sim.motion.pose_curve import PoseCurve
from sim.motion.tool_path import locate_frame, warn_of_singularity

_GUESSES, _ROUNDS = 96, 10
"""An arm with joints to spare has endless solutions, so it gets rounds of further guesses near its best."""
_KEPT = 12
_DISTINCT = 0.3
"""rad or m, in some joint."""
_TRAVEL = 0.02
"""What the other joints' times weigh beside the slowest's."""
_MOST_CHECKS = 300
_LINE_SAMPLES = 40
_TOLERANCE_SHARES = (0.0, 0.25, 0.5, 0.75, 0.999)


def target_of(arm: Arm, job: Job) -> Targets:
    """Return a job's tool goal."""
    with located(f"the tool goal of arm '{arm.name}'"):
        curve = PoseCurve([job.tool_goal], free=job.free)  # type: ignore[arg-type]
        return Targets(curve(np.zeros(1)), curve.size, locate_frame(arm, job.frame), job.tolerance or EXACT)


def choose_joint_goals(cell: Cell, task: Task, clearance: float) -> Task:
    """Gives each job with a tool goal a ``goal``, if one lacks it: free ones, or else ones that show what they meet."""
    if all(job.tool_goal is None or job.goal is not None for job in task.jobs):
        return task
    targets = {arm: target_of(cell.arms[arm], job) for arm, job in enumerate(task.jobs) if job.tool_goal is not None}
    choices = {
        arm: find_inverse_solutions(cell, arm, task.jobs[arm].start, own, clearance) for arm, own in targets.items()
    }
    nearest = {arm: found[0] for arm, found in choices.items()}
    chosen = choose_compatible_goals(cell, task, choices, clearance) or _with(task, nearest)
    for index, target in targets.items():
        arm, goal = cell.arms[index], JointPath.through([np.asarray(chosen.jobs[index].goal)])
        warn_of_singularity(arm, goal, target, f"the tool goal of arm '{arm.name}'")
    return chosen


def choose_compatible_goals(
    cell: Cell, task: Task, choices: Mapping[int, Sequence[Array]], clearance: float
) -> Task | None:
    """With one of its ``choices`` as each of those arms' goal: the earliest that are free all together, if any are."""
    settled = [arm for arm in range(len(cell.arms)) if arm not in choices]
    ends = [np.zeros(arm.dof) for arm in cell.arms]
    for arm in settled:
        job = task.jobs[arm]
        ends[arm] = job.path(1.0) if job.path else np.asarray(job.goal)
    arms, checks = list(choices), itertools.count()
    standings = [PoseChecker(cell, [arm], clearance, [*settled, *arms[:turn]]) for turn, arm in enumerate(arms)]

    def completes(turn: int) -> bool:
        if turn == len(arms):
            return True
        for goal in choices[arms[turn]]:
            ends[arms[turn]] = goal
            if (
                next(checks) < _MOST_CHECKS
                and standings[turn].are_free(np.concatenate(ends)[None])
                and completes(turn + 1)
            ):
                return True
        return False

    return _with(task, {arm: ends[arm] for arm in arms}) if completes(0) else None


def _with(task: Task, goals: Mapping[int, Array]) -> Task:
    return replace(task, jobs=[replace(job, goal=goals.get(arm, job.goal)) for arm, job in enumerate(task.jobs)])


def find_inverse_solutions(
    cell: Cell, index: int, start: Array | None, target: Targets, clearance: float, touches: Collection[Touch] = ()
) -> list[Array]:
    """Distinct ones, the soonest reached first. They are free of what is fixed but for the ``touches``, unless none is.

    Where the straight path to one is blocked, and that to another turn of a joint is not, that one follows at the end.
    As little of the target's tolerance is used as gives a free solution.
    """
    return list(generate_inverse_solutions(cell, index, start, target, clearance, touches))


def generate_inverse_solutions(
    cell: Cell, index: int, start: Array | None, target: Targets, clearance: float, touches: Collection[Touch] = ()
) -> Iterator[Array]:
    """`find_inverse_solutions`, one at a time. The other turns are slow to check, and are seldom asked for."""
    arm, standing = cell.arms[index], PoseChecker(cell, [index], clearance, touches=touches)
    start = finite_array(start, f"the start of arm '{arm.name}'", (arm.dof,))  # type: ignore[arg-type]
    for share in _TOLERANCE_SHARES[:-1] if target.tolerance != EXACT else ():
        with contextlib.suppress(InfeasibleError):
            found = _rank_inverse_solutions(arm, start, target.tighten(share), standing)
            if standing.are_free((first := next(found))[None]):
                return itertools.chain([first], found)
    return _rank_inverse_solutions(arm, start, target.tighten(_TOLERANCE_SHARES[-1]), standing)


def _rank_inverse_solutions(arm: Arm, start: Array, target: Targets, standing: PoseChecker) -> Iterator[Array]:
    targets, rates, random = target.repeat(_GUESSES), typical_rates(arm, start[None]), np.random.default_rng(0)

    def ranked(rows: Array) -> Array:
        times = rates.least_times(np.abs(rows - start))
        return _select_distinct(rows[np.argsort(times.max(axis=1) + _TRAVEL * times.sum(axis=1), kind="stable")])

    def free(rows: Array) -> Array:
        return rows[standing.are_free(rows)] if len(rows) else rows

    solved = functools.partial(_solve_inverse_kinematics, arm, targets, start)
    anywhere = arm.random_positions(random, 3 * _GUESSES).reshape(3, _GUESSES, arm.dof)
    near = start + np.linspace(0, 1, _GUESSES)[:, None] * (anywhere[0] - start)
    reachable = np.vstack([solved(guesses) for guesses in (near, *anywhere[1:])])
    if not len(reachable):
        raise _explain_out_of_reach(arm, targets, near)
    best = ranked(free(reachable))
    for _ in range(_ROUNDS if arm.dof > targets.size or target.tolerance != EXACT else 0):
        parents = best if len(best) else reachable
        guesses = parents[(random.random(_GUESSES) ** 2 * len(parents)).astype(int)]
        # The slowest joints are drawn towards the start, and the solver has the others make up for it.
        times = rates.least_times(np.abs(guesses - start))
        slowness = (times / np.maximum(times.max(axis=1, keepdims=True), 1e-12)) ** 4
        size = 0.03 ** random.random((_GUESSES, 1))
        guesses += size * (slowness * (start - guesses) + random.normal(0, 0.15, guesses.shape))
        best = ranked(np.vstack([best, free(solved(guesses))]))

    def is_in_line(goal: Array) -> bool:
        return len(free(np.linspace(start, goal, _LINE_SAMPLES))) == _LINE_SAMPLES

    if not len(best):
        return iter(ranked(reachable))
    other_turns = (other for q in best if not is_in_line(q) for other in _list_other_turns(arm, start, q))
    return itertools.chain(best, filter(is_in_line, other_turns))


def _list_other_turns(arm: Arm, start: Array, q: Array) -> Iterator[Array]:
    """The same pose, with one joint at a time going the long way round, where its range allows."""
    lower, upper = arm.position_range
    for joint in np.flatnonzero(~arm.prismatic & (q != start)).tolist():
        other = q.copy()
        other[joint] -= 2 * np.pi * np.sign(q[joint] - start[joint])
        same_pose = np.allclose(
            arm.link_pose(other, arm.tool), arm.link_pose(q, arm.tool)
        )  # a mimic joint may be geared
        if lower[joint] <= other[joint] <= upper[joint] and same_pose:
            yield other


def _solve_inverse_kinematics(arm: Arm, targets: Targets, start: Array, guesses: Array) -> Array:
    """Those that reach the target within the joints' ranges, by the turn that is nearest to the ``start``."""
    q, errors = solve(arm, targets, guesses, iterations=60)
    q, (lower, upper) = wrapped(arm, q, start), arm.position_range
    if targets.tolerance != EXACT:  # the tolerance may be just what keeps a joint in its range
        q, errors = solve_within(arm, targets, q, arm.position_range)
    tolerance = REACHED if arm.dof < targets.size else 1e-9
    return q[(np.linalg.norm(errors, axis=1) < tolerance) & ((lower <= q) & (q <= upper)).all(axis=1)]


def _select_distinct(rows: Array) -> Array:
    kept: list[Array] = []
    while len(rows) and len(kept) < _KEPT:
        kept.append(rows[0])
        rows = rows[np.abs(rows - rows[0]).max(axis=1) > _DISTINCT]
    return np.reshape(kept, (-1, rows.shape[1]))


def _explain_out_of_reach(arm: Arm, targets: Targets, guesses: Array) -> InfeasibleError:
    error = min(solve(arm, targets, guesses).errors, key=lambda error: float(np.linalg.norm(error)))
    reaches = np.linalg.norm(error) < REACHED
    why = "all that were found are outside the joint ranges" if reaches else f"it misses by {describe_miss(error)}"
    why += " beyond its tolerance" * (targets.tolerance != EXACT and not reaches) + advise_on_spin(arm, targets)
    return InfeasibleError(f"no pose was found in which arm '{arm.name}' reaches its tool goal {targets}: {why}")


def nearest_solutions(arm: Arm, job: Job, q: Array) -> Array:
    """For rows of joint positions, a solution near each; or the job's ``goal``, where the solver finds none."""
    rows = np.atleast_2d(q)
    solved, errors = solve(arm, target_of(arm, job).repeat(len(rows)), rows, iterations=20)
    return np.where(np.linalg.norm(errors, axis=1, keepdims=True) < REACHED, solved, job.goal).reshape(q.shape)  # type: ignore[arg-type]


def bound_time_to_tool_goal(arm: Arm, job: Job) -> float:
    """Seconds that no solution and no path can beat: the tool's distance, over its greatest speed."""
    error = solve(arm, target_of(arm, job), np.asarray(job.start, dtype=float), iterations=0).errors[0]
    distance, angle = np.linalg.norm(error[:3]), np.linalg.norm(error[3:])
    levers = compute_tool_levers(arm)
    speed, spin = 1e-12 + (levers * np.where(levers > 0, np.abs(arm.limits.velocity).max(axis=0), 0)).sum(axis=1)
    return float(max((distance - REACHED) / min(speed, arm.limits.tool_speed), (angle - REACHED) / spin, 0))


def compute_tool_levers(arm: Arm) -> Array:
    """Return (2, joints): the most metres that the tool moves for a unit of each joint, and the most radians."""
    mount, levers = arm.mounts[arm.tool], np.zeros((2, arm.dof))
    body, reach = mount.body, float(np.linalg.norm(mount.body_from_link[:3, 3]))
    while body >= 0:
        joint = arm.chain[body]
        gear = abs(joint["gear"])
        levers[:, joint["column"]] += (gear, 0.0) if joint["prismatic"] else (gear * reach, gear)
        if joint["prismatic"]:
            reach += gear * np.abs(arm.position_range[:, joint["column"]]).max()
        reach, body = reach + float(np.linalg.norm(joint["placement"][3])), joint["parent"]
    return levers
