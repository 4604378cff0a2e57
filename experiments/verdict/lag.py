"""Tells when a timed run failed because an arm was behind its plan."""

from collections.abc import Sequence

import numpy as np

from sim import Cell, Proximity, RunLog, Trajectory
from sim.arrays import Array
from sim.model.cell import arm_name
from sim.motion.chained_law import find_leaving_times

_NOTICEABLE = 0.003
"""Seconds."""
_LOOK_BACK = 0.01
"""Seconds before the failure, so that the contact itself has not held the arms up yet."""
_WINDOW = np.arange(-0.3, 0.3, 0.002)
"""Seconds round the failure, in which the plan itself must have been further from a contact than the run."""
_NEARER = 5e-4
"""Metres by which it must have been further."""


def explain_by_lag(cell: Cell, log: RunLog, plan: Sequence[Trajectory], progress: Sequence[Array]) -> str | None:
    """Return a sentence on the lag at the first contact, or else at the nearest approach. None if there was none."""
    contacts = [contact for contact in log.contacts if not contact.within_one_arm]
    if contacts:
        time, links = contacts[0].start, (contacts[0].link_a, contacts[0].link_b)
    elif log.nearest:
        time, links = log.nearest.time, (log.nearest.link_a, log.nearest.link_b)
    else:
        return None
    step, lags = int(np.searchsorted(log.t, time - _LOOK_BACK)), {}
    for arm, trajectory, s in zip(cell.arms, plan, progress, strict=True):
        if arm.name in map(arm_name, links):
            lags[arm.name] = _measure_lag(trajectory, float(log.t[step]), float(s[step]))
    if max(lags.values(), default=0.0) < _NOTICEABLE:
        return None
    planned = Proximity(cell).along(np.hstack([one.position((time + _WINDOW).clip(min=0)) for one in plan]))
    if planned.distance.min() < max(log.min_clearance, 0.0) + _NEARER:
        return None
    behind = " and ".join(f"arm '{name}' by {1000 * seconds:.0f} ms" for name, seconds in lags.items())
    margins = "raise planner.clearance, or planner.torque_margin if a motor saturates"
    if len(lags) == 1:
        return (
            f"An arm that lags its plan cuts corners, and this one did: {behind}. Give its servo feedforward = 1 or a "
            f"higher position_gain; or {margins}"
        )
    return (
        f"The timed plan needs every arm on time, but they fell behind it: {behind}. Use planner.execution = "
        '"interlocked", which allows for the servos; or give the servos feedforward = 1 or equal position gains; or '
        f"{margins}"
    )


def _measure_lag(trajectory: Trajectory, t: float, s: float) -> float:
    """Return how much earlier the plan was at ``s``. An arm that is where the plan has it wait is not late."""
    if np.abs(trajectory.path(s) - trajectory.position(t)).max() < 1e-3:
        return 0.0
    return max(t - float(find_leaving_times(trajectory.law, np.array([s]))[0]), 0.0)
