"""The rows that one arm's limits put on its path.

With q′ = dq/ds, a joint's speed is q′·ṡ and its acceleration q′·s̈ + q″·ṡ². Put into the dynamics, they make each
torque linear in s̈, ṡ² and ṡ (Bobrow, Dubowsky and Gibson, 1985; Shin and McKay, 1985).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PPoly

from planners.program import ToolSpeed
from planners.timing.constraints import SAMPLES, SET_SPEED, Constraints, Panels, Rows
from planners.timing.jerk_limit import JerkLimit
from sim.arrays import Array
from sim.model.arm import Arm
from sim.model.chain import WORLD
from sim.model.ik import measure_tool_speeds
from sim.model.limits import JointLimits
from sim.motion.path import JointPath
from sim.motion.path_dynamics import path_dynamics

_LONGEST_DIP = 0.1
"""Seconds."""


class RowSets(NamedTuple):
    """``speeds`` are the rows that have only an f, and ``general`` the rest."""

    general: list[Rows]
    speeds: list[Rows]


def kinematic_constraints(path: JointPath, limits: JointLimits, joints: Sequence[str]) -> Constraints:
    panels = Panels(path, path.knots)
    s = panels.samples
    subjects = [f"joint '{joint}'" for joint in joints]
    jerk = JerkLimit.of([path], limits.jerk, subjects)
    return Constraints.fit(panels, *_kinematic_rows(limits, subjects, *path.derivatives(s)[1:]), jerk)


def arm_constraints(
    arm: Arm, path: JointPath, torque_margin: float, tool_speeds: Sequence[ToolSpeed] = ()
) -> Constraints:
    subjects, breaks = [f"joint '{joint}'" for joint in arm.joints], friction_reversals(arm, path)
    if (jerk := JerkLimit.of([path], arm.limits.jerk, subjects)) and any(span.speed for span in tool_speeds):
        tool_speeds = [_widen_for_jerk(arm, path, jerk, span) for span in tool_speeds]
        breaks.append(np.unique([span[:2] for span in tool_speeds]))
    panels = Panels.along(path, arm.turning_rates, breaks)
    return Constraints.fit(
        panels, *arm_rows(arm, path, panels.samples, torque_margin, subjects, 0.0, tool_speeds), jerk
    )


def _widen_for_jerk(arm: Arm, path: JointPath, jerk: JerkLimit, span: ToolSpeed) -> ToolSpeed:
    """The fastest motion dips just before a cap rises, to gather acceleration. That must be outside a set speed."""
    if not span.speed:
        return span
    q, tangent = path.derivatives(np.array([span.begin, np.nextafter(span.end, 0)]), 2)
    path_speeds = span.speed / np.maximum(measure_tool_speeds(arm, q, tangent, span.frame), 1e-9)
    seconds = np.minimum(np.sqrt(path_speeds * jerk.shares(tangent).max(axis=1)), _LONGEST_DIP)
    before, after = (path_speeds * seconds).tolist()
    return span._replace(begin=max(span.begin - before, 0.0), end=min(span.end + after, 1.0))


def friction_reversals(arm: Arm, path: JointPath) -> list[Array]:
    """Where Coulomb friction changes sign, which must be on a panel's edge."""
    own = [path.turning_points(joint) for joint in np.flatnonzero(arm.coulomb).tolist()]
    if not len(gears := arm.dynamics.drive_train.gears):
        return own
    motors = JointPath(PPoly.construct_fast(path.polynomial.c @ gears.T, path.knots))
    return own + [motors.turning_points(motor) for motor in range(len(gears))]


def arm_rows(
    arm: Arm,
    path: JointPath,
    s: Array,
    torque_margin: float,
    subjects: Sequence[str],
    load: Array | float = 0.0,
    tool_speeds: Sequence[ToolSpeed] = (),
) -> RowSets:
    """At a `Panels.samples`. ``load`` adds to the torque's a, b and c.

    If any of the ``tool_speeds`` is set, the last general row keeps the tool from going faster than that.
    """
    q, tangent, curvature = path.derivatives(s)
    terms, tool_speed = path_dynamics(arm, q, tangent, curvature)
    set_speeds = np.full(len(s), np.inf)
    for begin, end, speed, frame, _ in tool_speeds:
        rows = (begin <= s) & (s < end)
        set_speeds[rows] = np.minimum(set_speeds[rows], speed or np.inf)
        if frame.body != WORLD:
            tool_speed[rows] = measure_tool_speeds(arm, q[rows], tangent[rows], frame) ** 2
    a, b, c = terms + load
    f = arm.viscous * tangent
    if arm.coulomb.any():
        c = c + arm.coulomb * _find_directions(tangent)
    if len((train := arm.dynamics.drive_train).gears):
        speeds_of_motors = tangent @ train.gears.T
        f = f + (train.viscous * speeds_of_motors) @ train.gears
        c = c + (train.coulomb * _find_directions(speeds_of_motors)) @ train.gears

    limits = arm.limits
    torque = limits.torque * (1 - torque_margin)
    general, speeds = _kinematic_rows(limits, subjects, tangent, curvature)
    general.insert(0, Rows("torque", subjects, torque, a, b, f, c))
    if falls := np.flatnonzero(np.isfinite(limits.no_load_speed)).tolist():
        # Each side of |τ| ≤ τ₀·(no_load − |v|)/(no_load − corner) is two straight lines, one for each sign of v.
        no_load, names = limits.no_load_speed[falls], [subjects[joint] for joint in falls]
        for side in range(2):
            slope = torque[side, falls] / (no_load - limits.corner_speed[falls])
            bounds = np.array([[-np.inf], [np.inf]]).repeat(len(falls), axis=1)
            bounds[side] = slope * no_load
            for sign in (1, -1):
                drag = f[:, falls] + sign * slope * tangent[:, falls]
                general.append(Rows("torque at speed", names, bounds, a[:, falls], b[:, falls], drag, c[:, falls]))
    if np.isfinite(limits.tool_speed):
        bounds = np.array([[-np.inf], [limits.tool_speed**2]])
        general.append(Rows("speed", [f"tool '{arm.tool}'"], bounds, b=tool_speed[:, None]))
    if np.isfinite(set_speeds).any():
        shares = tool_speed / set_speeds**2
        general.append(Rows(SET_SPEED, [f"tool '{arm.tool}'"], np.array([[-np.inf], [1.0]]), b=shares[:, None]))
    return RowSets(general, speeds)


def _find_directions(tangent: Array) -> Array:
    """Return each column's sign within each panel, at all of that panel's samples."""
    return np.tile(np.sign(tangent.reshape(SAMPLES, -1, tangent.shape[1])[1:-1].sum(axis=0)), (SAMPLES, 1))


def _kinematic_rows(limits: JointLimits, subjects: Sequence[str], tangent: Array, curvature: Array) -> RowSets:
    general = [Rows("acceleration", subjects, limits.acceleration, tangent, curvature)]
    speeds = [Rows("speed", subjects, limits.velocity, f=tangent)]
    return RowSets(general if np.isfinite(limits.acceleration).any() else [], speeds)
