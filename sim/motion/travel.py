"""Bounds on how far an arm's points can move along a path. They carry a clearance across the gaps between samples.

A point that is at most rⱼ from the axis of each joint j that carries it moves at most Σ rⱼ·|Δqⱼ| (Schwarzer, Saha and
Latombe, 2005).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sim.arrays import Array
from sim.model.cell import Cell
from sim.motion.path import JointPath, subdivide

_INTERVALS = 256


@dataclass(frozen=True, eq=False)
class TravelBound:
    """Cumulative metres at the nodes ``s``: a column for each body, and ``total`` for the arm as a whole.

    Between any two values of s, no point moves further than the linear interpolant grows.
    """

    s: Array
    bodies: Array
    total: Array
    joints: Array
    """nodes × bodies: how far each body's own joint has moved, there and back alike."""
    levers: Array
    """bodies × bodies: the most that the first's points move for a unit of the second's own joint."""

    def __call__(self, s: Array) -> Array:
        return np.interp(s, self.s, self.total)

    def place(self, metres: Array) -> Array:
        """The s at which the arm has travelled so far."""
        return np.interp(metres, self.total, self.s)

    def between(self, a: int, b: int) -> Callable[[Array], Array]:
        """The same bound on how far two of the arm's bodies close, to which joints that move both add nothing.

        Body -1 is its base.
        """
        levers = np.vstack([self.levers, np.zeros(len(self.levers))])[[a, b]]
        moves_both = (levers > 0).all(axis=0)
        closing = self.joints @ np.where(moves_both, 0, levers.sum(axis=0))
        return lambda s: np.interp(s, self.s, closing)


def travel_along(cell: Cell, arm: int, path: JointPath) -> TravelBound:
    s = subdivide(path.knots, np.ceil(np.diff(path.knots) * _INTERVALS).astype(int))
    rates = np.abs(path.envelope(s, 1)).max(axis=0)
    stroke = np.abs(path.envelope(s)).max(axis=(0, 1))
    levers, gears = _body_levers(cell, arm, stroke), np.abs(cell.arms[arm].dynamics.coupling)
    moves = np.vstack([np.zeros(path.dof), rates * np.diff(s)[:, None]]) @ gears.T
    steps = moves @ levers.T
    # The tiny slope keeps the total invertible where the arm stands still.
    total = np.cumsum(steps.max(axis=1)) + 1e-9 * s
    return TravelBound(s, np.cumsum(steps, axis=0), total, np.cumsum(moves, axis=0), levers)


def lever_arms(cell: Cell, arm: int, stroke: Array) -> Array:
    """bodies × joints: the most that a body's points move for a unit of each joint, in any pose.

    ``stroke`` bounds the size of each prismatic joint's position.
    """
    return _body_levers(cell, arm, stroke) @ np.abs(cell.arms[arm].dynamics.coupling)


def _body_levers(cell: Cell, arm: int, stroke: Array) -> Array:
    chain, first = cell.arms[arm].chain, cell.body_slices[arm].start
    levers = np.zeros((len(chain), len(chain)))
    for part in cell.parts:
        if first <= part.body < first + len(chain):
            own = body = part.body - first
            points, spread = part.convex.points, part.convex.radius
            while body >= 0:
                joint = chain[body]
                lever = 1.0 if joint["prismatic"] else np.linalg.norm(points[:, :2], axis=1).max() + spread
                levers[own, body] = max(levers[own, body], lever)
                # Seen from the parent, each point sweeps a circle about this joint's axis, or a line along it.
                if joint["prismatic"]:
                    spread += abs(joint["gear"]) * stroke[joint["column"]]
                else:
                    points, spread = points * (0, 0, 1), lever
                points = points @ joint["placement"][:3] + joint["placement"][3]
                body = joint["parent"]
    return levers
