"""What an arm's motors can deliver."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from sim.arrays import Array, positive
from sim.errors import InputError

ROUNDING = 1e-5
"""rad or m. A waypoint this little past the end of a range is on it: 3.1416 is meant for π."""


@dataclass(frozen=True, eq=False)
class Limits:
    """An arm's limits as a user gives them. What is left out is the model's, or unlimited.

    Each of the first three is one number for all joints, or an entry a joint: a number, or a ``[lower, upper]`` pair.

    Args:
        torque: in N·m, or N for a slide.
        velocity: in rad/s or m/s.
        acceleration: in rad/s² or m/s².
        no_load_speed: one number or (joints,), in rad/s or m/s. The torque limit falls in a straight line to nothing
            at this speed.
        corner_speed: likewise: the speed at which it begins to fall. Default: 0.
        tool_speed: the greatest speed of the tool's origin, in m/s.
        file: MoveIt's joint_limits.yaml, for `load_arm`. It overrides the URDF, and the other arguments override it.
        jerk: as for ``acceleration``, in rad/s³ or m/s³.
        rms_torque: one number or (joints,), in N·m or N: the continuous rating, as an RMS over a cycle.
    """

    torque: ArrayLike | None = None
    velocity: ArrayLike | None = None
    acceleration: ArrayLike | None = None
    no_load_speed: ArrayLike | None = None
    corner_speed: ArrayLike | None = None
    tool_speed: float | None = None
    file: str | Path | None = None
    jerk: ArrayLike | None = None
    rms_torque: ArrayLike | None = None


@dataclass(frozen=True, eq=False)
class JointLimits:
    """Limits in full: each of the first three, and ``jerk``, is a 2 × joints array of lower and upper bounds."""

    torque: Array
    velocity: Array
    acceleration: Array
    no_load_speed: Array
    corner_speed: Array
    tool_speed: float
    jerk: Array
    rms_torque: Array

    @classmethod
    def unlimited(cls, count: int) -> "JointLimits":
        free = np.repeat([[-np.inf], [np.inf]], count, axis=1)
        return cls(free, free, free, free[1], np.zeros(count), np.inf, free, free[1])

    def overridden(self, limits: Limits, joints: Sequence[str]) -> "JointLimits":
        changes: dict = {}
        for field in fields(limits):
            given = getattr(limits, field.name)
            if given is None or field.name == "file":
                continue
            if field.name == "tool_speed":
                changes[field.name] = positive(given, "the tool speed limit")
            else:
                bounds = _bounds(given, field.name, joints)
                changes[field.name] = bounds[1] if field.name.endswith(("_speed", "rms_torque")) else bounds
        if not changes:
            return self
        result = replace(self, **changes)
        for joint in np.flatnonzero(result.corner_speed >= result.no_load_speed).tolist():
            raise InputError(f"the corner_speed of joint '{joints[joint]}' must be below its no_load_speed")
        return result

    def with_free_motors(self, joints: Sequence[str]) -> "JointLimits":
        """A torque limit of 0 means that none is known. Where an acceleration limit stands in for it, it is lifted."""
        free = (self.torque[1] <= 0) & np.isfinite(self.acceleration[1])
        for joint in np.flatnonzero(free & np.isfinite(self.no_load_speed)).tolist():
            raise InputError(f"joint '{joints[joint]}' has a no_load_speed, but no torque limit to fall from")
        return replace(self, torque=np.where(free, [[-np.inf], [np.inf]], self.torque))

    @property
    def free_acceleration(self) -> Array:
        """The acceleration limits of the joints that have no torque limit, and that nothing else holds back."""
        return np.where(np.isinf(self.torque), self.acceleration, [[-np.inf], [np.inf]])

    def torque_at(self, v: Array) -> tuple[Array, Array]:
        """The lower and upper torque limits at joint speeds ``v``."""
        share = np.clip(1 - (np.abs(v) - self.corner_speed) / (self.no_load_speed - self.corner_speed), 0, 1)
        return self.torque[0] * share, self.torque[1] * share

    def torque_ratio(self, tau: Array, v: Array) -> Array:
        """Torque as a share of the limit on its side."""
        lower, upper = self.torque_at(v)
        return np.abs(tau) / np.maximum(np.where(tau < 0, -lower, upper), 1e-300)


def _bounds(given: ArrayLike, what: str, joints: Sequence[str]) -> Array:
    one_for_all = not isinstance(given, Sequence) and np.ndim(given) == 0
    entries: list = [given] * len(joints) if one_for_all else list(given)  # type: ignore[arg-type]
    if len(entries) != len(joints):
        raise InputError(
            f"the {what} limits have {len(entries)} entries, but there are {len(joints)} joints: {', '.join(joints)}"
        )
    bounds = np.empty((2, len(joints)))
    for column, (joint, entry) in enumerate(zip(joints, entries, strict=True)):
        try:
            lower, upper = map(float, entry) if np.ndim(entry) else (-float(entry), float(entry))
        except (TypeError, ValueError):
            lower = upper = np.nan
        if not (lower < 0 < upper or (what == "corner_speed" and upper == 0)):
            raise InputError(
                f"the {what} limit of joint '{joint}' must be a positive number, "
                f"or a pair of a negative and a positive one, not {entry}"
            )
        bounds[:, column] = lower, upper
    return bounds
