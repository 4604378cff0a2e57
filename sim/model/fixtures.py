"""Walls and tables that a robot's own URDF holds, taken out of the arm and made obstacles of the cell."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from sim.model.arm import Arm
from sim.model.chain import WORLD
from sim.model.obstacle import CompoundObstacle, Obstacle, derive_name, find_obstacle_names
from sim.model.sharing import are_one_robot, list_shared_links
from sim.model.workpiece import Workpiece


@dataclass(frozen=True, eq=False)
class Fixture(CompoundObstacle):
    """An obstacle made of a link's collision shapes. Its ``labels`` are that link, for each arm that had it."""

    labels: Sequence[str] = ()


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
            name = derive_name(arm.name, link.name)
            world_from_link = arm.mounts[link.name].body_from_link
            labels = [f"{remaining[k].name}/{link.name}" for k in owners]
            fixtures.append(Fixture(name, link.collisions[0].shape, world_from_link, ignored, link.collisions, labels))
            for k in owners:
                remaining[k] = _remove_fixture(remaining[k], link.name)
    return tuple(remaining), fixtures


def find_fixture_names(labels: Sequence[str], obstacles: Sequence[Obstacle]) -> list[str]:
    """The names of the fixtures that any of these labels, "arm/link", stand for."""
    return [one.name for one in obstacles if isinstance(one, Fixture) and set(one.labels) & set(labels)]


def resolve_ignored_names(part: Workpiece, obstacles: Sequence[Obstacle]) -> Workpiece:
    """A part that ignores a link goes on ignoring it once it is a fixture. A scene stands for all of its objects."""
    names = [member for name in part.ignore for member in find_obstacle_names(name, obstacles)]
    names += [name for name in find_fixture_names(part.ignore, obstacles) if name not in part.ignore]
    return part if names == list(part.ignore) else replace(part, ignore=names)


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
