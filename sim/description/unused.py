"""Says what a URDF holds that armduet does not use.

The tables list URDF 1.0 to 1.2, element by element. What could change a motion or a contact is a warning, and so is
anything unknown inside a link or joint, which is most often a misspelling. The rest is a note.
"""

import difflib
import xml.etree.ElementTree as ET
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from sim.errors import listed, note, warn

VERSIONS = ("1.0", "1.1", "1.2")

_USED = {  # each element's attributes, and its <children>
    "link": "name <inertial> <visual> <collision>",
    "inertial": "<origin> <mass> <inertia>",
    "mass": "value",
    "inertia": "ixx ixy ixz iyy iyz izz",
    "visual": "name <origin> <geometry> <material>",
    "collision": "name <origin> <geometry>",
    "origin": "xyz rpy quat_xyzw",
    "geometry": "<box> <sphere> <cylinder> <capsule> <mesh>",
    "box": "size",
    "sphere": "radius",
    "cylinder": "radius length",
    "capsule": "radius length",
    "mesh": "filename scale",
    "material": "name <color>",
    "color": "rgba",
    "joint": "name type <origin> <parent> <child> <axis> <limit> <dynamics> <mimic> <safety_controller>",
    "parent": "link",
    "child": "link",
    "axis": "xyz",
    "limit": "lower upper effort velocity acceleration deceleration jerk",
    "dynamics": "damping friction",
    "mimic": "joint multiplier offset",
    "safety_controller": "soft_lower_limit soft_upper_limit",
}
_HARMLESS = {
    "link": "type <contact> <material>",
    "collision": "<verbose> <material>",
    "material": "<texture> <specular>",
    "joint": "<calibration>",
    "safety_controller": "k_position k_velocity",
}
_REPEATABLE = ("<visual>", "<collision>", "<geometry>", *_USED["geometry"].split())


class _Unused(NamedTuple):
    what: str
    harmless: bool


def report_unused(robot: ET.Element, file_name: str, links: set[str], joints: set[str]) -> None:
    """Looks at the whole file, less the links and joints that are not named."""
    if (version := robot.get("version", VERSIONS[0])) not in VERSIONS:
        warn(f"{file_name} is URDF {version}, and is read as {VERSIONS[-1]}")
    owners: dict[_Unused, list[str]] = defaultdict(list)
    for element in robot:
        name = element.get("name", "")
        if element.tag == "armduet":  # what a model from MJCF has beyond URDF
            continue
        if element.tag not in ("link", "joint", "material"):
            misspelt = difflib.get_close_matches(element.tag.lower(), ("link", "joint"), cutoff=0.75)
            owners[_Unused(f"<{element.tag}>", harmless=not misspelt)] += []
        elif name in {"link": links, "joint": joints}.get(element.tag, {name}):
            for unused in dict.fromkeys(_list_unused(element)):
                owners[unused].append(f"{element.tag} '{name}'")

    by_place = defaultdict(list)
    for unused, names in owners.items():
        if not unused.harmless:
            by_place[f" in {listed(names)}" if names else ""].append(unused.what)
    for place, things in by_place.items():
        warn(f"{file_name}: not used{place}: {', '.join(things)}")
    if harmless := [unused.what for unused in owners if unused.harmless]:
        note(f"{file_name}: not used, and with no bearing on a run: {', '.join(harmless)}")


def _list_unused(element: ET.Element) -> Iterator[_Unused]:
    used, harmless = _USED[element.tag].split(), _HARMLESS.get(element.tag, "").split()
    only_looks = element.tag in ("material", "color")
    for attribute in element.attrib:
        if attribute not in used:
            yield _Unused(f"{attribute} of <{element.tag}>", only_looks or attribute in harmless)
    seen = set()
    for child in element:
        tag = f"<{child.tag}>"
        if tag not in used:
            another_programs = ":" in child.tag
            yield _Unused(f"<{child.tag}> in <{element.tag}>", only_looks or another_programs or tag in harmless)
        elif tag in seen and tag not in _REPEATABLE:
            yield _Unused(f"a second {tag} in <{element.tag}>", only_looks or tag == "<material>")
        else:
            yield from _list_unused(child)
        seen.add(tag)
