"""Finds the joints of an SRDF's groups. Whatever srdfdom skips in a group is skipped here too, and is named."""

import graphlib
import xml.etree.ElementTree as ET
from typing import NamedTuple

from sim.description.records import Description
from sim.errors import InputError, listed, note, unknown_name, warn

_STATES_AND_LABELS = ("group_state", "end_effector", "virtual_joint")
"""Elements that belong outside a group, and that cannot change which joints are in it."""


class Group(NamedTuple):
    """The names of a group's ``joints``, of every kind, and its ``tip`` link if the group is one chain."""

    joints: set[str]
    tip: str | None


class _SkippedMember(Exception):
    """The message says why an element adds no joint to its group."""


def read_group(robot: ET.Element, name: str, description: Description, file_name: str) -> Group:
    """Read the group ``name`` of the SRDF whose root element is ``robot``, with its subgroups."""
    reader = _MemberReader(robot, description)
    joints: set[str] = set()
    own_members = []
    for group in _find_with_subgroups(robot, name, file_name):
        place = f"{file_name}, group '{group.get('name')}'"
        reasons, harmless = [], []
        for member in group:
            if member.tag in _STATES_AND_LABELS:
                harmless.append(f"<{member.tag}>")
                continue
            try:
                joints.update(reader.read_joints(member))
            except _SkippedMember as reason:
                reasons.append(str(reason))
                continue
            if group.get("name") == name:
                own_members.append(member)
        if reasons:
            warn(f"{place}: skipped, as in MoveIt: {listed(list(dict.fromkeys(reasons)))}")
        if harmless:
            note(f"{place}: skipped inside a group, as in MoveIt: {listed(list(dict.fromkeys(harmless)))}")
    return Group(joints, own_members[0].get("tip_link") if len(own_members) == 1 else None)


def _find_with_subgroups(robot: ET.Element, name: str, file_name: str) -> list[ET.Element]:
    """Return each group once. srdfdom drops a group whose subgroups are unknown or circular, so those are errors."""
    definitions: dict[str, list[ET.Element]] = {}
    for group in robot.findall("group"):
        if group.get("name"):
            definitions.setdefault(group.attrib["name"], []).append(group)
    if name not in definitions:
        raise InputError(unknown_name("group", name, definitions))

    subgroups: dict[str, list[str]] = {}
    waiting = [name]
    while waiting:
        current = waiting.pop()
        if current in subgroups:
            continue
        first, *repeats = definitions[current]
        if repeats:
            warn(f"{file_name}: group '{current}' is defined more than once. As in MoveIt, the first is used")
        subgroups[current] = [member.attrib["name"] for member in first.findall("group") if member.get("name")]
        for subgroup in subgroups[current]:
            if subgroup not in definitions:
                raise InputError(f"group '{current}' holds an {unknown_name('group', subgroup, definitions)}")
        waiting += subgroups[current]
    try:
        graphlib.TopologicalSorter(subgroups).prepare()
    except graphlib.CycleError as error:
        raise InputError(f"group '{error.args[1][0]}' holds itself") from None
    return [definitions[group_name][0] for group_name in subgroups]


class _MemberReader:
    """Finds the joints that one element of a group adds to it."""

    def __init__(self, robot: ET.Element, description: Description) -> None:
        virtual_joints = robot.findall("virtual_joint")
        self._description = description
        self._joint_names = {joint.name for joint in description.joints} | {one.get("name") for one in virtual_joints}
        self._outside_frames = {one.get("parent_frame") for one in virtual_joints} - description.links.keys()
        self._joints_above: dict[str, list[str]] = {}

    def read_joints(self, member: ET.Element) -> list[str]:
        match member.tag:
            case "joint":
                name = _require_attribute(member, "name")
                if name not in self._joint_names:
                    raise _SkippedMember(f"the joint '{name}' is not in the URDF")
                return [name]
            case "link":
                return self._find_joints_above(member, "name")[-1:]
            case "chain":
                starts_outside = member.get("base_link") in self._outside_frames - {None}
                above_base = [] if starts_outside else self._find_joints_above(member, "base_link")
                return list(set(above_base) ^ set(self._find_joints_above(member, "tip_link")))
            case "group" | "passive_joint":  # Subgroups and passive joints are read elsewhere.
                _require_attribute(member, "name")
                return []
        raise _SkippedMember(f"<{member.tag}> is not a <joint>, <link>, <chain> or <group>")

    def _find_joints_above(self, member: ET.Element, attribute: str) -> list[str]:
        """Return the joints from the root to the link that the attribute names."""
        link = _require_attribute(member, attribute)
        if link not in self._description.links:
            raise _SkippedMember(f"the link '{link}' of a <{member.tag}> is not in the URDF")
        if link not in self._joints_above:
            self._joints_above[link] = [joint.name for joint in self._description.ancestry(link)]
        return self._joints_above[link]


def _require_attribute(member: ET.Element, attribute: str) -> str:
    if not member.get(attribute):
        raise _SkippedMember(f"a <{member.tag}> has no {attribute}")
    return member.attrib[attribute]
