"""A rough motion of all the arms together, in which a path is worth the time that it would take.

Each arm's motion is a uniform cubic B-spline. One row of control points is one step of time, in which no joint moves
by more than its *stride*. Three equal rows are a pose at rest, and more are a wait.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline

from planners.timing.joint_rates import typical_rates
from sim.arrays import Array
from sim.model.cell import Cell
from sim.motion.path import JointPath

FIRST_ROW = 2
"""The last of the three rows that hold the start."""
_TYPICAL_TURN, _TYPICAL_SLIDE = 1.5, 0.5
"""rad and m: the length of the move by which a joint's speed is rated."""
_RAMP = 1.0
"""Steps. A bend counts on only the acceleration that a jerk limit lets it build up in so many."""
_SAMPLES_A_STEP = 2
_RANGE_MARGIN = 2e-3
"""rad or m."""


class Pace(NamedTuple):
    """For each column of a cell, in rad or m.

    Attributes:
        stride: the most that it moves in a step.
        bend: the most by which that changes from one step to the next, without costing time.
        lower, upper: where it may go.
    """

    stride: Array
    bend: Array
    lower: Array
    upper: Array


@dataclass(eq=False)
class CoarseMotion:
    """``control`` is rows × the cell's columns. Each arm is at its goal from its row in ``ends`` on."""

    control: Array
    ends: Array

    def copy(self) -> "CoarseMotion":
        return CoarseMotion(self.control.copy(), self.ends.copy())

    @property
    def cost(self) -> tuple[int, int]:
        """The row at which all have arrived; and to settle ties, the sum of their rows."""
        return int(self.ends.max()), int(self.ends.sum())

    def follow(self, arm: int, columns: slice, path: JointPath, stride: Array) -> None:
        """Has one arm go along a given path, as fast as its ``stride`` allows and the rows hold."""
        is_linear = len(path.polynomial.c) <= 2
        q = path(path.knots if is_linear else np.union1d(np.linspace(0, 1, 500), path.stops))
        steps = np.append(0, np.abs(np.diff(q, axis=0) / stride).max(axis=1).cumsum())
        count = min(math.ceil(steps[-1] - 1e-9), len(self.control) // 3)
        gone = np.arange(-FIRST_ROW, count + 1) * steps[-1] / max(count, 1)
        self.control[: len(gone), columns] = np.transpose([np.interp(gone, steps, joint) for joint in q.T])
        self.control[FIRST_ROW + max(count, 1) :, columns] = q[-1]
        self.ends[arm] = FIRST_ROW + count

    def deform(self, arm: int, columns: slice, pace: Pace, sizes: Array) -> "CoarseMotion":
        """With a half and a whole sine wave added to one arm's motion. Their ``sizes`` are 2 × joints, in steps."""
        motion = self.copy()
        rows = motion.control[FIRST_ROW : self.ends[arm] + 1, columns]
        lower, upper = np.minimum(rows, pace.lower[columns]), np.maximum(rows, pace.upper[columns])
        rows[1:-1] = (rows + _tabulate_waves(len(rows)) @ sizes * pace.stride[columns]).clip(lower, upper)[1:-1]
        return motion

    def take(self, other: "CoarseMotion", arm: int, columns: slice, delay: int = 0) -> None:
        """One arm's motion from an ``other`` motion, so many steps later."""
        self.control[:, columns] = other.control[(np.arange(len(self.control)) - delay).clip(min=0), columns]
        self.ends[arm] = other.ends[arm] + delay

    def path(self, arm: int, columns: slice) -> JointPath:
        """Without its waits, as a spline by chord length."""
        rows = self.control[: self.ends[arm] + 3, columns]
        if _is_straight(rows):
            return JointPath.through(rows[[0, -1]])
        points = _tabulate_basis(len(rows)) @ rows
        points[0], points[-1] = rows[0], rows[-1]
        return JointPath(JointPath.through(points).polynomial, waypoints=[0, 1])


@functools.lru_cache(maxsize=64)
def _tabulate_waves(rows: int) -> Array:
    return np.sin(np.pi * np.outer(np.linspace(0, 1, rows), [1, 2]))


@functools.lru_cache(maxsize=64)
def _tabulate_basis(rows: int) -> Array:
    """Return samples × rows: the weight of each control point, at evenly spaced times."""
    times = np.linspace(0, rows - 3, _SAMPLES_A_STEP * (rows - 3) + 1)
    return BSpline(np.arange(-3.0, rows + 1), np.eye(rows), 3)(times)


def _is_straight(rows: Array) -> bool:
    steps = np.sqrt(np.square(rows[1:] - rows[:-1]).sum(axis=1)).sum()
    return bool(steps <= math.dist(rows[-1], rows[0]) * (1 + 1e-12))


def compute_pace(cell: Cell, ends: Array, spans: int) -> Pace:
    """The slowest straight move between the ``ends`` takes so many steps, ``spans``, or fewer if it is short."""
    speeds, accelerations, seconds = [], [], []
    for arm, columns in zip(cell.arms, cell.slices, strict=True):
        rates = typical_rates(arm, ends[:, columns])
        length = np.where(arm.prismatic, _TYPICAL_SLIDE, _TYPICAL_TURN)
        typical = np.maximum(rates.least_times(length), 1e-3)
        speeds.append(length / typical)  # starting and stopping included
        accelerations.append([rates.acceleration, rates.jerk])
        seconds += [np.median(typical), (np.ptp(ends[:, columns], axis=0) / speeds[-1]).max()]
    step = max(seconds) / spans
    lower, upper = np.hstack([arm.position_range for arm in cell.arms])
    lower = np.where(np.isfinite(lower), lower + _RANGE_MARGIN, ends.min(axis=0) - np.pi)
    upper = np.where(np.isfinite(upper), upper - _RANGE_MARGIN, ends.max(axis=0) + np.pi)
    acceleration, jerk = np.hstack(accelerations)
    return Pace(np.concatenate(speeds) * step, np.minimum(acceleration, jerk * _RAMP * step) * step**2, lower, upper)
