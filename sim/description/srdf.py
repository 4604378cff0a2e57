"""Reads MoveIt's SRDF: a robot's groups of joints, and which of its links may touch."""

import itertools
import xml.etree.ElementTree as ET
from collections.abc import Collection, Mapping
from pathlib import Path

from sim.description.packages import Packages
from sim.description.records import Description, LinkPair
from sim.description.robot_files import read_robot
from sim.errors import InputError, listed, located, note, unknown_name, warn

_USED = ("disable_collisions", "disable_default_collisions", "enable_collisions", "group", "passive_joint")


class Srdf:
    def __init__(self, file: Path, packages: Packages, xacro_args: Mapping[str, str] | None = None) -> None:
        self.file, self._robot = file, read_robot(file, packages, xacro_args, shared_args=True)
        if self._robot.tag != "robot" or self._robot.find("link") is not None:
            raise InputError(f"{file} is not an SRDF, which is a <robot> with <disable_collisions> and no <link>")
        self._groups = {group.get("name", ""): group for group in self._robot.findall("group")}

    @property
    def groups(self) -> list[str]:
        return list(self._groups)

    def joints(self, group: str, description: Description) -> tuple[str, ...]:
        """A group's driven joints, in the URDF's order, as MoveIt has them."""
        with located(self.file.name):
            members = self._members(group, description, ())
        members -= {element.get("name", "") for element in self._robot.iter("passive_joint")}
        return tuple(joint.name for joint in description.joints if joint.name in members and joint.is_driven)

    def tip(self, group: str) -> str | None:
        """The last link of a group that is one chain."""
        members = list(self._groups[group])
        return members[0].get("tip_link") if len(members) == 1 else None

    def _members(self, group: str, description: Description, within: tuple[str, ...]) -> set[str]:
        if group not in self._groups:
            raise InputError(unknown_name("group", group, self._groups))
        if group in within:
            raise InputError(f"group '{group}' holds itself")
        members: set[str] = set()
        for element in self._groups[group]:
            if element.tag == "group":
                members |= self._members(element.get("name", ""), description, (*within, group))
            else:
                with located(f"group '{group}'"):
                    members.update(self._joints_of(element, description))
        return members

    def _joints_of(self, element: ET.Element, description: Description) -> list[str]:
        def line_to(key: str) -> list[str]:
            if (link := element.get(key, "")) not in description.links:
                raise InputError(unknown_name("link", link, description.links))
            return [joint.name for joint in description.ancestry(link)]

        if element.tag == "link":
            return line_to("name")[-1:]
        if element.tag == "chain":
            outside_world = {one.get("parent_frame") for one in self._robot.findall("virtual_joint")}
            base = [] if element.get("base_link") in outside_world - set(description.links) else line_to("base_link")
            return list(set(base) ^ set(line_to("tip_link")))
        name, known = element.get("name", ""), [joint.name for joint in description.joints]
        if name not in known + [one.get("name") for one in self._robot.findall("virtual_joint")]:
            raise InputError(unknown_name("joint", name, known))
        return [name]

    def disabled_pairs(self, links: Collection[str]) -> set[LinkPair]:
        """The pairs of ``links`` that MoveIt would not check."""
        disabled, enabled = self._pairs("disable_collisions"), self._pairs("enable_collisions")
        wholly = {element.get("link", "") for element in self._robot.findall("disable_default_collisions")}
        name = self.file.name
        if strangers := sorted(wholly.union(*disabled, *enabled) - set(links)):
            warn(f"{name} names links that the arm does not have, so their pairs are not used: {listed(strangers)}")
        if others := [f"<{tag}>" for tag in dict.fromkeys(element.tag for element in self._robot) if tag not in _USED]:
            note(f"{name}: not used: {', '.join(others)}")
        return ({frozenset(pair) for pair in itertools.product(wholly, links)} - enabled) | disabled

    def enabled_pairs(self) -> set[LinkPair]:
        """The pairs that it asks to be checked. As in MoveIt, one that is also in `disabled_pairs` is not."""
        return self._pairs("enable_collisions")

    def _pairs(self, tag: str) -> set[LinkPair]:
        found = [(element.get("link1", ""), element.get("link2", "")) for element in self._robot.findall(tag)]
        if not all(itertools.chain(*found)):
            raise InputError(f"{self.file}: a <{tag}> needs both link1 and link2")
        return set(map(frozenset, found))
