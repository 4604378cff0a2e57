"""The fastest speed profile along one path: Lee and Bien's algorithm 1, on a grid that refines itself.

    minimise ∫ ds / ṡ    subject to    lower ≤ a(s)·s̈ + b(s)·ṡ² + f(s)·ṡ + c(s) ≤ upper

The unknown is x = ṡ² at the nodes. A backward pass finds the greatest x from which the arm can still brake, and a
forward pass accelerates as hard as that allows, as in Pham and Pham's reachability analysis (TOPP-RA).
"""

import functools
from dataclasses import dataclass

import numpy as np

from planners.timing.constraints import Constraints
from planners.timing.interval import FASTEST, RowArrays
from planners.timing.passes import BINDING, EXCESS, FAULT, SLACK, Audit, backward_pass, forward_pass
from sim.arrays import Array
from sim.errors import InfeasibleError
from sim.motion.path import subdivide
from sim.motion.smooth_law import SmoothLaw
from sim.motion.trajectory import TimeLaw

LIMIT_MARGIN = 1e-4
"""The grid points keep this share of each limit in hand, and the grid is refined until nothing between uses more."""
TIME_TOLERANCE = 1e-3
"""The grid is refined until the slack that it leaves would save no more than about this share of the duration."""
_DIP = 2e-3
"""The share by which a tool may fall below a set speed between two nodes, however briefly."""
_FIRST_GRID = 160
_LARGE_GRID = 200_000
"""Beyond this many intervals, which only noise calls for, the tolerance gives way by up to three times."""
_MOST_SPLITS = 256
_PASSES = 40
_SPEED_PASSES = 10
_SHORTEST = 1e-12


@dataclass(frozen=True, eq=False)
class SpeedProfile:
    """x = ṡ² at the nodes ``s``. Each interval lies in a ``panel`` and has a ``binding`` 2 × row + side.

    ``slack`` estimates the share of the duration that an endlessly fine grid would save. With a jerk limit, the motion
    is the ``smooth`` law instead, and x only bounds it.
    """

    constraints: Constraints
    arrays: RowArrays
    s: Array
    x: Array
    panel: Array
    binding: Array
    slack: float
    smooth: SmoothLaw | None = None

    @functools.cached_property
    def law_with_any_jerk(self) -> TimeLaw:
        return TimeLaw.from_speeds(self.s, np.sqrt(self.x))

    @property
    def law(self) -> TimeLaw:
        return self.smooth or self.law_with_any_jerk


def find_fastest_profile(
    constraints: Constraints, x_start: float = 0.0, x_end: float = 0.0, tolerance: float = TIME_TOLERANCE
) -> SpeedProfile:
    """The greatest feasible x(s) that starts at or below ``x_start`` and ends at or below ``x_end``."""
    grid = _Grid(constraints, x_start, x_end)
    grid.split(np.maximum(np.ceil(np.diff(grid.s) * _FIRST_GRID), 4), afresh=True)
    for attempt in range(_PASSES):
        speed, excess = np.sqrt(grid.x), grid.audit[EXCESS]
        pace = speed[1:] + speed[:-1]
        faulty = (grid.audit[FAULT] > LIMIT_MARGIN) | (pace == 0)
        if faulty.any():
            _retry_faulty(grid, faulty, attempt)
            continue
        seconds = (grid.s[1:] - grid.s[:-1]) / pace
        loss = grid.audit[SLACK] * seconds / seconds.sum()
        for_time = _counts_for_time(loss, tolerance) if attempt < _SPEED_PASSES else None
        if for_time is None and attempt < _SPEED_PASSES:
            for_time = _counts_for_set_speeds(grid)
        if for_time is None and excess.max() <= LIMIT_MARGIN:
            return SpeedProfile(
                constraints, grid.arrays, grid.s, grid.x, grid.panel, grid.audit[BINDING].astype(int), float(loss.sum())
            )
        for_limits = np.ceil(np.sqrt(excess * (1.2 / LIMIT_MARGIN)))  # an excess falls with the square of the step
        grid.split(np.maximum(for_limits, 1 if for_time is None else for_time), afresh=for_time is not None)
    raise InfeasibleError(grid.refusal(int(grid.audit[EXCESS].argmax())))


def estimate_duration(constraints: Constraints, intervals: int) -> float:
    """Return the seconds from rest to rest, on a grid of so many ``intervals`` a panel that is never refined."""
    grid = _Grid(constraints, 0.0, 0.0)
    grid.split(np.full(len(grid.panel), intervals), afresh=True)
    speed = np.sqrt(grid.x)
    return 2 * float(((grid.s[1:] - grid.s[:-1]) / np.maximum(speed[1:] + speed[:-1], 1e-300)).sum())


class _Grid:
    """A grid being refined, with its profile ``x`` and that profile's ``audit``."""

    def __init__(self, constraints: Constraints, x_start: float, x_end: float) -> None:
        self.constraints, self.s = constraints, constraints.panels.edges
        self.arrays = RowArrays(
            self.s, constraints.coefficients, constraints.bounds * (1 - LIMIT_MARGIN), constraints.general
        )
        self.panel = np.arange(len(self.s) - 1)
        self.caps = np.full(len(self.s), FASTEST)
        self.caps[np.searchsorted(self.s, constraints.panels.path.stops)] = 0.0
        self.caps[0], self.caps[-1] = x_start, x_end
        self.x, self.audit = self.caps, np.empty((len(Audit._fields), len(self.panel)), dtype=np.float32)

    def split(self, counts: Array, afresh: bool) -> None:
        """Splits the intervals and runs both passes: ``afresh``, or only round those that were split."""
        counts = np.where(self.s[1:] - self.s[:-1] > _SHORTEST, np.minimum(counts, _MOST_SPLITS), 1).astype(int)
        self.s, self.panel = subdivide(self.s, counts), self.panel.repeat(counts)
        self.caps, self.audit = _spread(self.caps, counts), self.audit.repeat(counts, axis=1)
        self.x = self.caps.copy() if afresh else subdivide(self.x, counts)
        stale = ((counts > 1) | afresh).repeat(counts)
        scratch = np.empty((3, self.constraints.coefficients.shape[2]))
        backward_pass(self.arrays, self.s, self.panel, self.x, stale, scratch)
        forward_pass(self.arrays, self.s, self.panel, self.x, stale, scratch, self.audit)

    def refusal(self, interval: int) -> str:
        kind, subject = self.constraints.labels[int(self.audit[BINDING, interval]) // 2]
        place = self.constraints.panels.path.place(self.s[interval])
        return f"no timing keeps the {kind} of {subject} within its limit {place}"


def _retry_faulty(grid: _Grid, faulty: Array, attempt: int) -> None:
    """Tries again where the passes could not keep a limit even at the nodes."""
    overloaded = describe_overload(grid.constraints)
    if attempt >= (3 if overloaded else _PASSES - 2) or (attempt >= 3 and faulty.sum() > _LARGE_GRID):
        raise InfeasibleError(overloaded or grid.refusal(int(faulty.argmax())))
    if overloaded:  # a swing through the pose may work on a finer grid
        grid.split(np.full(len(faulty), 3), afresh=True)
    else:  # friction can leave an island of forbidden speeds under allowed ones: stay below it
        nodes = np.append(faulty, False) | np.append(False, faulty)
        grid.caps[nodes] = 0.7 * grid.x[nodes]
        grid.split(1 + faulty, afresh=True)


def _counts_for_time(loss: Array, tolerance: float) -> Array | None:
    """An interval split in k loses 1/k as much time. These k meet the tolerance with the fewest intervals."""
    weight = np.sqrt(loss)
    total = weight.sum()
    allowed = min(max(total**2 / _LARGE_GRID, tolerance), 3 * TIME_TOLERANCE)
    if loss.sum() <= allowed:
        return None
    return np.maximum(np.ceil(weight * (total / (0.85 * allowed))), 1)


def _counts_for_set_speeds(grid: _Grid) -> Array | None:
    """A dip falls with the square of the step. Return None if there is none to speak of."""
    if (row := grid.constraints.set_speed_row) is None:
        return None
    dips = np.where(grid.audit[BINDING] // 2 == row, grid.audit[SLACK], 0.0)
    return np.where(dips > _DIP, np.ceil(np.sqrt(2 * dips / _DIP)), 1) if dips.max() > _DIP else None


def describe_overload(constraints: Constraints) -> str | None:
    """Describes the worst pose, if any, at which standing still is beyond a limit."""
    needed = constraints.holding()
    bounds = constraints.bounds[:, : constraints.general]
    limit = np.where(needed < 0, bounds[0], bounds[1])
    sample, row = divmod(int((needed / limit).argmax()), constraints.general)
    if needed[sample, row] / limit[sample, row] < 1 - LIMIT_MARGIN:
        return None
    kind, subject = constraints.labels[row]
    s = constraints.panels.samples
    return (
        f"{subject} needs a {kind} of {abs(needed[sample, row]):.4g} just to hold the pose "
        f"{constraints.panels.path.place(round(s[sample], 12))}, but may use only {abs(limit[sample, row]):.4g}"
    )


def _spread(caps: Array, counts: Array) -> Array:
    """The caps on the subdivided grid: new nodes have none."""
    spread = np.full(counts.sum() + 1, FASTEST)
    spread[0], spread[np.cumsum(counts)] = caps[0], caps[1:]
    return spread
