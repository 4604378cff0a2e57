"""The point of a segment, triangle or tetrahedron nearest the origin, with its barycentric weights."""

from sim.geometry.vectors import ZERO, Vector, add_scaled, cross, dot, scale, subtract
from sim.jit import inline, inner

Weights = tuple[float, float, float, float]


@inline
def nearest_on_segment(a: Vector, b: Vector) -> tuple[Vector, Weights]:
    edge = subtract(b, a)
    length_squared = dot(edge, edge)
    t = min(max(-dot(a, edge) / length_squared, 0.0), 1.0) if length_squared > 0.0 else 0.0
    return add_scaled(a, edge, t), (1.0 - t, t, 0.0, 0.0)


@inner
def nearest_on_triangle(a: Vector, b: Vector, c: Vector) -> tuple[Vector, Weights]:
    ab, ac = subtract(b, a), subtract(c, a)
    normal = cross(ab, ac)
    area = dot(normal, normal)
    if area > 1e-24 * dot(ab, ab) * dot(ac, ac):
        wb, wc = dot(normal, cross(ac, a)) / area, dot(normal, cross(a, ab)) / area
        if wb >= 0.0 and wc >= 0.0 and wb + wc <= 1.0:
            # Along the normal, the direction stays exact however small the distance is.
            return scale(normal, dot(normal, a) / area), (1.0 - wb - wc, wb, wc, 0.0)
    best, weights = nearest_on_segment(a, b)
    point, w = nearest_on_segment(a, c)
    if dot(point, point) < dot(best, best):
        best, weights = point, (w[0], 0.0, w[1], 0.0)
    point, w = nearest_on_segment(b, c)
    if dot(point, point) < dot(best, best):
        best, weights = point, (0.0, w[0], w[1], 0.0)
    return best, weights


@inner
def nearest_on_tetrahedron(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[Vector, Weights]:
    """``d`` is GJK's newest vertex, so the answer never lies on the face opposite it."""
    da, db, dc = subtract(a, d), subtract(b, d), subtract(c, d)
    volume = dot(da, cross(db, dc))
    wa = wb = wc = -1.0
    if volume * volume > 1e-24 * dot(da, da) * dot(db, db) * dot(dc, dc):
        wa = -dot(d, cross(db, dc)) / volume
        wb = -dot(d, cross(dc, da)) / volume
        wc = -dot(d, cross(da, db)) / volume
        if min(wa, wb, wc) >= 0.0:
            if wa + wb + wc <= 1.0:
                return ZERO, (wa, wb, wc, 1.0 - wa - wb - wc)
            return nearest_on_triangle(a, b, c)  # only rounding leads here
    best, weights = d, (0.0, 0.0, 0.0, 1.0)
    if wa < 0.0:
        best, w = nearest_on_triangle(b, c, d)
        weights = (0.0, w[0], w[1], w[2])
    if wb < 0.0:
        point, w = nearest_on_triangle(a, c, d)
        if dot(point, point) < dot(best, best):
            best, weights = point, (w[0], 0.0, w[1], w[2])
    if wc < 0.0:
        point, w = nearest_on_triangle(a, b, d)
        if dot(point, point) < dot(best, best):
            best, weights = point, (w[0], w[1], 0.0, w[2])
    return best, weights
