"""Reads which of a robot's links may touch from MoveIt's SRDF."""

import itertools
from collections.abc import Collection
from pathlib import Path

from sim.description.packages import Packages
from sim.description.records import LinkPair
from sim.description.robot_files import read_robot
from sim.errors import InputError, listed, note, warn

_USED = ("disable_collisions", "disable_default_collisions", "enable_collisions")


def disabled_pairs(file: Path, packages: Packages, links: Collection[str]) -> set[LinkPair]:
    """The pairs of ``links`` that MoveIt would not check."""
    robot = read_robot(file, packages)
    if robot.tag != "robot" or robot.find("link") is not None:
        raise InputError(f"{file} is not an SRDF, which is a <robot> with <disable_collisions> and no <link>")

    def pairs(tag: str) -> set[LinkPair]:
        found = [(element.get("link1", ""), element.get("link2", "")) for element in robot.findall(tag)]
        if not all(itertools.chain(*found)):
            raise InputError(f"{file}: a <{tag}> needs both link1 and link2")
        return set(map(frozenset, found))

    disabled, enabled = pairs("disable_collisions"), pairs("enable_collisions")
    wholly = {element.get("link", "") for element in robot.findall("disable_default_collisions")}
    if strangers := sorted(wholly.union(*disabled, *enabled) - set(links)):
        warn(f"{file.name} names links that the arm does not have, so their pairs are not used: {listed(strangers)}")
    if others := [f"<{tag}>" for tag in dict.fromkeys(element.tag for element in robot) if tag not in _USED]:
        note(f"{file.name}: not used: {', '.join(others)}")
    return ({frozenset(pair) for pair in itertools.product(wholly, links)} - enabled) | disabled
