"""GJK's inner step: the point of a segment, triangle or tetrahedron that is nearest the origin.

It minimises |Σ wᵢ·vᵢ| over weights wᵢ ≥ 0 that add up to 1. The weights come from signed areas and volumes, and where
one is negative the answer lies on the boundary (Ericson, Real-Time Collision Detection, section 5.1).
"""

from typing import NamedTuple

from sim.geometry.vectors import ZERO, Vector, add_scaled, cross, dot, scale, subtract
from sim.jit import inline, inner

_DEGENERATE = 1e-24
"""A simplex whose squared size is under this share of the most that its edges allow is taken to be flat."""


class SimplexPoint(NamedTuple):
    """The ``point``, and the barycentric ``weights`` of up to four vertices, in the order given."""

    point: Vector
    weights: tuple[float, float, float, float]


@inline
def _nearer(a: SimplexPoint, b: SimplexPoint) -> SimplexPoint:
    return b if dot(b.point, b.point) < dot(a.point, a.point) else a


@inline
def nearest_on_segment(a: Vector, b: Vector) -> SimplexPoint:
    edge = subtract(b, a)
    length_squared = dot(edge, edge)
    t = min(max(-dot(a, edge) / length_squared, 0.0), 1.0) if length_squared > 0.0 else 0.0
    return SimplexPoint(add_scaled(a, edge, t), (1.0 - t, t, 0.0, 0.0))


@inner
def nearest_on_triangle(a: Vector, b: Vector, c: Vector) -> SimplexPoint:
    ab, ac = subtract(b, a), subtract(c, a)
    normal = cross(ab, ac)
    area = dot(normal, normal)
    if area > _DEGENERATE * dot(ab, ab) * dot(ac, ac):
        wb, wc = dot(normal, cross(ac, a)) / area, dot(normal, cross(a, ab)) / area
        if wb >= 0.0 and wc >= 0.0 and wb + wc <= 1.0:
            # Along the normal, the direction stays exact however small the distance is.
            return SimplexPoint(scale(normal, dot(normal, a) / area), (1.0 - wb - wc, wb, wc, 0.0))
    best = nearest_on_segment(a, b)
    point, (wa, wc, _, _) = nearest_on_segment(a, c)
    best = _nearer(best, SimplexPoint(point, (wa, 0.0, wc, 0.0)))
    point, (wb, wc, _, _) = nearest_on_segment(b, c)
    return _nearer(best, SimplexPoint(point, (0.0, wb, wc, 0.0)))


@inner
def nearest_on_tetrahedron(a: Vector, b: Vector, c: Vector, d: Vector) -> SimplexPoint:
    """``d`` is GJK's newest vertex, so the answer never lies on the face opposite it."""
    da, db, dc = subtract(a, d), subtract(b, d), subtract(c, d)
    volume = dot(da, cross(db, dc))
    wa = wb = wc = -1.0
    if volume * volume > _DEGENERATE * dot(da, da) * dot(db, db) * dot(dc, dc):
        wa = -dot(d, cross(db, dc)) / volume
        wb = -dot(d, cross(dc, da)) / volume
        wc = -dot(d, cross(da, db)) / volume
        if min(wa, wb, wc) >= 0.0:
            if wa + wb + wc <= 1.0:
                return SimplexPoint(ZERO, (wa, wb, wc, 1.0 - wa - wb - wc))
            return nearest_on_triangle(a, b, c)  # only rounding leads here
    best = SimplexPoint(d, (0.0, 0.0, 0.0, 1.0))
    if wa < 0.0:
        point, (on_b, on_c, on_d, _) = nearest_on_triangle(b, c, d)
        best = SimplexPoint(point, (0.0, on_b, on_c, on_d))
    if wb < 0.0:
        point, (on_a, on_c, on_d, _) = nearest_on_triangle(a, c, d)
        best = _nearer(best, SimplexPoint(point, (on_a, 0.0, on_c, on_d)))
    if wc < 0.0:
        point, (on_a, on_b, on_d, _) = nearest_on_triangle(a, b, d)
        best = _nearer(best, SimplexPoint(point, (on_a, on_b, 0.0, on_d)))
    return best
