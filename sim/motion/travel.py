"""Bounds on how far an arm's points can move along a path. They carry a clearance across the gaps between samples.

A point that is at most rⱼ from the axis of each joint j that carries it moves at most Σ rⱼ·|Δqⱼ| (Schwarzer, Saha and
Latombe, 2005).
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sim.arrays import Array
from sim.model.cell import Cell
from sim.model.robots import recognise_robot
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
        closing = self.joints @ relate_levers(self.levers)[a, b]
        return lambda s: np.interp(s, self.s, closing)


@functools.lru_cache(maxsize=16)
def travel_along(cell: Cell, arm: int, path: JointPath) -> TravelBound:
    s = subdivide(path.knots, np.ceil(np.diff(path.knots) * _INTERVALS).astype(int))
    rates = np.abs(path.envelope(s, 1)).max(axis=0)
    slides = cell.arms[arm].chain["prismatic"].any()
    stroke = np.abs(path.envelope(s)).max(axis=(0, 1)) if slides else np.zeros(path.dof)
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


def closing_levers(cell: Cell, arm: int, stroke: Array) -> Array:
    """Likewise for how far two of its bodies close: bodies × bodies × joints. Body -1 is all that is fixed."""
    return relate_levers(_body_levers(cell, arm, stroke)) @ np.abs(cell.arms[arm].dynamics.coupling)


def relate_levers(levers: Array) -> Array:
    """Return (bodies + 1, bodies + 1, bodies): how far each joint closes two bodies. One that moves both does not."""
    with_base = np.vstack([levers, np.zeros(len(levers))])
    first, second = with_base[:, None], with_base[None]
    return np.where((first > 0) & (second > 0), 0.0, first + second)


def _body_levers(cell: Cell, arm: int, stroke: Array) -> Array:
    chain = cell.arms[arm].chain
    robot = recognise_robot(cell, arm).robot
    if not (cell.extends or cell.payload or robot.cell.payload):  # nothing moves but the robot's own links
        cell, arm = robot.cell, robot.arm
    return _levers_for(cell, arm, tuple(np.abs(chain["gear"]) * stroke[chain["column"]] * chain["prismatic"]))


@functools.lru_cache(maxsize=64)
def _levers_for(cell: Cell, arm: int, slides: tuple[float, ...]) -> Array:
    chain, first = cell.arms[arm].chain, cell.body_slices[arm].start
    levers = np.zeros((len(chain), len(chain)))
    if not (parts := [part for part in cell.parts if first <= part.body < first + len(chain)]):
        return levers
    counts = [len(part.convex.points) for part in parts]
    points, spreads = (
        np.concatenate([part.convex.points for part in parts]),
        np.repeat([float(part.convex.radius) for part in parts], counts),
    )
    owners = np.repeat([part.body - first for part in parts], counts)
    frames = owners.copy()  # the body in whose frame each point is
    for body in reversed(range(len(chain))):
        joint, carried = chain[body], (frames == body).nonzero()[0]
        own, placement = points[carried], joint["placement"]
        # Seen from the parent, each point sweeps a circle about this joint's axis, or a line along it.
        if joint["prismatic"]:
            levers[owners[carried], body] = 1.0
            spreads[carried] += slides[body]
        else:
            spreads[carried] += np.hypot(own[:, 0], own[:, 1])
            np.maximum.at(levers[:, body], owners[carried], spreads[carried])
            own[:, :2] = 0.0
        points[carried], frames[carried] = own @ placement[:3] + placement[3], joint["parent"]
    return levers
