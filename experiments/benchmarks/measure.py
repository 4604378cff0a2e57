"""What the benchmarks share."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sim import Arm, InputError, JointPath
from sim.arrays import Array


@dataclass(frozen=True)
class Table:
    """One result: what was measured and how, then the figures."""

    title: str
    method: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def markdown(self) -> str:
        lines = [self.header, ["---"] * len(self.header), *self.rows]
        return f"## {self.title}\n\n{self.method}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


def best_time(work: Callable[[], object], repeats: int = 5) -> float:
    """The least of several timings, which is the one least disturbed by the rest of the machine."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - began)
    return min(seconds)


def random_waypoints(arm: Arm, generator: np.random.Generator, count: int) -> Array:
    """Waypoints from the middle 70% of the ranges, within a half turn of zero, whose spline stays in range."""
    lower, upper = np.clip(arm.position_range, -np.pi, [[np.pi], [1.2 * np.pi]])
    while True:
        waypoints = lower + (upper - lower) * generator.uniform(0.15, 0.85, (count, arm.dof))
        try:
            arm.check_path(JointPath.through(waypoints))
        except InputError:
            continue
        return waypoints


def differences(position: Callable[[Array], Array], duration: float, steps: int) -> tuple[Array, Array, Array]:
    """q, v and a at evenly spaced inner times, from positions alone."""
    t, dt = np.linspace(0, duration, steps + 1, retstep=True)
    q = position(t)
    return q[1:-1], (q[2:] - q[:-2]) / (2 * dt), np.diff(q, 2, axis=0) / dt**2


def share_of(values: Array, bounds: Array) -> float:
    """The greatest share of its 2 × joints bounds that any value takes."""
    return float(max((values / bounds[0]).max(), (values / bounds[1]).max()))
