"""Estimates the least time of two arms' routes, by the shortest way through a grid over their coordination space.

Unlike the timetable, it finds any passing order, and lets an arm wait anywhere. But it takes longer, and it knows of no
third arm, no precedence and no later cycle.
"""

import math
from typing import NamedTuple

import numpy as np

from planners.assignment.move_model import LAST_SAMPLE, Move, MoveModel, Routes, cut_move, describe_move, find_meetings
from planners.assignment.settings import ANNEALING
from sim.arrays import Array
from sim.jit import as_int, inline, inner

_TICKS = 61
"""Into which the longer route's time is cut. A row of the grid is the bits of one integer."""


class PassingGrid(NamedTuple):
    """The scratch space of the search.

    Attributes:
        moves, samples: (2, ticks + 1) where each of the two arms is after each tick of its own route.
        free, reached: (ticks + 1,) for each tick of the first arm, a bit for each of the second.
    """

    moves: Array
    samples: Array
    free: Array
    reached: Array


def make_grid() -> PassingGrid:
    moves, samples = np.zeros((2, 2, _TICKS + 1), np.int64)
    free, reached = np.zeros((2, _TICKS + 1), np.int64)
    return PassingGrid(moves, samples, free, reached)


@inner
def _place_ticks(
    model: MoveModel, routes: Routes, seconds: Array, grid: PassingGrid, arm: int, side: int, tick: float
) -> int:
    """Fill in one ``side`` of the grid. Return the number of the tick at which the arm is home again."""
    count, began = 0, 0.0
    for move in range(routes.lengths[arm] - 1):
        ended = began + seconds[arm, move] + model.poses.facts[routes.poses[arm, move + 1]]["dwell"]
        while count < _TICKS and count * tick < ended:
            share = min((count * tick - began) / max(seconds[arm, move], 1e-9), 1.0)
            grid.moves[side, count], grid.samples[side, count] = move, int(share * LAST_SAMPLE + 0.5)
            count += 1
        began = ended
    grid.moves[side, count], grid.samples[side, count] = routes.lengths[arm] - 2, LAST_SAMPLE
    return count


@inline
def _get_move(model: MoveModel, routes: Routes, seconds: Array, arm: int, index: int) -> Move:
    return describe_move(model, routes.poses[arm, index], routes.poses[arm, index + 1], seconds[arm, index])


@inner
def _find_free_ticks(
    model: MoveModel, routes: Routes, seconds: Array, grid: PassingGrid, standing: Move, arm: int, last: int
) -> int:
    """Return a bit for each tick of the second ``arm``, up to its ``last``, at which it is clear of the first."""
    free = meetings = 0
    for tick in range(last + 1):
        if tick == 0 or grid.moves[1, tick] != grid.moves[1, tick - 1]:
            meetings = find_meetings(model, standing, _get_move(model, routes, seconds, arm, grid.moves[1, tick]))
        free |= (~meetings >> grid.samples[1, tick] & 1) << tick
    return free


@inner
def _count_steps(grid: PassingGrid, last_row: int, last_column: int) -> int:
    """Return the fewest steps from corner to corner, or -1. In a step, either arm or both go on by a tick."""
    reached = grid.reached
    reached[:] = 0
    reached[0] = 1
    for steps in range(last_row + last_column + 1):
        if reached[last_row] >> last_column & 1:
            return steps
        for row in range(last_row, -1, -1):
            before = reached[row] | (reached[row - 1] if row else 0)
            reached[row] |= (before | before << 1) & grid.free[row]
    return -1


@inner
def estimate_delay(
    model: MoveModel, routes: Routes, seconds: Array, grid: PassingGrid, first: int, second: int, longest: float
) -> float:
    """Return by how much two arms together outlast the ``longest`` time of either. It is infinite in a deadlock.

    ``seconds`` is (arms, moves).
    """
    model.work[0] += ANNEALING.grid_work
    tick = longest / _TICKS
    last_row = _place_ticks(model, routes, seconds, grid, first, as_int(0), tick)
    last_column = _place_ticks(model, routes, seconds, grid, second, as_int(1), tick)
    for row in range(last_row + 1):
        move, sample = _get_move(model, routes, seconds, first, grid.moves[0, row]), grid.samples[0, row]
        standing = cut_move(move, sample, sample)
        grid.free[row] = _find_free_ticks(model, routes, seconds, grid, standing, second, last_column)
    steps = _count_steps(grid, last_row, last_column)
    return (steps - max(last_row, last_column)) * tick if steps >= 0 else math.inf
