"""Makes an arm from a built-in name, a URDF or an MJCF file, and checks that it can be simulated."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from assets import builtin_models
from sim.arrays import Array, finite_array, positive
from sim.description.amend import (
    with_allowed_contacts,
    with_fixtures,
    with_friction,
    with_inertias,
    with_load,
    with_mesh_collisions,
    with_visuals_colliding,
)
from sim.description.calibration import Calibration, apply_calibration, build_tensor, read_calibration
from sim.description.free_joints import fix_free_joints
from sim.description.joint_limits import with_limits_file
from sim.description.packages import Packages
from sim.description.records import Description, Inertia, combined
from sim.description.selection import default_tool, hold_the_rest, moving_joints
from sim.description.srdf import Srdf
from sim.description.urdf import read_urdf
from sim.errors import InputError, listed, located, note, unknown_name, warn
from sim.geometry.poses import check_pose
from sim.model.arm import Arm, check_name
from sim.model.inertia_checks import check_inertias
from sim.model.limits import JointLimits, Limits
from sim.model.mass_estimation import drop_placeholder_efforts, estimate_masses
from sim.model.servo import Servo
from sim.model.tooling import Tool, attach_tool

MAX_MOVING_JOINTS = 150
"""Pinocchio's memory grows with the cube of this. The engine has a lower limit of its own."""


@dataclass(frozen=True)
class Mass:
    """A rigid mass on a link.

    Args:
        mass: in kg.
        centre: (3,) in metres, in the link's frame.
        moments: (3,) in kg·m², about the centre and along the link's axes.
        products: (3,) the same tensor's other entries: Ixy, Ixz and Iyz, as in URDF.
    """

    mass: float
    centre: tuple[float, float, float] = (0.0, 0.0, 0.0)
    moments: tuple[float, float, float] = (0.0, 0.0, 0.0)
    products: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def as_inertia(self) -> Inertia:
        """The same mass with a full tensor.

        Returns:
            Its mass, centre and 3 × 3 tensor.

        Raises:
            InputError: if the mass is not positive, or a value is not finite.
        """
        centre = finite_array(self.centre, "centre", (3,))
        return Inertia(positive(self.mass, "a mass"), centre, build_tensor(self.moments, self.products))


@dataclass(frozen=True)
class ModelNotes:
    """What URDF cannot say of a built-in robot: its ``model.toml``."""

    description: str = ""
    sources: str = ""
    tool: str | None = None
    collide_visuals: bool = True
    rotor_inertia: Mapping[str, float] = field(default_factory=dict)


def load_arm(
    model: str | Path,
    name: str | None = None,
    *,
    base: ArrayLike | None = None,
    tool: str | None = None,
    joints: Sequence[str] | None = None,
    held: Mapping[str, float] | None = None,
    limits: Limits | None = None,
    rotor_inertia: ArrayLike | None = None,
    viscous: ArrayLike | None = None,
    coulomb: ArrayLike | None = None,
    tool_load: Mass | None = None,
    inertia: Mapping[str, Mass] | None = None,
    root: str | None = None,
    xacro_args: Mapping[str, str] | None = None,
    decompose: int = 1,
    package_dirs: Sequence[str | Path] = (),
    allow_contact: Sequence[Sequence[str]] | None = None,
    srdf: str | Path | None = None,
    collide_visuals: bool | None = None,
    group: str | None = None,
    mass: float | None = None,
    fixtures: Sequence[str] | None = None,
    servo: Servo | None = None,
    calibration: str | Path | None = None,
    tooling: Tool | None = None,
    collide: str = "hull",
) -> Arm:
    """Loads a fixed-base arm. The keywords are a scenario's ``[[arm]]`` keys.

    Whatever the files hold that is not used is said: by an `ArmduetWarning` if it could matter, or else in the log.

    Example:
        >>> arm = load_arm("puma560", "left", base=pose((1.4, 0, 0), (0, 0, 3.1416)), limits=Limits(tool_speed=0.5))
        >>> arm.link_pose([0, 0.8, -2.2, 0, -0.9, 0]).shape
        (4, 4)

    Args:
        model: a built-in robot ("puma560", "scara", "scara-300" or "box3r"), or a URDF, xacro or MJCF file.
        name: what the arm is called in messages and files. Default: the file's stem.
        base: (4, 4) pose of the root link in the world, from `pose`. Default: the origin.
        tool: the link that tool paths, ``tool_speed`` and ``tool_load`` refer to. Default: ``tool0``, or else the
            end of the chain. With ``tooling``, its TCP takes that place, and this link is the default for its mount.
        joints: the joints that move, in the order of every joint vector. Default: the longest chain, without
            its hand, or the one that leads to ``tool``.
        held: positions of other joints by name, in rad or m. Default: as near 0 as each range allows.
        limits: what the motors can deliver, in place of the URDF's.
        rotor_inertia: (joints,) in kg·m², or kg for a slide, reflected to the joint. Default: the model's own, or 0.
        viscous: (joints,) friction in N·m·s/rad or N·s/m. Default: the URDF's ``damping``.
        coulomb: (joints,) friction in N·m or N. Default: the URDF's ``friction``.
        tool_load: a mass fixed to the tool, in its frame.
        inertia: masses by link name, in place of the URDF's.
        root: the link to take as the base. Whatever is not below it is left out.
        xacro_args: values for a xacro file's arguments, by name.
        decompose: split each mesh into up to this many convex parts, where one hull would be too coarse.
        package_dirs: folders in which to look for ROS packages at any depth, or "NAME=FOLDER" for one package.
        allow_contact: pairs of its own links that may touch, such as ``[["link4", "link6"]]``.
        srdf: MoveIt's SRDF file, whose disabled pairs may touch.
        collide_visuals: whether a link with no ``<collision>`` collides by its ``<visual>``. Default: yes, except in
            the built-in SCARAs.
        group: a group of ``srdf``, whose joints are those that move.
        mass: the whole robot's, in kg. What its links' own masses leave of it is spread over the other links' shapes.
        fixtures: fixed links of the URDF, such as a wall or a table, that count as obstacles of the cell.
        servo: what follows its reference. Default: computed torque.
        calibration: a file from ``armduet identify``, whose inertias and friction replace the model's. Those that are
            given here replace the file's.
        tooling: a tool's shapes, mass and TCP.
        collide: "hull" or "triangles", as for a `Mesh`: what the robot's own meshes collide as.

    Returns:
        The arm. Its ``joints`` and ``tool`` say what the defaults chose.

    Raises:
        InputError: if a file or an argument is wrong. The message names the place, and the keyword that fixes it.
    """
    file = model_file(model)
    name = check_name(re.sub(r"\W", "_", file.stem)[:64] if name is None else name, "an arm")
    with located(f"arm '{name}'"):
        packages, notes = Packages(file, package_dirs), model_notes(file)
        description = read_urdf(file, packages, root, xacro_args)
        given_inertias = {link: mass.as_inertia() for link, mass in (inertia or {}).items()}
        description = with_inertias(description, given_inertias)
        semantics = None if srdf is None else Srdf(Path(srdf), Packages(Path(srdf), package_dirs), xacro_args)
        given_tool = tool
        if group is not None:
            joints, tip = _read_group(description, semantics, group, joints)
            tool = tool or tip
        if tooling and tooling.mount is not None:
            if tooling.mount not in description.links:
                raise InputError(f"tooling.mount: {unknown_name('link', tooling.mount, description.links)}")
            if given_tool not in (None, tooling.mount):
                note(f"arm '{name}': its tool is the TCP on '{tooling.mount}', so tool = '{tool}' is not used")
            tool = tooling.mount
        tool = tool or notes.tool
        if tool is not None and tool not in description.links:
            raise InputError(unknown_name("tool link", tool, description.links))
        names = moving_joints(description, joints, tool)
        tool = tool or default_tool(description, names)
        description = fix_free_joints(description, names, tool)
        limits = limits or Limits()
        if limits.file is not None:
            overridden = [key for key, value in vars(limits).items() if value is not None]
            description = with_limits_file(description, Path(limits.file), names, overridden)
        description = hold_the_rest(description, names, held or {})
        fitted = None if calibration is None else read_calibration(Path(calibration))
        if fitted:
            description = with_inertias(apply_calibration(description, fitted, names), given_inertias)
            _note_overrides(inertia=inertia or None, viscous=viscous, coulomb=coulomb, rotor_inertia=rotor_inertia)
        given = {"viscous": viscous, "coulomb": coulomb}
        friction = {kind: _per_joint(values, kind, names) for kind, values in given.items() if values is not None}
        description = with_friction(description, names, friction)
        if collide_visuals is not None or (notes.collide_visuals and description.visuals_collide):
            description = with_visuals_colliding(description, collide_visuals is not False)
        description = with_mesh_collisions(description, decompose, collide)
        description = with_fixtures(description, fixtures or ())
        armatures = {joint.name: joint.armature for joint in description.joints}
        rotors = np.array([notes.rotor_inertia.get(joint, armatures[joint]) for joint in names])
        if rotor_inertia is not None:
            rotors = _per_joint(rotor_inertia, "rotor_inertia", names)
        elif fitted:
            rotors = _list_fitted_rotors(fitted, names, rotors)
        _check_joint_count(description)
        description = check_inertias(description, names, name)
        arm = Arm(
            name,
            description,
            names,
            tool,
            check_pose(base, "base"),
            _model_limits(description, names).overridden(limits, names).with_free_motors(names),
            rotors + _sum_coupled_rotors(description, names),
            servo,
        )
        _check(arm, tooling)
        load = _sum_loads(arm, tooling, tool_load, fitted)
        if fitted is None:
            arm = estimate_masses(arm, None if mass is None else positive(mass, "mass"), load)
        elif mass is not None:
            raise InputError("mass is for estimating the links' masses, which the calibration gives. Leave one out")
        elif load:
            arm = arm.with_description(with_load(description, tool, load))
        # The tool comes after the estimate, since its shapes are no part of the robot's own mass.
        if tooling:
            arm = _mount_tool(arm, tooling)
        if semantics or allow_contact:
            arm = arm.with_description(_add_contact_rules(arm.description, semantics, allow_contact or ()))
    return drop_placeholder_efforts(arm) if limits.torque is None else arm


def _sum_loads(arm: Arm, tooling: Tool | None, tool_load: Mass | None, fitted: Calibration | None) -> Inertia | None:
    """Return all that is fixed to the flange, in its frame."""
    loads = {}
    if tooling and tooling.inertia:
        loads["tooling.mass"] = (tooling.inertia, np.eye(4))
    if tool_load:
        loads["tool_load"] = (tool_load.as_inertia(), tooling.tcp if tooling else np.eye(4))
    if fitted and fitted.payload:
        if not loads:
            return fitted.payload
        note(f"arm '{arm.name}': its {' with its '.join(loads)} is used, and not its calibration's payload")
    if tooling and tooling.shapes and not loads:
        warn(f"arm '{arm.name}': its tool has shapes but no mass, so its torques may be too low. Give it tooling.mass")
    if not loads:
        return None
    return combined(loads.values()) if tooling else loads["tool_load"][0]


def _mount_tool(arm: Arm, tooling: Tool) -> Arm:
    if arm.mounts[arm.tool].fixed_pose is not None:
        raise InputError(f"tooling: no joint of the arm moves link '{arm.tool}'. Choose another mount")
    description = attach_tool(arm.description, tooling, arm.tool)
    assert description.tooling is not None
    tcp = description.tooling.tcp
    return Arm(arm.name, description, arm.joints, tcp, arm.world_from_base, arm.limits, arm.rotor_inertia, arm.servo)


def _add_contact_rules(description: Description, srdf: Srdf | None, pairs: Sequence[Sequence[str]]) -> Description:
    if srdf is not None:
        disabled, enabled = srdf.disabled_pairs(description.links), frozenset(srdf.enabled_pairs())
        allowed = (description.allowed_contacts - enabled) | frozenset(disabled)
        description = replace(description, allowed_contacts=allowed, required_checks=enabled)
    return with_allowed_contacts(description, pairs)


def calibrate_arm(arm: Arm, calibration: Calibration) -> Arm:
    """Return an arm that is loaded already, with a calibration's values."""
    description = replace(apply_calibration(arm.description, calibration, arm.joints), estimated=None)
    if calibration.payload:
        description = with_load(description, arm.flange, calibration.payload)
    rotors = _list_fitted_rotors(calibration, arm.joints, arm.rotor_inertia) + _sum_coupled_rotors(
        description, arm.joints
    )
    return Arm(arm.name, description, arm.joints, arm.tool, arm.world_from_base, arm.limits, rotors, arm.servo)


def _list_fitted_rotors(calibration: Calibration, names: Sequence[str], others: Array) -> Array:
    if lacking := [name for name in names if name not in calibration.joints]:
        warn(f"the calibration has nothing for the joints {listed(lacking)}, which keep the model's values")
    fitted = {name: values.rotor_inertia for name, values in calibration.joints.items()}
    return np.array([fitted.get(name, other) for name, other in zip(names, others, strict=True)])


def _sum_coupled_rotors(description: Description, names: Sequence[str]) -> Array:
    motors = description.coupled_motors
    return np.array([sum(one.inertia * one.gears.get(name, 0.0) ** 2 for one in motors) for name in names], dtype=float)


def _note_overrides(**given: object) -> None:
    if keys := [key for key, value in given.items() if value is not None]:
        note(f"these keys replace the calibration's values: {', '.join(keys)}")


def _read_group(
    description: Description, semantics: Srdf | None, group: str, order: Sequence[str] | None
) -> tuple[Sequence[str], str | None]:
    """The group's joints, and its tip if it has one."""
    if semantics is None:
        raise InputError("group names a group of an SRDF, so it needs srdf too")
    joints = semantics.joints(group, description)
    if not joints:
        raise InputError(f"group '{group}' has no joint that can be driven")
    if order is not None and set(order) != set(joints):
        raise InputError(f"with a group, joints may only put its own in order: {', '.join(joints)}")
    return order or joints, semantics.tip(group, description)


def model_file(model: str | Path) -> Path:
    builtins = builtin_models()
    if isinstance(model, str) and model in builtins:
        return builtins[model]
    if not Path(model).suffix and not Path(model).is_file():
        raise InputError(unknown_name("model", str(model), builtins) + ", or a .urdf, .xacro or MJCF .xml file")
    return Path(model)


def model_notes(urdf: Path) -> ModelNotes:
    """Those of a built-in robot, or else the defaults."""
    if urdf.resolve() not in (file.resolve() for file in builtin_models().values()):
        return ModelNotes()
    return ModelNotes(**tomllib.loads((urdf.parent / "model.toml").read_text(encoding="utf-8")))


def _per_joint(values: ArrayLike, what: str, names: Sequence[str]) -> Array:
    array = finite_array(values, what, (len(names),))
    if array.min() < 0:
        raise InputError(f"{what} of joint '{names[int(array.argmin())]}' must not be negative")
    return array


def _model_limits(description: Description, names: Sequence[str]) -> JointLimits:
    joints = {joint.name: joint for joint in description.joints}

    def both_ways(attribute: str) -> Array:
        return np.outer([-1, 1], [getattr(joints[name], attribute) for name in names])

    given = {kind: both_ways(kind) for kind in ("velocity", "acceleration", "jerk")}
    return replace(JointLimits.unlimited(len(names)), torque=both_ways("effort"), **given)  # type: ignore[arg-type]


def _check_joint_count(description: Description) -> None:
    count = sum(joint.kind != "fixed" for joint in description.joints)
    if count > MAX_MOVING_JOINTS:
        raise InputError(
            f"it has {count} moving joints, mimic joints included, and the limit is {MAX_MOVING_JOINTS}. "
            "List fewer in joints"
        )


def _check(arm: Arm, tooling: Tool | None) -> None:
    for name, (lower, upper) in zip(arm.joints, arm.position_range.T, strict=True):
        if not lower < upper:
            raise InputError(
                f"joint '{name}' has an empty range, {lower:g} to {upper:g}. Give it a <limit>, "
                "make it continuous, or leave it out of joints"
            )
    for kind, attribute in (("viscous", "damping"), ("coulomb", "friction")):
        for joint in np.flatnonzero(getattr(arm, kind) < 0):
            raise InputError(f"joint '{arm.joints[joint]}' has a negative {attribute}. Fix it, or give the arm {kind}")
    if not any(link.collisions for link in arm.description.links.values()) and not (tooling and tooling.shapes):
        warn(f"arm '{arm.name}' has no <collision> shapes, so nothing can touch it")
