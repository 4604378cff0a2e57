"""Changes that an arm's keys make to its description."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from sim.arrays import Array
from sim.description.records import Description, Inertia, Joint, Link
from sim.errors import InputError, listed, note, unknown_name, warn
from sim.geometry.shapes import Mesh, Placed


def with_friction(description: Description, names: Sequence[str], kinds: Mapping[str, Array]) -> Description:
    """``kinds`` maps "viscous" or "coulomb" to a value for each of the joints in ``names``."""
    joints = {joint.name: joint for joint in description.joints}
    for column, name in enumerate(names):
        joints[name] = replace(joints[name], **{kind: values[column] for kind, values in kinds.items()})
    return replace(description, joints=tuple(joints.values()))


def with_inertias(description: Description, given: Mapping[str, Inertia]) -> Description:
    links = dict(description.links)
    for name, inertia in given.items():
        if name not in links:
            raise InputError(f"inertia: {unknown_name('link', name, links)}")
        links[name] = replace(links[name], inertia=inertia)
    return replace(description, links=links)


def with_load(description: Description, tool: str, load: Inertia) -> Description:
    link = Link(f"{tool}_load{len(description.links)}", load, (), ())
    mount = Joint(f"{link.name}_mount", "fixed", tool, link.name)
    return replace(description, links={**description.links, link.name: link}, joints=(*description.joints, mount))


def is_tool_load(link: str, tool: str) -> bool:
    """Whether `with_load` made that link."""
    return link.startswith(f"{tool}_load") and link.removeprefix(f"{tool}_load").isdecimal()


def with_mesh_collisions(description: Description, decompose: int, collide: str) -> Description:
    """Set how each collision mesh collides. The arguments are those of a `Mesh`."""
    Mesh("", decompose=decompose, collide=collide)  # it checks them, even for a robot with no meshes

    def change(placed: Placed) -> Placed:
        if isinstance(placed.shape, Mesh):
            return replace(placed, shape=replace(placed.shape, decompose=decompose, collide=collide))
        return placed

    links = {
        name: replace(link, collisions=tuple(map(change, link.collisions))) for name, link in description.links.items()
    }
    return replace(description, links=links)


def with_allowed_contacts(description: Description, pairs: Iterable[Sequence[str]]) -> Description:
    allowed = set(description.allowed_contacts)
    for pair in pairs:
        if isinstance(pair, str) or len(pair) != 2:
            raise InputError(f'allow_contact takes pairs of links, as in [["a", "b"]], not {pair!r}')
        for link in pair:
            if link not in description.links:
                raise InputError(f"allow_contact: {unknown_name('link', link, description.links)}")
        allowed.add(frozenset(pair))
    return replace(description, allowed_contacts=frozenset(allowed))


def with_fixtures(description: Description, names: Sequence[str]) -> Description:
    """Moves the shapes of those fixed links into ``fixtures``, so that nothing takes them for a part of the robot."""
    if isinstance(names, str):
        raise InputError(f'fixtures takes a list of links, as in ["{names}"]')
    moving = description.moved_by([joint.name for joint in description.joints if joint.kind != "fixed"])
    candidates = [name for name, link in description.links.items() if link.collisions and name not in moving]
    links = dict(description.links)
    for name in names:
        if name not in links:
            raise InputError(f"fixtures: {unknown_name('fixed link', name, candidates)}")
        if name not in candidates:
            cause = "is moved by a joint of the arm" if name in moving else "has no collision shape"
            raise InputError(f"fixtures: link '{name}' {cause}. Choose from: {', '.join(candidates) or 'none'}")
        links[name] = replace(links[name], collisions=(), visuals=())
    return replace(description, links=links, fixtures=tuple(description.links[name] for name in dict.fromkeys(names)))


def with_visuals_colliding(description: Description, wanted: bool) -> Description:
    """Gives each link that has only visual shapes those to collide by, if that is ``wanted``."""
    bare = [link for link in description.links.values() if link.visuals and not link.collisions]
    if not bare:
        return description
    names, file = listed([link.name for link in bare]), description.file.name
    if not wanted:
        note(f"{file}: nothing can touch the links that have only a <visual>: {names}")
        return description
    for link in bare:
        for shape in (placed.shape for placed in link.visuals):
            if isinstance(shape, Mesh) and not os.path.isfile(shape.file):  # noqa: PTH113 (pathlib raises at a long name)
                raise InputError(
                    f"link '{link.name}' has no <collision>, and its visual mesh {shape.file} was not found. Add the "
                    "folder that holds its package to package_dirs, or say collide_visuals = false"
                )
    warn(
        f"{file}: links with no <collision> collide by their <visual>: {names}. "
        "To let things pass through them, give the arm collide_visuals = false"
    )
    solid = {link.name: replace(link, collisions=link.visuals) for link in bare}
    return replace(description, links=description.links | solid)
