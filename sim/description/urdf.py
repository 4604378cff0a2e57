"""Reads a URDF's links and joints into a `Description`."""

import xml.etree.ElementTree as ET
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from sim.arrays import Array, finite_array
from sim.description.records import MOVABLE, Description, Inertia, Joint, Link
from sim.description.robot_files import MeshFinder, read_robot
from sim.errors import InputError, unknown_name
from sim.geometry.poses import pose
from sim.geometry.shapes import Box, Cylinder, Mesh, Placed, Shape, Sphere

_FREE = ("floating", "planar")


def read_urdf(
    file: Path, package_dirs: Sequence[Path] = (), root: str | None = None, xacro_args: Mapping[str, str] | None = None
) -> Description:
    """With ``root``, only that link and what hangs from it."""
    robot = read_robot(file, package_dirs, xacro_args)
    reader = _Reader(robot, MeshFinder(file, package_dirs))
    links: dict[str, Link] = {}
    joints: dict[str, Joint] = {}
    for element in robot:
        name = element.get("name", "")
        try:
            if (element.tag == "link" and name in links) or (element.tag == "joint" and name in joints):
                raise InputError("the name is used twice")
            if element.tag == "link":
                links[name] = reader.link(element)
            elif element.tag == "joint":
                joints[name] = _joint(element)
        except InputError as error:
            raise InputError(f"{file}: {element.tag} '{name}': {error}") from None
    top = _root(file, links, list(joints.values()))
    if len(list(_depth_first(top, list(joints.values())))) != len(joints):
        raise InputError(f"{file}: some joints form a loop that is not attached to '{top}'")
    if root is not None and root not in links:
        raise InputError(unknown_name("root link", root, links))
    ordered = tuple(_depth_first(root or top, list(joints.values())))
    for joint in (joint for joint in ordered if joint.kind in _FREE):
        raise InputError(
            f"{file}: joint '{joint.name}' is {joint.kind}, but an arm has a fixed base. "
            f'Give the arm root = "{joint.child}", and place that link with base'
        )
    kept = [root or top, *(joint.child for joint in ordered)]
    return Description(file, root or top, {name: link for name, link in links.items() if name in kept}, ordered)


def _root(file: Path, links: dict[str, Link], joints: list[Joint]) -> str:
    children = [joint.child for joint in joints]
    for joint in joints:
        for end in (joint.parent, joint.child):
            if end not in links:
                raise InputError(f"{file}: joint '{joint.name}' names a link '{end}' that is not defined")
        if children.count(joint.child) > 1:
            raise InputError(f"{file}: link '{joint.child}' has two parents, but a URDF must be a tree")
    roots = [name for name in links if name not in children]
    if len(roots) != 1:
        raise InputError(f"{file} must have exactly one root link, but has {roots or 'none'}")
    return roots[0]


def _depth_first(link: str, joints: list[Joint]) -> Iterator[Joint]:
    for joint in joints:
        if joint.parent == link:
            yield joint
            yield from _depth_first(joint.child, joints)


def _numbers(element: ET.Element | None, key: str, default: str | None, count: int) -> Array:
    text = default if element is None else element.get(key, default)
    if text is None:
        raise InputError(f"the attribute '{key}' is missing")
    return finite_array(text.split(), f'{key}="{text}"', (count,))


def _number(element: ET.Element | None, key: str, default: str | None = "0") -> float:
    return float(_numbers(element, key, default, 1)[0])


def _origin(element: ET.Element) -> Array:
    origin = element.find("origin")
    return pose(_numbers(origin, "xyz", "0 0 0", 3), _numbers(origin, "rpy", "0 0 0", 3))


def _joint(element: ET.Element) -> Joint:
    kind = element.get("type", "")
    if kind not in (*MOVABLE, *_FREE, "fixed"):
        raise InputError(f"type '{kind}' is not supported: use {', '.join(MOVABLE)} or fixed")
    parent, child, limit, dynamics, mimic = map(element.find, ("parent", "child", "limit", "dynamics", "mimic"))
    if parent is None or child is None:
        raise InputError("it needs a <parent> and a <child>")
    axis = np.eye(3)[0] if kind not in MOVABLE else _numbers(element.find("axis"), "xyz", "1 0 0", 3)
    if not axis.any():
        raise InputError("its axis is zero")
    endless = kind == "continuous"
    return Joint(
        name=element.get("name", ""),
        kind=kind,
        parent=parent.get("link", ""),
        child=child.get("link", ""),
        parent_from_child=_origin(element),
        axis=axis / np.linalg.norm(axis),
        lower=-np.inf if endless else _number(limit, "lower"),
        upper=np.inf if endless else _number(limit, "upper"),
        effort=_number(limit, "effort"),
        velocity=_number(limit, "velocity"),
        viscous=_number(dynamics, "damping"),
        coulomb=_number(dynamics, "friction"),
        mimic=None
        if mimic is None
        else (mimic.get("joint", ""), _number(mimic, "multiplier", "1"), _number(mimic, "offset")),
    )


def _inertia(element: ET.Element | None) -> Inertia | None:
    if element is None:
        return None
    link_from_centre = _origin(element)
    keys = ["ixx", "ixy", "ixz", "ixy", "iyy", "iyz", "ixz", "iyz", "izz"]
    tensor = np.reshape([_number(element.find("inertia"), key) for key in keys], (3, 3))
    rotation = link_from_centre[:3, :3]
    return Inertia(_number(element.find("mass"), "value"), link_from_centre[:3, 3], rotation @ tensor @ rotation.T)


class _Reader:
    """Reads links, which need the file's named materials and a way to find meshes."""

    def __init__(self, robot: ET.Element, find: MeshFinder) -> None:
        self.find = find
        self.colours = {
            material.get("name"): colour
            for material in robot.iter("material")
            if (colour := material.find("color")) is not None
        }

    def link(self, element: ET.Element) -> Link:
        collisions = tuple(self.placed(child) for child in element.findall("collision"))
        for placed in collisions:
            if isinstance(placed.shape, Mesh) and not Path(placed.shape.file).is_file():
                raise InputError(
                    f"the collision mesh {placed.shape.file} was not found. "
                    "If it is in a package, add the folder that holds the package to package_dirs"
                )
        visuals = tuple(self.placed(child) for child in element.findall("visual"))
        return Link(element.get("name", ""), _inertia(element.find("inertial")), collisions, visuals)

    def placed(self, element: ET.Element) -> Placed:
        geometry, material = element.find("geometry/*"), element.find("material")
        if geometry is None:
            raise InputError(f"a <{element.tag}> has no geometry")
        colour = element.find("material/color")
        if colour is None and material is not None:
            colour = self.colours.get(material.get("name"))
        rgba = None if colour is None else tuple(_numbers(colour, "rgba", "1 1 1 1", 4))
        return Placed(self.shape(geometry), _origin(element), rgba)

    def shape(self, element: ET.Element) -> Shape:
        match element.tag:
            case "box":
                return Box(tuple(_numbers(element, "size", None, 3)))
            case "sphere":
                return Sphere(_number(element, "radius", None))
            case "cylinder":
                return Cylinder(_number(element, "radius", None), _number(element, "length", None))
            case "mesh":
                return Mesh(self.find(element.get("filename", "")), tuple(_numbers(element, "scale", "1 1 1", 3)))
        raise InputError(f"<{element.tag}> is not a URDF shape: use box, sphere, cylinder or mesh")
