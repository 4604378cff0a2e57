"""What a mesh file holds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sim.arrays import Array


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

    @classmethod
    def of_corners(cls, corners: Array) -> "Surface":
        """From three points for each triangle. Equal points become one vertex."""
        points = corners.reshape(-1, 3)
        order = np.lexsort(points.T[::-1])
        is_new = np.append(True, (points[order[1:]] != points[order[:-1]]).any(axis=1))
        faces = np.empty(len(points), dtype=np.int64)
        faces[order] = is_new.cumsum() - 1
        return cls(points[order[is_new]], faces.reshape(-1, 3))


class MeshContents(NamedTuple):
    """A file's ``objects``, a sentence for each thing in it that is ``unused``, and ``notes`` on how it was read."""

    objects: list[Surface]
    unused: list[str]
    notes: Sequence[str] = ()


def require_vertices(faces: Array, count: int) -> None:
    if faces.min() < 0 or faces.max() >= count:
        raise ValueError(f"a face names a vertex that is not among the {count} given")


def as_text(content: bytes) -> str:
    """Only names can be outside ASCII, so the code page does not matter."""
    wide = content[:2] in (b"\xff\xfe", b"\xfe\xff")
    return content.decode("utf-16" if wide else "utf-8-sig", errors="replace")
