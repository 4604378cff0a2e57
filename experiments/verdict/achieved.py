"""What an arm did in a run: how near its goal it ended, and how fast it went."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planners import Job
from planners.paths.tool_goals import nearest_solutions
from planners.program import StepTime
from sim import Arm, JointPath, RunLog
from sim.arrays import Array
from sim.model.arm import Mount
from sim.model.ik import measure_tool_speeds
from sim.motion.tool_path import locate_frame

GOAL_RADIANS, GOAL_METRES = 0.05, 0.01
"""How far from its goal a turning and a sliding joint may end, unless the scenario says."""


class Miss(NamedTuple):
    """A ``joint`` that is an ``error`` from where it should be, when it is ``allowed`` less. Both are in ``unit``."""

    joint: str
    error: float
    allowed: float
    unit: str


class Peak(NamedTuple):
    """The greatest ``ratio`` of a speed to its limit: whose ``subject`` it was, when, and both in ``unit``."""

    ratio: float
    subject: str
    time: float
    speed: float
    limit: float
    unit: str


class FrameSpan(NamedTuple):
    """From ``start`` to ``end`` in seconds, a tool's speed is relative to a ``frame`` that moves."""

    start: float
    end: float
    frame: Mount


def goal_tolerances(arm: Arm, given: float | None = None) -> Array:
    return np.where(arm.prismatic, GOAL_METRES, GOAL_RADIANS) if given is None else np.full(arm.dof, given)


def offsets_from_job(arm: Arm, job: Job, planned: JointPath | None, s: float, q: Array) -> Array:
    """How far rows of joint positions are from where the job starts (``s`` = 0) or ends (1), joint by joint.

    The job decides, and not the plan, which may stop short. Only an arm that carries, or that runs steps, has no goal
    of its own: it is held to the ``planned`` path.
    """
    if job.path is not None:
        return np.abs(q - job.path(s))
    if job.start is None or job.goal is None:
        return np.zeros_like(q) if planned is None else np.abs(q - planned(s))
    if s and job.tool_goal is not None:
        return np.abs(q - nearest_solutions(arm, job, q))
    offsets = q - (job.goal if s else job.start)
    # A goal does not say which way round an endless joint should go.
    return np.abs(np.where(arm.continuous, (offsets + np.pi) % (2 * np.pi) - np.pi, offsets))


def worst_miss(arm: Arm, offsets: Array, tolerances: Array) -> Miss | None:
    joint = int((offsets / tolerances).argmax())
    if offsets[joint] <= tolerances[joint]:
        return None
    unit = "m" if arm.prismatic[joint] else "rad"
    return Miss(arm.joints[joint], float(offsets[joint]), float(tolerances[joint]), unit)


def list_motor_speeds(log: RunLog) -> Array:
    """Return (steps, dof). A rigid joint's motor moves as its link does."""
    speeds = log.v.copy()
    for column, q in log.motor_q.items():
        speeds[1:, column] = np.diff(q) / np.diff(log.t)
    return speeds


def list_frame_spans(arm: Arm, job: Job, timetable: Sequence[StepTime]) -> list[FrameSpan]:
    """Return when an arm's tool speed is relative to one of its own links."""

    def moves(frame: object) -> bool:
        return isinstance(frame, str) and frame.removeprefix(f"{arm.name}/") in arm.mounts

    if job.steps is None:
        return [FrameSpan(-np.inf, np.inf, locate_frame(arm, job.frame))] if moves(job.frame) else []
    rows = [row for row in timetable if row.arm == arm.name]
    each = zip(rows, itertools.cycle(job.steps), strict=False)
    return [FrameSpan(row.start, row.end, locate_frame(arm, step.frame)) for row, step in each if moves(step.frame)]


def measure_speeds_in_frames(arm: Arm, t: Array, q: Array, v: Array, frames: Sequence[FrameSpan]) -> Array:
    """Return the tool's m/s for rows of positions and speeds at times ``t``."""
    speeds = measure_tool_speeds(arm, q, v)
    for start, end, frame in frames:
        rows = (start <= t) & (t <= end)
        speeds[rows] = measure_tool_speeds(arm, q[rows], v[rows], frame)
    return speeds


def peak_speed(
    arm: Arm, t: Array, q: Array, link_v: Array, motor_v: Array | None = None, frames: Sequence[FrameSpan] = ()
) -> Peak:
    """Over rows of positions and speeds at times ``t``: the joints', and the tool's if it has a limit.

    A joint's speed limit is its motor's, so a flexible joint is judged by ``motor_v``. The tool's is in the world,
    but for the times of the ``frames``.
    """
    v = link_v if motor_v is None else motor_v
    limits = np.where(v < 0, -arm.limits.velocity[0], arm.limits.velocity[1])
    ratios = np.abs(v) / limits
    step, joint = divmod(int(ratios.argmax()), arm.dof)
    subject, unit = f"joint '{arm.joints[joint]}'", "m/s" if arm.prismatic[joint] else "rad/s"
    peak = Peak(float(ratios[step, joint]), subject, t[step], abs(v[step, joint]), limits[step, joint], unit)
    if np.isinf(limit := arm.limits.tool_speed):
        return peak
    speeds = measure_speeds_in_frames(arm, t, q, link_v, frames)
    step = int(speeds.argmax())
    return max(peak, Peak(float(speeds[step] / limit), f"tool '{arm.tool}'", t[step], speeds[step], limit, "m/s"))
