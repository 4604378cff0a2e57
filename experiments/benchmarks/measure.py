"""What the benchmarks share."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from experiments.benchmarks.peers import PeerArm, PeerCell
from sim import Arm, Cell, InputError, JointPath, Trajectory
from sim.arrays import Array

ARMDUET = Path(sys.executable).with_name("armduet")


@dataclass(frozen=True)
class Result:
    """One result: what was measured and how, then the figures."""

    title: str
    method: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def markdown(self) -> str:
        lines = [self.header, ["---"] * len(self.header), *self.rows]
        return f"## {self.title}\n\n{self.method}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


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


def verify_plan(
    cell: Cell, plan: Sequence[Trajectory], clearance: float, torque_margin: float, steps: int
) -> list[str]:
    """What coal and Pinocchio find wrong with a plan, at times that the planner never saw."""
    t = np.linspace(0, max(trajectory.duration for trajectory in plan), steps)
    least = PeerCell(cell).distances(np.hstack([trajectory.position(t) for trajectory in plan])).min()
    faults = [f"the distance falls to {least}"] if least < clearance else []
    return faults + broken_limits(cell, plan, torque_margin, 2.5e-4)


def broken_limits(cell: Cell, plan: Sequence[Trajectory], torque_margin: float, dt: float) -> list[str]:
    """By Pinocchio, from positions that are ``dt`` seconds apart."""
    faults = []
    for arm, trajectory in zip(cell.arms, plan, strict=True):
        if trajectory.duration > 2 * dt:
            q, v, a = differences(trajectory.position, trajectory.duration, int(trajectory.duration / dt))
            torque = share_of(PeerArm(arm).torques(q, v, a), arm.limits.torque * (1 - torque_margin))
            shares = {"speed": share_of(v, arm.limits.velocity), "torque": torque}
            faults += [f"{arm.name} uses {share} of its {kind}" for kind, share in shares.items() if share > 1.001]
    return faults
