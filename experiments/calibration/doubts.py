"""Reasons not to trust a fit, in words."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from experiments.calibration.regressor import list_bodies
from experiments.calibration.settings import FIT
from experiments.calibration.signals import Motion
from sim import Arm
from sim.description.calibration import Calibration
from sim.errors import listed

_ADVICE = "Record more varied and faster motion of every joint"
_LEAST_SECONDS_EACH_WAY, _LEAST_SECONDS, _LEAST_SPEED_SHARE = 0.5, 4.0, 0.15
_MOST_MASS_RATIO = 1.6
_LEAST_PAYLOAD, _FURTHEST_PAYLOAD = 0.03, 1.5
"""kg, and metres from the tool."""


def doubt_motion(arm: Arm, motions: Sequence[Motion]) -> Iterator[str]:
    seconds = [[one.dt * (one.moves & (sign * one.v > 0)).sum(axis=0) for one in motions] for sign in (1, -1)]
    each_way = np.sum(seconds, axis=1)
    if idle := list(itertools.compress(arm.joints, each_way.min(axis=0) < _LEAST_SECONDS_EACH_WAY)):
        yield f"the log is too poor to trust for {listed(idle)}, which hardly move, or move only one way. {_ADVICE}"
    elif (moving := each_way.sum(axis=0).max()) < _LEAST_SECONDS:
        yield f"the log is too short to trust, with {moving:.1f} s of motion. {_ADVICE}"
    fastest = np.max([np.abs(one.v).max(axis=0) for one in motions], axis=0)
    limits = np.where(np.isfinite(arm.limits.velocity[1]), arm.limits.velocity[1], 0.0)
    is_slow = fastest < _LEAST_SPEED_SHARE * limits
    if slow := [name for name in itertools.compress(arm.joints, is_slow) if name not in idle]:
        yield (
            f"the log is too slow to trust at full speed: {listed(slow)} stay under {_LEAST_SPEED_SHARE:.0%} of their "
            f"limits. {_ADVICE}"
        )


def doubt_errors(before: float, after: float) -> Iterator[str]:
    """Of the held-out errors, as shares of the measured torque."""
    if after > FIT.poor_error or after > 1.1 * before + 0.005:
        yield (
            f"the fit is too poor to trust: its held-out error is {after:.0%}, and the model's own {before:.0%}. "
            f"Check the joints' zeros and the base's pose. {_ADVICE}"
        )


def doubt_parameters(model: Arm, found: Calibration, trial: Calibration) -> Iterator[str]:
    """The ``trial`` is the fit whose held-out error was measured."""
    for body in [] if model.description.estimated else list(list_bodies(model))[:-1]:
        mass = found.links[body.link].mass
        if not 1 / _MOST_MASS_RATIO < mass / body.inertia.mass < _MOST_MASS_RATIO:
            yield (
                f"the mass of '{body.link}' went from {body.inertia.mass:.3g} to {mass:.3g} kg. Unless the model's is "
                "that wrong, check the joints' zeros, the base's pose and the torque constants"
            )
    for motor in found.coupled_motors:
        if all(motor.gears != other.gears for other in trial.coupled_motors):
            yield f"the coupled motor of {listed(list(motor.gears))} shows only in part of the log. {_ADVICE}"
    if (load := found.payload) and (load.mass < _LEAST_PAYLOAD or np.linalg.norm(load.centre) > _FURTHEST_PAYLOAD):
        yield "the log shows no real load at the tool. Check that the log with the load is the last one"
