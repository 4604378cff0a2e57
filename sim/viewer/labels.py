"""Where to write the obstacles' names, in the window and in the report."""

import numpy as np

from sim.arrays import Array
from sim.geometry.poses import apply
from sim.model.cell import Cell

_MOST_LABELS = 60
_IN_FRONT = 1.0
"""Metres."""


def place_obstacle_labels(cell: Cell) -> dict[str, Array]:
    """Return a (3,) point on top of each obstacle, by its name. Only the largest of very many get one."""
    places, sizes = {}, {}
    bases = np.array([arm.world_from_base[:3, 3] for arm in cell.arms])
    for obstacle in cell.obstacles:
        points = np.vstack([part.points for part in obstacle.parts])
        lower, upper = points.min(axis=0), points.max(axis=0)
        swell = max((part.radius for part in obstacle.parts if not part.cylinder), default=0.0)
        place = np.append((lower[:2] + upper[:2]) / 2, upper[2] + swell)
        if ((lower[:2] <= bases[:, :2]) & (bases[:, :2] <= upper[:2])).all(axis=1).any():
            # The middle of a floor, a table or a booth is among the arms, so its name goes in front of them.
            in_front = np.array([bases[:, 0].max() + _IN_FRONT, bases[:, 1].min() - _IN_FRONT])
            place[:2] = in_front.clip(lower[:2], upper[:2])
        elif (first := obstacle.parts[0]).source and first.collides_as_triangles:
            # The top of a bin's hull is in the air.
            vertices = apply(first.source.hull_from_surface, first.source.surface.vertices)
            place = vertices[np.linalg.norm(vertices - place, axis=1).argmin()]
        places[obstacle.name], sizes[obstacle.name] = place, np.linalg.norm(upper - lower) + 2 * swell
    return {name: places[name] for name in sorted(sizes, key=lambda name: -sizes[name])[:_MOST_LABELS]}
