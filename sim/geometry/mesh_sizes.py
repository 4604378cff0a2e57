"""Warns of a mesh whose size suggests a wrong unit. STL and OBJ files have none, and CAD programs often write mm."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sim.arrays import Array
from sim.errors import silence, warn
from sim.geometry.meshes import mesh_objects
from sim.geometry.shapes import Mesh, Placed


class PlausibleSize(NamedTuple):
    """The greatest believable ``length`` (longest side) and ``thickness`` (shortest side) of a bounding box, in m."""

    length: float
    thickness: float


MOVING = PlausibleSize(length=15.0, thickness=2.5)
"""For a moving link, a part or a payload. A gantry's bridge and a car's body are within it."""
FIXED = PlausibleSize(length=100.0, thickness=15.0)
"""For an obstacle or a fixed link. A floor, a rail and a factory hall are within it."""
_GREATEST_HEIGHT = 15.0
"""In metres, for what is fixed. Floors and rails are long, but nothing in a cell is so tall."""
_LEAST_LENGTH = 0.002
"""In metres. The smallest screws are longer."""
_LEAST_DISTANT_LENGTH = 5.0
"""In metres. A smaller mesh that lies far from its origin is probably drawn in a plant's coordinates."""


def warn_of_implausible_sizes(shapes: Iterable[Placed], world_from_parent: Array | None = None) -> None:
    """Check each mesh among ``shapes``. Give their parent's (4, 4) pose if they are fixed, and None if they move."""
    for placed in shapes:
        mesh = placed.shape
        if not isinstance(mesh, Mesh):
            continue
        with silence():  # The file's other faults are reported where its shapes are made.
            objects = mesh_objects(mesh, may_be_empty=True)
        if not objects:
            continue
        lower = np.min([surface.vertices.min(axis=0) for surface in objects], axis=0)
        upper = np.max([surface.vertices.max(axis=0) for surface in objects], axis=0)
        up = None if world_from_parent is None else (world_from_parent @ placed.parent_from_shape)[2, :3]
        height = 0.0 if up is None else np.ptp(np.concatenate([surface.vertices @ up for surface in objects]))
        size = " × ".join(f"{side:.4g}" for side in upper - lower)
        scale = np.broadcast_to(mesh.scale, 3)
        if _is_too_large(lower, upper, MOVING if up is None else FIXED) or height > _GREATEST_HEIGHT:
            warn(
                f"the mesh {mesh.file} measures {size} m, which is implausibly large. If its numbers are millimetres "
                f"and not metres, {_advise_scale(scale / 1000)}"
            )
        elif (upper - lower).max() < _LEAST_LENGTH:
            warn(
                f"the mesh {mesh.file} measures {size} m, which is implausibly small. If it should be 1,000 times as "
                f"large, {_advise_scale(scale * 1000)}"
            )


def _is_too_large(lower: Array, upper: Array, plausible: PlausibleSize) -> bool:
    """``lower`` and ``upper`` are the (3,) corners of the bounding box in the mesh's own frame, in metres."""
    sides = upper - lower
    distance_from_origin = np.linalg.norm(np.clip(0.0, lower, upper))
    is_distant = distance_from_origin > plausible.length and sides.max() > _LEAST_DISTANT_LENGTH
    return bool(sides.max() > plausible.length or sides.min() > plausible.thickness or is_distant)


def _advise_scale(scale: Array) -> str:
    factors = [f"{factor:g}" for factor in scale]
    in_toml = factors[0] if len(set(factors)) == 1 else f"[{', '.join(factors)}]"
    return f'give it scale = {in_toml} in a scenario, or scale="{" ".join(factors)}" in a URDF'
