"""What interlocked arms do when nothing disturbs them. That is their plan."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from planners.coordination.interlocking.chain_governor import AnyGovernor, make_governor
from planners.coordination.scheduling.arm_timing import ArmTiming
from planners.coordination.scheduling.chain_timing import ChainTiming
from planners.execution.authority import SMOOTHING, Authority, smooth_limits
from planners.protocol import Gates
from sim.arrays import Array
from sim.motion.trajectory import TimeLaw

STEP = 0.001
"""Seconds. A run with another step differs from the plan by about as much as the two steps do."""
_SMOOTHING_STEPS = round(SMOOTHING / STEP)
_WINDOW = 1000
"""Steps that are settled at a time."""


@dataclass(frozen=True, eq=False)
class Rollout:
    """The ``arms`` under ``gates``, each from the step at which it ``starts``, and seen so many steps of ``lags`` late.

    Attributes:
        progress, limits: arms × steps: each arm's s as a step begins, and the s that it may not pass in it.
    """

    arms: Sequence[ArmTiming | ChainTiming]
    gates: Sequence[Gates]
    starts: tuple[int, ...]
    progress: Array
    limits: Array
    lags: Sequence[int] = ()

    @property
    def finishes(self) -> Array:
        """Seconds for each arm, to the next whole step."""
        return STEP * np.count_nonzero(self.progress < 1, axis=1)

    @property
    def duration(self) -> float:
        return float(self.finishes.max())

    @property
    def laws(self) -> list[TimeLaw]:
        return [make_governor(arm).law(limits, STEP) for arm, limits in zip(self.arms, self.limits, strict=True)]


def roll_out(
    arms: Sequence[ArmTiming | ChainTiming],
    gates: Sequence[Gates],
    starts: Sequence[int],
    ceiling: float = math.inf,
    lags: Sequence[int] = (),
) -> Rollout | None:
    """None if it takes longer than ``ceiling`` seconds, or if the arms come to wait for each other for ever."""
    authority, governors = Authority(gates, len(arms)), [make_governor(arm) for arm in arms]
    memory = _SMOOTHING_STEPS + max(lags, default=0)
    windows = [np.array([[governor.start] * memory for governor in governors])]
    limits: list[Array] = []
    while (past := windows[-1][:, -memory:])[:, -1].min() < 1:
        step = len(limits) * _WINDOW
        window, own_limits = _settle_window(governors, authority, past, np.subtract(starts, step), lags)
        windows.append(window)
        limits.append(own_limits)
        is_stuck = np.array_equal(window[:, -1], past[:, -1]) and step >= max(starts)
        if is_stuck or STEP * (step + np.count_nonzero(window < 1, axis=1).max() + 1) > ceiling:
            return None
    return Rollout(arms, gates, tuple(starts), np.hstack(windows)[:, memory - 1 :], np.hstack(limits), lags)


def _settle_window(
    governors: Sequence[AnyGovernor], authority: Authority, past: Array, starts: Array, lags: Sequence[int]
) -> tuple[Array, Array]:
    """The next window's progress and limits. Each arm is driven against the others' motions until none changes.

    A step depends only on earlier ones, so that ends; and it takes a round for each time that the arms take turns.
    """
    memory = past.shape[1]
    progress = np.hstack([past, past[:, -1:].repeat(_WINDOW, axis=1)])
    limits, before = np.full((len(governors), _WINDOW), -1.0), [governor.state.copy() for governor in governors]
    changed = True
    while changed:
        changed = False
        for arm, governor in enumerate(governors):
            granted = authority.granted(arm, _delay_rows(progress[:, :-1], lags)).limit
            own = smooth_limits(sliding_window_view(granted, _SMOOTHING_STEPS))
            own[: max(starts[arm], 0)] = 0.0
            if not np.array_equal(own, limits[arm]):
                governor.restore(before[arm])  # type: ignore[arg-type]
                limits[arm], progress[arm, memory:], changed = own, governor.drive(own, STEP), True
    return progress[:, memory:], limits


def _delay_rows(progress: Array, lags: Sequence[int]) -> Array:
    """Return each arm's row as it is seen, less as many of the first steps as the longest lag."""
    if not (longest := max(lags, default=0)):
        return progress
    return np.array([row[longest - lag : len(row) - lag] for row, lag in zip(progress, lags, strict=True)])
