"""How far along its path a measured arm really is: the s that minimises |q(s) − q|, found by descent."""

from typing import NamedTuple

import numpy as np
from numba import int64

from sim.arrays import Array
from sim.jit import inner, kernel
from sim.motion.path import JointPath, subdivide

_SEGMENTS, _SEGMENTS_A_LEG, _MOST_SEGMENTS = 2048, 128, 200_000
_OFF_THE_PATH = 0.05
"""rad or m."""


def project(path: JointPath, q: Array, expected: Array | None = None) -> Array:
    """For each row of ``q``, in order, the s of the nearest point of the path.

    The search is local, from the last answer and from the ``expected`` s, so that a path which crosses or retraces
    itself is followed on the right pass.
    """
    if not path.moves:
        return np.ones(len(q))
    line = _Polyline.of(path)
    if expected is None:
        return _follow_line(line, q, np.full(len(q), -1), np.zeros(len(q), dtype=int))
    # Where the path stands still, an arm that is there is as far on as it should be.
    should_stand = ~path(expected, 1).any(axis=1)
    is_there = should_stand & (np.abs(q - path(expected)).max(axis=1) < _OFF_THE_PATH)
    # The ways into such a place and out of it are often one line. So only time tells on which of them an arm is.
    sets_off = np.append(line.begins, 1.0)[np.searchsorted(line.begins, expected)]
    passed = np.minimum(np.maximum.accumulate(np.where(is_there, sets_off, 0.0)), expected)
    not_reached = np.minimum.accumulate(np.where(should_stand, expected, 1.0)[::-1])[::-1]
    found = _follow_line(line, q, np.searchsorted(line.ends[:-1], expected), np.searchsorted(line.begins, passed))
    return np.where(is_there, expected, found.clip(passed, np.maximum(not_reached, passed)))


class Odometer:
    """Finds an arm on its ``path`` as it goes."""

    def __init__(self, path: JointPath) -> None:
        self._line = _Polyline.of(path)

    def behind(self, s: float, q: Array) -> float:
        """Where an arm at ``q`` is that should be at ``s``: never beyond that, and 0 if it is not near the path."""
        return _project_behind(self._line, s, q)


class _Polyline(NamedTuple):
    """Its ``points``, and the s at which each segment ``begins`` and ``ends``. It skips where the path stands still."""

    points: Array
    begins: Array
    ends: Array

    @classmethod
    def of(cls, path: JointPath) -> "_Polyline":
        count = np.clip(_SEGMENTS_A_LEG * len(path.stops), _SEGMENTS, _MOST_SEGMENTS)
        nodes = subdivide(path.knots, np.ceil(np.diff(path.knots) * count).astype(int))
        moves = path((nodes[1:] + nodes[:-1]) / 2, 1).any(axis=1) | (not path.moves)
        begins, ends = nodes[:-1][moves], nodes[1:][moves]
        return cls(path(np.append(begins, ends[-1])), begins, ends)


def _follow_line(line: _Polyline, q: Array, hints: Array, firsts: Array) -> Array:
    """For each row: the segment that the arm is expected on, or else -1; and the first that it may be on."""
    places = np.empty(len(q))
    _follow(line.points, np.ascontiguousarray(q), hints, firsts, places)
    segments = places.astype(int).clip(max=len(line.ends) - 1)
    return line.begins[segments] + (places - segments) * (line.ends - line.begins)[segments]


@inner
def _project_onto_segment(points: Array, segment: int, q: Array) -> tuple[float, float]:
    """The distance to a segment, and the place on the polyline."""
    along = length = distance = 0.0
    for joint in range(len(q)):
        edge = points[segment + 1, joint] - points[segment, joint]
        along += edge * (q[joint] - points[segment, joint])
        length += edge * edge
    share = min(max(along / length, 0.0), 1.0) if length > 0.0 else 0.0
    for joint in range(len(q)):
        distance += ((1 - share) * points[segment, joint] + share * points[segment + 1, joint] - q[joint]) ** 2
    return distance**0.5, segment + share


@inner
def _descend(points: Array, segment: int, q: Array, first: int) -> tuple[float, float]:
    """From a segment to the nearest that can be reached downhill, but to none before the ``first``."""
    segment = min(max(segment, first), len(points) - 2)
    best, place = _project_onto_segment(points, segment, q)
    for step in (1, -1):
        while first <= segment + step < len(points) - 1:
            distance, other = _project_onto_segment(points, segment + step, q)
            if distance >= best:
                break
            best, place, segment = distance, other, segment + step
    return best, place


@kernel
def _follow(points: Array, q: Array, hints: Array, firsts: Array, places: Array) -> None:
    place = 0.0
    for step in range(len(q)):
        distance, place = _descend(points, int(place), q[step], firsts[step])
        if hints[step] >= 0:
            hinted, other = _descend(points, hints[step], q[step], firsts[step])
            if hinted <= 1.1 * distance + 1e-5:  # on a retraced path both are as near, and the plan decides
                place = other
        places[step] = place


@kernel
def _project_behind(line: _Polyline, s: float, q: Array) -> float:
    last = len(line.ends) - 1
    distance, place = _descend(line.points, min(int(np.searchsorted(line.ends, s)), last), q, int64(0))
    segment = min(int(place), last)
    found = line.begins[segment] + (place - segment) * (line.ends[segment] - line.begins[segment])
    return min(found, s) if distance < _OFF_THE_PATH else 0.0
