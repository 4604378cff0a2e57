"""A time that no safe timing of the paths can beat. It rests on proved collision alone, and never sees the plan."""

import itertools
from collections.abc import Sequence

import numpy as np

from planners.budget import Budget
from planners.coordination.conflicts.collision_map import CollisionMap
from planners.coordination.ordering.branch_and_bound import SMALL_SEARCH, OrderSearch, affordable_nodes
from planners.coordination.ordering.relaxation import Relaxation
from planners.coordination.ordering.shared_zone import find_best_queue
from planners.timing.joint_rates import least_time
from planners.timing.nominal import Timing
from planners.timing.solver import LIMIT_MARGIN
from sim.model.arm import Arm


def compute_lower_bound(maps: Sequence[CollisionMap], alone: Sequence[Timing], budget: Budget) -> float:
    """In seconds: the better of two searches' bounds, less twice the estimated error of the arms' own timings."""
    regions = [region for collisions in maps for region in collisions.certain_regions]
    relaxation = Relaxation(regions, [timing.soonest for timing in alone])
    search = OrderSearch(relaxation, "optimal", SMALL_SEARCH)
    search.best()
    of_the_queue = 0.0 if search.is_finished else find_best_queue(relaxation).bound
    if of_the_queue <= search.bound:  # the arms do not simply queue, so more branching may pay
        search.extend(affordable_nodes(relaxation), budget)
        search.best()
    bound = max(search.bound, of_the_queue)
    slack = max((timing.profile.slack for timing in alone if timing.profile), default=0.0)
    return bound * (1 - 2 * slack - 2 * LIMIT_MARGIN)


def compute_s_curve_bound(arm: Arm, timing: Timing) -> float:
    """A bound under jerk limits: the sum of the slowest joint's S-curves from each corner of the path to the next."""
    if not (timing.profile and timing.profile.smooth):
        return 0.0
    rests = timing.path(np.concatenate([[0], timing.path.stops, [1]]))
    return sum(least_time(arm, *ends) for ends in itertools.pairwise(rests))
