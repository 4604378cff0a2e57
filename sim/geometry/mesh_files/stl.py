"""STL, binary or text. Each ``solid`` of a text file is an object."""

import re

import numpy as np

from sim.arrays import Array
from sim.geometry.mesh_files.contents import MeshContents, Surface, as_text
from sim.geometry.mesh_files.limits import MAX_OBJECTS, require_at_most

_HEADER_BYTES = 84
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("colour", "<u2")])
_NAMING_LINE = re.compile(r"^[^\S\n]*(?:end)?solid\b.*$", re.MULTILINE)
_VERTEX = re.compile(r"vertex\s+(\S+)\s+(\S+)\s+(\S+)")


def read_stl(content: bytes) -> MeshContents:
    declared = int.from_bytes(content[_HEADER_BYTES - 4 : _HEADER_BYTES], "little")
    if len(content) == _HEADER_BYTES + declared * _FACET.itemsize:
        solids = [np.frombuffer(content, _FACET, offset=_HEADER_BYTES)["corners"].astype(float)]
    elif "\0" in (text := as_text(content).rstrip("\0")):
        held = max(len(content) - _HEADER_BYTES, 0) / _FACET.itemsize
        raise ValueError(f"its header promises {declared:,} triangles, but it has the bytes of {held:,.1f}")
    else:
        solids = _text_solids(text.lower().replace("\r", "\n"))
    return MeshContents([Surface.of_corners(corners) for corners in solids if len(corners)], [])


def format_stl(surface: Surface) -> bytes:
    """Return a binary file."""
    facets = np.zeros(len(surface.faces), _FACET)
    facets["corners"] = corners = surface.vertices[surface.faces]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    facets["normal"] = normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
    return bytes(_HEADER_BYTES - 4) + len(facets).to_bytes(4, "little") + facets.tobytes()


def _text_solids(text: str) -> list[Array]:
    """Each solid's triangles × 3 × 3 corners."""
    *closed, rest = _NAMING_LINE.split(text)
    if "facet" in rest or "vertex" in rest:
        raise ValueError("it ends with no 'endsolid', so it may have been cut short")
    solids = []
    require_at_most(len(closed) // 2, MAX_OBJECTS, "objects")
    for body in closed:
        corners, facets = np.array(_VERTEX.findall(body), dtype=float), body.count("endfacet")
        if len(corners) != 3 * facets or body.count("facet") != 2 * facets:
            raise ValueError(f"a solid has {facets:,} whole facets and {len(corners):,} vertices, not three for each")
        solids.append(corners.reshape(-1, 3, 3))
    return solids
