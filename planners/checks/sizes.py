"""Refuses a job that is too large, before anything is allocated in proportion to it."""

from typing import NamedTuple

import numpy as np

from planners.protocol import Task
from sim.arrays import Array
from sim.errors import InputError
from sim.model.cell import Cell
from sim.motion.trajectory import MAX_STEPS

MAX_SECONDS = 100_000.0
MAX_FINE_SECONDS = 10_000.0
"""For a motion that is worked out or judged in steps of 1 ms, whatever step the user asks for."""
MAX_PROGRAM_STEPS = 1_000_000
MAX_PROGRAM_PIECES = 5_000_000
"""Of one arm's path through all of its cycles. There is about one for each waypoint."""
MAX_JOINT_TRAVEL = 10_000.0
"""rad or m, in one path or one cycle. Proving a clearance takes samples in proportion to it."""


class TimeLimit(NamedTuple):
    """The most ``seconds`` that a motion may take, and the ``reason``, which ends a message."""

    seconds: float
    reason: str

    @classmethod
    def for_rows(cls, dt: float, name: str) -> "TimeLimit":
        """For a motion that gets a row every ``dt`` seconds. ``name`` is the key or the flag that sets that step."""
        reason = f"in steps of {dt:g} s that is over {MAX_STEPS:,} rows. Shorten it, or use a larger {name}"
        return cls(MAX_STEPS * dt, reason)

    @classmethod
    def for_fine_steps(cls, kind: str) -> "TimeLimit":
        """For a ``kind`` of motion, in words, that is handled in steps of 1 ms."""
        return cls(MAX_FINE_SECONDS, f"{kind} may take at most {MAX_FINE_SECONDS:,.0f} s. Shorten it")

    def require(self, seconds: float, subject: str) -> None:
        """Raises an `InputError` if ``subject``, which takes at least so many seconds, is over the limit."""
        for limit in (ANY_MOTION, self):  # a larger step would not help a motion that is over both
            if seconds > limit.seconds:
                raise InputError(f"{subject} takes at least {seconds:.6g} s, and {limit.reason}")


ANY_MOTION = TimeLimit(MAX_SECONDS, f"a motion may take at most {MAX_SECONDS:,.0f} s. Shorten it")
INTERLOCKED_MOTION = TimeLimit.for_fine_steps("an interlocked motion")
REPLAYED_MOTION = TimeLimit.for_fine_steps("a replayed motion")


def require_small_task(cell: Cell, task: Task, limit: TimeLimit) -> None:
    """Checks what can be told without planning: the times that the task states, and the lengths of its paths."""
    limit.require(task.payload_duration or 0.0, "the payload's path")
    for index, (arm, job) in enumerate(zip(cell.arms, task.jobs, strict=True)):
        subject = f"the motion of arm '{arm.name}'"
        limit.require(job.duration or 0.0, subject)
        if job.trajectory is not None:
            min(limit, REPLAYED_MOTION).require(job.trajectory.duration, subject)
        if job.path is not None:
            require_short_travel(cell, index, job.path(job.path.knots))
        elif job.start is not None and job.goal is not None:
            require_short_travel(cell, index, np.array([job.start, job.goal]))


def require_short_travel(cell: Cell, arm: int, waypoints: Array) -> None:
    """For (n, joints) positions that an arm passes through, in rad or m."""
    travel, own = np.abs(np.diff(waypoints, axis=0)).sum(axis=0), cell.arms[arm]
    if travel.max() > MAX_JOINT_TRAVEL:
        joint = int(travel.argmax())
        raise InputError(
            f"joint '{own.joints[joint]}' of arm '{own.name}' travels {travel[joint]:.6g} "
            f"{'m' if own.prismatic[joint] else 'rad'}, and a joint may travel at most {MAX_JOINT_TRAVEL:,.0f} in a "
            "path or a cycle. Check the unit, or shorten the path"
        )
    seconds = travel / np.maximum(np.abs(own.limits.velocity).max(axis=0), 1e-100)
    slowest = int(seconds.argmax())
    ANY_MOTION.require(seconds[slowest], f"at its speed limit, joint '{own.joints[slowest]}' of arm '{own.name}'")
