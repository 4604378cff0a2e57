"""How fast an arm's joints can go, each by itself. That ranks moves before any of them is timed."""

import sys
from typing import NamedTuple

import numpy as np

from sim.arrays import Array
from sim.model.arm import Arm


class Rates(NamedTuple):
    """For each joint, in rad or m and seconds. Any may be infinite."""

    speed: Array
    acceleration: Array
    jerk: Array

    def least_times(self, lengths: Array) -> Array:
        """Seconds for each joint to go so far, from rest to rest: by a trapezium of speed, or else an S-curve."""
        speed, acceleration, jerk = self
        with np.errstate(all="ignore"):
            ramp = np.fmax(acceleration / jerk, 0)  # fmax turns NaN into 0
            gain = np.where(ramp > 0, acceleration * ramp, 0)  # of speed, in ramping up to full acceleration and down
            saturating = (np.sqrt(gain**2 + 4 * acceleration * lengths) - gain) / 2
            top = np.fmin(speed, np.where(lengths >= 2 * gain * ramp, saturating, np.cbrt(lengths**2 * jerk / 4)))
            rise = np.where(top >= gain, top / acceleration + ramp, 2 * np.sqrt(top / jerk))
            return np.fmin(np.fmax(lengths / top, 0) + np.fmax(rise, 0), sys.float_info.max)


def typical_rates(arm: Arm, poses: Array) -> Rates:
    """An estimate, from the inertia and the weight that each joint has in some ``poses``."""
    rest, limits = np.zeros(arm.dof), arm.limits
    inertia = np.mean([np.diag(arm.mass_matrix(q)) for q in poses], axis=0)
    weight = np.mean([np.abs(arm.inverse_dynamics(q, rest, rest)) for q in poses], axis=0)
    torque = np.abs(limits.torque).min(axis=0)
    by_torque = np.maximum(torque - weight, 0.2 * torque) / inertia
    speed, acceleration, jerk = np.abs([limits.velocity, limits.acceleration, limits.jerk]).min(axis=1)
    return Rates(speed, np.minimum(by_torque, acceleration), jerk)


def least_time(arm: Arm, start: Array, goal: Array) -> float:
    """Seconds that no path can beat, by the speed, acceleration and jerk limits. Torques prove nothing so simply."""
    speed = np.where(goal > start, arm.limits.velocity[1], -arm.limits.velocity[0])
    rates = Rates(speed, *np.abs([arm.limits.acceleration, arm.limits.jerk]).max(axis=1))
    return float(rates.least_times(np.abs(goal - start)).max())
