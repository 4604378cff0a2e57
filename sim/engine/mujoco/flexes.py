"""Meshes that collide as triangles. MuJoCo's own meshes are convex, so each is written as a rigid *flex*.

A flex obeys no ``<exclude>``. Each one therefore gets a bit of the contact masks, which is set in just those geoms that
may meet it.
"""

import xml.etree.ElementTree as ET
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from sim.errors import InputError
from sim.geometry.convex import MeshSource
from sim.geometry.poses import apply

_SPARE_BITS = 30
_RADIUS = 1e-6
"""Metres round each triangle."""


def write_flexes(
    root: ET.Element,
    meshes: Sequence[tuple[str, MeshSource]],
    bodies: Mapping[str, ET.Element],
    excluded: Collection[frozenset[str]],
    solref: str,
) -> None:
    """Each of the ``meshes`` has the name of its body. The ``excluded`` pairs of bodies do not collide."""
    section, bits = ET.SubElement(root, "deformable"), dict[frozenset[str], int]()
    solid = [name for name, body in bodies.items() if body.find("geom") is not None]
    for owner, (surface, body_from_surface) in meshes:
        partners = frozenset(name for name in solid if name != owner and frozenset((name, owner)) not in excluded)
        bit = bits.setdefault(partners, 2 << len(bits))
        if len(bits) > _SPARE_BITS:
            raise InputError(
                f"in MuJoCo, the meshes that collide as triangles may have at most {_SPARE_BITS} different sets of "
                'bodies that they ignore. Use sim.engine = "pybullet"'
            )
        faces = surface.faces[(surface.faces != np.roll(surface.faces, 1, axis=1)).all(axis=1)]
        if len(faces):
            flex = ET.SubElement(section, "flex", dim="2", radius=repr(_RADIUS), body=owner)
            flex.set("vertex", " ".join(map(repr, apply(body_from_surface, surface.vertices).ravel().tolist())))
            flex.set("element", " ".join(map(str, faces.ravel().tolist())))
            masks = {"contype": "0", "conaffinity": str(bit)}
            ET.SubElement(flex, "contact", masks, selfcollide="none", solref=solref, friction="0.25")
    for name in solid:
        contype = 1 + sum(bit for partners, bit in bits.items() if name in partners)
        for geom in bodies[name].findall("geom"):
            geom.set("contype", str(contype))
