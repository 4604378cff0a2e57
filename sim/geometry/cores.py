"""The core of a convex part: the same part with its surface moved inwards.

A part may sink into something by a depth if its core stays clear. Unlike the depth of an overlap, that also holds back
a needle, which could pierce a sheet and still never overlap a triangle by more than its own thickness.
"""

import numpy as np
from scipy.spatial import ConvexHull, HalfspaceIntersection, KDTree, QhullError

from sim.geometry.convex import Convex, find_hull

_LEAST_SHARE = 0.1
"""The share of its thickness that a thin part keeps."""
_TIP_RETREAT = 2.0
"""Times the depth. A cube's corner retreats by √3 times it, and a sharp tip would by far more."""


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
