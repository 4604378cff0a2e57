"""An MJCF joint's range, friction and force limit, and the joint that it follows."""

import xml.etree.ElementTree as ET
from collections.abc import Sequence

import mujoco
import numpy as np
import pinocchio as pin

from sim.arrays import Array
from sim.description.mjcf.elements import format_numbers
from sim.errors import warn

_HINGE, _SLIDE = int(mujoco.mjtJoint.mjJNT_HINGE), int(mujoco.mjtJoint.mjJNT_SLIDE)
JOINT_TRANSMISSIONS = (int(mujoco.mjtTrn.mjTRN_JOINT), int(mujoco.mjtTrn.mjTRN_JOINTINPARENT))
_ENDLESS_SLIDE = 10.0
"""Metres each way, for a slide that has no range."""


def add_joint_details(model: mujoco.MjModel, joint: int, element: ET.Element, names: Sequence[str]) -> Array:
    """Fill in a URDF ``<joint>``. Return the (4, 4) pose that it gives its child at the position 0.

    That is not the identity if the joint has a ``ref``.
    """
    kind, dof = model.jnt_type[joint], model.jnt_dofadr[joint]
    if kind not in (_HINGE, _SLIDE):
        element.set("type", "floating")
        return np.eye(4)
    is_limited = bool(model.jnt_limited[joint])
    element.set("type", "prismatic" if kind == _SLIDE else "revolute" if is_limited else "continuous")
    ET.SubElement(element, "axis", xyz=format_numbers(model.jnt_axis[joint]))
    limit = ET.SubElement(element, "limit", effort=format_numbers([_find_effort(model, joint, names[joint])]))
    if kind == _SLIDE and not is_limited:
        warn(f"joint '{names[joint]}' slides with no range, so it is given {_ENDLESS_SLIDE:g} m each way")
    if is_limited or kind == _SLIDE:
        ends = model.jnt_range[joint] if is_limited else [-_ENDLESS_SLIDE, _ENDLESS_SLIDE]
        limit.attrib |= dict(zip(("lower", "upper"), format_numbers(ends).split(), strict=True))
    damping, friction = format_numbers([model.dof_damping[dof], model.dof_frictionloss[dof]]).split()
    ET.SubElement(element, "dynamics", damping=damping, friction=friction)

    if (equality := list_linear_couplings(model).get(joint)) is not None:
        leader, (offset, multiplier) = model.eq_obj2id[equality], model.eq_data[equality, :2]
        offset += _get_reference(model, joint) - multiplier * _get_reference(model, leader)
        numbers = dict(zip(("multiplier", "offset"), format_numbers([multiplier, offset]).split(), strict=True))
        ET.SubElement(element, "mimic", numbers, joint=names[leader])
    step = -_get_reference(model, joint) * model.jnt_axis[joint]
    return pin.exp6(np.concatenate([step, np.zeros(3)] if kind == _SLIDE else [np.zeros(3), step])).homogeneous


def list_linear_couplings(model: mujoco.MjModel) -> dict[int, int]:
    """Return, for each joint that follows another in proportion, the index of the equality that says so."""
    is_linear = (model.eq_type == mujoco.mjtEq.mjEQ_JOINT) & model.eq_active0.astype(bool)
    is_linear &= (model.eq_obj2id >= 0) & ~model.eq_data[:, 2:5].any(axis=1)
    return {int(model.eq_obj1id[equality]): equality for equality in np.flatnonzero(is_linear).tolist()}


def _get_reference(model: mujoco.MjModel, joint: int) -> float:
    return float(model.qpos0[model.jnt_qposadr[joint]])


def _find_effort(model: mujoco.MjModel, joint: int, name: str) -> float:
    """Return the most that its actuators can give together, in N·m or N; or 0 if the file sets no limit."""
    drives = np.isin(model.actuator_trntype, JOINT_TRANSMISSIONS) & (model.actuator_trnid[:, 0] == joint)
    ranges = [_find_force_range(model, actuator) for actuator in np.flatnonzero(drives).tolist()]
    lower, upper = np.sum(ranges, axis=0) if ranges else (-np.inf, np.inf)
    if model.jnt_actfrclimited[joint]:
        lower, upper = np.clip([lower, upper], *model.jnt_actfrcrange[joint])
    effort = max(min(-lower, upper), 0.0)
    if not np.isclose(-lower, upper):
        used = f"{effort:g} is used both ways" if effort else "that is not used"
        warn(f"joint '{name}' has forces from {lower:g} to {upper:g}, and {used}. To keep both, set limits.torque")
    return effort if np.isfinite(effort) else 0.0


def _find_force_range(model: mujoco.MjModel, actuator: int) -> Array:
    """Return the least and the greatest force at the joint."""
    forces = np.array([-np.inf, np.inf])
    is_a_motor = (
        model.actuator_gaintype[actuator] == mujoco.mjtGain.mjGAIN_FIXED
        and model.actuator_biastype[actuator] == mujoco.mjtBias.mjBIAS_NONE
        and model.actuator_dyntype[actuator] != mujoco.mjtDyn.mjDYN_INTEGRATOR
    )
    if is_a_motor and model.actuator_ctrllimited[actuator]:
        forces = np.sort(model.actuator_ctrlrange[actuator] * model.actuator_gainprm[actuator, 0])
    if model.actuator_forcelimited[actuator]:
        forces = forces.clip(*model.actuator_forcerange[actuator])
    gear = model.actuator_gear[actuator, 0]
    return np.sort(forces * gear) if gear else np.zeros(2)
