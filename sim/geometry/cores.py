"""The core of a convex part: the same part with its surface moved inwards.

A part may sink into something by a depth if its core stays clear. Unlike the depth of an overlap, that also holds back
a needle, which could pierce a sheet and still never overlap a triangle by more than its own thickness.
"""

import contextlib

import numpy as np
from scipy.spatial import ConvexHull, HalfspaceIntersection, KDTree, QhullError

from sim.arrays import Array
from sim.geometry.convex import Convex, find_hull
from sim.geometry.poses import z_along

_LEAST_SHARE = 0.1
"""The share of its thickness that a thin part keeps."""
_TIP_RETREAT = 2.0
"""Times the depth. A cube's corner retreats by √3 times it, and a sharp tip would by far more."""
_FACING = 0.1
"""A point faces another core if crossing the gap brings it within this share of the gap."""


def shrink(part: Convex, depth: float) -> Convex:
    """Move each face inwards by ``depth`` metres, or by less where the part is thin."""
    centre = part.points.mean(axis=0)
    if part.radius > 0:
        radius = max(part.radius - depth, _LEAST_SHARE * part.radius)
        shortening = depth if part.cylinder else depth - (part.radius - radius)
        half_length = max(float(np.linalg.norm(part.points[0] - centre)), 1e-12)
        share = max(1 - shortening / half_length, _LEAST_SHARE)
        return Convex(centre + share * (part.points - centre), radius, part.cylinder)
    try:
        faces = ConvexHull(part.points - centre).equations
        faces[:, 3] += np.minimum(depth, -(1 - _LEAST_SHARE) * faces[:, 3])
        return Convex(centre + HalfspaceIntersection(faces, np.zeros(3)).intersections)
    except QhullError:  # it is flat
        return Convex(part.points)


def find_core(part: Convex, depth: float) -> Convex:
    """As `shrink`, but no corner retreats by more than twice the ``depth``."""
    core = shrink(part, depth)
    if part.radius > 0:
        return core
    distances, nearest = KDTree(core.points).query(part.points)
    is_sharp = distances > _TIP_RETREAT * depth
    tips, inward = part.points[is_sharp], (core.points[nearest] - part.points)[is_sharp]
    points = np.vstack([core.points, tips + inward * (_TIP_RETREAT * depth / distances[is_sharp, None])])
    return Convex(points[find_hull(points).corners])


def bridge_cores(first: Convex, second: Convex, nearest: Array) -> Convex:
    """Return a shape that fills the gap between the cores of two parts that adjoin, so that no sheet slips through.

    ``nearest`` has their (2, 3) nearest points. The bridge joins as much of their faces as look at each other.
    """
    across, outlines = nearest[1] - nearest[0], [_outline(first), _outline(second)]
    points = [nearest]
    for own, other, step in ((*outlines, across), (*outlines[::-1], -across)):
        with contextlib.suppress(QhullError):  # a flat core has no inside
            faces = ConvexHull(other).equations
            heights = ((own + step) @ faces[:, :3].T + faces[:, 3]).max(axis=1)
            facing = own[heights < _FACING * np.linalg.norm(across)]
            points += [facing, facing + step]
    cloud = np.vstack(points)
    return Convex(cloud[find_hull(cloud).corners])


def _outline(part: Convex) -> Array:
    """Return (n, 3) points on its surface, whose hull is nearly all of it."""
    if part.radius == 0:
        return part.points
    angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    ring = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    if part.cylinder:
        axis = part.points[1] - part.points[0]
        directions = ring @ z_along(axis / np.linalg.norm(axis))[:3, :3].T
    else:
        directions = np.vstack([ring * np.sin(polar) + [0, 0, np.cos(polar)] for polar in angles[:25:2]])
    return (part.points[:, None] + part.radius * directions).reshape(-1, 3)
