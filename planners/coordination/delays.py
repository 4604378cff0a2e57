"""Lee and Bien's algorithms 2 and 3: each arm keeps its own fastest timing and only starts late."""

from collections.abc import Sequence

import numpy as np

from planners.coordination.region import Gates
from sim.motion.trajectory import TimeLaw


def shortfall(gates: Gates, laws: Sequence[TimeLaw]) -> float:
    """How much too early the follower is at its worst gate: the paper's Δt."""
    if not gates.passable:
        return np.inf
    return float((laws[gates.leader].time_at(gates.release) - laws[gates.follower].time_at(gates.stop)).max())


def least_delays(nominal: Sequence[TimeLaw], passings: Sequence[Gates]) -> list[TimeLaw] | None:
    """The earliest starts that respect ``passings``; None if the arms would wait for each other for ever."""
    lags = [(gates.leader, gates.follower, shortfall(gates, nominal)) for gates in passings]
    starts = np.zeros(len(nominal))
    for _ in range(len(nominal) + 1):  # Bellman and Ford's longest paths
        before = starts.copy()
        for leader, follower, lag in lags:
            starts[follower] = max(starts[follower], starts[leader] + lag)
        if np.array_equal(starts, before) and np.isfinite(starts).all():
            return [law.delayed(start) for law, start in zip(nominal, starts, strict=True)]
    return None
