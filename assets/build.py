"""Writes the built-in robots' URDFs and meshes: ``python -m assets.build``.

Each robot's ``model.toml`` names the sources of the numbers below.
"""

import xml.etree.ElementTree as ET
from collections.abc import Iterable, Sequence
from math import pi, radians
from pathlib import Path

import numpy as np
import trimesh

Numbers = Sequence[float]
IVORY, SLATE, STEEL = (0.9, 0.87, 0.78, 1), (0.25, 0.28, 0.33, 1), (0.66, 0.69, 0.72, 1)
TEAL = (0.13, 0.5, 0.55, 1)


def text(numbers: Iterable[float]) -> str:
    return " ".join(f"{number + 0.0:.16g}" for number in numbers)


class Robot:
    """A serial arm's URDF, built link by link from the base."""

    def __init__(self, name: str) -> None:
        self.folder = Path(__file__).parent / name
        self.root = ET.Element("robot", name=name)
        self.link = ET.SubElement(self.root, "link", name="base")

    def attach(self, link: str, joint: str, kind: str, xyz: Numbers, rpy: Numbers = (0, 0, 0)) -> ET.Element:
        element = ET.SubElement(self.root, "joint", name=joint, type=kind)
        ET.SubElement(element, "parent", link=self.link.attrib["name"])
        ET.SubElement(element, "child", link=link)
        ET.SubElement(element, "origin", xyz=text(xyz), rpy=text(rpy))
        self.link = ET.SubElement(self.root, "link", name=link)
        return element

    def hinge(
        self,
        number: int,
        xyz: Numbers,
        degrees: Numbers,
        torque: float,
        speed: float,
        rpy: Numbers = (0, 0, 0),
        axis: Numbers = (0, 0, 1),
        viscous: float = 0.0,
    ) -> None:
        joint = self.attach(f"link{number}", f"j{number}", "revolute", xyz, rpy)
        lower, upper = (text([radians(end)]) for end in degrees)
        ET.SubElement(joint, "axis", xyz=text(axis))
        ET.SubElement(joint, "limit", lower=lower, upper=upper, effort=str(torque), velocity=str(speed))
        ET.SubElement(joint, "dynamics", damping=str(viscous), friction="0")

    def inertia(self, mass: float, centre: Numbers, moments: Numbers, rpy: Numbers = (0, 0, 0)) -> None:
        inertial = ET.SubElement(self.link, "inertial")
        ET.SubElement(inertial, "origin", xyz=text(centre), rpy=text(rpy))
        ET.SubElement(inertial, "mass", value=str(mass))
        ixx, iyy, izz = (text([moment]) for moment in moments)
        ET.SubElement(inertial, "inertia", ixx=ixx, iyy=iyy, izz=izz, ixy="0", ixz="0", iyz="0")

    def shape(
        self,
        kind: str,
        colour: Numbers,
        xyz: Numbers = (0, 0, 0),
        rpy: Numbers = (0, 0, 0),
        collides: bool = True,
        **size: object,
    ) -> None:
        for role in ("collision", "visual") if collides else ("visual",):
            element = ET.SubElement(self.link, role)
            ET.SubElement(element, "origin", xyz=text(xyz), rpy=text(rpy))
            ET.SubElement(ET.SubElement(element, "geometry"), kind, {k: str(v) for k, v in size.items()})
        material = ET.SubElement(element, "material", name=text(colour).replace(" ", "_"))
        ET.SubElement(material, "color", rgba=text(colour))

    def hull(self, name: str, colour: Numbers, *clouds: np.ndarray) -> None:
        """One convex part in a file of its own, so that every tool takes the same hull of it."""
        (self.folder / "meshes").mkdir(parents=True, exist_ok=True)
        trimesh.convex.convex_hull(np.vstack(clouds)).export(self.folder / "meshes" / f"{name}.stl")
        self.shape("mesh", colour, filename=f"meshes/{name}.stl")

    def write(self) -> None:
        ET.indent(self.root)
        self.folder.mkdir(exist_ok=True)
        urdf = ET.tostring(self.root, encoding="unicode", xml_declaration=True)
        (self.folder / f"{self.folder.name}.urdf").write_text(urdf + "\n", encoding="utf-8")


def drum(radius: float, start: Numbers, end: Numbers) -> np.ndarray:
    return trimesh.creation.cylinder(radius, segment=[start, end], sections=32).vertices


def block(low: Numbers, high: Numbers) -> np.ndarray:
    return trimesh.bounds.corners([low, high])


# d, a, α°, mass, centre of mass and moments in the DH frame, viscous friction, torque, speed, range°
PUMA = [
    (0.672, 0, 90, 10.0, (0, 0, 0), (0.35, 0.35, 0.35), 5.802, 97.6, 1.92, (-160, 160)),
    (0, 0.4318, 0, 17.4, (-0.3638, 0.006, 0.2275), (0.13, 0.524, 0.539), 9.497, 186.4, 1.51, (-45, 225)),
    (0.15005, 0.0203, -90, 4.8, (-0.0203, -0.0141, 0.07), (0.066, 0.086, 0.0201), 3.98, 89.4, 2.4, (-225, 45)),
    (0.4318, 0, 90, 0.82, (0, 0.019, 0), (0.0018, 0.0013, 0.0018), 0.412, 24.2, 5.34, (-110, 170)),
    (0, 0, -90, 0.34, (0, 0, 0), (0.0003, 0.0004, 0.0003), 0.427, 20.1, 5.09, (-100, 100)),
    (0, 0, 0, 0.09, (0, 0, 0.032), (0.00015, 0.00015, 0.00004), 0.216, 21.3, 5.74, (-266, 266)),
]  # fmt: skip


def puma560() -> Robot:
    """Link i's frame is DH frame i − 1 turned by joint i, so DH frame i is where the next joint sits."""
    parts = [
        {
            "turret": [drum(0.076, (0, 0, 0.6), (0, 0, 0.672))],
            "shoulder": [drum(0.076, (0, 0.09, 0.672), (0, -0.15, 0.672))],
        },
        {
            "upper_arm": [
                drum(0.15, (0, 0, 0.155), (0, 0, 0.29)),
                block((-0.215, -0.105, 0.155), (-0.2, 0.105, 0.29)),
                drum(0.075, (0.4318, 0, 0.155), (0.4318, 0, 0.29)),
            ]
        },
        {
            "forearm": [
                drum(0.075, (0, 0, 0.105), (0, 0, 0.195)),
                block((-0.055, -0.125, 0.105), (0.055, -0.11, 0.195)),
                drum(0.044, (0.0203, 0.37, 0.15005), (0.0203, 0.385, 0.15005)),
            ]
        },
        {"wrist": [drum(0.044, (0, 0, 0.385), (0, 0, 0.4318))]},
        {"knuckle": [trimesh.creation.icosphere(2, 0.044).vertices, drum(0.025, (0, 0, 0), (0, 0.056, 0))]},
        {
            "palm": [block((-0.045, -0.022, 0.056), (0.045, 0.022, 0.1))],
            "finger_left": [block((0.025, -0.01, 0.1), (0.037, 0.01, 0.16))],
            "finger_right": [block((-0.037, -0.01, 0.1), (-0.025, 0.01, 0.16))],
        },
    ]
    robot = Robot("puma560")
    robot.hull("foot", SLATE, drum(0.2, (0, 0, 0), (0, 0, 0.025)), drum(0.1, (0, 0, 0), (0, 0, 0.06)))
    robot.hull("pedestal", SLATE, drum(0.082, (0, 0, 0.06), (0, 0, 0.6)))
    xyz, rpy = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
    for number, (d, a, alpha, mass, centre, moments, viscous, torque, speed, span) in enumerate(PUMA, 1):
        robot.hinge(number, xyz, span, torque, speed, rpy, viscous=viscous)
        xyz, rpy = (a, 0, d), (radians(alpha), 0, 0)
        link_from_dh = trimesh.transformations.compose_matrix(angles=rpy, translate=xyz)
        robot.inertia(mass, (link_from_dh @ (*centre, 1))[:3].round(12), moments, rpy)
        for name, clouds in parts[number - 1].items():
            robot.hull(name, (STEEL, IVORY, IVORY, STEEL, STEEL, SLATE)[number - 1], *clouds)
    robot.attach("tool0", "tool_mount", "fixed", (0, 0, 0.14))
    return robot


def scara(name: str, links: list[tuple[float, float, float, float, float, float, float]]) -> Robot:
    """Each link is (length, radius, mass, Ixx, Izz, torque, speed), and collides as a capsule."""
    robot = Robot(name)
    robot.shape("cylinder", SLATE, (0, 0, -0.17), collides=False, radius=0.07, length=0.26)
    robot.shape("box", SLATE, (0, 0, -0.31), collides=False, size="0.2 0.2 0.02")
    reach = 0.0
    for number, (length, radius, mass, ixx, izz, torque, speed) in enumerate(links, 1):
        colour = (IVORY, TEAL)[number - 1]
        robot.hinge(number, (reach, 0, 0), (-180, 180), torque, speed)
        robot.inertia(mass, (length / 2, 0, 0), (ixx, izz, izz))
        robot.shape("cylinder", colour, (length / 2, 0, 0), (0, pi / 2, 0), radius=radius, length=length)
        for end in (0, length):
            robot.shape("sphere", colour, (end, 0, 0), radius=radius)
        robot.shape("cylinder", colour, (0, 0, 0.05), collides=False, radius=0.75 * radius, length=0.1)
        reach = length
    robot.attach("tool0", "tool_mount", "fixed", (reach, 0, 0))
    robot.shape("cylinder", STEEL, (0, 0, -0.01), collides=False, radius=0.01, length=0.26)
    return robot


def box3r() -> Robot:
    robot = Robot("box3r")
    links = [((0, 0, 0), (0, 0, 1), 50, 1000), ((0, 0, 0.5), (0, -1, 0), 30, 1000), ((0.5, 0, 0), (0, -1, 0), 20, 200)]
    for number, (origin, axis, mass, torque) in enumerate(links, 1):
        size, centre = ((0.1, 0.1, 0.5), (0, 0, 0.25)) if number == 1 else ((0.5, 0.1, 0.1), (0.25, 0, 0))
        robot.hinge(number, origin, (-180, 180), torque, 12, axis=axis)
        robot.inertia(mass, centre, [mass * (sum(x * x for x in size) - side**2) / 12 for side in size])
        robot.shape("box", (SLATE, IVORY, TEAL)[number - 1], centre, size=text(size))
    robot.attach("tool0", "tool_mount", "fixed", (0.5, 0, 0))
    return robot


def main() -> None:
    puma560().write()
    box3r().write()
    scara("scara-300", [(0.3, 0.05, 6, 0.004, 0.045, 25, 2), (0.3, 0.04, 3, 0.002, 0.0225, 10, 2.5)]).write()
    scara("scara", [(0.37, 0.059, 8, 0.005, 0.08035, 25, 2), (0.23, 0.04, 4, 0.002, 0.02615, 7, 2.5)]).write()


if __name__ == "__main__":
    main()
