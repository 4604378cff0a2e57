"""When the steps of a program can have happened, from the engine's log alone.

A controller with no plan does not say when it takes a step to begin or end. But the arm must visit the end of each
step in turn, and stand there for each dwell. The earliest and the latest such visits bound each step's times.
"""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from planners.program import Routine
from sim.arrays import Array


class MeasuredSteps(NamedTuple):
    """Rows of the log, with the steps of all the cycles one after another.

    Attributes:
        earliest_ends: for each step that was done, up to the first that was not.
        latest_starts: for each step, or empty unless all were done.
    """

    earliest_ends: list[int]
    latest_starts: list[int]


class _Visit(NamedTuple):
    """Joint positions at which the arm must be, for so many ``rows`` after the one in which it arrives."""

    q: Array
    rows: int


def measure_steps(routine: Routine, cycles: int, q: Array, dt: float, tolerances: Array) -> MeasuredSteps:
    """From an arm's (rows, joints) measured positions ``q``, which are ``dt`` seconds apart."""
    poses = routine.path(routine.edges) + np.arange(cycles)[:, None, None] * routine.whole_turns
    dwells = [max(int((step.dwell or 0.0) / dt) - 1, 0) for step in routine.steps]
    ends = [visit for own in poses for visit in map(_Visit, own[1:], dwells)]
    earliest = list(_visit_in_turn(ends, q, tolerances))
    if len(earliest) < len(ends):
        return MeasuredSteps(earliest, [])
    starts = [visit for own in poses for visit in map(_Visit, own[:-1], dwells)]
    backwards = list(_visit_in_turn(reversed(starts), q[::-1], tolerances))
    latest = [len(q) - 1 - row for row in reversed(backwards)]
    return MeasuredSteps(earliest, latest if len(latest) == len(ends) else [])


def _visit_in_turn(visits: Iterable[_Visit], q: Array, tolerances: Array) -> Iterator[int]:
    """The first row by which each visit can be over. It stops at the first that is never made."""
    row = 0
    for visit in visits:
        # Most visits come soon, so the log is searched in growing stretches.
        for length in (4096 * 4**k + visit.rows for k in itertools.count()):
            is_there = (np.abs(q[row : row + length] - visit.q) <= tolerances).all(axis=1)
            so_far = np.append(0, is_there.cumsum())
            has_stood = so_far[visit.rows + 1 :] - so_far[: -visit.rows - 1] > visit.rows
            if has_stood.any():
                break
            if row + length >= len(q):
                return
        row += int(has_stood.argmax()) + visit.rows
        yield row
