"""One call from waypoints to the fastest trajectory."""

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from planners.checks.clearance import warn_of_soft_limits
from planners.program import ProgramPath
from planners.timing.jerk.solver import with_jerk_limit
from planners.timing.joint_rows import kinematic_constraints
from planners.timing.legs import ProgramTiming
from planners.timing.nominal import Timing, arm_profile
from planners.timing.solver import find_fastest_profile
from sim.arrays import finite_array
from sim.errors import InfeasibleError, InputError, warn
from sim.model.arm import Arm
from sim.model.limits import JointLimits, Limits
from sim.motion.path import JointPath, PathShape
from sim.motion.smoothing import smoothed_path

_SPEED_MATCH = 1e-3


def retime(
    waypoints: ArrayLike | JointPath,
    arm: Arm | None = None,
    *,
    velocity: ArrayLike | None = None,
    acceleration: ArrayLike | None = None,
    shape: PathShape = "spline",
    smooth: float | None = None,
    torque_margin: float = 0.0,
    start_speed: float = 0.0,
    end_speed: float = 0.0,
    joints: Sequence[str] | None = None,
    jerk: ArrayLike | None = None,
) -> Timing:
    """The fastest motion along one path that never exceeds a limit.

    Args:
        waypoints: (n, joints) in rad or m, or a ready path. That of a program of steps keeps its dwells and loads.
        arm: its limits and joint ranges apply. Without one, ``acceleration`` is required.
        velocity: in rad/s or m/s, as in `sim.Limits`. It applies as well as the arm's own.
        acceleration: likewise, in rad/s² or m/s².
        shape: "spline", or "linear" for straight lines with a stop at each corner.
        smooth: pass within this many rad or m of each waypoint, in each joint, instead of through it.
        torque_margin: the share of each torque limit to leave unused.
        start_speed, end_speed: the length of the joint velocity vector at the ends, in rad/s. It points along the path.
        joints: names for the columns in messages and the phase plane, when there is no arm.
        jerk: as for ``velocity``, in rad/s³ or m/s³. An end that is at rest then has no acceleration either.

    Returns:
        A `sim.Trajectory`, with the ``phase_plane`` that shows which limit binds where.

    Raises:
        InputError: if an argument is wrong, a limit is missing, or the path leaves a joint's range.
        InfeasibleError: if the motors cannot hold a pose on it, or an end speed cannot be had.
    """
    if isinstance(waypoints, ProgramPath):
        if (
            arm is None
            or start_speed
            or end_speed
            or any(one is not None for one in (velocity, acceleration, jerk, smooth))
        ):
            raise InputError("the path of a program of steps is timed with its arm and a torque_margin, and no more")
        return ProgramTiming.alone(arm, waypoints, torque_margin)
    if arm is not None and not isinstance(waypoints, JointPath):
        rows = finite_array(waypoints, "waypoints", (None, None))
        waypoints = arm.onto_range(rows) if rows.shape[1] == arm.dof else rows
    path = _path(waypoints, shape, smooth)
    if not (0 <= torque_margin < 1 and 0 <= start_speed < np.inf and 0 <= end_speed < np.inf):
        raise InputError("torque_margin must be from 0 to below 1, and the start and end speeds 0 or more")
    joints = arm.joints if arm else joints or [str(column + 1) for column in range(path.dof)]
    if arm is None and len(joints) != path.dof:
        raise InputError(f"{len(joints)} joints are named, but the waypoints have {path.dof}")
    given = Limits(velocity=velocity, acceleration=acceleration, jerk=jerk)
    limits = JointLimits.unlimited(len(joints)).overridden(given, joints)
    ends = [_squared_path_speed(path, s, speed) for s, speed in ((0.0, start_speed), (1.0, end_speed))]

    if arm is not None:
        if velocity is not None or acceleration is not None or jerk is not None:
            arm = _also_within(arm, limits)
        arm.require_motor_limits()
        if not np.isfinite(arm.limits.acceleration).all():
            arm.require_inertia()
        arm.check_path(path)
        warn_of_soft_limits(arm, path)
        if np.isfinite(arm.limits.rms_torque).any():
            warn(f"retime does not keep limits.rms_torque of arm '{arm.name}'. The planner coordinate does")
        profile = arm_profile(arm, path, torque_margin, ends[0], ends[1])
    elif np.isfinite(limits.acceleration).all():
        profile = None
        if path.moves:
            profile = with_jerk_limit(find_fastest_profile(kinematic_constraints(path, limits, joints), *ends))
    else:
        raise InputError("without a model, every joint needs an acceleration limit: the speed would jump otherwise")

    for name, wanted, x, index in (("start", start_speed, ends[0], 0), ("end", end_speed, ends[1], -1)):
        if profile is not None and x > 0 and (share := profile.law.speed[index] / np.sqrt(x)) < 1 - _SPEED_MATCH:
            raise InfeasibleError(f"the {name} speed can be at most {share * wanted:.5g} on this path, not {wanted:g}")
    return Timing.of(path, profile)


def _path(waypoints: ArrayLike | JointPath, shape: PathShape, smooth: float | None) -> JointPath:
    if smooth and (isinstance(waypoints, JointPath) or shape != "spline"):
        raise InputError("smooth makes a spline from waypoints: it cannot go with a ready path or another shape")
    if isinstance(waypoints, JointPath):
        return waypoints
    return smoothed_path(waypoints, smooth) if smooth else JointPath.through(waypoints, shape)


def _squared_path_speed(path: JointPath, s: float, speed: float) -> float:
    if speed == 0:
        return 0.0
    rate = float(np.linalg.norm(path(s, 1)))
    if rate == 0:
        raise InputError(f"the path has no direction {path.place(s)}, so the speed there must be 0")
    return (speed / rate) ** 2


def _also_within(arm: Arm, extra: JointLimits) -> Arm:
    tighter = {}
    for kind in ("velocity", "acceleration", "jerk"):
        own, given = getattr(arm.limits, kind), getattr(extra, kind)
        unset = (own == 0) & np.isfinite(given)  # the URDF gave none
        tighter[kind] = np.where(unset | (np.abs(given) < np.abs(own)), given, own)
    arm = copy.copy(arm)
    arm.limits = replace(arm.limits, **tighter).with_free_motors(arm.joints)
    return arm
