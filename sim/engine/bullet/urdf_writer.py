"""Writes the normalised URDF that the engine loads, so that PyBullet has nothing left to guess.

Every link gets an inertia in its principal axes (zero if it had none), collides as our own parts, and has no
joint damping. Each rotor is an extra link hinged on the base.
"""

import functools
import xml.etree.ElementTree as ET
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from sim.arrays import Array
from sim.description.records import Inertia, Joint
from sim.engine.bullet.merging import EngineArm, needs_a_spacer
from sim.engine.frames import find_principal_axes
from sim.geometry.convex import Convex, hull_triangles
from sim.geometry.mesh_files.contents import Surface
from sim.geometry.mesh_files.stl import format_stl
from sim.geometry.meshes import read_for_drawing
from sim.geometry.poses import pose, rpy_of, z_along
from sim.geometry.shapes import Box, Capsule, Cylinder, Mesh, Placed, Sphere

_GREY = (0.72, 0.74, 0.78, 1.0)


def rotor_name(joint: str) -> str:
    return f"{joint}~rotor"


class UrdfWriter:
    """``visible`` keeps the visual shapes, which take long to load and which only pictures need."""

    def __init__(self, folder: Path, visible: bool) -> None:
        self.folder, self.visible = folder, visible
        self.files = 0

    def arm(self, arm: EngineArm, root: str, rotors: Mapping[str, float]) -> Path:
        robot = ET.Element("robot", name="arm")
        for name, link in arm.links.items():
            # PyBullet places a body by its root's centre of mass, and a fixed root's mass does not matter.
            self._link(robot, name, None if name == root else link.inertia, link.parts, link.visuals)
        if needs_a_spacer(root, arm.joints):
            self._link(robot, "~spacer", None, (), ())
            self._joint(robot, Joint("~spacer", "fixed", root, "~spacer"))
        for joint in arm.joints:
            self._joint(robot, joint)
        for driven, moment in rotors.items():
            name = rotor_name(driven)
            self._link(robot, name, Inertia(1.0, np.zeros(3), moment * np.eye(3)), (), ())
            self._joint(robot, Joint(name, "continuous", root, name))
        return self._save(robot)

    def solid(self, parts: Sequence[Convex], looks: Sequence[Placed], inertia: Inertia | None = None) -> Path:
        robot = ET.Element("robot", name="solid")
        self._link(robot, "solid", inertia, parts, looks)
        return self._save(robot)

    def _new_file(self, suffix: str) -> Path:
        self.files += 1
        return self.folder / f"{self.files}{suffix}"

    def _save(self, robot: ET.Element) -> Path:
        file = self._new_file(".urdf")
        ET.indent(robot)  # PyBullet breaks a line of over 8 kB, even within a number
        ET.ElementTree(robot).write(file, encoding="utf-8")
        return file

    def _link(
        self, robot: ET.Element, name: str, inertia: Inertia | None, parts: Sequence[Convex], looks: Sequence[Placed]
    ) -> None:
        link = ET.SubElement(robot, "link", name=name)
        moments, link_from_centre = find_principal_axes(inertia)
        inertial = ET.SubElement(link, "inertial")
        _origin(inertial, link_from_centre)
        ET.SubElement(inertial, "mass", value=_text([inertia.mass if inertia else 0]))
        ixx, iyy, izz = _text(moments).split()
        ET.SubElement(inertial, "inertia", ixx=ixx, iyy=iyy, izz=izz, ixy="0", ixz="0", iyz="0")
        for part in parts:
            self._collision(link, part)
        if self.visible:
            for placed in looks:
                self._visual(link, placed)

    def _joint(self, robot: ET.Element, joint: Joint) -> None:
        element = ET.SubElement(robot, "joint", name=joint.name, type=joint.kind)
        ET.SubElement(element, "parent", link=joint.parent)
        ET.SubElement(element, "child", link=joint.child)
        _origin(element, joint.parent_from_child)
        ET.SubElement(element, "axis", xyz=_text(joint.axis))
        if joint.kind != "continuous":
            ET.SubElement(element, "limit", lower=_text([joint.lower]), upper=_text([joint.upper]))

    def _collision(self, link: ET.Element, part: Convex) -> None:
        radius = _text([part.radius])
        if part.source and part.collides_as_triangles:
            surface, link_from_surface = part.source
            collision = _shape(link, "collision", link_from_surface, "mesh", filename=self._save_surface(surface))
            collision.set("concave", "yes")
        elif len(part.points) == 1:
            _shape(link, "collision", pose(part.points[0]), "sphere", radius=radius)
        elif part.radius > 0:
            axis = part.points[1] - part.points[0]
            length = float(np.linalg.norm(axis))
            placement = pose(part.points.mean(axis=0)) @ z_along(axis / length)
            kind = "cylinder" if part.cylinder else "capsule"
            _shape(link, "collision", placement, kind, radius=radius, length=_text([length]))
        else:
            _shape(link, "collision", np.eye(4), "mesh", filename=self._save_hull(part.points))

    def _save_hull(self, points: Array) -> str:
        file = self._new_file(".obj")
        file.write_text(_format_hull(np.asarray(points, dtype=float).tobytes()))
        return file.name

    def _save_surface(self, surface: Surface) -> str:
        file = self._new_file(".stl")
        file.write_bytes(format_stl(surface))
        return file.name

    def _visual(self, link: ET.Element, placed: Placed) -> None:
        match placed.shape:
            case Box(size):
                kind, attributes = "box", {"size": _text(size)}
            case Sphere(radius):
                kind, attributes = "sphere", {"radius": _text([radius])}
            case Cylinder(radius, length):
                kind, attributes = "cylinder", {"radius": _text([radius]), "length": _text([length])}
            case Capsule(radius, length):
                kind, attributes = "capsule", {"radius": _text([radius]), "length": _text([length])}
            case Mesh(file, scale, collide="hull") if Path(file).suffix.lower() in (".stl", ".obj", ".dae"):
                if not Path(file).is_file():
                    return  # a link with no visual is drawn as it collides
                kind, attributes = "mesh", {"filename": str(Path(file).absolute()), "scale": _text(scale)}
            case Mesh() as mesh:
                if not (surface := read_for_drawing(mesh)):
                    return
                # PyBullet draws only the front of a triangle, and a sheet is seen from both sides.
                both_sides = Surface(surface.vertices, np.vstack([surface.faces, surface.faces[:, ::-1]]))
                kind, attributes = "mesh", {"filename": self._save_surface(both_sides)}
        visual = _shape(link, "visual", placed.parent_from_shape, kind, **attributes)
        colour = _text(placed.rgba or _GREY)
        ET.SubElement(ET.SubElement(visual, "material", name=colour), "color", rgba=colour)


@functools.lru_cache(maxsize=256)
def _format_hull(points: bytes) -> str:
    """Return an OBJ file. The runs of a sweep load the same hulls again and again."""
    vertices = np.frombuffer(points).reshape(-1, 3)
    lines = [f"v {x} {y} {z}" for x, y, z in vertices.tolist()]
    lines += [f"f {i} {j} {k}" for i, j, k in (hull_triangles(vertices) + 1).tolist()]
    return "\n".join(lines) + "\n"


def _text(numbers: Iterable[float]) -> str:
    return " ".join(repr(float(number)) for number in numbers)


def _origin(parent: ET.Element, placement: Array) -> None:
    ET.SubElement(parent, "origin", _format_pose(np.asarray(placement, dtype=float).tobytes()))


@functools.lru_cache(maxsize=1024)
def _format_pose(matrix: bytes) -> dict[str, str]:
    placement = np.frombuffer(matrix).reshape(4, 4)
    return {"xyz": _text(placement[:3, 3]), "rpy": _text(rpy_of(placement))}


def _shape(link: ET.Element, role: str, placement: Array, kind: str, **attributes: str) -> ET.Element:
    element = ET.SubElement(link, role)
    _origin(element, placement)
    ET.SubElement(ET.SubElement(element, "geometry"), kind, attributes)
    return element
