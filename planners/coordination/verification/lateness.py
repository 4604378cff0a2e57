"""How late one arm may start on a timed plan, with the others on time.

An arm that is δ late is at its own time t − δ when another is at t. So the answer is the least t₂ − t₁ ≥ 0 at which
the two come too near, found by branch and bound on the plane of their two times.
"""

import math
from collections.abc import Sequence

import numpy as np

from planners.coordination.conflicts.blocks import examine_blocks, halve_blocks
from planners.coordination.conflicts.space import Axis, CoordinationSpace, build_coordination_spaces
from planners.coordination.verification.settings import LATENESS
from sim.arrays import Array
from sim.model.cell import Cell
from sim.motion.trajectory import TimeLaw, Trajectory


def compute_allowed_lateness(cell: Cell, plan: Sequence[Trajectory], clearance: float) -> Array:
    """Seconds for each arm, or infinity: any delay up to that is proved to keep the ``clearance`` between arms."""
    allowed = np.full(len(plan), math.inf)
    for space in build_coordination_spaces(cell, [Axis.of(cell, arm, one.path) for arm, one in enumerate(plan)]):
        laws = [plan[arm].law for arm in space.arms]
        for late, arm in enumerate(space.arms):
            allowed[arm] = _find_least_unsafe_delay(space, laws, late, clearance, allowed[arm])
    return allowed


def _find_least_unsafe_delay(
    space: CoordinationSpace, laws: Sequence[TimeLaw], late: int, level: float, ceiling: float
) -> float:
    def points(times: Array) -> Array:
        return space.points(np.column_stack([law.s_at(t) for law, t in zip(laws, times.T, strict=True)]))

    lows, highs = np.zeros((1, 2)), np.full((1, 2), max(law.duration for law in laws))
    proved, seen, examined = ceiling, ceiling, 0
    while len(lows):
        middles, corners = (lows + highs) / 2, (points(lows), points(highs))
        found = examine_blocks(space, corners[0], points(middles), corners[1], level, LATENESS.finest_block)
        examined += len(lows)
        delays = middles[:, 1 - late] - middles[:, late]
        seen = delays[found.touches & (delays >= 0)].min(initial=seen)
        least = np.maximum(lows[:, 1 - late] - highs[:, late], 0.0)
        is_near_enough = least >= seen * (1 - LATENESS.tolerance_share) - LATENESS.tolerance_seconds
        is_settled = (
            is_near_enough | found.is_lost | (found.doubt < LATENESS.finest_block) | (examined > LATENESS.most_blocks)
        )
        proved = least[is_settled & (found.doubt > 0)].min(initial=proved)
        seen = min(
            seen, least[found.is_lost | ((found.doubt > 0) & (found.doubt < LATENESS.finest_block))].min(initial=seen)
        )

        longer = (corners[1] - corners[0]).argmax(axis=1)
        lows, highs = halve_blocks(*(rows[~is_settled] for rows in (lows, highs, middles, longer)))
        is_late = highs[:, 1 - late] >= lows[:, late]
        lows, highs = lows[is_late], highs[is_late]
    return float(proved)
