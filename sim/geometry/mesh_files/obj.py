"""Wavefront OBJ. Each object (``o``) and each group (``g``) within it is an object."""

from collections import Counter, defaultdict

import numpy as np

from sim.geometry.mesh_files.contents import MeshContents, Surface, as_text
from sim.geometry.mesh_files.limits import MAX_OBJECTS, require_at_most
from sim.geometry.mesh_files.polygons import Triangulator

_ONLY_FOR_PICTURES = {"vt", "vn", "s", "mg", "usemtl", "mtllib", "usemap", "maplib", "lod", "bevel"}


def read_obj(content: bytes) -> MeshContents:
    vertices: list[tuple[float, ...]] = []
    faces: dict[tuple[str, str], list[list[int]]] = defaultdict(list)
    unused: Counter[str] = Counter()
    object_name = group_name = ""
    statement: list[str] = []
    for number, line in enumerate(as_text(content).splitlines(), start=1):
        code = line.partition("#")[0]
        statement += code.removesuffix("\\").split()
        if code.endswith("\\"):  # it goes on in the next line
            continue
        keyword, *words = statement or [""]
        statement = []
        try:
            if keyword == "v":
                x, y, z = map(float, words[:3])
                vertices.append((x, y, z))
            elif keyword == "f" and len(words) >= 3:
                faces[object_name, group_name].append([_vertex_index(word, len(vertices)) for word in words])
            elif keyword == "o":
                object_name, group_name = " ".join(words), ""
            elif keyword == "g":
                group_name = " ".join(words)
            elif keyword and keyword not in _ONLY_FOR_PICTURES:
                unused[keyword[:20]] += 1
        except ValueError:
            raise ValueError(f"line {number} is not a whole vertex or face: '{line[:60]}'") from None
    if statement:
        raise ValueError("its last line ends with a backslash, so it may have been cut short")
    require_at_most(len(faces), MAX_OBJECTS, "objects")
    points, triangulator = np.reshape(vertices, (-1, 3)), Triangulator()
    return MeshContents(
        [Surface.of(points, triangulator.triangulate(polygons, points)) for polygons in faces.values()],
        [f"its '{keyword}' statements ({count}) make no faces, and are not used" for keyword, count in unused.items()],
    )


def _vertex_index(corner: str, vertices_so_far: int) -> int:
    """A corner is vertex/texture/normal. It counts from 1, or back from the latest vertex."""
    index = int(corner.partition("/")[0])
    return vertices_so_far + index if index < 0 else index - 1
