"""Walls and tables that a robot's own URDF holds, taken out of the arm and made obstacles of the cell."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from sim.geometry.shapes import Placed
from sim.model.arm import Arm
from sim.model.chain import WORLD
from sim.model.obstacle import Obstacle
from sim.model.sharing import are_one_robot, list_shared_links
from sim.model.workpiece import Workpiece


@dataclass(frozen=True, eq=False)
class Fixture(Obstacle):
    """An obstacle made of a link's collision shapes.

    Attributes:
        link_shapes: in the link's frame, which is the obstacle's ``pose``.
        labels: the link as "arm/link", for each arm that had it.
    """

    link_shapes: Sequence[Placed] = ()
    labels: Sequence[str] = ()

    @property
    def shapes(self) -> list[Placed]:
        return [replace(one, parent_from_shape=self.pose @ one.parent_from_shape) for one in self.link_shapes]


def extract_fixtures(arms: Sequence[Arm]) -> tuple[tuple[Arm, ...], list[Fixture]]:
    """The arms with no fixtures left in them, and those fixtures.

    A link that several arms of one robot share becomes a single obstacle, whichever of them names it.
    """
    remaining, fixtures = list(arms), []
    for index in range(len(arms)):
        arm = remaining[index]
        for link in arm.description.fixtures:
            owners = [k for k, other in enumerate(remaining) if k == index or _shares(arm, other, link.name)]
            ignored = [label for k in owners for label in _list_ignored(remaining[k], link.name)]
            name = re.sub(r"[^\w .-]", "_", f"{arm.name}.{link.name}")[:64]
            world_from_link = arm.mounts[link.name].body_from_link
            labels = [f"{remaining[k].name}/{link.name}" for k in owners]
            fixtures.append(Fixture(name, link.collisions[0].shape, world_from_link, ignored, link.collisions, labels))
            for k in owners:
                remaining[k] = _remove_fixture(remaining[k], link.name)
    return tuple(remaining), fixtures


def find_fixture_names(labels: Sequence[str], obstacles: Sequence[Obstacle]) -> list[str]:
    """The names of the fixtures that any of these labels, "arm/link", stand for."""
    return [one.name for one in obstacles if isinstance(one, Fixture) and set(one.labels) & set(labels)]


def ignore_fixtures_by_name(part: Workpiece, obstacles: Sequence[Obstacle]) -> Workpiece:
    """A part that ignores a link goes on ignoring it once it is a fixture."""
    names = [name for name in find_fixture_names(part.ignore, obstacles) if name not in part.ignore]
    return replace(part, ignore=[*part.ignore, *names]) if names else part


def _shares(arm: Arm, other: Arm, link: str) -> bool:
    return are_one_robot(arm, other) and link in list_shared_links(arm, other)


def _list_ignored(arm: Arm, fixture: str) -> list[str]:
    """The arm's other fixed links, and those that it allows to touch the fixture."""
    allowed = arm.description.allowed_contacts
    return [
        f"{arm.name}/{link}"
        for link, mount in arm.mounts.items()
        if mount.body == WORLD or frozenset((link, fixture)) in allowed
    ]


def _remove_fixture(arm: Arm, name: str) -> Arm:
    description = arm.description
    shapeless = replace(description.links[name], collisions=(), visuals=())
    others = tuple(link for link in description.fixtures if link.name != name)
    return arm.with_description(replace(description, links=description.links | {name: shapeless}, fixtures=others))
