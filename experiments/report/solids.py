"""The shapes that the replay draws: each link as it looks, and as it collides."""

from collections.abc import Iterator, Sequence

import numpy as np

from experiments.formats.files import Summary
from experiments.report.arrays import packed
from sim import Box, Cell, Cylinder, Sphere
from sim.arrays import Array
from sim.geometry.convex import Convex, hull_triangles
from sim.geometry.mesh_files.contents import Surface
from sim.geometry.meshes import read_for_drawing
from sim.geometry.poses import pose, z_along
from sim.geometry.shapes import Capsule, Placed, Shape
from sim.model.cell import PAYLOAD
from sim.model.chain import WORLD

_MOST_TRIANGLES = 240_000
"""In all. At some 12 bytes each, that keeps the page small."""
_LINK, _OBSTACLE, _LOAD = (0.72, 0.74, 0.78), (0.8, 0.72, 0.6), (0.1, 0.55, 0.6)
_FINEST = 2**16 - 1


class Solids:
    """A cell's ``items``, each on a ``body`` of its chain or on the ``load`` of that name, and their ``meshes``."""

    def __init__(self, cell: Cell) -> None:
        self.items: list[Summary] = []
        self._surfaces: list[Surface] = []
        self._numbers: dict[object, int] = {}
        for arm, bodies in zip(cell.arms, cell.body_slices, strict=True):
            for name, mount in arm.mounts.items():
                label, body = f"{arm.name}/{name}", WORLD if mount.body == WORLD else bodies.start + mount.body
                if label not in cell.sharing.repeats:
                    where = {"label": label, "body": body}
                    self._add(
                        where, mount.body_from_link, arm.description.links[name].visuals, arm.link_parts[name], _LINK
                    )
        for one in cell.obstacles:
            self._add({"label": one.name, "body": WORLD}, np.eye(4), one.shapes, one.parts, _OBSTACLE)
        loads = [(one.name, one.shape, one.hulls) for one in cell.workpieces]
        loads += [(PAYLOAD, cell.payload.shape, cell.payload.parts)] if cell.payload else []
        for name, shape, hulls in loads:
            self._add({"label": name, "load": name}, np.eye(4), [Placed(shape, np.eye(4))], hulls, _LOAD)

    @property
    def meshes(self) -> Iterator[Summary]:
        """The largest are made coarser if there are too many triangles."""
        counts = np.sort([len(surface.faces) for surface in self._surfaces])
        most = ((_MOST_TRIANGLES - (counts.cumsum() - counts)) / np.arange(len(counts), 0, -1)).max(initial=12)
        return (_simplify_surface(surface, int(most)) for surface in self._surfaces)

    def _add(
        self, where: Summary, frame: Array, looks: Sequence[Placed], hulls: Sequence[Convex], colour: tuple
    ) -> None:
        seen = [(shape, one) for one in looks if (shape := self._shape(one.shape))]
        for shape, one in seen:
            self._item(where, shape, frame @ one.parent_from_shape, (one.rgba or colour)[:3], "looks")
        for hull in hulls:
            shape, placement = self._hull(hull)
            self._item(where, shape, frame @ placement, colour, "collides" if seen else "both")

    def _item(self, where: Summary, shape: Summary, placement: Array, colour: Sequence[float], shows: str) -> None:
        self.items.append({**where, **shape, "pose": placement.T.ravel().round(7), "colour": colour, "shows": shows})

    def _shape(self, shape: Shape) -> Summary | None:
        match shape:
            case Box(size):
                return {"box": size}
            case Sphere(radius):
                return {"capsule": [radius, 0]}
            case Capsule(radius, length):
                return {"capsule": [radius, length]}
            case Cylinder(radius, length):
                return {"cylinder": [radius, length]}
        surface = read_for_drawing(shape)
        return {"mesh": self._number(surface, surface)} if surface else None

    def _hull(self, hull: Convex) -> tuple[Summary, Array]:
        if hull.source and hull.collides_as_triangles:
            surface, placement = hull.source
            return {"mesh": self._number(surface, surface), "exact": True}, placement
        if hull.radius == 0 and len(hull.points) > 2:
            return {
                "mesh": self._number(hull.points.tobytes(), Surface(hull.points, hull_triangles(hull.points)))
            }, np.eye(4)
        axis = hull.points[-1] - hull.points[0]
        length = float(np.linalg.norm(axis))
        placement = pose(hull.points.mean(axis=0)) @ (z_along(axis / length) if length else np.eye(4))
        return {"cylinder" if hull.cylinder else "capsule": [hull.radius, length]}, placement

    def _number(self, key: object, surface: Surface) -> int:
        if key not in self._numbers:
            self._numbers[key] = len(self._surfaces)
            self._surfaces.append(surface)
        return self._numbers[key]


def _simplify_surface(surface: Surface, most: int) -> Summary:
    """Vertices are rounded to a grid, and merged. The grid is made coarser until so few triangles are left."""
    low, size = surface.vertices.min(axis=0), max(float(np.ptp(surface.vertices, axis=0).max()), 1e-9)
    cells = _FINEST if len(surface.faces) <= most else int(3 * most**0.5)
    while True:
        grid = np.rint((surface.vertices - low) * (cells / size)).astype(np.int64)
        _, firsts, merged = np.unique(grid @ [1, 2**16, 2**32], return_index=True, return_inverse=True)
        faces = merged[surface.faces]
        faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
        if len(faces) <= most or cells <= 2:
            break
        cells = int(cells * min((most / len(faces)) ** 0.5, 0.8)) + 1 - (cells < 10)
    points = np.rint((surface.vertices[firsts] - low) * (_FINEST / size))
    indices = packed(faces, "uint16" if len(firsts) <= _FINEST else "uint32")
    return {"low": low, "unit": size / _FINEST, "points": packed(points, "uint16"), "faces": indices}
