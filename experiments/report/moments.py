"""The moment of a run that a failure is about."""

import re

import numpy as np

from experiments.run.running import Run
from sim import RunLog

_ROUNDING = 6e-4
"""The share by which a time in a message may be off."""


def moment_of(failure: str, run: Run, log: RunLog) -> float:
    """In seconds. A failure of the run as a whole, such as its duration, is about its end."""
    if said := re.search(r"\bat t = (\d[\d.e+-]*) s", failure):
        time = float(said[1])
        starts = (contact.start for contact in log.contacts if abs(contact.start - time) <= _ROUNDING * time)
        return min(next(starts, time), float(log.t[-1]))
    if failure.startswith("min_clearance") and log.nearest:
        return log.nearest.time
    for index, (arm, span) in enumerate(zip(run.scenario.cell.arms, run.scenario.cell.slices, strict=True)):
        if failure.startswith(f"{arm.name}.peak_torque_ratio"):
            return float(log.t[arm.limits.torque_ratio(log.tau[:, span], log.v[:, span]).max(axis=1).argmax()])
        if failure.startswith(f"{arm.name}.max_tracking_error"):
            return float(log.t[run.tracking_error(index).argmax()])
    if failure.startswith("payload.max_tracking_error") and run.plan:
        return float(log.t[np.argmax(run.payload_errors()[0])])
    return float(log.t[-1])
