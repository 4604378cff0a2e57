"""Reads a URDF's links and joints into a `Description`."""

import contextlib
import math
import xml.etree.ElementTree as ET
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from sim.arrays import Array, finite_array
from sim.description.packages import Packages
from sim.description.records import FREE, MOVABLE, Description, Inertia, Joint, Link, Mimic
from sim.description.robot_files import read_robot
from sim.description.unused import report_unused
from sim.errors import InputError, listed, located, note, unknown_name, warn
from sim.geometry.poses import pose
from sim.geometry.shapes import Box, Capsule, Cylinder, Mesh, Placed, Shape, Sphere

MAX_LINKS = 5_000
MAX_SHAPES = 40_000
"""Visual and collision shapes together."""
MAX_MOVABLE_JOINTS = 500
"""Floating and planar joints count too."""
MAX_MAGNITUDE = 1e9
"""Of a length, an angle, a mass or any other number but a joint's limit. Products of larger ones could overflow."""
_WIDEST_RANGE = 1e18
"""In rad or m. Exporters write the largest float for "no limit", and the width of such a range would overflow."""
_SHORTEST_CYLINDER = 1e-12
"""In metres. Rounding would put both ends of a shorter one at the same point."""
_TENSOR = ["ixx", "ixy", "ixz", "ixy", "iyy", "iyz", "ixz", "iyz", "izz"]


def read_urdf(
    file: Path, packages: Packages, root: str | None = None, xacro_args: Mapping[str, str] | None = None
) -> Description:
    """With ``root``, only that link and what hangs from it."""
    robot = read_robot(file, packages, xacro_args)
    with located(str(file)):
        elements = _index_by_name(robot, "link")
        if len(elements) > MAX_LINKS:
            raise InputError(f"it has {len(elements):,} links, and the limit is {MAX_LINKS:,}")
        if (count := len(robot.findall("link/*/geometry/*"))) > MAX_SHAPES:
            raise InputError(f"it has {count:,} visual and collision shapes, and the limit is {MAX_SHAPES:,}")
        joints = []
        for name, element in _index_by_name(robot, "joint").items():
            with located(f"joint '{name}'"):
                joints.append(_read_joint(element))
        top = _find_root(list(elements), joints)
        if root is not None and root not in elements:
            raise InputError(unknown_name("root link", root, elements))
        ordered = _sort_depth_first(root or top, joints)
        if (count := sum(joint.kind != "fixed" for joint in ordered)) > MAX_MOVABLE_JOINTS:
            raise InputError(f"it has {count:,} joints that are not fixed, and the limit is {MAX_MOVABLE_JOINTS:,}")
        kept = {root or top, *(joint.child for joint in ordered)}
        reader, links = _LinkReader(robot, packages), {}
        for name in elements:
            if name in kept:
                with located(f"link '{name}'"):
                    links[name] = reader.link(elements[name])

    if left_out := [name for name in elements if name not in kept]:
        solid = any(elements[name].find("*/geometry") is not None for name in left_out)
        (warn if solid else note)(f"{file.name}: what is not below '{root}' is left out: {listed(left_out)}")
    if reader.lost:
        note(f"{file.name}: visual meshes were not found, and are not drawn: {listed(reader.lost)}")
    report_unused(robot, file.name, kept, {joint.name for joint in ordered})
    description = Description(file, root or top, links, tuple(ordered))
    with located(str(file)):
        return description if (extension := robot.find("armduet")) is None else _extend(description, extension)


def _extend(description: Description, extension: ET.Element) -> Description:
    """Add what a model from MJCF says, and URDF has no elements for."""
    armatures = {element.get("joint"): _read_number(element, "value") for element in extension.findall("armature")}
    pairs = [(element.get("link1", ""), element.get("link2", "")) for element in extension.findall("allow_contact")]
    return replace(
        description,
        joints=tuple(replace(joint, armature=abs(armatures.get(joint.name, 0.0))) for joint in description.joints),
        allowed_contacts=frozenset(map(frozenset, pairs)),
        default_tool=extension.get("tool"),
        visuals_collide=extension.get("collide_visuals") != "false",
    )


def _index_by_name(robot: ET.Element, tag: str) -> dict[str, ET.Element]:
    elements = {}
    for element in robot.findall(tag):
        if (name := element.get("name", "")) in elements:
            raise InputError(f"{tag} '{name}': the name is used twice")
        elements[name] = element
    return elements


def _find_root(links: list[str], joints: list[Joint]) -> str:
    known, parents = set(links), Counter(joint.child for joint in joints)
    for joint in joints:
        for end in (joint.parent, joint.child):
            if end not in known:
                raise InputError(f"joint '{joint.name}' names a link '{end}' that is not defined")
        if parents[joint.child] > 1:
            raise InputError(f"link '{joint.child}' has two parents, but a URDF must be a tree")
    roots = [name for name in links if name not in parents]
    if len(roots) != 1:
        raise InputError(f"it must have exactly one root link, but has {listed(roots) or 'none'}")
    if len(_sort_depth_first(roots[0], joints)) != len(joints):
        raise InputError(f"some joints form a loop that is not attached to '{roots[0]}'")
    return roots[0]


def _sort_depth_first(link: str, joints: list[Joint]) -> list[Joint]:
    below = defaultdict(list)
    for joint in reversed(joints):
        below[joint.parent].append(joint)
    ordered, waiting = [], list(below[link])
    while waiting:
        ordered.append(waiting.pop())
        waiting += below[ordered[-1].child]
    return ordered


def _read_numbers(
    element: ET.Element | None, key: str, default: str | None, count: int, greatest: float = MAX_MAGNITUDE
) -> Array:
    text = default if element is None else element.get(key, default)
    if text is None:
        raise InputError(f"the attribute '{key}' is missing")
    values = finite_array(text.split(), f'{key}="{text}"', (count,))
    if np.abs(values).max() > greatest:
        raise InputError(f'{key}="{text}" is beyond the limit of {greatest:g} for a number in a URDF')
    return values


def _read_number(element: ET.Element | None, key: str, default: str | None = "0") -> float:
    return float(_read_numbers(element, key, default, 1)[0])


def _limit(element: ET.Element | None, key: str) -> float:
    """A joint's limit may be any finite number, since some files give a huge one for none."""
    return float(_read_numbers(element, key, "0", 1, greatest=math.inf)[0])


def _bound(element: ET.Element | None, key: str, endless: float) -> float:
    """A limit that may be left out, or be infinite."""
    with contextlib.suppress(ValueError):
        if element is None or float(element.get(key, endless)) == endless:
            return endless
    return _limit(element, key)


def _read_origin(element: ET.Element) -> Array:
    origin = element.find("origin")
    placement = pose(_read_numbers(origin, "xyz", "0 0 0", 3), _read_numbers(origin, "rpy", "0 0 0", 3))
    if origin is not None and "quat_xyzw" in origin.attrib:
        if "rpy" in origin.attrib:
            raise InputError("an <origin> has both rpy and quat_xyzw: keep one")
        quaternion = _read_numbers(origin, "quat_xyzw", None, 4)
        if np.linalg.norm(quaternion) < 1e-9:
            raise InputError("an <origin> has a quat_xyzw of zero, which is no rotation. No turn at all is 0 0 0 1")
        placement[:3, :3] = Rotation.from_quat(quaternion).as_matrix()
    return placement


def _read_joint(element: ET.Element) -> Joint:
    name, kind = element.get("name", ""), element.get("type", "")
    if kind not in (*MOVABLE, *FREE, "fixed"):
        raise InputError(f"type '{kind}' is not supported: use {', '.join(MOVABLE)} or fixed")
    parent, child, limit, dynamics, mimic = map(element.find, ("parent", "child", "limit", "dynamics", "mimic"))
    if parent is None or child is None:
        raise InputError("it needs a <parent> and a <child>")
    axis = np.eye(3)[0] if kind not in MOVABLE else _read_numbers(element.find("axis"), "xyz", "1 0 0", 3)
    if np.linalg.norm(axis) < 1e-100:  # The squares of smaller numbers lose their precision.
        raise InputError("its axis is zero")
    lower, upper = _bound(limit, "lower", -math.inf), _bound(limit, "upper", math.inf)
    if kind != "continuous":
        lower, upper = _limit(limit, "lower"), _limit(limit, "upper")
        if max(abs(lower), abs(upper)) > _WIDEST_RANGE:
            note(f"the range of joint '{name}' is cut to within {_WIDEST_RANGE:g} of zero")
            lower, upper = np.clip([lower, upper], -_WIDEST_RANGE, _WIDEST_RANGE).tolist()
    elif lower < upper and math.isfinite(min(-lower, upper)):
        note(f"joint '{name}' is continuous, so its lower and upper limits are not used")
    safety = element.find("safety_controller")
    return Joint(
        name=name,
        kind=kind,
        parent=parent.get("link", ""),
        child=child.get("link", ""),
        parent_from_child=_read_origin(element),
        axis=axis / np.linalg.norm(axis),
        lower=-math.inf if kind == "continuous" else lower,
        upper=math.inf if kind == "continuous" else upper,
        effort=_limit(limit, "effort"),
        velocity=_limit(limit, "velocity"),
        viscous=_read_number(dynamics, "damping"),
        coulomb=_read_number(dynamics, "friction"),
        mimic=None if mimic is None else _read_mimic(mimic),
        acceleration=_acceleration(name, limit) if kind in MOVABLE else math.inf,
        soft_lower=_bound(safety, "soft_lower_limit", -math.inf),
        soft_upper=_bound(safety, "soft_upper_limit", math.inf),
        jerk=_read_rate_limit(name, limit, "jerk") if kind in MOVABLE else math.inf,
    )


def _read_mimic(element: ET.Element) -> Mimic:
    return Mimic(element.get("joint", ""), _read_number(element, "multiplier", "1"), _read_number(element, "offset"))


def _read_rate_limit(joint: str, limit: ET.Element | None, key: str) -> float:
    value = _bound(limit, key, math.inf)
    if value < 0:
        raise InputError(f'{key}="{value:g}" must not be negative')
    if value == 0:
        warn(f"the {key} limit of joint '{joint}' is 0, which is taken to mean none")
    return value or math.inf


def _acceleration(joint: str, limit: ET.Element | None) -> float:
    """One limit for speeding up and slowing down alike: the lower of the two."""
    given = {key: _read_rate_limit(joint, limit, key) for key in ("acceleration", "deceleration")}
    least = min(given.values())
    if math.isfinite(given["deceleration"]) and given["acceleration"] != given["deceleration"]:
        warn(
            f"joint '{joint}' has unequal acceleration and deceleration limits: the lower, {least:g}, is used for both"
        )
    return least


def _read_inertia(link: str, element: ET.Element | None) -> Inertia | None:
    if element is None:
        return None
    mass, moments = element.find("mass"), element.find("inertia")
    missing = ["mass"] if mass is None or "value" not in mass.attrib else []
    missing += [key for key in dict.fromkeys(_TENSOR) if moments is None or key not in moments.attrib]
    if missing:
        warn(f"the <inertial> of link '{link}' gives no {', '.join(missing)}: zero is used")
    link_from_centre = _read_origin(element)
    tensor = np.reshape([_read_number(moments, key) for key in _TENSOR], (3, 3))
    rotation = link_from_centre[:3, :3]
    return Inertia(_read_number(mass, "value"), link_from_centre[:3, 3], rotation @ tensor @ rotation.T)


class _LinkReader:
    """Links need the file's named materials and its packages. ``lost`` collects the visual meshes not found."""

    def __init__(self, robot: ET.Element, packages: Packages) -> None:
        self.packages = packages
        self.lost: list[str] = []
        self.colours = {
            material.get("name"): colour
            for material in robot.iter("material")
            if (colour := material.find("color")) is not None
        }

    def link(self, element: ET.Element) -> Link:
        name = element.get("name", "")
        collisions = [placed for child in element.findall("collision") for placed in self._read_placed_shapes(child)]
        visuals = [placed for child in element.findall("visual") for placed in self._read_placed_shapes(child)]
        return Link(name, _read_inertia(name, element.find("inertial")), tuple(collisions), tuple(visuals))

    def _read_placed_shapes(self, element: ET.Element) -> Iterator[Placed]:
        shapes, material = element.findall("geometry/*"), element.find("material")
        if not shapes:
            raise InputError(f"a <{element.tag}> has no geometry")
        colour = element.find("material/color")
        if colour is None and material is not None:
            colour = self.colours.get(material.get("name"))
        rgba = None if colour is None else tuple(_read_numbers(colour, "rgba", "1 1 1 1", 4))
        for shape in shapes:
            yield Placed(self._read_shape(shape, needed=element.tag == "collision"), _read_origin(element), rgba)

    def _read_shape(self, element: ET.Element, needed: bool) -> Shape:
        match element.tag:
            case "box":
                return Box(tuple(_read_numbers(element, "size", None, 3)))
            case "sphere":
                return Sphere(_read_number(element, "radius", None))
            case "cylinder":
                length = _read_number(element, "length", None)
                if 0 < length < _SHORTEST_CYLINDER:
                    raise InputError(f"a cylinder of length {length:g} m is too short to have an axis. Make it longer")
                return Cylinder(_read_number(element, "radius", None), length)
            case "capsule":
                return Capsule(_read_number(element, "radius", None), _read_number(element, "length", None))
            case "mesh":
                scale = tuple(_read_numbers(element, "scale", "1 1 1", 3))
                return Mesh(self._mesh_file(element.get("filename", ""), needed), scale)
        raise InputError(f"<{element.tag}> is not a URDF shape: use box, sphere, cylinder, capsule or mesh")

    def _mesh_file(self, address: str, needed: bool) -> Path | str:
        """The file, or the address as it stands of one that is lost and not ``needed``."""
        try:
            return self.packages.existing(address)
        except InputError as error:
            if needed:
                raise InputError(f"the collision mesh {error}") from None
        self.lost.append(address)
        return address
