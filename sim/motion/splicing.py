"""Cutting, joining and reversing joint paths."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.interpolate import PPoly

from sim.arrays import Array
from sim.motion.path import JointPath

_SLIVER = 1e-9
"""A share of a cut path. No piece of it is left shorter than this."""


def join_paths(paths: Sequence[JointPath], edges: Array) -> PPoly:
    """Paths one after another, each between two of the ``edges``."""
    order = max(len(path.polynomial.c) for path in paths)
    powers, pieces, knots = np.arange(order)[::-1, None, None], [], []
    for path, begin, end in zip(paths, edges[:-1], edges[1:], strict=True):
        padded = np.zeros((order, *path.polynomial.c.shape[1:]))
        padded[-len(path.polynomial.c) :] = path.polynomial.c
        pieces.append(padded / (end - begin) ** powers)
        knots.append(begin + path.knots[:-1] * (end - begin))
    return PPoly.construct_fast(np.concatenate(pieces, axis=1), np.append(np.concatenate(knots), edges[-1]))


def list_inner_stops(paths: Sequence[JointPath], edges: Array) -> Array:
    """The corners within paths that are `join_paths`."""
    each = zip(paths, edges[:-1], edges[1:], strict=True)
    return np.concatenate([begin + path.stops * (end - begin) for path, begin, end in each])


def join_with_stops(paths: Sequence[JointPath]) -> JointPath:
    """One path from several, with a stop between each two. Those that stand still are left out."""
    moving = [path for path in paths if path.moves] or paths[:1]
    if len(moving) == 1:
        return moving[0]
    edges = np.linspace(0, 1, len(moving) + 1)
    return JointPath(join_paths(moving, edges), np.union1d(edges[1:-1], list_inner_stops(moving, edges)), [0, 1])


def cut_path(path: JointPath, begin: float, end: float) -> JointPath:
    """Return the stretch from ``begin`` to ``end``, with an s of its own."""
    if begin == 0 and end == 1:
        return path

    def select_inner(s: Array) -> Array:
        return s[(s > begin + _SLIVER * (end - begin)) & (s < end - _SLIVER * (end - begin))]

    starts, order = np.append(begin, select_inner(path.knots)), len(path.polynomial.c)
    probes = np.append(begin + _SLIVER * (end - begin), starts[1:])  # past any knot that was dropped as a sliver
    taylor = path.derivatives(probes, order)
    taylor[:, 0] = [
        sum(taylor[k + n, 0] * (begin - probes[0]) ** n / math.factorial(n) for n in range(order - k))
        for k in range(order)
    ]
    factors = np.array([(end - begin) ** power / math.factorial(power) for power in range(order)])
    knots = np.append((starts - begin) / (end - begin), 1.0)
    polynomial = PPoly.construct_fast(np.ascontiguousarray((taylor * factors[:, None, None])[::-1]), knots)
    stops, waypoints = ((select_inner(s) - begin) / (end - begin) for s in (path.stops, path.waypoints))
    return JointPath(polynomial, stops, [0.0, *waypoints, 1.0])


def shift_path(path: JointPath, offset: Array) -> JointPath:
    """Return the path with a constant (joints,) ``offset`` added."""
    if not offset.any():
        return path
    coefficients = path.polynomial.c.copy()
    coefficients[-1] += offset
    return JointPath(PPoly.construct_fast(coefficients, path.knots), path.stops, path.waypoints)


def reverse_path(path: JointPath) -> JointPath:
    """Return the same path, from its end to its start."""
    coefficients, widths = path.polynomial.c, np.diff(path.knots)[:, None]
    degree, turned = len(coefficients) - 1, np.zeros_like(coefficients)
    for power in range(degree + 1):  # each term c·xᵖ becomes c·(width − x)ᵖ
        for k in range(power + 1):
            turned[degree - k] += (-1) ** k * math.comb(power, k) * widths ** (power - k) * coefficients[degree - power]
    polynomial = PPoly.construct_fast(np.ascontiguousarray(turned[:, ::-1]), 1 - path.knots[::-1])
    return JointPath(polynomial, 1 - path.stops[::-1], 1 - path.waypoints[::-1])
