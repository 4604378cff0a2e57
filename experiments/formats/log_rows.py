"""Fixes the rows of a log in which several nodes publish: puts them in time order, and fills in missing joints."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

from sim.arrays import Array
from sim.errors import InputError, listed, note, warn

_MAX_DELAY_BETWEEN_NODES = 5.0
_MAX_DELAY_OF_ONE_JOINT = 0.1
"""Seconds by which a row may come after one with a later stamp. Beyond that, a clock has jumped."""
_MAX_SPLINE_GAP = 0.25
"""Seconds between a joint's samples. Across longer gaps a spline could swing far out, so straight lines are used."""


def complete_rows(file: Path, joints: Sequence[str], values: Array, seconds: Array | None) -> tuple[Array, Array]:
    """Return the indices of the rows that hold any of the joints, in time order, and their values with no gaps.

    ``values`` are rows × joints, with NaN where a row lacks a joint. ``seconds`` are the rows' stamps, if known.
    """
    blank = np.isnan(values)
    for joint in np.flatnonzero(blank.all(axis=0)).tolist():
        raise InputError(f"{file} has no position for joint '{joints[joint]}'")
    rows = np.flatnonzero(~blank.all(axis=1))
    if len(rows) < len(values):
        note(
            f"{file.name}: {len(values) - len(rows)} of its {len(values)} rows have none of the joints, and are skipped"
        )
    if seconds is not None:
        rows = rows[_order_by_stamp(file, seconds[rows], blank[rows])]
    filled, blank = values[rows], blank[rows]
    has_clock = seconds is not None and bool((np.diff(seconds[rows]) >= 0).all())
    clock = seconds[rows] - seconds[rows[0]] if seconds is not None and has_clock else rows.astype(float)
    partial = np.flatnonzero(blank.any(axis=0)).tolist()
    for joint in partial:
        known = ~blank[:, joint]
        filled[~known, joint] = _interpolate(clock[~known], clock[known], filled[known, joint])
    if partial:
        warn(
            f"{file.name}: {int(blank.any(axis=1).sum())} rows lack some of the joints, which are interpolated there: "
            f"{listed([joints[joint] for joint in partial])}"
        )
    return rows, filled


def _order_by_stamp(file: Path, seconds: Array, blank: Array) -> Array:
    """Return the order of the rows. It stays as it is if the stamps go back further than a delay explains."""
    delay = _measure_delay(seconds)
    delay_of_one_joint = max(_measure_delay(seconds[~column]) for column in blank.T)
    if not 0 < delay <= _MAX_DELAY_BETWEEN_NODES or delay_of_one_joint > _MAX_DELAY_OF_ONE_JOINT:
        return np.arange(len(seconds))
    (warn if delay_of_one_joint else note)(
        f"{file.name}: its rows are out of order by up to {1000 * delay:.3g} ms, and are sorted by their stamps"
    )
    return np.argsort(seconds, kind="stable")


def _measure_delay(seconds: Array) -> float:
    return float((np.maximum.accumulate(seconds) - seconds).max())


def _interpolate(wanted: Array, clock: Array, positions: Array) -> Array:
    """Return one joint's positions at the ``wanted`` times, from its samples at the times ``clock``.

    Straight lines would put all of the acceleration at the samples, so a spline is used if they are close together.
    """
    straight, gaps = np.interp(wanted, clock, positions), np.diff(clock)
    if len(clock) < 4 or gaps.max() > _MAX_SPLINE_GAP or gaps.min() <= 0.1 * np.median(gaps):
        return straight
    # The log may be cut in motion, so the spline is continued for up to one gap beyond the joint's own samples.
    curved = CubicSpline(clock, positions)(wanted)
    interval = (np.searchsorted(clock, wanted) - 1).clip(0, len(gaps) - 1)
    is_still = positions[interval] == positions[interval + 1]
    is_far_outside = (clock[0] - wanted.min() > gaps.max()) & (wanted < clock[0])
    is_far_outside |= (wanted.max() - clock[-1] > gaps.max()) & (wanted > clock[-1])
    return np.where(is_still | is_far_outside | np.isin(wanted, clock), straight, curved)
