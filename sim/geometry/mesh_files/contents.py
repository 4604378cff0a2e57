"""What a mesh file holds."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sim.arrays import Array

Triangle = tuple[int, int, int]


@dataclass(frozen=True, eq=False)
class Surface:
    """One object of a mesh: ``vertices`` (n × 3, m), and ``faces`` (m × 3) of indices into them."""

    vertices: Array
    faces: Array

    @classmethod
    def of(cls, vertices: Array, faces: Array) -> "Surface":
        """Keeps only the vertices that a face uses, since the others are not on the object."""
        require_vertices(faces, len(vertices))
        used, renumbered = np.unique(faces, return_inverse=True)
        return cls(vertices[used], renumbered.reshape(-1, 3))


class MeshContents(NamedTuple):
    """A file's ``objects``, and a sentence for each thing in it that is ``unused``."""

    objects: list[Surface]
    unused: list[str]


def fan(polygon: Sequence[int]) -> list[Triangle]:
    """Triangles about a polygon's first corner."""
    return [(polygon[0], polygon[k], polygon[k + 1]) for k in range(1, len(polygon) - 1)]


def triangulated(polygons: Iterable[Sequence[int]], vertices: Array) -> Array:
    """Triangles × 3 that cover the polygons exactly. A fan would also cover the notches of a concave one."""
    by_size: dict[int, list[Sequence[int]]] = defaultdict(list)
    for polygon in polygons:
        by_size[len(polygon)].append(polygon)
    triangles = [np.empty((0, 3), dtype=int)]
    for size in (size for size in by_size if size >= 3):
        corners = np.array(by_size[size])
        require_vertices(corners, len(vertices))
        spokes = vertices[corners[:, 1:]] - vertices[corners[:, :1]]
        areas = np.cross(spokes[:, :-1], spokes[:, 1:])
        normals = areas.sum(axis=1)
        folds_back = (np.einsum("pti,pi->pt", areas, normals) < 0).any(axis=1)
        triangles.append(corners[~folds_back][:, fan(range(size))].reshape(-1, 3))
        for polygon, normal in zip(corners[folds_back], normals[folds_back], strict=True):
            triangles.append(polygon[_ears(vertices[polygon], normal), ...])
    return np.concatenate(triangles)


def _ears(points: Array, normal: Array) -> list[Triangle]:
    """Cuts off convex corners that hold no other corner (Meisters, 1975). Any rest crosses itself, and is fanned."""
    left, triangles = list(range(len(points))), []
    corner = tried = 0
    while len(left) > 3 and tried < len(left):
        ear = (left[corner - 2], left[corner - 1], left[corner])
        edges = points[[*ear[1:], ear[0]]] - points[list(ear)]
        inward = np.cross(edges[:, None], points[left] - points[list(ear)][:, None]) @ normal
        is_inside = (inward >= 0).all(axis=0) & (np.count_nonzero(inward, axis=0) > 1)
        if np.cross(edges[0], edges[1]) @ normal > 0 and not set(np.compress(is_inside, left)) - set(ear):
            triangles.append(ear)
            left.remove(ear[1])
            tried = 0
        else:
            corner, tried = corner + 1, tried + 1
        corner %= len(left)
    return triangles + fan(left)


def require_vertices(faces: Array, count: int) -> None:
    if faces.min() < 0 or faces.max() >= count:
        raise ValueError(f"a face names a vertex that is not among the {count} given")


def as_text(content: bytes) -> str:
    """Only names can be outside ASCII, so the code page does not matter."""
    wide = content[:2] in (b"\xff\xfe", b"\xfe\xff")
    return content.decode("utf-16" if wide else "utf-8-sig", errors="replace")
