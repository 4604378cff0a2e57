"""Any other format that trimesh can read. What it passes over is not known, so every such file gets a warning."""

import json
import zipfile
from pathlib import Path

import numpy as np

from sim.geometry.mesh_files.contents import MeshContents, Surface
from sim.geometry.mesh_files.limits import MAX_BYTES, MAX_OBJECTS, MAX_TRIANGLES, require_at_most

_GLB_HEADER_BYTES = 20
"""The last eight are the length and the type of the JSON that follows."""


def read_other_format(file: Path) -> MeshContents:
    import trimesh

    try:
        _check_declared_sizes(file)
        scene = trimesh.load_scene(file, skip_materials=True)
        placed = [scene.geometry[scene.graph[node][1]] for node in scene.graph.nodes_geometry]
        require_at_most(len(placed), MAX_OBJECTS, "objects")
        require_at_most(sum(len(getattr(part, "faces", ())) for part in placed), MAX_TRIANGLES, "triangles")
        parts = scene.dump()
    except Exception as error:  # each format's parser raises its own kinds
        raise ValueError(error) from error
    objects = [
        Surface(np.array(part.vertices), np.array(part.faces)) for part in parts if len(getattr(part, "faces", ()))
    ]
    found = f"{sum(len(surface.faces) for surface in objects):,} triangles in {len(objects)} objects"
    return MeshContents(
        objects,
        [
            f"trimesh found {found}. Anything else in a {file.suffix} file, its unit and up axis too, is not used. "
            "STL, OBJ and DAE files are checked in full"
        ],
    )


def _check_declared_sizes(file: Path) -> None:
    """Check what trimesh would allocate on the file's word alone."""
    if file.suffix.lower() in (".gltf", ".glb"):
        content = file.read_bytes()
        if content.startswith(b"glTF"):
            length = int.from_bytes(content[_GLB_HEADER_BYTES - 8 : _GLB_HEADER_BYTES - 4], "little")
            content = content[_GLB_HEADER_BYTES : _GLB_HEADER_BYTES + length]
        accessors = json.loads(content.decode(errors="replace").lstrip("\ufeff")).get("accessors", [])
        declared = sum(abs(accessor["count"]) for accessor in accessors if "bufferView" not in accessor)
        require_at_most(declared, MAX_TRIANGLES, "declared values that have no data")
    elif zipfile.is_zipfile(file):  # 3MF and ZAE files are archives.
        with zipfile.ZipFile(file) as archive:
            require_at_most(sum(member.file_size for member in archive.infolist()), MAX_BYTES, "bytes when unpacked")
