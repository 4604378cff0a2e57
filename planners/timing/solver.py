"""Lee and Bien's algorithm 1: the fastest profile along one path, on a grid that refines itself."""

import functools
from dataclasses import dataclass

import numpy as np

from planners.timing.constraints import Constraints
from planners.timing.interval import FASTEST, Table
from planners.timing.sweep import BINDING, EXCESS, FAULT, SLACK, sweep_backward, sweep_forward
from sim.arrays import Array
from sim.errors import InfeasibleError
from sim.motion.path import subdivide
from sim.motion.trajectory import TimeLaw

LIMIT_MARGIN = 1e-4
"""The grid points keep this share of each limit in hand, and the grid is refined until nothing between uses more."""
TIME_TOLERANCE = 1e-3
"""The grid is refined until the slack that it leaves would save no more than about this share of the duration."""
_FIRST_GRID = 160
_PASSES = 40
_SPEED_PASSES = 10
_SHORTEST = 1e-14


@dataclass(frozen=True, eq=False)
class Profile:
    """x = ṡ² at the nodes ``s``. Each interval lies in a ``panel`` and has a ``binding`` 2 × row + side."""

    constraints: Constraints
    table: Table
    s: Array
    x: Array
    panel: Array
    binding: Array

    @functools.cached_property
    def law(self) -> TimeLaw:
        return TimeLaw.from_speeds(self.s, np.sqrt(self.x))


def fastest_profile(constraints: Constraints, x_start: float = 0.0, x_end: float = 0.0) -> Profile:
    """The greatest feasible x(s) that starts at or below ``x_start`` and ends at or below ``x_end``."""
    edges, path = constraints.panels.edges, constraints.panels.path
    table = (edges, constraints.coefficients, constraints.bounds * (1 - LIMIT_MARGIN), constraints.general)
    scratch = np.empty((3, constraints.coefficients.shape[2]))
    s, panel = edges, np.arange(len(edges) - 1)
    caps = np.full(len(s), FASTEST)
    caps[np.searchsorted(s, path.stops)] = 0.0
    caps[0], caps[-1] = x_start, x_end
    counts = np.maximum(np.ceil(np.diff(s) * _FIRST_GRID), 4).astype(int)

    for attempt in range(_PASSES):
        s, panel, caps = subdivide(s, counts), np.repeat(panel, counts), _spread(caps, counts)
        x, audit = caps.copy(), np.empty((4, len(panel)))
        sweep_backward(table, s, panel, x, scratch)
        sweep_forward(table, s, panel, x, scratch, audit)
        speed, length = np.sqrt(x), np.diff(s)
        stalled = speed[1:] + speed[:-1] == 0
        faulty = (audit[FAULT] > LIMIT_MARGIN) | stalled
        if faulty.any():
            overloaded = overload(constraints)
            if attempt >= (3 if overloaded else _PASSES - 2):
                raise InfeasibleError(overloaded or _no_timing(constraints, s, audit, int(faulty.argmax())))
            if not overloaded:
                # Friction can leave an island of forbidden speeds under allowed ones. Stay below it.
                nodes = np.flatnonzero(np.append(faulty, False) | np.append(False, faulty))
                caps[nodes] = 0.7 * x[nodes]
            counts = np.where(faulty, 2, 1) if not overloaded else np.full(len(panel), 3)
            continue

        counts = np.where(audit[EXCESS] > LIMIT_MARGIN, np.ceil(np.sqrt(2 * audit[EXCESS] / LIMIT_MARGIN)), 1)
        seconds = 2 * length / (speed[1:] + speed[:-1])
        loss, allowed = audit[SLACK] * seconds, TIME_TOLERANCE * seconds.sum()
        if loss.sum() > allowed and attempt < _SPEED_PASSES:
            # An interval split in k loses 1/k as much; these k reach the goal with the fewest intervals.
            weight = np.sqrt(loss)
            counts = np.maximum(counts, np.ceil(weight * (weight.sum() / (0.9 * allowed))))
        counts = np.where(length > 64 * _SHORTEST, np.minimum(counts, 64), 1).astype(int)
        if counts.max() == 1:
            return Profile(constraints, table, s, x, panel, audit[BINDING].astype(int))
    raise InfeasibleError(_no_timing(constraints, s, audit, int(audit[EXCESS].argmax())))


def overload(constraints: Constraints) -> str | None:
    """Describes the worst pose, if any, at which standing still is beyond a limit."""
    needed = constraints.holding()
    lower, upper = constraints.bounds[:, : constraints.general]
    limit = np.where(needed < 0, lower, upper)
    sample, row = divmod(int((needed / limit).argmax()), constraints.general)
    if needed[sample, row] / limit[sample, row] < 1 - LIMIT_MARGIN:
        return None
    kind, subject = constraints.labels[row]
    s = constraints.panels.samples
    return (
        f"{subject} needs a {kind} of {abs(needed[sample, row]):.4g} just to hold the pose "
        f"{constraints.panels.path.place(round(s[sample], 12))}, but may use only {abs(limit[sample, row]):.4g}"
    )


def _no_timing(constraints: Constraints, s: Array, audit: Array, interval: int) -> str:
    kind, subject = constraints.labels[int(audit[BINDING, interval]) // 2]
    return f"no timing keeps the {kind} of {subject} within its limit {constraints.panels.path.place(s[interval])}"


def _spread(caps: Array, counts: Array) -> Array:
    """The caps on the subdivided grid: new nodes have none."""
    spread = np.full(counts.sum() + 1, FASTEST)
    spread[0], spread[np.cumsum(counts)] = caps[0], caps[1:]
    return spread
