"""Where parts would come nearest if the arms braked now, along the straight line q + λ·stop for λ from 0 to 1."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from sim.arrays import Array, Record
from sim.geometry.two_stage import Scene, measure, measure_next_wall, place_parts, within
from sim.jit import inner, kernel
from sim.model.chain import place_bodies
from sim.proximity import Proximity, distance_gradient

_SPACING = 0.06
_MOST_SAMPLES = 24
_REFINEMENTS = 4
_MOST_ROWS = 256
_REMEMBERED_STEPS = 3
_SHARE, _DISTANCE, _GRADIENT = range(3)
"""Where each of the `Approaches` begins in a row."""


class Approaches(NamedTuple):
    """For each place where two parts are near on the line: its λ, their ``distance``, and that one's gradient in q."""

    share: Array
    distance: Array
    gradient: Array


class _Line(NamedTuple):
    """q + λ·``stop``, with room for a ``point`` on it."""

    q: Array
    stop: Array
    point: Array


class BrakingPath:
    def __init__(self, proximity: Proximity) -> None:
        self.proximity = proximity
        dof = proximity.cell.dof
        # One array of rows is handed to compiled code, and joined to others, sooner than three.
        self._rows = np.empty((_MOST_ROWS + 1, _GRADIENT + dof))
        self._recent: deque[Array] = deque(maxlen=_REMEMBERED_STEPS)
        self._previous, self._point = np.empty((len(proximity.pairs), 2)), np.empty(dof)

    def approaches(self, q: Array, stop: Array, travel: float, ceiling: float) -> Approaches:
        """Each pair under ``ceiling`` at either end, or at a minimum distance between.

        ``travel`` bounds how far any two points close along the line.
        """
        samples = max(min(math.ceil(travel / _SPACING), _MOST_SAMPLES), 1)
        proximity, reach = self.proximity, ceiling + 0.75 * travel / samples
        chain, scene, pairs = proximity.cell.chain, proximity.scene, proximity.pairs
        count = _scan(
            chain, scene, pairs, _Line(q, stop, self._point), samples, ceiling, reach, self._previous, self._rows
        )
        # Between parallel faces the witness points jump from end to end. Last steps' rows keep both ends in view.
        rows = np.concatenate([self._rows[:count], *self._recent])
        found = Approaches(rows[:, _SHARE], rows[:, _DISTANCE], rows[:, _GRADIENT:])
        # A row is remembered as a linear function of the place on the line, less its value here.
        linear_part = found.gradient @ q + found.share * (found.gradient @ stop)
        fresh = rows[:count].copy()
        fresh[:, _DISTANCE] -= linear_part[:count]
        self._recent.append(fresh)
        found.distance[count:] += linear_part[count:]
        return found


@inner
def _place(chain: Array, scene: Scene, line: _Line, share: float) -> None:
    for joint in range(len(line.q)):
        line.point[joint] = line.q[joint] + share * line.stop[joint]
    place_bodies(chain, line.point, scene.poses)


@inner
def _fill(chain: Array, scene: Scene, pair: Record, line: _Line, share: float, row: Array) -> float:
    """Writes a pair's last measurement into ``row``, and returns the distance's slope along the line."""
    row[_SHARE], row[_DISTANCE] = share, pair["distance"]
    distance_gradient(chain, scene, pair, row[_GRADIENT:])
    slope = 0.0
    for joint in range(len(line.stop)):
        slope += row[_GRADIENT + joint] * line.stop[joint]
    return slope


@kernel
def _scan(
    chain: Array,
    scene: Scene,
    pairs: Array,
    line: _Line,
    samples: int,
    ceiling: float,
    reach: float,
    previous: Array,
    rows: Array,
) -> int:
    """Fills ``rows`` and counts them. ``previous`` is room for each pair's distance and slope at the last sample."""
    count = 0
    previous[:] = 0.0
    for sample in range(samples + 1):
        share = sample / samples
        _place(chain, scene, line, share)
        place_parts(scene)
        for index in range(len(pairs)):
            pair = pairs[index]
            d0, slope0, slope1 = previous[index, 0], previous[index, 1], 0.0
            is_near, d1 = within(scene, pair, reach), pair["distance"]
            if is_near:
                slope1 = _fill(chain, scene, pair, line, share, rows[count])
                if d1 < ceiling and (sample == 0 or sample == samples):
                    count = min(count + 1, _MOST_ROWS)
                    while measure_next_wall(scene, pair, ceiling):
                        _fill(chain, scene, pair, line, share, rows[count])
                        count = min(count + 1, _MOST_ROWS)
                    pair["distance"] = d1
            previous[index, 0], previous[index, 1] = d1, slope1
            if not slope0 < 0.0 < slope1:
                continue
            # The distance turned between two samples. Its tangents there meet near the turn, and below it.
            low, middle, high = share - 1.0 / samples, share, share
            for _ in range(_REFINEMENTS):
                step = min(max((d1 - d0 - slope1 * (high - low)) / (slope0 - slope1), 0.0), high - low)
                if d0 + slope0 * step > ceiling:
                    break
                middle = low + step
                _place(chain, scene, line, middle)
                distance = measure(scene, pair, -math.inf, math.inf)
                slope = _fill(chain, scene, pair, line, middle, rows[count])
                if slope < 0.0:
                    low, d0, slope0 = middle, distance, slope
                else:
                    high, d1, slope1 = middle, distance, slope
            else:
                count = min(count + 1, _MOST_ROWS)
            if middle != share:
                _place(chain, scene, line, share)
    return count
