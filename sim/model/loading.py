"""Makes an arm from a built-in name or a URDF, and checks that it can be simulated."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from assets import builtin_models
from sim.arrays import Array, finite_array, positive
from sim.description.amend import (
    with_allowed_contacts,
    with_friction,
    with_inertias,
    with_load,
    with_meshes_split,
    with_visuals_colliding,
)
from sim.description.packages import Packages
from sim.description.records import Description, Inertia
from sim.description.selection import default_tool, hold_the_rest, moving_joints
from sim.description.srdf import disabled_pairs
from sim.description.urdf import read_urdf
from sim.errors import InputError, listed, located, note, unknown_name, warn
from sim.geometry.poses import checked_pose
from sim.model.arm import Arm, inertia_advice
from sim.model.limits import JointLimits, Limits


@dataclass(frozen=True)
class Mass:
    """A rigid mass on a link: kg, its centre in the link's frame, and its moments about that centre."""

    mass: float
    centre: tuple[float, float, float] = (0.0, 0.0, 0.0)
    moments: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def as_inertia(self) -> Inertia:
        centre, moments = finite_array(self.centre, "centre", (3,)), finite_array(self.moments, "moments", (3,))
        return Inertia(positive(self.mass, "a mass"), centre, np.diag(moments))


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
) -> Arm:
    """Loads a fixed-base arm. The keywords are the scenario's ``[[arm]]`` keys; ``base`` is a 4 × 4 pose."""
    file = model_file(model)
    name = checked_name(re.sub(r"\W", "_", file.stem)[:64] if name is None else name, "an arm")
    with located(f"arm '{name}'"):
        packages, notes = Packages(file, package_dirs), model_notes(file)
        description = read_urdf(file, packages, root, xacro_args)
        description = with_inertias(description, {link: mass.as_inertia() for link, mass in (inertia or {}).items()})
        tool = tool or notes.get("tool")
        if tool is not None and tool not in description.links:
            raise InputError(unknown_name("tool link", tool, description.links))
        names = moving_joints(description, joints, tool)
        tool = tool or default_tool(description, names)
        description = hold_the_rest(description, names, held or {})
        given = {"viscous": viscous, "coulomb": coulomb}
        friction = {kind: _per_joint(values, kind, names) for kind, values in given.items() if values is not None}
        description = with_friction(description, names, friction)
        if collide_visuals is not None or notes.get("collide_visuals", True):
            description = with_visuals_colliding(description, collide_visuals is not False)
        description = with_meshes_split(description, decompose)
        if srdf is not None:
            disabled = disabled_pairs(Path(srdf), Packages(Path(srdf), package_dirs), description.links)
            description = replace(description, allowed_contacts=frozenset(disabled))
        description = with_allowed_contacts(description, allow_contact or ())
        if tool_load is not None:
            description = with_load(description, tool, tool_load.as_inertia())
        if rotor_inertia is None:
            rotor_inertia = [notes.get("rotor_inertia", {}).get(joint, 0.0) for joint in names]
        arm = Arm(
            name,
            description,
            names,
            tool,
            checked_pose(base, "base"),
            _model_limits(description, names).overridden(limits or Limits(), names),
            _per_joint(rotor_inertia, "rotor_inertia", names),
        )
        _check(arm)
    return arm


def model_file(model: str | Path) -> Path:
    builtins = builtin_models()
    if isinstance(model, str) and model in builtins:
        return builtins[model]
    if not Path(model).suffix and not Path(model).is_file():
        raise InputError(unknown_name("model", str(model), builtins) + ", or a .urdf or .xacro file")
    return Path(model)


def model_notes(urdf: Path) -> dict[str, Any]:
    """What URDF cannot say of a built-in robot: its ``model.toml``."""
    if urdf.resolve() not in (file.resolve() for file in builtin_models().values()):
        return {}
    return tomllib.loads((urdf.parent / "model.toml").read_text(encoding="utf-8"))


def checked_name(name: str, what: str) -> str:
    """Names become file names and CSV fields, so they hold nothing that could steer either."""
    if not re.fullmatch(r"\w[\w .-]{0,63}", name):
        raise InputError(f"{name!r} cannot name {what}: use up to 64 letters, digits, spaces, '_', '-' or '.'")
    return name


def _per_joint(values: ArrayLike, what: str, names: Sequence[str]) -> Array:
    array = finite_array(values, what, (len(names),))
    if array.min() < 0:
        raise InputError(f"{what} of joint '{names[int(array.argmin())]}' must not be negative")
    return array


def _model_limits(description: Description, names: Sequence[str]) -> JointLimits:
    joints = {joint.name: joint for joint in description.joints}

    def both_ways(attribute: str) -> Array:
        return np.outer([-1, 1], [getattr(joints[name], attribute) for name in names])

    unlimited = JointLimits.unlimited(len(names))
    return replace(
        unlimited, torque=both_ways("effort"), velocity=both_ways("velocity"), acceleration=both_ways("acceleration")
    )


def _check(arm: Arm) -> None:
    for name, (lower, upper) in zip(arm.joints, arm.position_range.T, strict=True):
        if not lower < upper:
            raise InputError(
                f"joint '{name}' has an empty range, {lower:g} to {upper:g}. Give it a <limit>, "
                "make it continuous, or leave it out of joints"
            )
    for kind, attribute in (("viscous", "damping"), ("coulomb", "friction")):
        for joint in np.flatnonzero(getattr(arm, kind) < 0):
            raise InputError(f"joint '{arm.joints[joint]}' has a negative {attribute}. Mend it, or give the arm {kind}")
    moving = [link for link in arm.description.links.values() if arm.mounts[link.name].body >= 0]
    if massless := [link.name for link in moving if link.collisions and link.inertia is None]:
        note(f"{arm.description.file.name}: links with no <inertial> have no mass: {listed(massless)}")
    for name, link in arm.description.links.items():
        if link.inertia is None or arm.mounts[name].body < 0:
            continue
        least, middle, most = np.linalg.eigvalsh(link.inertia.tensor)
        if link.inertia.mass < 0 or least < -1e-9 * abs(most):
            raise InputError(f"link '{name}' has a negative mass or moment of inertia. {inertia_advice(name)}")
        if least + middle < most * (1 - 1e-6):
            warn(
                f"arm '{arm.name}': no real body has the inertia of link '{name}': its moments {least:.3g} and "
                f"{middle:.3g} add up to less than {most:.3g}. It is used as given. {inertia_advice(name)}"
            )
    if not any(link.collisions for link in arm.description.links.values()):
        warn(f"arm '{arm.name}' has no <collision> shapes, so nothing can touch it")
