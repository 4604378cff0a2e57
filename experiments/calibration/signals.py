"""From a log as it was recorded to evenly spaced, smooth motion."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import butter, sosfiltfilt, welch

from experiments.calibration.settings import SIGNALS
from experiments.formats.recording import Picks
from experiments.formats.torque_logs import Signal, read_signals, sort_by_time
from sim import Arm, InputError
from sim.arrays import Array, finite_array
from sim.errors import located, note

_LEAST_SAMPLES = 50


@dataclass(frozen=True, eq=False)
class TorqueLog:
    """What a robot measured, for `identify`. The times need not be evenly spaced.

    Args:
        t: (samples,) rising, in seconds.
        q: (samples, joints) positions in rad or m, in the order of the arm's joints.
        tau: (samples, joints) the motors' torques at the joints, in N·m or N.
        v: (samples, joints) speeds in rad/s or m/s, if they were measured.
        name: what messages call it.
    """

    t: ArrayLike
    q: ArrayLike
    tau: ArrayLike
    v: ArrayLike | None = None
    name: str = "the log"


class Piece(NamedTuple):
    """An unbroken stretch of the log with this ``name``, sampled every ``dt`` seconds from ``start``."""

    name: str
    start: float
    dt: float
    q: Array
    v: Array | None
    tau: Array

    def cut(self, rows: slice) -> "Piece":
        v, start = None if self.v is None else self.v[rows], self.start + self.dt * (rows.start or 0)
        return self._replace(start=start, q=self.q[rows], v=v, tau=self.tau[rows])


class Motion(NamedTuple):
    """A `Piece` with smooth derivatives. ``tau`` is as measured. ``moves`` is False where a joint nearly stands."""

    name: str
    t: Array
    q: Array
    v: Array
    a: Array
    tau: Array
    moves: Array

    @property
    def dt(self) -> float:
        return float(self.t[1] - self.t[0])

    def select_inner_rows(self, cutoff: float) -> slice:
        """Return all but the first and the last period of the ``cutoff``, where the filters are unsure."""
        edge = math.ceil(1 / (cutoff * self.dt))
        return slice(edge, max(len(self.t) - edge, edge))


def read_torque_log(
    file: Path, arm: Arm, columns: Picks | None, unit: str | None, torque_constants: Array | None
) -> TorqueLog:
    positions, speeds, torques, are_currents = read_signals(file, arm.joints, columns, torque_constants is not None)
    if are_currents and torque_constants is None:
        raise InputError(f"{file} has currents, and no torques. Give each joint's N·m/A with --torque-constants")
    assert positions.times is not None
    factors = positions.factors(unit, ~arm.prismatic)
    t, q = sort_by_time(Signal(positions.times.seconds, positions.values * factors))
    if repeated := len(positions.values) - len(t):
        note(f"{file.name}: {repeated} rows have the time of another, and are left out")
    tau = _interpolate(t, *sort_by_time(torques)) * (1.0 if torque_constants is None else torque_constants)
    return TorqueLog(t, q, tau, None if speeds is None else _interpolate(t, *sort_by_time(speeds)) * factors, file.name)


def check_log(log: TorqueLog, arm: Arm) -> TorqueLog:
    """Return it with arrays of the right shapes, and with whole turns taken out of continuous joints."""
    with located(log.name):
        t = finite_array(log.t, "t", (None,))
        q, tau = (finite_array(values, name, (len(t), arm.dof)) for name, values in (("q", log.q), ("tau", log.tau)))
        v = None if log.v is None else finite_array(log.v, "v", q.shape)
        if len(t) < _LEAST_SAMPLES or not (np.diff(t) > 0).all():
            raise InputError(f"it needs {_LEAST_SAMPLES} samples or more, with rising times. It has {len(t)}")
        if (usual := np.median(np.diff(t))) > SIGNALS.longest_step:
            raise InputError(
                f"its samples are {usual:.3g} s apart, which is too far to tell accelerations. Check that the times "
                f"are in seconds, or record at {1 / SIGNALS.longest_step:.0f} Hz or more"
            )
    q = np.where(arm.continuous, np.unwrap(q, axis=0), q)
    return replace(log, t=t - t[0], q=q, tau=tau, v=v if v is not None and v.any() else None)


def split_evenly(log: TorqueLog) -> Iterator[Piece]:
    """Resample a checked log. It is split at gaps, and into pieces that fit in memory."""
    t, q, tau = (np.asarray(values) for values in (log.t, log.q, log.tau))
    usual = float(np.median(np.diff(t)))
    gaps = np.flatnonzero(np.diff(t) > max(SIGNALS.longest_gap, 10 * usual)) + 1
    if len(gaps):
        note(f"{log.name}: it has {len(gaps)} gaps in time, and the stretches between them are used apart")
    for rows in np.split(np.arange(len(t)), gaps):
        if len(rows) >= _LEAST_SAMPLES:
            grid, dt = np.linspace(t[rows[0]], t[rows[-1]], len(rows), retstep=True)
            for times in np.array_split(grid, math.ceil(len(grid) / SIGNALS.longest_piece)):
                v = None if log.v is None else _interpolate(times, t, np.asarray(log.v))
                yield Piece(log.name, times[0], float(dt), _interpolate(times, t, q), v, _interpolate(times, t, tau))


def choose_cutoff(pieces: Sequence[Piece]) -> float:
    """Return the frequency in Hz up to which the torques are compared: a few times that of the motion itself."""
    bandwidths = []
    for piece in pieces:
        speeds = np.gradient(filter_low(piece.q, SIGNALS.highest_cutoff / 2, piece.dt), piece.dt, axis=0)
        frequencies, power = welch(speeds, 1 / piece.dt, nperseg=min(len(speeds), round(8 / piece.dt)), axis=0)
        total = power.sum(axis=1).cumsum()
        bandwidths.append(frequencies[np.searchsorted(total, 0.99 * total[-1])])
    wanted = np.clip(SIGNALS.cutoff_ratio * max(bandwidths), SIGNALS.lowest_cutoff, SIGNALS.highest_cutoff)
    return float(f"{min(wanted, *(0.2 / piece.dt for piece in pieces)):.2g}")


def filter_low(values: Array, cutoff: float, dt: float) -> Array:
    """A fourth-order Butterworth filter, forwards and backwards along the first axis."""
    sections = butter(4, min(cutoff, 0.45 / dt), fs=1 / dt, output="sos")
    return sosfiltfilt(sections, values, axis=0, padlen=min(len(values) - 1, round(3 / (cutoff * dt))))


def differentiate(piece: Piece, cutoff: float, arm: Arm) -> Motion:
    """The filter here is wider than the ``cutoff``, since the torques that follow from this motion get that one."""
    dt, wider = piece.dt, 2 * cutoff
    q = filter_low(piece.q, wider, dt)
    v = np.gradient(q, dt, axis=0)
    if piece.v is not None:
        # Measured speeds suffer less from uneven stamps, but often lag the positions by part of a sample.
        measured = filter_low(piece.v, wider, dt)
        change = np.gradient(measured, dt, axis=0)
        slow, difference = (filter_low(one, cutoff / 2, dt) for one in (change, v - measured))
        v = measured + change * np.clip((slow * difference).sum() / ((slow**2).sum() + 1e-300), -dt, dt)
    threshold = SIGNALS.standing_speed * np.where(arm.prismatic, 0.1, 1.0)
    t = piece.start + dt * np.arange(len(q))
    return Motion(piece.name, t, q, v, np.gradient(v, dt, axis=0), piece.tau, np.abs(v) > threshold)


def _interpolate(wanted: Array, t: Array, values: Array) -> Array:
    return np.column_stack([np.interp(wanted, t, column) for column in values.T])
