"""Where to put knots along a path."""

from collections.abc import Callable

import numpy as np

from planners.online.stream import Knot, SplineStream
from sim.arrays import Array
from sim.errors import InfeasibleError
from sim.model.arm import Arm
from sim.model.ik import tool_kinematics
from sim.motion.path import JointPath

_MOST_KNOTS = 20_000
_PROBES = np.linspace(0, 1, 33)


def space_knots(count: int, end_ratio: float) -> Array:
    """Evenly spaced values of s, but with the first and last segments ``end_ratio`` times shorter: the paper's s."""
    lengths = np.ones(count - 1)
    lengths[[0, -1]] = 1 / end_ratio
    return np.append(0, lengths.cumsum() / lengths.cumsum()[-1])


def knots_at(path: JointPath, s: Array, duration: float) -> list[Knot]:
    """At constant ṡ, which on a tool line is constant line speed."""
    return [Knot(place * duration, q, place == 1) for place, q in zip(s.tolist(), path(s), strict=True)]


def deviations(arm: Arm, path: JointPath, s: Array, duration: float, stream: SplineStream) -> Array:
    """For each segment, the furthest that the tool gets from where the path has it at the same share of the way."""
    actual = np.vstack([segment(_PROBES) for segment in stream.segments(knots_at(path, s, duration))])
    wanted = path((s[:-1, None] + np.outer(np.diff(s), _PROBES)).ravel())
    gaps = (tool_kinematics(arm, actual).poses - tool_kinematics(arm, wanted).poses)[:, :3, 3]
    return np.linalg.norm(gaps, axis=1).reshape(-1, len(_PROBES)).max(axis=1)


def insert_knots(
    arm: Arm, path: JointPath, s: Array, duration: float, tolerance: float, new_stream: Callable[[], SplineStream]
) -> Array:
    """Taylor's bounded deviation: halves every segment that strays by more than ``tolerance``, until none does."""
    while (straying := 1.01 * deviations(arm, path, s, duration, new_stream()) > tolerance).any():
        if len(s) > _MOST_KNOTS or np.diff(s).min() < 1e-9:
            place = path.place(s[straying.argmax()])
            raise InfeasibleError(f"arm '{arm.name}': no knots keep the tool within {tolerance:g} m {place}")
        s = np.union1d(s, (s[1:] + s[:-1])[straying] / 2)
    return s
