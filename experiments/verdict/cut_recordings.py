"""Which steps of a run belong to a recording that was cut while the arm was moving.

The engine's arm starts and ends at rest, so it must catch up with such a recording, and brake after it. The recorded
arm did neither, so those steps say nothing about the recording.
"""

import numpy as np

from experiments.scenario.loading import Scenario
from sim import RunLog, Trajectory
from sim.arrays import Array
from sim.motion.timed import TimedPoints

_LONGEST_RECOVERY = 1.0
"""Seconds that an arm is given to catch up, or to come back after it has overshot the last row."""
_SHORTEST_RECOVERY = 0.1
_CAUGHT_UP = 1e-3
"""rad or m."""


def time_to_stop(scenario: Scenario) -> float:
    """Return the seconds by which the run must go on for longer, because a recording ends in motion."""
    is_cut = (isinstance(job.trajectory, TimedPoints) and job.trajectory.ends_in_motion for job in scenario.task.jobs)
    return _LONGEST_RECOVERY if any(is_cut) else 0.0


def select_recorded_steps(scenario: Scenario, log: RunLog, arm: int) -> Array:
    """Return (steps,) booleans: false where this arm catches up with a cut recording or brakes after it."""
    recording, selected = scenario.task.jobs[arm].trajectory, np.ones(len(log.t), dtype=bool)
    if not isinstance(recording, TimedPoints) or not (recording.starts_in_motion or recording.ends_in_motion):
        return selected
    followed = Trajectory(recording.path, log.followed[arm]) if log.followed else recording
    dt = scenario.keys.sim.dt
    if recording.starts_in_motion:
        elapsed = log.t - followed.law.t[followed.law.s <= 0][-1]
        error = np.abs(log.q[:, scenario.cell.slices[arm]] - followed.position(log.t)).max(axis=1)
        has_caught_up = ((elapsed > _SHORTEST_RECOVERY) & (error < _CAUGHT_UP)) | (elapsed > _LONGEST_RECOVERY)
        selected &= (elapsed < -dt) | np.logical_or.accumulate(has_caught_up)
    if recording.ends_in_motion:
        selected &= log.t < followed.duration - dt
    # Figures are maxima over the steps, so at least one must be left.
    selected[0] |= not selected.any()
    return selected
