"""Tells an engine when it needs the meshes that collide as triangles.

Both engines take longer over each step the more triangles there are, even if nothing is near them. So they are given
the triangles only from the step in which something overlaps them, until it has moved away again.
"""

from collections.abc import Sequence

import numpy as np

from sim.arrays import Array
from sim.contact.between_steps import BetweenSteps
from sim.contact.handling import SINKING, PartScene, pairs_of
from sim.model.cell import Cell
from sim.model.workpiece import AT_REST, Posed
from sim.proximity import Proximity, moving_pairs

_AWAY = 0.01
"""Metres."""


def has_triangles(cell: Cell) -> bool:
    solids = [*(part.convex for part in cell.parts), *(hull for part in cell.workpieces for hull in part.hulls)]
    return any(solid.collides_as_triangles for solid in solids)


class TriangleGate:
    def __init__(self, cell: Cell) -> None:
        self._cell, self._stroke = cell, np.concatenate([np.abs(arm.sampling_range).max(axis=0) for arm in cell.arms])
        self._links = Proximity(cell, _select_triangle_pairs(cell, moving_pairs(cell)))
        self._is_open, self._last = False, np.zeros(cell.dof)
        self.watch_parts([])

    def watch_parts(self, posed: Sequence[Posed]) -> None:
        """Call this whenever a part changes hands."""
        scene, pairs = PartScene(self._cell, posed), []
        for index, (_, holder, _) in enumerate(posed):
            arms = [arm for arm in range(len(self._cell.arms)) if arm != holder]
            others = [solid for arm in arms for solid in scene.hand_and_others(index, arm)[1]]
            if holder != AT_REST:
                others += [solid for own in scene.fixed(index).values() for solid in own]
            pairs += pairs_of(scene.solids[index], others)
        self._parts = Proximity(scene.cell, _select_triangle_pairs(scene.cell, pairs))
        self._levers, self._room = BetweenSteps(self._parts, self._stroke).closing_levers, 0.0

    def is_open(self, q: Array) -> bool:
        """Whether the engine needs the triangles in a step that begins at the (dof,) positions ``q``."""
        self._room -= self._levers @ np.abs(q - self._last)
        self._last = q
        if self._room <= 0:
            distance = min(self._links.distance(q), self._parts.distance(q) + SINKING)
            self._is_open = distance <= (_AWAY if self._is_open else 0.0)
            self._room = _AWAY - distance if self._is_open else distance
        return self._is_open


def _select_triangle_pairs(cell: Cell, pairs: Sequence[tuple[int, int]]) -> list[tuple[int, int]]:
    return [pair for pair in pairs if any(cell.parts[index].convex.collides_as_triangles for index in pair)]
