"""Which of a mesh's triangles form closed shells, and so have an inside.

A shell is closed if its winding number is a whole number at arbitrary points. Unlike counting the faces at each edge,
that test also accepts the hairline cracks and T-junctions that CAD programs leave.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from sim.arrays import Array
from sim.geometry.mesh_files.contents import Surface

_PROBES = np.array([[0.3713, -0.2291, 0.4157], [-0.4409, 0.1847, -0.2963]])
"""Arbitrary points near a shell, as shares of its size from its centre."""
_LEAK = 1e-6
"""The share of a shell's solid angle that its cracks may take."""
_WELD = 1e-9
"""Vertices that are nearer than this share of the mesh's size are one vertex."""


def find_winding_signs(surface: Surface) -> Array:
    """Return an integer for each triangle: 0 if it is in no closed shell, and otherwise 1 or -1.

    The sign is -1 where a triangle is wound against the rest of its shell.
    """
    faces = _weld(surface.vertices)[surface.faces]
    neighbours, is_alike, is_manifold = _list_neighbours(faces)
    signs = _orient(len(faces), neighbours[:, is_manifold], is_alike[is_manifold])
    corners = surface.vertices[surface.faces]

    # First each patch is tried by itself. Then those that meet at edges with three or more faces, and then all.
    is_closed = np.zeros(len(faces), dtype=bool)
    for joined in (neighbours[:, is_manifold], neighbours, np.array([np.arange(len(faces))] * 2) * [[0], [1]]):
        rest = np.flatnonzero(~is_closed)
        if len(rest):
            groups = _label_components(len(faces), joined[:, ~is_closed[joined[1]]])
            is_closed[rest] = _are_closed(corners[rest], signs[rest], groups[rest])
    return signs * is_closed


def label_shells(surface: Surface) -> Array:
    """Return a number from 0 for each triangle. Triangles have the same number if they are connected."""
    faces = _weld(surface.vertices)[surface.faces]
    labels = _label_components(faces.max() + 1, np.hstack([faces.T[:2], faces.T[1:]]))
    return np.unique(labels[faces[:, 0]], return_inverse=True)[1]


def split_into_shells(surface: Surface) -> list[Surface]:
    labels = label_shells(surface)
    if not labels.any():
        return [surface]
    by_shell = np.split(surface.faces[np.argsort(labels, kind="stable")], np.bincount(labels).cumsum()[:-1])
    return [Surface.of(surface.vertices, faces) for faces in by_shell]


def _weld(vertices: Array) -> Array:
    """Return a number for each vertex, which is the same for those at one place."""
    step = _WELD * max(float(np.ptp(vertices, axis=0).max()), 1e-100)
    return Surface.of_corners(np.rint((vertices - vertices[0]) / step).repeat(3, axis=0)).faces[:, 0]


def _list_neighbours(faces: Array) -> tuple[Array, Array, Array]:
    """Return (2, n) triangles that share an edge; whether each two are wound alike; and whether no third has it."""
    starts, ends = faces.ravel(), np.roll(faces, -1, axis=1).ravel()
    has_area = np.repeat((faces != np.roll(faces, -1, axis=1)).all(axis=1), 3)
    keys = np.minimum(starts, ends) * (faces.max() + 1) + np.maximum(starts, ends)
    order = np.flatnonzero(has_area)[np.argsort(keys[has_area], kind="stable")]
    is_shared = np.diff(keys[order]) == 0
    padded = np.concatenate([[False], is_shared, [False]])
    is_manifold = (~padded[:-2] & ~padded[2:])[is_shared]
    first, second = order[:-1][is_shared], order[1:][is_shared]
    return np.array([first, second]) // 3, starts[first] != starts[second], is_manifold


def _orient(count: int, neighbours: Array, is_alike: Array) -> Array:
    """Return 1 for each triangle that is wound like most of its patch, and -1 for the others."""
    if is_alike.all():
        return np.ones(count, dtype=int)
    # Node k is triangle k as given, and node count + k is the same triangle turned over.
    first, second = neighbours
    links = np.hstack([[first, second + count * ~is_alike], [first + count, second + count * is_alike]])
    as_given, turned = _label_components(2 * count, links).reshape(2, count)
    votes = np.bincount(as_given, minlength=2 * count) + np.arange(2 * count) / (2 * count)  # the fraction breaks ties
    return np.where(votes[as_given] >= votes[turned], 1, -1)


def _label_components(count: int, links: Array) -> Array:
    graph = coo_array((np.ones(links.shape[1], dtype=bool), tuple(links)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def _are_closed(corners: Array, signs: Array, groups: Array) -> Array:
    """Return, for each of the (n, 3, 3) triangles, whether its group is closed."""
    _, groups, counts = np.unique(groups, return_inverse=True, return_counts=True)
    centres = np.column_stack([np.bincount(groups, axis) / counts for axis in corners.mean(axis=1).T])
    offsets = corners - centres[groups, None]
    sizes = np.sqrt(np.bincount(groups, np.einsum("ijk,ijk->i", offsets, offsets)) / counts)
    is_closed = counts >= 4
    for probe in _PROBES:
        if not is_closed.any():
            break
        angles = signs * _compute_solid_angles(offsets - sizes[groups, None, None] * probe)
        winding = np.bincount(groups, angles)
        is_closed &= np.abs(winding - winding.round()) < _LEAK * np.bincount(groups, np.abs(angles))
    return is_closed[groups]


def _compute_solid_angles(corners: Array) -> Array:
    """Return each triangle's signed solid angle from the origin, in whole spheres (Van Oosterom and Strackee)."""
    lengths = np.sqrt(np.einsum("ijk,ijk->ij", corners, corners))
    a, b, c = (corners / np.maximum(lengths, 1e-300)[..., None]).transpose(1, 0, 2)
    spread = 1 + np.einsum("ij,ij->i", a, b + c) + np.einsum("ij,ij->i", b, c)
    return np.arctan2(np.einsum("ij,ij->i", a, np.cross(b, c)), spread) / (2 * np.pi)
