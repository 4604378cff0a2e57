"""How fast an arm's joints can go, each by itself. That ranks moves before any of them is timed."""

from typing import NamedTuple

import numpy as np

from sim.arrays import Array
from sim.model.arm import Arm


class Rates(NamedTuple):
    """For each joint, in rad or m and seconds. Either may be infinite."""

    speed: Array
    acceleration: Array

    def least_times(self, lengths: Array) -> Array:
        """Seconds for each joint to go so far, from rest to rest."""
        with np.errstate(all="ignore"):
            top = np.fmin(self.speed, np.sqrt(lengths * self.acceleration))
            return np.nan_to_num(lengths / top) + np.nan_to_num(top / self.acceleration)


def typical_rates(arm: Arm, poses: Array) -> Rates:
    """An estimate, from the inertia and the weight that each joint has in some ``poses``."""
    rest, limits = np.zeros(arm.dof), arm.limits
    inertia = np.mean([np.diag(arm.mass_matrix(q)) for q in poses], axis=0)
    weight = np.mean([np.abs(arm.inverse_dynamics(q, rest, rest)) for q in poses], axis=0)
    torque = np.abs(limits.torque).min(axis=0)
    by_torque = np.maximum(torque - weight, 0.2 * torque) / inertia
    return Rates(np.abs(limits.velocity).min(axis=0), np.minimum(by_torque, np.abs(limits.acceleration).min(axis=0)))


def least_time(arm: Arm, start: Array, goal: Array) -> float:
    """Seconds that no path can beat, by the speed and acceleration limits. Torque limits prove nothing so simply."""
    speed = np.where(goal > start, arm.limits.velocity[1], -arm.limits.velocity[0])
    rates = Rates(speed, np.abs(arm.limits.acceleration).max(axis=0))
    return float(rates.least_times(np.abs(goal - start)).max())
