"""Proves a clearance along a whole motion, between the samples too.

If two samples are d₁ and d₂ from contact and no point can travel further than L between them, the distance between
them never falls below (d₁ + d₂ − L)/2. Intervals are split until that settles each one.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sim.arrays import Array, runs
from sim.errors import InfeasibleError, warn
from sim.model.cell import Cell
from sim.motion.path import JointPath, subdivide
from sim.motion.travel import Travel, travel_along
from sim.proximity import Proximity, moving_pairs, self_pairs

RESOLUTION = 2e-5
"""Metres. A motion that comes within this of its clearance counts as breaking it, so that every proof ends."""
_BREACH_STEP = 2e-3
_FIRST_SAMPLES = 33

Motion = Callable[[Array], tuple[Array, Array]]
"""From values of a parameter: the cell's joint positions, and the cumulative bound on travel."""


@dataclass(frozen=True, eq=False)
class Survey:
    """Samples along a motion. If none is ``breached``, the clearance holds everywhere."""

    parameter: Array
    distance: Array
    pair: Array
    breached: Array


def survey(proximity: Proximity, motion: Motion, end: float, clearance: float) -> Survey:
    """Samples ``motion`` from 0 to ``end``, as finely as a proof or a clear picture of each breach needs."""
    parameter, travel, distance, pair = np.empty(0), np.empty(0), np.empty(0), np.empty(0, dtype=int)
    new = np.linspace(0, end, _FIRST_SAMPLES)
    while len(new):
        q, travelled = motion(new)
        order = np.argsort(np.concatenate([parameter, new]), kind="stable")
        found = zip((parameter, travel, distance, pair), (new, travelled, *proximity.along(q)), strict=True)
        parameter, travel, distance, pair = (np.concatenate(both)[order] for both in found)
        room = distance - clearance
        breached = room < RESOLUTION
        allowed = np.where(breached[1:] | breached[:-1], _BREACH_STEP, 0) + np.abs(room[1:]) + np.abs(room[:-1])
        counts = np.clip(np.ceil(np.diff(travel) / allowed), 1, 8).astype(int)
        counts[np.diff(parameter) < 1e-13 * end] = 1
        new = np.setdiff1d(subdivide(parameter, counts), parameter) if counts.max() > 1 else np.empty(0)
    return Survey(parameter, distance, pair, breached)


def alone(cell: Cell, arm: int, path: JointPath, travel: Travel, others: Array | None = None) -> Motion:
    """One arm along its path, as a function of s, while the others stand at the stacked positions ``others``."""

    def motion(s: Array) -> tuple[Array, Array]:
        q = np.tile(np.zeros(cell.dof) if others is None else others, (len(s), 1))
        q[:, cell.slices[arm]] = path(s)
        return q, travel(s)

    return motion


def gap_in_words(distance: float, clearance: float) -> str:
    """Goes between two names: "A ... B"."""
    if distance <= 0:
        return "runs into"
    return f"comes within {1000 * distance:.1f} mm (the clearance is {1000 * clearance:g} mm) of"


def require_clear_of_obstacles(cell: Cell, arm: int, path: JointPath, travel: Travel, clearance: float) -> None:
    pairs = [(i, j) for i, j in moving_pairs(cell) if (cell.parts[i].arm, cell.parts[j].arm) == (arm, -1)]
    if not pairs:
        return
    proximity = Proximity(cell, pairs)
    found = survey(proximity, alone(cell, arm, path, travel), 1.0, clearance)
    for breach in runs(found.breached):
        worst = breach.start + int(found.distance[breach].argmin())
        link, obstacle = proximity.labels(found.pair[worst])
        first, last = found.parameter[breach][[0, -1]]
        raise InfeasibleError(
            f"the path of arm '{cell.arms[arm].name}' is blocked by obstacle '{obstacle}' from s = {first:.3f} to "
            f"{last:.3f}: {link} {gap_in_words(found.distance[worst], clearance)} it "
            f"{path.place(found.parameter[worst])}. No timing can help: move the path or the obstacle"
        )


def warn_of_self_contact(cell: Cell, arm: int, path: JointPath) -> None:
    if not (pairs := self_pairs(cell, arm)):
        return
    proximity = Proximity(cell, pairs)
    found = survey(proximity, alone(cell, arm, path, travel_along(cell, arm, path)), 1.0, 0.0)
    if found.breached.any():
        first = int(found.breached.argmax())
        a, b = proximity.labels(found.pair[first])
        warn(
            f"arm '{cell.arms[arm].name}' touches itself: {a} meets {b} {path.place(found.parameter[first])}. "
            "That is by their convex shapes, and the engine lets an arm pass through itself"
        )
