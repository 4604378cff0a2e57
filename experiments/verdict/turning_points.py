"""Did each joint really go out and back wherever its path does?

An arm that never moves is at the goal of a path that returns to its start, but it has not done the job.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sim.arrays import Array


class Shortfall(NamedTuple):
    """A ``joint``, by its column, that stayed an ``error`` in rad or m short of where its path turns back, at ``s``."""

    joint: int
    s: float
    error: float


def find_shortfalls(s: Array, wanted: Array, measured: Array, tolerances: Array, share: float) -> Iterator[Shortfall]:
    """For each joint, the first of its turning points that it did not come near, in their order.

    Args:
        s: (samples,) places along the path.
        wanted: (samples, joints) the path's positions there.
        measured: (steps, joints) the positions that the engine measured.
        tolerances: (joints,) in rad or m. A joint may always fall short by so much.
        share: it may also fall short by this share of the way out and back.
    """
    for joint, tolerance in enumerate(tolerances.tolist()):
        path, actual = wanted[:, joint], measured[:, joint]
        turns = _find_turning_points(path, tolerance)
        first_step = 0
        for before, turn, after in zip(turns, turns[1:], turns[2:], strict=False):
            direction = np.sign(path[turn] - path[before])
            excursion = min(abs(path[turn] - path[before]), abs(path[turn] - path[after]))
            errors = direction * (path[turn] - actual[first_step:])
            has_come = errors <= max(tolerance, share * excursion)
            if not has_come.any():
                yield Shortfall(joint, float(s[turn]), float(errors.min()))
                break
            first_step += int(has_come.argmax())


def _find_turning_points(positions: Array, tolerance: float) -> list[int]:
    """Indices of the extremes between which a joint moves by over ``tolerance``, with those nearest its two ends."""
    slopes = np.sign(np.diff(positions))
    candidates = np.concatenate([[0], np.flatnonzero(np.diff(slopes)) + 1, [len(positions) - 1]])
    values = positions[candidates].tolist()
    turns: list[int] = []
    lowest = highest = direction = 0
    for index, value in enumerate(values):
        lowest = index if value < values[lowest] else lowest
        highest = index if value > values[highest] else highest
        if direction <= 0 and value > values[lowest] + tolerance:
            turns.append(lowest)
            highest, direction = index, 1
        elif direction >= 0 and value < values[highest] - tolerance:
            turns.append(highest)
            lowest, direction = index, -1
    return candidates[[*turns, highest if direction > 0 else lowest]].tolist()
