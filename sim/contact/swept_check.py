"""Proves a clearance along a whole motion, between the samples too.

If two samples are d₁ and d₂ from contact and no point can travel further than L between them, the distance between
them never falls below (d₁ + d₂ − L)/2. Intervals are split until that settles each one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sim.arrays import Array
from sim.model.cell import Cell
from sim.motion.path import JointPath, subdivide
from sim.proximity import Nearest

RESOLUTION = 2e-5
"""Metres. A motion that comes within this of its clearance counts as breaking it, so that every proof ends."""
_BREACH_STEP = 2e-3
_FIRST_SAMPLES = 33

Motion = Callable[[Array], tuple[Array, Array]]
"""From values of a parameter: the poses, as `Distances` takes them, and the cumulative bound on travel."""


class Distances(Protocol):
    """A `Proximity`, say, whose poses are the cell's joint positions."""

    def along(self, poses: Array, /) -> Nearest: ...


@dataclass(frozen=True, eq=False)
class SweptCheck:
    """Samples along a motion. If none is ``breached``, the clearance holds everywhere."""

    parameter: Array
    distance: Array
    pair: Array
    breached: Array


def swept_check(
    proximity: Distances,
    motion: Motion,
    end: float,
    clearance: float,
    resolution: float = RESOLUTION,
    edge: float = _BREACH_STEP,
) -> SweptCheck:
    """Samples ``motion`` from 0 to ``end``, as finely as a proof or a clear picture of each breach needs.

    The ends of a breach are found to about ``edge`` metres of travel.
    """
    parameter = np.arange(_FIRST_SAMPLES) / (_FIRST_SAMPLES - 1) * end
    q, travel = motion(parameter)
    distance, pair = proximity.along(q)
    while True:
        room = distance - clearance
        breached, margins = room < resolution, np.abs(room)
        allowed = margins[1:] + margins[:-1]
        if breached.any():
            allowed += np.select([breached[1:] & breached[:-1], breached[1:] | breached[:-1]], [_BREACH_STEP, edge])
        counts = np.ceil((travel[1:] - travel[:-1]) / allowed).clip(1, 8).astype(int)
        counts[parameter[1:] - parameter[:-1] < 1e-13 * end] = 1
        if counts.max() <= 1:
            break
        parameter, is_new = subdivide(parameter, counts), np.ones(counts.sum() + 1, dtype=bool)
        is_new[0] = is_new[counts.cumsum()] = False
        q, travelled = motion(parameter[is_new])
        known = np.zeros(len(parameter), dtype=int)
        known[1:] = np.arange(1, len(counts) + 1).repeat(counts)
        travel, distance, pair = travel[known], distance[known], pair[known]
        travel[is_new], (distance[is_new], pair[is_new]) = travelled, proximity.along(q)
    return SweptCheck(parameter, distance, pair, breached)


def alone(
    cell: Cell, arm: int, path: JointPath, travel: Callable[[Array], Array], others: Array | None = None
) -> Motion:
    """One arm along its path, as a function of s, while the others stand at the stacked positions ``others``."""

    def motion(s: Array) -> tuple[Array, Array]:
        q = np.full((len(s), cell.dof), 0.0 if others is None else others)
        q[:, cell.slices[arm]] = path(s)
        return q, travel(s)

    return motion
