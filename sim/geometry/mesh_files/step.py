"""STEP (ISO 10303-21), tessellated by OpenCASCADE through cascadio. Each connected body is an object."""

import io
import re

import numpy as np

from sim.arrays import Array
from sim.errors import listed
from sim.geometry.mesh_files.contents import MeshContents, Surface
from sim.geometry.mesh_files.limits import MAX_OBJECTS, MAX_TRIANGLES, require_at_most
from sim.geometry.shells import split_into_shells
from sim.native_output import silenced

SUFFIXES = (".step", ".stp")
_CHORD_ERROR = 0.1
"""In millimetres, which is what OpenCASCADE works in whatever the file's unit. It is an aim and not a bound."""
_CHORD_ANGLE = 0.5
"""Radians."""
_EXTERNAL_FILE = re.compile(rb"DOCUMENT_FILE\s*\(\s*'([^']+)'")


def read_step(content: bytes) -> MeshContents:
    try:
        import cascadio
    except ImportError:
        raise ValueError('STEP files need an extra: pip install "armduet[step]"') from None
    import trimesh

    content = content.removeprefix(b"\xef\xbb\xbf")
    if not content.lstrip().startswith((b"ISO-10303-21", b"/*")):
        raise ValueError("it does not begin with ISO-10303-21, so it is not a STEP file")
    if b"END-ISO-10303-21" not in content:
        raise ValueError("it has no END-ISO-10303-21, so it may have been cut short")
    with silenced():
        glb = cascadio.load(content, tol_linear=_CHORD_ERROR, tol_angular=_CHORD_ANGLE, use_parallel=False)
    others = [name.decode(errors="replace") for name in _EXTERNAL_FILE.findall(content)]
    unused = [f"it refers to other files, which are not read: {listed(others)}. Export the assembly as one file"]
    if not glb:
        raise ValueError(unused[0] if others else "OpenCASCADE found no shape in it that it could read")

    scene = trimesh.load_scene(io.BytesIO(glb), file_type="glb", skip_materials=True)
    placed = [scene.geometry[scene.graph[node][1]] for node in scene.graph.nodes_geometry]
    require_at_most(sum(len(getattr(part, "faces", ())) for part in placed), MAX_TRIANGLES, "triangles")
    parts = [part for part in scene.dump() if len(getattr(part, "faces", ()))]
    objects = [shell for part in parts for shell in split_into_shells(_weld(np.array(part.triangles)))]
    require_at_most(len(objects), MAX_OBJECTS, "objects")
    count = sum(len(surface.faces) for surface in objects)
    said = f"it was read in its own unit as {count:,} triangles, to a tolerance of {_CHORD_ERROR:g} mm on curves"
    return MeshContents(objects, unused if others else [], [said])


def _weld(corners: Array) -> Surface:
    """At a pole, OpenCASCADE leaves triangles with two corners in one place, which would pass for holes."""
    has_area = (corners != np.roll(corners, 1, axis=1)).any(axis=2).all(axis=1)
    return Surface.of_corners(corners[has_area] if has_area.any() else corners)
