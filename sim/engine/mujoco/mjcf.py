"""Writes a cell as MJCF. Every link is a body, which collides as our own convex parts."""

import itertools
import xml.etree.ElementTree as ET
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sim.arrays import Array
from sim.contact.handling import SINKING
from sim.description.records import GRAVITY, Inertia, Joint, combined
from sim.engine.frames import TRACE_INERTIA, find_principal_axes
from sim.engine.mujoco.flexes import write_flexes
from sim.engine.protocol import JointMechanics
from sim.geometry.convex import Convex, MeshSource
from sim.geometry.cores import shrink
from sim.geometry.poses import xyz_xyzw
from sim.model.arm import Arm
from sim.model.cell import PAYLOAD, Cell
from sim.model.workpiece import AT_REST, PartCopy, Posed, list_hand_links

_IMPEDANCE = "0.9999 0.9999 0.001"
"""MuJoCo's constraints are soft. This is as hard as it lets them be."""
_THICKNESS = 1e-6
"""Metres that a flat hull is given, since MuJoCo refuses one with no volume."""


class CellModel(NamedTuple):
    """The ``xml``; and by each body's name, its ``labels`` in a contact and its three principal ``moments``."""

    xml: str
    labels: Mapping[str, str]
    moments: Mapping[str, Array]


def name_joint(arm: Arm, joint: str) -> str:
    return f"{arm.name}/{joint}"


def name_part(copy: PartCopy) -> str:
    return f"{copy.name}#{copy.cycle}"


def write_mjcf(
    cell: Cell, dt: float, mechanics: JointMechanics, parts: Mapping[PartCopy, Posed], with_triangles: bool
) -> CellModel:
    """A part that is held is fixed to its arm's tool, and one at rest to the world.

    Each part is shrunk, so that it may sink a little into what it rests on. Triangles cannot be, and so are left out.
    """
    writer = _Writer(dt)
    for arm, span in zip(cell.arms, cell.slices, strict=True):
        writer.add_arm(arm, JointMechanics(*(values[span] for values in mechanics)), cell.sharing.repeats)
    for pair in cell.sharing.excused:
        writer.exclude(*pair)
    for obstacle in cell.obstacles:
        writer.add_body(writer.world, obstacle.name, np.eye(4), None, obstacle.parts)
        for link in obstacle.ignore:
            writer.exclude(obstacle.name, link)
    if cell.payload is not None:
        writer.add_payload(cell)
    hands = [f"{arm.name}/{link}" for arm in cell.arms for link in list_hand_links(arm)] if parts else []
    for copy, (part, holder, pose) in parts.items():
        parent = (
            writer.world if holder == AT_REST else writer.bodies[f"{cell.arms[holder].name}/{cell.arms[holder].tool}"]
        )
        cores = [shrink(hull, 2 * SINKING) for hull in part.hulls if not hull.collides_as_triangles]
        writer.add_body(parent, name_part(copy), pose, part.inertia, cores)
        writer.labels[name_part(copy)] = part.name
        for other in {*hands, *part.ignore}:
            writer.exclude(name_part(copy), other)
    if with_triangles and writer.meshes:
        writer.add_flexes()
    return CellModel(ET.tostring(writer.root, encoding="unicode"), writer.labels, writer.moments)


class _Writer:
    def __init__(self, dt: float) -> None:
        self.root = ET.Element("mujoco")
        ET.SubElement(self.root, "compiler", angle="radian", inertiafromgeom="false", autolimits="true")
        option = ET.SubElement(self.root, "option", timestep=repr(dt), gravity=f"0 0 {-GRAVITY}", jacobian="dense")
        option.attrib |= {"integrator": "Euler", "solver": "Newton", "tolerance": "1e-12"}
        ET.SubElement(option, "flag", filterparent="disable", autoreset="disable", refsafe="disable", island="disable")
        defaults, stiff = ET.SubElement(self.root, "default"), f"{2 * dt!r} 1"
        limit = {"solreflimit": stiff, "solimplimit": _IMPEDANCE}
        ET.SubElement(defaults, "joint", limit, solreffriction=stiff, solimpfriction=_IMPEDANCE)
        ET.SubElement(defaults, "equality", solref=stiff, solimp=_IMPEDANCE)
        ET.SubElement(defaults, "geom", solref=stiff, friction="0.25")
        self.assets, self.world, self.equalities, self.exclusions = (
            ET.SubElement(self.root, section) for section in ("asset", "worldbody", "equality", "contact")
        )
        self.bodies: dict[str, ET.Element] = {}
        self.labels: dict[str, str] = {}
        self.moments: dict[str, Array] = {}
        self.meshes: list[tuple[str, MeshSource]] = []
        self._excluded: set[frozenset[str]] = set()
        self._solref = stiff

    def add_arm(self, arm: Arm, mechanics: JointMechanics, shapeless: Iterable[str]) -> None:
        """The ``shapeless`` links are there already, as part of another arm."""
        description, followers = arm.description, {joint.child for joint in arm.description.followers}

        def add_link(parent: ET.Element, link: str, placement: Array) -> ET.Element:
            inertia, label = description.links[link].inertia, f"{arm.name}/{link}"
            if link in followers:
                inertia = combined((one, np.eye(4)) for one in (inertia, TRACE_INERTIA) if one)
            return self.add_body(parent, label, placement, inertia, () if label in shapeless else arm.link_parts[link])

        add_link(self.world, description.root, arm.world_from_base)
        for joint in description.joints:
            body = add_link(self.bodies[f"{arm.name}/{joint.parent}"], joint.child, joint.parent_from_child)
            if joint.kind != "fixed":
                self._add_joint(body, arm, joint, mechanics)
        solid = [f"{arm.name}/{link}" for link in description.links if arm.link_parts[link]]
        for pair in itertools.combinations(solid, 2):
            self.exclude(*pair)

    def add_payload(self, cell: Cell) -> None:
        """It is a free body in its principal axes, welded to each tool."""
        payload = cell.payload
        assert payload is not None
        centre_from_payload = np.linalg.inv(find_principal_axes(payload.inertia).link_from_axes)
        inertia = combined([(payload.inertia, centre_from_payload)])
        hulls = [hull.moved(centre_from_payload) for hull in payload.parts]
        ET.SubElement(self.add_body(self.world, PAYLOAD, np.eye(4), inertia, hulls), "freejoint", name=PAYLOAD)
        for arm in cell.arms:
            grasp = " ".join(_format_pose(centre_from_payload @ payload.grasp(arm.name)).values())
            ET.SubElement(
                self.equalities, "weld", name=arm.name, body1=PAYLOAD, body2=f"{arm.name}/{arm.tool}", relpose=grasp
            )
        for label in cell.payload_ignores:
            self.exclude(PAYLOAD, label)

    def add_body(
        self, parent: ET.Element, name: str, placement: Array, inertia: Inertia | None, hulls: Sequence[Convex]
    ) -> ET.Element:
        body = self.bodies[name] = ET.SubElement(parent, "body", _format_pose(placement), name=name)
        self.labels[name] = name
        inertia = inertia if inertia and inertia.mass > 0 else Inertia(1e-12, np.zeros(3), np.zeros((3, 3)))
        self.moments[name], link_from_axes = find_principal_axes(inertia)
        # The compiler refuses moments that break the triangle inequality, so the true ones are set afterwards.
        stand_in = _format([max(self.moments[name].max(), 1e-12)] * 3)
        ET.SubElement(
            body, "inertial", _format_pose(link_from_axes), mass=repr(float(inertia.mass)), diaginertia=stand_in
        )
        for hull in hulls:
            if hull.source and hull.collides_as_triangles:
                self.meshes.append((name, hull.source))
            else:
                ET.SubElement(body, "geom", self._describe_shape(hull))
        return body

    def exclude(self, first: str, second: str) -> None:
        ET.SubElement(self.exclusions, "exclude", body1=first, body2=second)
        self._excluded.add(frozenset((first, second)))

    def add_flexes(self) -> None:
        """Bodies with no joint between them never collide. MuJoCo sees to that only for geoms."""
        carriers = {self.world: self.world}
        for parent in self.world.iter():
            for body in parent.findall("body"):
                has_a_joint = body.find("joint") is not None or body.find("freejoint") is not None
                carriers[body] = body if has_a_joint else carriers[parent]
        rigid = {
            frozenset((owner, name))
            for owner, _ in self.meshes
            for name, body in self.bodies.items()
            if carriers[body] is carriers[self.bodies[owner]]
        }
        write_flexes(self.root, self.meshes, self.bodies, self._excluded | rigid, self._solref)

    def _add_joint(self, body: ET.Element, arm: Arm, joint: Joint, mechanics: JointMechanics) -> None:
        name, kind = name_joint(arm, joint.name), "slide" if joint.kind == "prismatic" else "hinge"
        element = ET.SubElement(body, "joint", name=name, type=kind, axis=_format(joint.axis))
        if joint.mimic:
            leader, polynomial = name_joint(arm, joint.mimic.leader), _format([0, joint.mimic.multiplier, 0, 0, 0])
            ET.SubElement(self.equalities, "joint", joint1=name, joint2=leader, polycoef=polynomial)
            return
        armature, coulomb = (_format([values[arm.joints.index(joint.name)]]) for values in mechanics)
        element.attrib |= {"armature": armature, "frictionloss": coulomb}
        if np.isfinite([joint.lower, joint.upper]).all() and joint.kind != "continuous":
            element.set("range", _format([joint.lower, max(joint.upper, joint.lower + 1e-12)]))

    def _describe_shape(self, hull: Convex) -> dict[str, str]:
        if len(hull.points) == 1:
            return {"type": "sphere", "size": _format([hull.radius]), "pos": _format(hull.points[0])}
        if hull.radius > 0:
            kind = "cylinder" if hull.cylinder else "capsule"
            return {"type": kind, "size": _format([hull.radius]), "fromto": _format(hull.points.ravel())}
        points = hull.points
        if np.linalg.matrix_rank(points - points.mean(axis=0), _THICKNESS) < 3:
            points = (points[:, None] + _THICKNESS * np.vstack([np.eye(3), -np.eye(3)])).reshape(-1, 3)
        name = str(len(self.assets))
        ET.SubElement(self.assets, "mesh", name=name, vertex=_format(points.ravel()), inertia="shell")
        return {"type": "mesh", "mesh": name}


def _format(numbers: Iterable[float]) -> str:
    return " ".join(repr(float(number)) for number in numbers)


def _format_pose(placement: Array) -> dict[str, str]:
    xyz, xyzw = xyz_xyzw(placement)
    return {"pos": _format(xyz), "quat": _format(np.roll(xyzw, 1))}
