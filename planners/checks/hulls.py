"""Tells the user when two bodies are too near only because a mesh collides as its hull, or as a solid."""

import itertools
from collections.abc import Sequence

import numpy as np

from sim.arrays import Array, even_indices
from sim.contact.surfaces import TrueSurfaces
from sim.geometry.point_queries import PointQuery
from sim.geometry.poses import apply
from sim.model.cell import OF_A_WORKPIECE, OF_AN_OBSTACLE, OF_THE_PAYLOAD, Cell, Part, arm_name, link_name
from sim.model.fixtures import Fixture
from sim.model.obstacle import SceneObject
from sim.proximity import Proximity, locate_body

_MOST_POSES = 400


def advise_on_hulls(proximity: Proximity, labels: Sequence[str], q: Array, level: float) -> str:
    """Return a sentence that names the key which helps, or "" if the true surfaces are too near as well.

    The two bodies with those ``labels`` are among the ``proximity``'s pairs. They do not keep ``level`` metres in
    some of the (rows, dof) poses ``q``.
    """
    cell, everything = proximity.cell, np.column_stack([proximity.pairs["a"], proximity.pairs["b"]])
    pairs = everything[[proximity.labels(index) == tuple(labels) for index in range(len(everything))]]
    sides = [np.unique(side).tolist() for side in pairs.T]
    with_hulls = [own for own in sides if any(cell.parts[index].convex.is_a_mesh_hull for index in own)]
    if enclosure := _advise_on_enclosure(cell, pairs, q[len(q) // 2]):
        return enclosure
    if not with_hulls:
        return ""
    rows, level = q[even_indices(len(q), min(len(q), _MOST_POSES))], max(level, 0.0)
    if Proximity(cell, pairs).along(rows).distance.min() > level:
        return ""
    singly = [[own] for own in reversed(with_hulls)]  # the second may be an obstacle, which is likelier to be hollow
    for exact in singly + [with_hulls] * (len(with_hulls) > 1):
        surfaces = TrueSurfaces.of(cell, list(itertools.chain(*exact)))
        gap = surfaces.make_proximity(pairs).along(rows).distance.min()
        if gap > level:
            parts = [cell.parts[own[0]] for own in exact]
            hulls = " and ".join(part.label for part in parts)
            owners = " and ".join(dict.fromkeys(_name_owner(cell, part) for part in parts))
            return (
                f"Only the convex hull of {hulls} is in the way: the true surfaces are {1000 * gap:.1f} mm apart "
                f'there. Give {owners} collide = "triangles"'
            )
    return ""


def _advise_on_enclosure(cell: Cell, pairs: Array, q: Array) -> str:
    """A fence or a booth that was exported as one closed box is a solid, in which everything is in contact."""
    for pair in pairs[Proximity(cell, pairs).near(q, 0.0).which]:
        for inner, outer in itertools.permutations(cell.parts[index] for index in pair):
            if outer.convex.collides_as_triangles and outer.convex.source:
                surface, body_from_surface = outer.convex.source
                world_from_surface = locate_body(cell, q, outer.body) @ body_from_surface
                points = apply(
                    np.linalg.solve(world_from_surface, locate_body(cell, q, inner.body)), inner.convex.points
                )
                if PointQuery(surface).measure(points).distance.max() < -inner.convex.radius:
                    return (
                        f"{inner.label} is wholly inside a closed shell of {outer.label}, which counts as a solid. If "
                        "that is an enclosure, leave one of its faces out, or give its walls a thickness"
                    )
    return ""


def _name_owner(cell: Cell, part: Part) -> str:
    """Return the table of the scenario that has the key."""
    if part.arm == OF_AN_OBSTACLE:
        obstacle = next((one for one in cell.obstacles if one.name == part.label), None)
        if isinstance(obstacle, Fixture):
            return f"arm '{arm_name(obstacle.labels[0])}'"
        return f"obstacle '{obstacle.scene if isinstance(obstacle, SceneObject) else part.label}'"
    if part.arm in (OF_A_WORKPIECE, OF_THE_PAYLOAD):
        return f"part '{part.label}'" if part.arm == OF_A_WORKPIECE else "the payload"
    arm, link = cell.arms[part.arm], link_name(part.label)
    is_of_the_tool = arm.description.tooling and link in arm.description.tooling.links
    return f"the tooling's shape '{link}' of arm '{arm.name}'" if is_of_the_tool else f"arm '{arm.name}'"
