"""What a mesh file holds."""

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


class MeshContents(NamedTuple):
    """A file's ``objects``, and a sentence for each thing in it that is ``unused``."""

    objects: list[Surface]
    unused: list[str]


def require_vertices(faces: Array, count: int) -> None:
    if faces.min() < 0 or faces.max() >= count:
        raise ValueError(f"a face names a vertex that is not among the {count} given")


def as_text(content: bytes) -> str:
    """Only names can be outside ASCII, so the code page does not matter."""
    wide = content[:2] in (b"\xff\xfe", b"\xfe\xff")
    return content.decode("utf-16" if wide else "utf-8-sig", errors="replace")
