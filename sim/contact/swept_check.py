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
    parameter, travel, distance, pair = np.empty(0), np.empty(0), np.empty(0), np.empty(0, dtype=int)
    new = np.linspace(0, end, _FIRST_SAMPLES)
    while len(new):
        q, travelled = motion(new)
        order = np.argsort(np.concatenate([parameter, new]), kind="stable")
        found = zip((parameter, travel, distance, pair), (new, travelled, *proximity.along(q)), strict=True)
        parameter, travel, distance, pair = (np.concatenate(both)[order] for both in found)
        room = distance - clearance
        breached = room < resolution
        allowed = np.abs(room[1:]) + np.abs(room[:-1])
        allowed += np.select([breached[1:] & breached[:-1], breached[1:] | breached[:-1]], [_BREACH_STEP, edge])
        counts = np.clip(np.ceil(np.diff(travel) / allowed), 1, 8).astype(int)
        counts[np.diff(parameter) < 1e-13 * end] = 1
        new = np.setdiff1d(subdivide(parameter, counts), parameter) if counts.max() > 1 else np.empty(0)
    return SweptCheck(parameter, distance, pair, breached)


def alone(
    cell: Cell, arm: int, path: JointPath, travel: Callable[[Array], Array], others: Array | None = None
) -> Motion:
    """One arm along its path, as a function of s, while the others stand at the stacked positions ``others``."""

    def motion(s: Array) -> tuple[Array, Array]:
        q = np.tile(np.zeros(cell.dof) if others is None else others, (len(s), 1))
        q[:, cell.slices[arm]] = path(s)
        return q, travel(s)

    return motion
