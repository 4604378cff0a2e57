"""What a run asked of the motors over time: RMS torque, power and energy."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from sim import Arm
from sim.arrays import Array


class Effort(NamedTuple):
    """An arm's ``rms_torques`` by joint, in N·m or N; its ``peak_power`` in W; and its ``energy`` in J.

    Power and energy are mechanical, and count only the joints that drive: nothing comes back from one that brakes.
    """

    rms_torques: dict[str, float]
    peak_power: float
    energy: float


def measure_effort(arm: Arm, t: Array, v: Array, tau: Array, window: tuple[float, float]) -> Effort:
    """From the motors' logged speeds and torques. The RMS is over the ``window`` in seconds, and the rest over all."""
    # A torque acts until the next row, and so does work at the mean of the two speeds.
    power = (tau[:-1] * (v[:-1] + v[1:]) / 2).clip(min=0).sum(axis=1)
    seconds = np.diff(np.append(t, np.inf).clip(*window))
    squares = np.average(tau**2, axis=0, weights=seconds) if seconds.any() else tau[0] ** 2
    rms = dict(zip(arm.joints, np.sqrt(squares).tolist(), strict=True))
    return Effort(rms, float(power.max(initial=0.0)), float(power @ np.diff(t)))


def describe_overheating(arm: Arm, rms_torques: Mapping[str, float], is_planned_for: bool) -> Iterator[str]:
    advice = "Raise planner.torque_margin" if is_planned_for else "Only the planner coordinate keeps that limit"
    for (joint, rms), most in zip(rms_torques.items(), arm.limits.rms_torque.tolist(), strict=True):
        if rms > most:
            yield (
                f"joint '{joint}' of arm '{arm.name}' had an RMS torque of {rms:.4g}, over limits.rms_torque = "
                f"{most:g}. {advice}"
            )
