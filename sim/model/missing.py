"""What a model lacks before its motion can be timed, in one message with the lines that fix it.

A joint needs a speed limit, and something to bound its acceleration: a limit on that, or a torque limit and masses.
"""

from collections.abc import Sequence

import numpy as np

from sim.arrays import Array
from sim.description.records import Description
from sim.errors import listed
from sim.model.limits import JointLimits

_EXAMPLE_SPEED, _EXAMPLE_ACCELERATION = 1.0, 5.0


def inertia_advice(link: str) -> str:
    return f"Fix its <inertial>, or give the arm inertia.{link} = {{ mass, centre, moments }}"


def what_is_missing(arm: str, description: Description, joints: Sequence[str], limits: JointLimits) -> str:
    """The message for an ``arm`` of that name, or "" if it lacks nothing."""
    no_speed, no_acceleration = limits.velocity[1] <= 0, np.isinf(limits.acceleration[1])
    no_torque, estimate = (limits.torque[1] <= 0) & no_acceleration, description.estimated
    unweighed = estimate.links if estimate and not estimate.given and no_acceleration.any() else ()
    faults, lines, by_torque = [], [], ""
    if no_speed.any():
        faults.append(f"{_have('joint', np.compress(no_speed, joints).tolist())} no velocity limit")
        lines.append(
            f"limits.velocity = {_format_example(limits.velocity[1], no_speed, _EXAMPLE_SPEED)}  # rad/s or m/s"
        )
    if no_torque.any():
        faults.append(f"{_have('joint', np.compress(no_torque, joints).tolist())} no effort limit")
    if unweighed:
        faults.append(f"{_have('link', unweighed)} no inertia")
    if no_torque.any() or unweighed:
        needed = _format_example(
            limits.acceleration[1], no_acceleration if unweighed else no_torque, _EXAMPLE_ACCELERATION
        )
        lines.append(f"limits.acceleration = {needed}  # rad/s² or m/s²")
        keys = ["limits.torque"] * bool(no_torque.any()) + ["its whole mass"] * bool(unweighed)
        exactly = f" (or inertia.{unweighed[-1]} = {{ mass, centre, moments }} and so on)" if unweighed else ""
        by_torque = f"It needs an acceleration limit, or else {' and '.join(keys)}{exactly}. "
    if not faults:
        return ""
    return (
        f"arm '{arm}' cannot be timed yet: in {description.file.name}, {'; '.join(faults)}. {by_torque}"
        "Give it MoveIt's joint_limits.yaml as limits.file, or add this to its [[arm]], with your robot's own figures:"
        + "".join(f"\n    {line}" for line in lines)
    )


def _have(kind: str, names: Sequence[str]) -> str:
    quoted = listed([f"'{name}'" for name in names], most=16)
    return f"{kind} {quoted} has" if len(names) == 1 else f"{kind}s {quoted} have"


def _format_example(known: Array, missing: Array, example: float) -> str:
    """In TOML."""
    if missing.all():
        return f"{example:g}"
    return f"[{', '.join(f'{value:g}' for value in np.where(missing, example, known))}]"
