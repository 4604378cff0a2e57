"""The ends of their ranges that joints ran into during a run."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from sim.arrays import Array
from sim.contact.parts import list_loads
from sim.log import HardStop, PartLog, PayloadLog
from sim.model.arm import Arm
from sim.model.cell import Cell
from sim.model.stepping import SteppedDynamics
from sim.model.workpiece import Posed, attach_parts

_AT_THE_STOP = 1e-9
_NOTICEABLE_SPEED = 0.01
"""rad/s or m/s. A stop that takes less than this from a joint in a step is only being rested on."""


def find_hard_stops(
    cell: Cell, dt: float, q: Array, v: Array, tau: Array, payload: PayloadLog | None, parts: Sequence[PartLog] = ()
) -> list[HardStop]:
    """The first time that each end of each joint's range held the joint back, from rows of the log ``dt`` apart.

    A motion may end on a stop. It has hit it only if the torques alone would have carried it further, with whatever
    the arm then held.
    """
    stops: list[HardStop] = []
    loads = list_loads(cell, q, parts)
    for index, (arm, span) in enumerate(zip(cell.arms, cell.slices, strict=True)):
        lower, upper = arm.position_range
        outwards = np.select([q[:, span] <= lower + _AT_THE_STOP, q[:, span] >= upper - _AT_THE_STOP], [-1, 1])
        steps = np.flatnonzero(outwards.any(axis=1)).tolist()
        own_loads = [(posed, held) for posed, held in loads if posed.holder == index]
        hit: dict[tuple[int, int], HardStop] = {}
        for step, loaded in zip(steps, _load_arm_at(arm, own_loads, steps), strict=True):
            here, speed = q[step, span], v[step, span]
            torques = tau[step, span]
            if payload is not None:
                torques = torques - payload.wrenches[step, index] @ arm.jacobian(here)
            unchecked = _predict_speed(loaded, here, speed, torques, dt)
            for joint in np.flatnonzero(outwards[step] * unchecked > _NOTICEABLE_SPEED).tolist():
                side = int(outwards[step, joint] > 0)
                limit, arriving = float(arm.position_range[side, joint]), float(abs(speed[joint]))
                hit.setdefault((joint, side), HardStop(step * dt, arm.name, arm.joints[joint], limit, arriving))
        stops += hit.values()
    return sorted(stops, key=lambda stop: stop.time)


def _predict_speed(arm: Arm, q: Array, v: Array, torques: Array, dt: float) -> Array:
    """The joint speeds after one step, if the arm had no hard stops."""
    mass_matrix = SteppedDynamics([arm], arm.dynamics, dt).compute_mass_matrix(q)
    without_dry_friction = arm.inverse_dynamics(q, v, 0 * v) - arm.coulomb * np.sign(v)
    response = dt * np.linalg.inv(mass_matrix)
    speed = v + response @ (torques - without_dry_friction)
    rubs = arm.coulomb > 0
    if not rubs.any():
        return speed
    # Dry friction takes the value within its bounds that leaves the least kinetic energy. So it can hold a joint still.
    from scipy.optimize import lsq_linear  # slow to import, and few runs rest on a stop

    root = np.linalg.cholesky(mass_matrix).T
    bounds = (-arm.coulomb[rubs], arm.coulomb[rubs])
    friction = lsq_linear(root @ response[:, rubs] / dt, -root @ speed / dt, bounds, method="bvls").x
    return speed + response[:, rubs] @ friction


def _load_arm_at(arm: Arm, loads: Sequence[tuple[Posed, range]], steps: Sequence[int]) -> Iterator[Arm]:
    """The arm with the parts that it held at each of the ``steps``."""

    @functools.lru_cache(maxsize=1)
    def load(indices: tuple[int, ...]) -> Arm:
        return attach_parts(arm, [loads[index][0] for index in indices])

    for step in steps:
        yield load(tuple(index for index, (_, held) in enumerate(loads) if step in held))
