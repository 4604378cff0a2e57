"""The cascade of an industrial drive: a P position loop round a PI speed loop, for each joint alone.

    v_command = position_gain·(q_ref − q) + feedforward·v_ref
    τ = speed_gain·(v_command − v) + integral

At a steady speed v it lags by v·(1 − feedforward)/position_gain. It computes with no model. The model only serves to
tune it, once for each load, as an engineer would when commissioning the cell.
"""

from typing import NamedTuple

import numpy as np

from planners.execution.servos.law import Reference, ServoLaw
from sim.arrays import Array
from sim.control import State
from sim.errors import listed, warn
from sim.model.arm import Arm


class CascadeSettings(NamedTuple):
    bandwidth: float = 200.0
    """rad/s: the speed loop's default, where that is stable."""
    position_gain: float = 30.0
    """1/s: the default, or the bandwidth over `separation` if that is less."""
    separation: float = 4.0
    """How many times slower than the speed loop its integral and the position loop are."""
    loop_gain: float = 1.2
    """The most by which one period's torque may change a speed, as a share of its error. At 2 the loop is unstable."""
    rotorless_gain: float = 2.0
    """What a flexible drive adds to the loop's gain, for each unit of bandwidth, where the model has no rotor."""
    breakaway: float = 2e-3
    """rad·s: the most error, integrated over time, that it should take to overcome a joint's dry friction."""


CASCADE = CascadeSettings()


class Cascade(ServoLaw):
    """It is tuned for (n, joints) ``poses``, and for commands that arrive ``delay`` seconds late."""

    def __init__(self, arm: Arm, period: float, poses: Array, delay: float) -> None:
        super().__init__(arm, period)
        self._poses, self._delay = poses, delay
        self._integral: Array | None = None
        self.carry(arm)

    def carry(self, loaded: Arm) -> None:
        self.arm, servo = loaded, loaded.servo
        masses = np.array([loaded.dynamics.mass_matrix(q) for q in self._poses])
        inertia = masses.diagonal(axis1=1, axis2=2).mean(axis=0)
        stable = self._find_stable_bandwidths(masses, inertia)
        bandwidths = np.minimum(CASCADE.bandwidth, stable) if servo.bandwidth is None else servo.bandwidth
        self._speed_gain = bandwidths * inertia
        # The second term cancels the viscous friction, which on a light wrist outweighs the inertia.
        self._integral_gain = bandwidths * (self._speed_gain / CASCADE.separation + loaded.viscous)
        default_gain = min(CASCADE.position_gain, float(np.min(bandwidths)) / CASCADE.separation)
        self._position_gain = servo.position_gain or default_gain
        self._warn_of_doubtful_gains(bandwidths, stable)

    def _warn_of_doubtful_gains(self, bandwidths: Array | float, stable: Array) -> None:
        loaded, slowest = self.arm, float(np.min(bandwidths))
        if (bandwidths > 2 / CASCADE.loop_gain * stable).any():
            warn(
                f"the speed loop of arm '{loaded.name}' may be unstable with a bandwidth of {slowest:g} rad/s, above "
                f"all with flexible drives. Leave servo.bandwidth out, or use {stable.min():.3g} or less"
            )
        if self._position_gain > slowest / 2:
            warn(
                f"the servo of arm '{loaded.name}' will ring, since its position_gain is over half of its speed loop's "
                f"bandwidth, {slowest:.3g} rad/s. Lower the gain, or shorten servo.period"
            )
        sticks = loaded.coulomb > CASCADE.breakaway * self._position_gain * self._integral_gain
        if names := listed([joint for joint, is_stuck in zip(loaded.joints, sticks, strict=True) if is_stuck]):
            warn(
                f"the cascade of arm '{loaded.name}' will be slow to overcome the dry friction of {names}, since so "
                "little inertia allows only low gains. Give the arm its rotor_inertia"
            )

    def torques(self, reference: Reference, state: State) -> Array:
        if self._integral is None:  # the arm was already holding itself up when the run began
            self._integral = self.arm.dynamics.inverse(state.q, 0 * state.v, 0 * state.v)
        error = self._position_gain * (reference.q - state.q) + self.arm.servo.feedforward * reference.v - state.v
        torques = self._speed_gain * error + self._integral
        lower, upper = self.arm.limits.torque
        # Anti-windup: the integral stands still while it would drive a joint further into saturation.
        winds_up = np.where(error > 0, torques > upper, torques < lower)
        self._integral = self._integral + np.where(winds_up, 0.0, self._integral_gain * self.period * error)
        return torques

    def _find_stable_bandwidths(self, masses: Array, inertia: Array) -> Array:
        """Return (joints,) in rad/s. A joint's gain may meet far less than its mean ``inertia``, and so act faster."""
        root, rotors = np.sqrt(inertia), self.arm.rotor_inertia
        through_the_links = np.linalg.eigvalsh(root[:, None] * np.linalg.inv(masses) * root).max()
        # Behind a flexible gear, a motor answers at first with its own inertia alone.
        at_the_motor = np.full(len(rotors), through_the_links + CASCADE.rotorless_gain)
        np.divide(inertia, rotors, out=at_the_motor, where=rotors > 0)
        return CASCADE.loop_gain / (np.maximum(through_the_links, at_the_motor) * (self.period + 2 * self._delay))
