"""Reads MoveIt's SRDF: a robot's groups of joints, and which of its links may touch."""

import itertools
from collections.abc import Collection, Mapping
from pathlib import Path

from sim.description.packages import Packages
from sim.description.records import Description, LinkPair
from sim.description.robot_files import read_robot
from sim.description.srdf_groups import read_group
from sim.errors import InputError, listed, located, note, silence, warn

_MOST_PAIRS = 1_000_000
_USED = ("disable_collisions", "disable_default_collisions", "enable_collisions", "group", "passive_joint")


class Srdf:
    def __init__(self, file: Path, packages: Packages, xacro_args: Mapping[str, str] | None = None) -> None:
        self.file, self._robot = file, read_robot(file, packages, xacro_args, shared_args=True)
        if self._robot.tag != "robot" or self._robot.find("link") is not None:
            raise InputError(f"{file} is not an SRDF, which is a <robot> with <disable_collisions> and no <link>")
        for element in self._robot.iter():  # srdfdom ignores the spaces round a name.
            element.attrib = {key: value.strip() for key, value in element.attrib.items()}
        if not all(group.get("name") for group in self._robot.findall("group")):
            warn(f"{file.name}: a <group> with no name is skipped, as in MoveIt")

    @property
    def groups(self) -> list[str]:
        names = (group.get("name") for group in self._robot.findall("group"))
        return list(dict.fromkeys(filter(None, names)))

    def joints(self, group: str, description: Description) -> tuple[str, ...]:
        """A group's driven joints, in the URDF's order, as MoveIt has them."""
        with located(self.file.name):
            members = read_group(self._robot, group, description, self.file.name).joints
        passive = {element.get("name", "") for element in self._robot.iter("passive_joint")}
        known = {joint.name for joint in description.joints}
        known |= {element.get("name", "") for element in self._robot.findall("virtual_joint")}
        if strangers := [f"'{name}'" for name in sorted(passive - known)]:
            warn(
                f"{self.file.name}: skipped, as in MoveIt: passive joints that are not in the URDF: {listed(strangers)}"
            )
        members -= passive
        return tuple(joint.name for joint in description.joints if joint.name in members and joint.is_driven)

    def tip(self, group: str, description: Description) -> str | None:
        """The last link of a group that is one chain."""
        with silence():  # `joints` says what is skipped.
            return read_group(self._robot, group, description, self.file.name).tip

    def disabled_pairs(self, links: Collection[str]) -> set[LinkPair]:
        """The pairs of ``links`` that MoveIt would not check."""
        disabled, enabled = self._pairs("disable_collisions"), self._pairs("enable_collisions")
        wholly = {element.get("link", "") for element in self._robot.findall("disable_default_collisions")}
        name = self.file.name
        if strangers := sorted(wholly.union(*disabled, *enabled) - set(links)):
            warn(f"{name} names links that the arm does not have, so their pairs are not used: {listed(strangers)}")
        if others := [f"<{tag}>" for tag in dict.fromkeys(element.tag for element in self._robot) if tag not in _USED]:
            note(f"{name}: not used: {', '.join(others)}")
        if len(wholly) * len(links) > _MOST_PAIRS:
            raise InputError(
                f"{name}: <disable_default_collisions> may stand for at most {_MOST_PAIRS:,} pairs of links"
            )
        return ({frozenset(pair) for pair in itertools.product(wholly, links)} - enabled) | disabled

    def enabled_pairs(self) -> set[LinkPair]:
        """The pairs that it asks to be checked. As in MoveIt, one that is also in `disabled_pairs` is not."""
        return self._pairs("enable_collisions")

    def _pairs(self, tag: str) -> set[LinkPair]:
        found = [(element.get("link1", ""), element.get("link2", "")) for element in self._robot.findall(tag)]
        if not all(itertools.chain(*found)):
            warn(f"{self.file.name}: a <{tag}> that lacks link1 or link2 is skipped, as in MoveIt")
        return {frozenset(pair) for pair in found if all(pair)}
