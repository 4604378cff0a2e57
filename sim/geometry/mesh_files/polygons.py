"""Cuts polygons into triangles."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from sim.arrays import Array
from sim.geometry.mesh_files.contents import require_vertices
from sim.geometry.mesh_files.limits import MAX_CONCAVE_CORNERS, MAX_CUTTING_STEPS, MAX_TRIANGLES, require_at_most

Triangle = tuple[int, int, int]


def fan(polygon: Sequence[int]) -> list[Triangle]:
    """Triangles about a polygon's first corner."""
    return [(polygon[0], polygon[k], polygon[k + 1]) for k in range(1, len(polygon) - 1)]


class Triangulator:
    """Cuts the polygons of one file, and keeps the work for all of them within limits."""

    def __init__(self) -> None:
        self._triangle_count = 0
        self._step_count = 0

    def triangulate(self, polygons: Iterable[Sequence[int]], vertices: Array) -> Array:
        """Return (triangles, 3) indices that cover the polygons exactly.

        A fan would also cover the notches of a concave polygon, so those are cut in another way.
        """
        by_size: dict[int, list[Sequence[int]]] = defaultdict(list)
        for polygon in polygons:
            by_size[len(polygon)].append(polygon)
        triangles = [np.empty((0, 3), dtype=int)]
        for size in (size for size in by_size if size >= 3):
            self._triangle_count += (size - 2) * len(by_size[size])
            require_at_most(self._triangle_count, MAX_TRIANGLES, "triangles")
            corners = np.array(by_size[size])
            require_vertices(corners, len(vertices))
            spokes = vertices[corners[:, 1:]] - vertices[corners[:, :1]]
            areas = np.cross(spokes[:, :-1], spokes[:, 1:])
            normals = areas.sum(axis=1)
            folds_back = (np.einsum("pti,pi->pt", areas, normals) < 0).any(axis=1)
            triangles.append(corners[~folds_back][:, fan(range(size))].reshape(-1, 3))
            if size == 4:  # If one diagonal lies outside a quadrilateral, the other lies inside.
                triangles.append(corners[folds_back][:, fan((1, 2, 3, 0))].reshape(-1, 3))
                continue
            for polygon, normal in zip(corners[folds_back], normals[folds_back], strict=True):
                triangles.append(polygon[self._clip_ears(vertices[polygon], normal), ...])
        return np.concatenate(triangles)

    def _clip_ears(self, points: Array, normal: Array) -> list[Triangle]:
        """Cut off convex corners that hold no other corner (Meisters, 1975). Any rest crosses itself, and is fanned."""
        require_at_most(len(points), MAX_CONCAVE_CORNERS, "corners in one concave polygon")
        # Project along the axis nearest to the normal, so that the polygon runs anticlockwise.
        axis = int(np.abs(normal).argmax())
        x = points[:, (axis + 1) % 3]
        y = points[:, (axis + 2) % 3] * np.sign(normal[axis])
        remaining, triangles = list(range(len(points))), []
        is_remaining = np.ones(len(points), dtype=bool)
        corner = tried = 0
        while len(remaining) > 3 and tried < len(remaining):
            self._step_count += 1
            require_at_most(self._step_count, MAX_CUTTING_STEPS, "steps to cut its concave polygons into triangles")
            ear = (remaining[corner - 2], remaining[corner - 1], remaining[corner])
            if _is_ear(ear, x, y, is_remaining):
                triangles.append(ear)
                remaining.remove(ear[1])
                is_remaining[ear[1]] = False
                tried = 0
            else:
                corner, tried = corner + 1, tried + 1
            corner %= len(remaining)
        return triangles + fan(remaining)


def _is_ear(corners: Triangle, x: Array, y: Array, is_remaining: Array) -> bool:
    """Whether three corners turn left, and their triangle holds no remaining point other than at its corners."""
    a, b, c = corners
    if not (x[b] - x[a]) * (y[c] - y[b]) > (y[b] - y[a]) * (x[c] - x[b]):
        return False
    edges = ((a, b), (b, c), (c, a))
    inward = np.array(
        [(x[end] - x[start]) * (y - y[start]) - (y[end] - y[start]) * (x - x[start]) for start, end in edges]
    )
    is_inside = is_remaining & (inward >= 0).all(axis=0) & ((inward > 0).sum(axis=0) > 1)
    is_inside[[a, b, c]] = False
    return not is_inside.any()
