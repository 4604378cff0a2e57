"""How an arm's tool really moved: how far from its plan, how long it took to settle, and how late it was."""

from typing import NamedTuple

import numpy as np

from sim import Arm, Trajectory
from sim.arrays import Array
from sim.model.ik import tool_kinematics

SETTLING_BAND = 5e-4
"""Metres from where the tool ends."""
_LEAST_REST = 0.05
"""Seconds for which a tool that was outside the band must then be seen inside it."""


class ToolFigures(NamedTuple):
    """The fields are the summary's keys.

    Attributes:
        max_tool_deviation: metres from where the plan has the tool at the same time, so lag is included.
        settling_time: seconds from the end of the arm's plan until the tool stays in the `SETTLING_BAND`, or None.
    """

    max_tool_deviation: float
    settling_time: float | None


def measure_tool(arm: Arm, t: Array, q: Array, plan: Trajectory, tracked: Array, has_arrived: bool) -> ToolFigures:
    """From (steps,) times and (steps, joints) true positions. Only the ``tracked`` steps count for the deviation."""
    finish = float(plan.law.t[plan.law.s >= plan.law.s[-1]][0])
    tool, planned = (tool_kinematics(arm, rows).poses[:, :3, 3] for rows in (q, plan.position(t)))
    deviation = float(np.linalg.norm(tool - planned, axis=1)[tracked].max())
    outside = np.flatnonzero((np.linalg.norm(tool - tool[-1], axis=1) > SETTLING_BAND) & (t > finish))
    if not has_arrived or t[-1] < finish or (len(outside) and t[-1] - t[outside[-1]] < _LEAST_REST):
        return ToolFigures(deviation, None)
    return ToolFigures(deviation, float(t[outside[-1] + 1] - finish) if len(outside) else 0.0)
