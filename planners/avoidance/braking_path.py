"""Where parts would come nearest if the arms braked now, along the straight line q + λ·stop for λ from 0 to 1."""

import math
from collections import deque

import numpy as np

from sim.arrays import Array
from sim.geometry.two_stage import Scene, measure, place_parts, within
from sim.jit import inner, kernel
from sim.model.chain import place_bodies
from sim.proximity import Proximity, distance_gradient

_SPACING = 0.06
_MOST_SAMPLES = 24
_REFINEMENTS = 4
_MOST_ROWS = 256
_REMEMBERED_STEPS = 3


class BrakingPath:
    def __init__(self, proximity: Proximity) -> None:
        self.proximity = proximity
        dof = proximity.cell.dof
        self._rows = np.empty((_MOST_ROWS + 1, 2 + dof))
        self._recent: deque[Array] = deque(maxlen=_REMEMBERED_STEPS)
        self._previous, self._q = np.empty((2, len(proximity.pairs))), np.empty(dof)

    def approaches(self, q: Array, stop: Array, travel: float, ceiling: float) -> tuple[Array, Array, Array]:
        """λ, distance and gradient for each pair under ``ceiling`` at either end, or at a least distance between.

        ``travel`` bounds how far any two points close along the line.
        """
        samples = min(math.ceil(travel / _SPACING), _MOST_SAMPLES)
        proximity, reach = self.proximity, ceiling + 0.75 * travel / max(samples, 1)
        world = (proximity.cell.chain, proximity.scene, proximity.pairs)
        count = _scan(*world, q, stop, max(samples, 1), ceiling, reach, self._q, self._previous, self._rows)
        fresh = self._rows[:count]
        # Between parallel faces the witness points jump from end to end. Last steps' rows keep both ends in view.
        rows = np.concatenate([fresh, *self._recent])
        old, shares, gradients = rows[count:], rows[:, 0], rows[:, 2:]
        moved = gradients @ q + shares * (gradients @ stop)
        kept = fresh.copy()
        kept[:, 1] -= moved[:count]
        self._recent.append(kept)
        old[:, 1] += moved[count:]
        return shares, rows[:, 1], gradients


@inner
def _place(chain: Array, scene: Scene, q: Array, stop: Array, share: float, scratch: Array) -> None:
    for joint in range(len(q)):
        scratch[joint] = q[joint] + share * stop[joint]
    place_bodies(chain, scratch, scene[3])


@inner
def _fill(chain: Array, scene: Scene, pairs: Array, index: int, stop: Array, share: float, row: Array) -> float:
    """Writes a pair's last measurement into ``row``, and returns the distance's slope along the line."""
    row[0], row[1] = share, pairs[index]["distance"]
    distance_gradient(chain, scene, pairs[index], row[2:])
    slope = 0.0
    for joint in range(len(stop)):
        slope += row[2 + joint] * stop[joint]
    return slope


@kernel
def _scan(
    chain: Array,
    scene: Scene,
    pairs: Array,
    q: Array,
    stop: Array,
    samples: int,
    ceiling: float,
    reach: float,
    scratch: Array,
    previous: Array,
    rows: Array,
) -> int:
    count = 0
    previous[:] = 0.0
    for sample in range(samples + 1):
        share = sample / samples
        _place(chain, scene, q, stop, share, scratch)
        place_parts(scene)
        for index in range(len(pairs)):
            d0, slope0, slope1 = previous[0, index], previous[1, index], 0.0
            if within(scene, pairs[index], reach):
                slope1 = _fill(chain, scene, pairs, index, stop, share, rows[count])
                if rows[count, 1] < ceiling and (sample == 0 or sample == samples):
                    count = min(count + 1, _MOST_ROWS)
            d1 = pairs[index]["distance"]
            previous[0, index], previous[1, index] = d1, slope1
            if not slope0 < 0.0 < slope1:
                continue
            # The distance turned between two samples. Its tangents there meet near the turn, and below it.
            low, middle, high = share - 1.0 / samples, share, share
            for _ in range(_REFINEMENTS):
                step = min(max((d1 - d0 - slope1 * (high - low)) / (slope0 - slope1), 0.0), high - low)
                if d0 + slope0 * step > ceiling:
                    break
                middle = low + step
                _place(chain, scene, q, stop, middle, scratch)
                distance = measure(scene, pairs[index], -math.inf, math.inf)
                slope = _fill(chain, scene, pairs, index, stop, middle, rows[count])
                if slope < 0.0:
                    low, d0, slope0 = middle, distance, slope
                else:
                    high, d1, slope1 = middle, distance, slope
            else:
                count = min(count + 1, _MOST_ROWS)
            if middle != share:
                _place(chain, scene, q, stop, share, scratch)
    return count
