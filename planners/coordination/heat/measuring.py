"""The heat of a planned motion, and what each arm's motors can sustain."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planners.program import find_steady_window
from planners.timing.legs import ProgramTiming
from sim.arrays import Array
from sim.motion.path_dynamics import compute_torques
from sim.motion.trajectory import TimeLaw

_STEP, _FEWEST_SAMPLES, _MOST_SAMPLES = 1e-3, 4000, 200_000


class Ratings(NamedTuple):
    """(joints,) each: the ``weights`` of the squared torques in the heat, and the most ``rms`` torque to plan for."""

    weights: Array
    rms: Array


def list_ratings(timing: ProgramTiming, torque_margin: float) -> Ratings:
    """For a joint with no torque limit, the peak of its fastest motion stands in."""
    assert timing.bare is not None
    limits = timing.bare.limits
    sizes = np.abs(limits.torque).min(axis=0)
    if np.isinf(sizes).any():
        cycle = timing.duration / timing.path.cycles
        peaks = np.abs(_sample_torques(timing, timing.law, 0.0, cycle)).max(axis=0)
        sizes = np.where(np.isinf(sizes), np.maximum(peaks, 1e-3 * peaks.max() + 1e-9), sizes)
    return Ratings(1 / sizes**2, limits.rms_torque * (1 - torque_margin))


def measure_mean_squares(timings: Sequence[ProgramTiming], laws: Sequence[TimeLaw]) -> list[Array]:
    """Return each arm's (joints,) mean squared torques: over its steady cycles, or else over the whole motion."""
    duration = max(law.duration for law in laws)
    return [
        (_sample_torques(timing, law, *find_steady_window(law, timing.path.cycles, duration)) ** 2).mean(axis=0)
        for timing, law in zip(timings, laws, strict=True)
    ]


def _sample_torques(timing: ProgramTiming, law: TimeLaw, begin: float, end: float) -> Array:
    assert timing.bare is not None
    count = int(np.clip((end - begin) / _STEP, _FEWEST_SAMPLES, _MOST_SAMPLES))
    t, motion = begin + (end - begin) * (np.arange(count) + 0.5) / count, replace(timing, law=law)
    _, _, q, v, a = motion.at(t)
    return compute_torques(timing.bare, q, v, a) + motion.load_torques(t)
