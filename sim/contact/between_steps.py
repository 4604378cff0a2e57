"""The minimum distance between the engine's steps, by conservative advancement.

Within a step the engine moves every joint at a constant speed. A pair that is d apart cannot come nearer than a level
until its points have travelled d − level, so it is next looked at only then. Most pairs skip most steps.
"""

import math
from typing import NamedTuple

import numpy as np

from sim.arrays import Array, Record
from sim.geometry.two_stage import Scene, cylinder_bound, measure, place_parts, sphere_bound
from sim.jit import inner, kernel
from sim.model.chain import place_bodies
from sim.motion.travel import lever_arms
from sim.proximity import Nearest, Proximity

TOLERANCE = 1e-4
"""Metres. The minimum distance between steps is found to within this."""
_SHORTEST_ADVANCE = 1e-6
"""Metres, so the deepest overlap that could pass unseen."""
_LOOKS_IN_CONTACT = 32


class _Steps(NamedTuple):
    """Rows of ``q``; then for each step, each body's ``travel`` in metres and whether it is ``touching``."""

    q: Array
    travel: Array
    touching: Array


class BetweenSteps:
    """For a ``proximity``'s pairs. ``stroke`` bounds the size of each joint's position, which matters for slides."""

    def __init__(self, proximity: Proximity, stroke: Array) -> None:
        self.proximity, cell = proximity, proximity.cell
        self._levers = np.zeros((len(cell.chain) + 1, cell.dof))
        for arm, span in enumerate(cell.slices):
            self._levers[cell.body_slices[arm], span] = lever_arms(cell, arm, stroke[span])
        # A payload rides on an arm, so one joint may move both of a pair.
        self.closing_levers = self._levers.max(axis=0) * (2 if cell.payload else 1)
        self._room = 0.0

    def closer(self, q: Array, distance: Array, level: float) -> Nearest:
        """Every contact between rows of ``q``, and whatever is nearer there than ``level``, in metres.

        Each step gets the minimum distance found on the way to the next and its pair, or else infinity and -1.
        ``distance`` is the least at each row. Steps that begin or end in contact are passed over.
        """
        proximity, found = self.proximity, Nearest(np.full(len(q), np.inf), np.full(len(q), -1))
        travel = np.abs(np.diff(q, axis=0)) @ self._levers.T
        touching = (distance[1:] <= 0) | (distance[:-1] <= 0)
        steps = _Steps(np.ascontiguousarray(q), travel, touching)
        room, between = np.zeros(len(proximity.pairs)), np.empty(q.shape[1])
        _advance_all(
            proximity.cell.chain, proximity.scene, proximity.pairs, steps, max(level, 0.0), room, between, found
        )
        return found

    def forget(self) -> None:
        """Call this when the arms are put somewhere else, before `touches_next`."""
        self._room = 0.0

    def touches_next(self, q: Array, move: Array) -> bool:
        """Whether anything would touch if the ``move`` that led to ``q`` were made again. Call it every step."""
        closing = self.closing_levers @ np.abs(move)
        self._room -= closing
        if self._room <= closing:
            self._room = self.proximity.distance(q)
        if self._room > closing:
            return False
        return self.touches_along(q, move)

    def touches_along(self, q: Array, move: Array) -> bool:
        """Whether anything touches on the straight line from ``q`` to ``q + move``."""
        distance = np.array([self.proximity.distance(q), self.proximity.distance(q + move)])
        return bool(distance.min() <= 0 or self.closer(np.array([q, q + move]), distance, 0.0).pair[0] >= 0)


@kernel
def _advance_all(
    chain: Array, scene: Scene, pairs: Array, steps: _Steps, level: float, room: Array, between: Array, found: Nearest
) -> None:
    """``room`` is how far each pair can still go and keep ``level``."""
    parts, (q, travel, touching) = scene.parts, steps
    place_bodies(chain, q[0], scene.poses)
    place_parts(scene)
    for index in range(len(pairs)):
        room[index] = max(sphere_bound(scene, pairs[index]), cylinder_bound(scene, pairs[index])) - level
    for step in range(len(travel)):
        for index in range(len(pairs)):
            pair = pairs[index]
            closing = travel[step, parts[pair["a"]]["body"]] + travel[step, parts[pair["b"]]["body"]]
            gone = max(room[index], 0.0)
            while gone < closing and not touching[step]:
                distance = _distance_at(chain, scene, pair, q[step], q[step + 1], gone / closing, between)
                if distance <= level:
                    level = max(distance - TOLERANCE, 0.0)
                    if distance < found.distance[step]:
                        found.distance[step], found.pair[step] = distance, index
                gone += max(distance - level, _SHORTEST_ADVANCE if distance > 0 else closing / _LOOKS_IN_CONTACT)
                if distance <= 0:
                    gone = min(gone, closing)  # nothing is proved beyond a contact
            room[index] = gone - closing


@inner
def _distance_at(
    chain: Array, scene: Scene, pair: Record, before: Array, after: Array, share: float, between: Array
) -> float:
    for joint in range(len(between)):
        between[joint] = before[joint] + share * (after[joint] - before[joint])
    place_bodies(chain, between, scene.poses)
    return measure(scene, pair, -math.inf, math.inf)
