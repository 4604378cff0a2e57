"""The ``carry`` planner."""

import functools
import itertools
from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from planners.carry.carried import Carried, CarryController
from planners.carry.closed_chain import ClosedChain, WrenchLimits
from planners.carry.optimal_split import OptimalSplit
from planners.checks.clearance import describe_gap
from planners.checks.hulls import advise_on_hulls
from planners.protocol import Planner, PlannerOptions, Solution, Task
from planners.timing.constraints import Constraints
from planners.timing.jerk.solver import with_jerk_limit
from planners.timing.nominal import stretch_profile
from planners.timing.solver import describe_overload, find_fastest_profile
from planners.tracking import stack_positions
from sim.arrays import Array
from sim.contact.link_pairs import self_pairs
from sim.contact.self_contact import SelfProximity
from sim.contact.swept_check import swept_check
from sim.errors import InfeasibleError, InputError, warn
from sim.model.cell import Cell
from sim.model.ik import solve, tool_kinematics
from sim.motion.curve_follower import CurveFollower
from sim.motion.path import JointPath
from sim.motion.travel import travel_along
from sim.proximity import Proximity, moving_pairs

_TOLERANCE = 2e-8
"""For the inverse kinematics. Any disagreement between the arms' accelerations becomes an internal wrench."""
_COARSE_S = np.linspace(0, 1, 33)
_MOST_COMBINATIONS = 24
_SINGULAR = 1e-4


class Carry(Planner):
    """Several arms carry one object along its path in minimum time (Cho and Jeon)."""

    takes_steps = False
    needs = "payload"

    class Options(PlannerOptions):
        load_split: Literal["pseudoinverse", "optimal"] = "pseudoinverse"
        """Share the load as the paper does, or in whatever way is fastest."""
        max_grasp_force: float | None = Field(None, gt=0)
        """Bounds on each component of each grasp's wrench, and of its internal part, in the payload's axes."""
        max_grasp_moment: float | None = Field(None, gt=0)
        max_internal_force: float | None = Field(None, gt=0)
        max_internal_moment: float | None = Field(None, gt=0)

    def solve(self, cell: Cell, task: Task, options: Options) -> Solution:
        payload, curve = cell.payload, task.payload_path
        assert payload is not None and curve is not None
        if curve.size != 6:
            raise InputError("each pose of the payload's path is x y z roll pitch yaw")
        followers = [CurveFollower(arm, curve, payload.grasp(arm.name), _TOLERANCE) for arm in cell.arms]
        ranked = [_rank_branches(cell, k, followers[k], job.start) for k, job in enumerate(task.jobs)]
        limits = WrenchLimits(*(getattr(options, f"max_{name}") or np.inf for name in WrenchLimits._fields))
        path = functools.cache(lambda arm, rank: _is_nonsingular(followers[arm], ranked[arm][rank]))

        failures = []
        combinations = sorted(itertools.product(*(range(min(len(starts), 8)) for starts in ranked)), key=sum)
        for ranks in combinations[:_MOST_COMBINATIONS]:
            try:
                paths = [path(arm, rank) for arm, rank in enumerate(ranks)]
                _require_clear(cell, paths, options.clearance)
                chain = ClosedChain(cell, payload, paths, options.torque_margin, limits)
                carried = timed(chain, options.load_split, task.payload_duration)
            except InfeasibleError as error:
                failures.append(error)
            else:
                start, figures = stack_positions(carried.plan, 0.0), {"load_split": options.load_split}
                return Solution(CarryController(carried), start, carried.plan, figures, carried)
        raise failures[0]


def timed(chain: ClosedChain, load_split: str, duration: float | None = None) -> Carried:
    panels, moves, jerk = chain.panels(), chain.paths[0].moves, chain.jerk_limit()
    general, speeds = chain.rows(panels.samples)
    constraints, candidates = Constraints.fit(panels, [one.rows for one in general], speeds, jerk), []
    if not (overloaded := describe_overload(constraints)):
        profile = with_jerk_limit(find_fastest_profile(constraints)) if moves else None
        candidates.append(Carried(chain, stretch_profile(profile, duration), None))
    if load_split == "optimal" and not (candidates and (duration or not moves)):
        split = OptimalSplit(panels, general, speeds)
        try:
            split.require_holdable()
            candidates.append(Carried(chain, stretch_profile(split.fastest(jerk), duration) if moves else None, split))
        except InfeasibleError as error:
            if not candidates:
                raise
            warn(f"{error}, so the pseudoinverse is used")
    if not candidates:
        raise InfeasibleError(f'the load is too heavy: {overloaded}. load_split = "optimal" may lift it')
    # Where only speed limits bind, the optimal split has nothing to gain and its own margin to lose.
    return min(candidates, key=lambda carried: carried.law.duration)


def _rank_branches(cell: Cell, index: int, follower: CurveFollower, near: Array | None) -> list[Array]:
    """The arm's branches, best first: able to follow, free of itself, and least slowed by speed limits."""
    arm, starts = cell.arms[index], follower.starts(near)
    if len(starts) == 1:
        return starts
    targets, own = follower.targets(_COARSE_S), SelfProximity(cell, self_pairs(cell, index).watched)

    def cost(start: Array) -> tuple[bool, bool, float]:
        q, errors = solve(arm, targets, start, iterations=10)
        fails = np.abs(errors).max() > 1e-4 or ((q < arm.position_range[0]) | (q > arm.position_range[1])).any()
        stacked = np.zeros((len(q[::4]), cell.dof))
        stacked[:, cell.slices[index]] = q[::4]
        touches = own.along(stacked, ceiling=1e-3).distance.min() <= 0
        seconds_at_full_speed = (np.diff(q, axis=0)[:, None] / arm.limits.velocity).max(axis=(1, 2)).sum()
        return bool(fails), bool(touches), round(seconds_at_full_speed, 4)

    return sorted(starts, key=cost)


def _is_nonsingular(follower: CurveFollower, start: Array) -> JointPath:
    """At a singularity an arm's joints cannot set the whole of its grasp's wrench."""
    arm, path = follower.arm, follower.follow(start)
    _, values, directions = np.linalg.svd(tool_kinematics(arm, path(path.knots)).jacobians, full_matrices=False)
    if values[:, -1].min() < _SINGULAR:
        worst = values[:, -1].argmin()
        joint = arm.joints[int(np.abs(directions[worst, -1]).argmax())]
        raise InfeasibleError(
            f"arm '{arm.name}' meets a singularity of joint '{joint}' {path.place(path.knots[worst])}"
        )
    return path


def _require_clear(cell: Cell, paths: Sequence[JointPath], clearance: float) -> None:
    proximity, travels = Proximity(cell, moving_pairs(cell)), [travel_along(cell, *both) for both in enumerate(paths)]

    def motion(s: Array) -> tuple[Array, Array]:
        # The payload rides on the first arm, so that arm's own links can close on it from both sides.
        return np.hstack([path(s) for path in paths]), travels[0](s) + np.sum([travel(s) for travel in travels], axis=0)

    found = swept_check(proximity, motion, 1.0, clearance)
    if found.breached.any():
        worst = int(found.distance.argmin())
        a, b = proximity.labels(found.pair[worst])
        words = f"{a} {describe_gap(found.distance[worst], clearance)} {b} {paths[0].place(found.parameter[worst])}"
        on_hulls = advise_on_hulls(proximity, (a, b), motion(found.parameter[found.breached])[0], clearance)
        raise InfeasibleError(f"{words}. {on_hulls}" if on_hulls else words)
