"""An MJCF geom as a URDF link's collision and visual shapes, and which bodies MuJoCo lets pass through each other."""

import functools
import hashlib
import itertools
import re
import tempfile
import uuid
import xml.etree.ElementTree as ET
from collections.abc import Iterator
from pathlib import Path

import mujoco
import numpy as np

from sim.arrays import Array
from sim.description.mjcf.elements import add_origin, format_numbers, read_pose
from sim.errors import note, warn
from sim.geometry.mesh_files.contents import Surface
from sim.geometry.mesh_files.stl import format_stl

_LAST_VISIBLE_GROUP = 2
"""MuJoCo's viewer hides the later ones, which by custom are the collision shapes."""


def add_geom(model: mujoco.MjModel, geom: int, link: ET.Element, file_name: str) -> None:
    material = model.geom_matid[geom]
    has_own_colour = material < 0 or not np.allclose(model.geom_rgba[geom], [0.5, 0.5, 0.5, 1])
    colour = model.geom_rgba[geom] if has_own_colour else model.mat_rgba[material]
    roles = ["collision"] * bool(_find_colliding_geoms(model)[geom])
    roles += ["visual"] * bool(model.geom_group[geom] <= _LAST_VISIBLE_GROUP and colour[3] > 0)
    if not roles or (shape := _describe_shape(model, geom, file_name, "collision" in roles)) is None:
        return
    for role in roles:
        element = ET.SubElement(link, role)
        add_origin(element, read_pose(model.geom_pos[geom], model.geom_quat[geom]))
        ET.SubElement(ET.SubElement(element, "geometry"), *shape)
        if role == "visual":
            ET.SubElement(ET.SubElement(element, "material", name=""), "color", rgba=format_numbers(colour))


def list_excluded_bodies(model: mujoco.MjModel) -> Iterator[tuple[int, int]]:
    """Yield the pairs that MuJoCo never checks: by ``<exclude>``, by their contact masks, or as parent and child."""
    solid = np.unique(model.geom_bodyid[_find_colliding_geoms(model) & (model.geom_bodyid > 0)]).tolist()
    excluded = {frozenset(divmod(int(signature), 1 << 16)) for signature in model.exclude_signature}
    asked_for = {
        frozenset(model.geom_bodyid[[a, b]].tolist()) for a, b in zip(model.pair_geom1, model.pair_geom2, strict=True)
    }
    filters_parents = not model.opt.disableflags & mujoco.mjtDisableBit.mjDSBL_FILTERPARENT
    welds, contype, conaffinity = model.body_weldid, model.body_contype, model.body_conaffinity
    carriers = welds[model.body_parentid[welds]]
    for a, b in itertools.combinations(solid, 2):
        are_neighbours = welds[a] and welds[b] and (carriers[a] == welds[b] or carriers[b] == welds[a])
        masks_match = contype[a] & conaffinity[b] or contype[b] & conaffinity[a]
        is_skipped = frozenset((a, b)) in excluded or not masks_match or (filters_parents and are_neighbours)
        if is_skipped and welds[a] != welds[b] and frozenset((a, b)) not in asked_for:
            yield a, b


def _find_colliding_geoms(model: mujoco.MjModel) -> Array:
    collides = (model.geom_contype | model.geom_conaffinity) != 0
    collides[model.pair_geom1] = collides[model.pair_geom2] = True
    return collides


def _describe_shape(
    model: mujoco.MjModel, geom: int, file_name: str, collides: bool
) -> tuple[str, dict[str, str]] | None:
    """Return a URDF element's tag and attributes, or None if there is no such shape."""
    kind, size = mujoco.mjtGeom(model.geom_type[geom]).name.removeprefix("mjGEOM_").lower(), model.geom_size[geom]
    subject = f"{file_name}: geom '{model.geom(geom).name or geom}'"
    if kind == "box":
        return kind, {"size": format_numbers(2 * size)}
    if kind == "sphere":
        return kind, {"radius": format_numbers(size[:1])}
    if kind in ("capsule", "cylinder"):
        return kind, {"radius": format_numbers(size[:1]), "length": format_numbers(2 * size[1:2])}
    if kind == "ellipsoid":
        if collides:
            note(f"{subject} is an ellipsoid, and collides as a mesh that is up to 0.5% larger")
        return "mesh", {"filename": _save(_make_ball(), "ellipsoid"), "scale": format_numbers(size)}
    if kind == "mesh":
        mesh = model.mesh(model.geom_dataid[geom])
        vertices = model.mesh_vert[mesh.vertadr[0] :][: mesh.vertnum[0]]
        faces = model.mesh_face[mesh.faceadr[0] :][: mesh.facenum[0]]
        return "mesh", {"filename": _save(Surface(vertices.astype(float), faces), mesh.name)}
    if collides:
        warn(f"{subject} is a {kind}, which is not used. If it is in the arm's way, add an [[obstacle]] in its place")
    return None


@functools.cache
def _make_ball() -> Surface:
    """Return a mesh round the unit sphere."""
    import trimesh

    ball = trimesh.creation.icosphere(3)
    return Surface(ball.vertices / np.sum(ball.face_normals * ball.triangles[:, 0], axis=1).min(), np.array(ball.faces))


def _save(surface: Surface, name: str) -> str:
    """MuJoCo has moved and scaled each mesh, which may also have been written in the MJCF itself."""
    content = format_stl(surface)
    stem = re.sub(r"[^\w-]", "_", name, flags=re.ASCII)[:60]
    file = Path(_folder().name, f"{stem}-{hashlib.sha256(content).hexdigest()[:16]}.stl")
    if not file.exists():
        file.parent.mkdir(exist_ok=True)
        draft = file.with_name(uuid.uuid4().hex)
        draft.write_bytes(content)
        draft.replace(file)
    return str(file)


@functools.cache
def _folder() -> tempfile.TemporaryDirectory:
    """It lasts as long as the process, since meshes are read when they are first needed."""
    return tempfile.TemporaryDirectory(prefix="armduet-mjcf-")
