"""Each arm's own timing, as if it were alone."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from planners.program import ToolSpeed
from planners.protocol import Job, Task
from planners.timing.constraints import Constraints, Panels
from planners.timing.jerk.solver import with_jerk_limit
from planners.timing.joint_rows import arm_constraints, arm_rows
from planners.timing.phase_plane import PhasePlane
from planners.timing.solver import (
    TIME_TOLERANCE,
    SpeedProfile,
    describe_overload,
    estimate_duration,
    find_fastest_profile,
)
from sim.errors import InfeasibleError, warn
from sim.model.arm import Arm
from sim.model.cell import Cell
from sim.motion.path import JointPath
from sim.motion.trajectory import TimeLaw, Trajectory

_ROUGH_EDGES = (1 - np.cos(np.linspace(0, np.pi, 13))) / 4 + np.linspace(0, 0.5, 13)
"""Of the panels for an estimate. They are closer at the ends, where an arm is slow."""
_ROUGH_INTERVALS = 10


@dataclass(frozen=True, eq=False)
class Timing(Trajectory):
    """A trajectory with the phase-plane ``profile`` behind it, which a path that goes nowhere lacks.

    One that ``is_uninterrupted`` may begin late, but is never slowed.
    """

    profile: SpeedProfile | None = None
    is_uninterrupted: bool = field(default=False, kw_only=True)

    @classmethod
    def of(cls, path: JointPath, profile: SpeedProfile | None) -> "Timing":
        return cls(path, TimeLaw.standing() if profile is None else profile.law, profile)

    @property
    def soonest(self) -> TimeLaw:
        """No motion passes from one place to another faster. Under a jerk limit, the fastest whole motion is not so."""
        return self.profile.law_with_any_jerk if self.profile else self.law

    @functools.cached_property
    def phase_plane(self) -> PhasePlane | None:
        return None if self.profile is None else PhasePlane.of(self.profile)


def nominal_timings(cell: Cell, task: Task, torque_margin: float) -> list[Timing]:
    return [nominal_timing(arm, job, torque_margin) for arm, job in zip(cell.arms, task.jobs, strict=True)]


def nominal_timing(arm: Arm, job: Job, torque_margin: float) -> Timing:
    (path,) = Task([job]).paths
    try:
        return Timing.of(path, stretch_profile(arm_profile(arm, path, torque_margin), job.duration))
    except InfeasibleError as error:
        raise InfeasibleError(f"arm '{arm.name}': {error}") from None


def arm_profile(
    arm: Arm,
    path: JointPath,
    torque_margin: float,
    x_start: float = 0.0,
    x_end: float = 0.0,
    tool_speeds: Sequence[ToolSpeed] = (),
) -> SpeedProfile | None:
    for s, x in ((0.0, x_start), (1.0, x_end)):
        if x == 0:
            require_holding(arm, path, s, torque_margin)
    if not path.moves:
        return None
    constraints = arm_constraints(arm, path, torque_margin, tool_speeds)
    # A set speed must be held everywhere, and not only on average, so its grid is finer.
    tolerance = TIME_TOLERANCE / (5 if any(span.speed for span in tool_speeds) else 1)
    profile = with_jerk_limit(find_fastest_profile(constraints, x_start, x_end, tolerance))
    if overloaded := describe_overload(constraints):
        warn(f"arm '{arm.name}' has to swing through a pose in which it could not stop: {overloaded}")
    return profile


def least_duration(arm: Arm, path: JointPath, torque_margin: float) -> float:
    """Seconds from rest to rest. It is infinite if the arm could not stop everywhere on the path."""
    if not path.moves:
        return 0.0
    constraints = arm_constraints(arm, path, torque_margin)
    return np.inf if describe_overload(constraints) else with_jerk_limit(find_fastest_profile(constraints)).law.duration


def estimate_least_duration(arm: Arm, path: JointPath, torque_margin: float) -> float:
    """`least_duration` of a smooth path on a coarse grid, several times as fast. Similar paths have similar errors."""
    if not path.moves or np.isfinite(arm.limits.jerk).any():
        return least_duration(arm, path, torque_margin)
    panels, subjects = Panels(path, _ROUGH_EDGES), arm.joints
    constraints = Constraints.fit(panels, *arm_rows(arm, path, panels.samples, torque_margin, subjects))
    return np.inf if describe_overload(constraints) else estimate_duration(constraints, _ROUGH_INTERVALS)


def require_holding(arm: Arm, path: JointPath, s: float, torque_margin: float) -> None:
    rest = np.zeros(arm.dof)
    torques = arm.inverse_dynamics(path(s), rest, rest)
    allowed = np.where(torques < 0, arm.limits.torque[0], arm.limits.torque[1]) * (1 - torque_margin)
    joint = int((torques / allowed).argmax())
    if torques[joint] / allowed[joint] > 1:
        margin = f" after the {torque_margin:.0%} torque margin" if torque_margin else ""
        raise InfeasibleError(
            f"joint '{arm.joints[joint]}' needs a torque of {abs(torques[joint]):.4g} just to hold the pose "
            f"{path.place(s)} against gravity, but may use only {abs(allowed[joint]):.4g}{margin}"
        )


def stretch_profile(profile: SpeedProfile | None, duration: float | None) -> SpeedProfile | None:
    if profile is None or duration is None:
        return profile
    if duration < profile.law.duration:
        raise InfeasibleError(
            f"its path takes at least {profile.law.duration:.4g} s, more than its duration of {duration:g} s"
        )
    if overloaded := describe_overload(profile.constraints):
        raise InfeasibleError(f"its path cannot be slowed to {duration:g} s: {overloaded}")
    if profile.smooth:
        return replace(profile, smooth=profile.smooth.stretched(duration / profile.smooth.duration))
    return replace(profile, x=profile.x * (profile.law.duration / duration) ** 2)
