"""COLLADA (.dae). Each list of faces of each geometry that the scene places is an object.

Materials, normals and textures are never looked at, so a fault in one cannot lose a shape.
"""

import xml.etree.ElementTree as ET
from collections.abc import Iterator
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np
from scipy.spatial.transform import Rotation

from sim.arrays import Array
from sim.errors import listed
from sim.geometry.mesh_files.contents import MeshContents, Surface
from sim.geometry.mesh_files.limits import MAX_OBJECTS, MAX_PLACEMENTS, MAX_TRIANGLES, require_at_most
from sim.geometry.mesh_files.polygons import Triangulator, fan
from sim.geometry.poses import apply
from sim.xml_files import parse_xml

_FACE_LISTS = ("triangles", "polylist", "polygons", "trifans", "tristrips")
_NOT_SHAPES = ("source", "vertices", "extra")
_NODE_CONTENTS = ("node", "instance_node", "instance_geometry", "instance_controller")
_DEEPEST_NESTING = 200


class _Node(NamedTuple):
    """A node's (4, 4) transform, and those of its ``children`` that may hold shapes."""

    parent_from_node: Array
    children: list[ET.Element]


class _Instance(NamedTuple):
    """A geometry's objects, and the (4, 4) transform with which the scene places them."""

    surfaces: list[Surface]
    world_from_geometry: Array


def read_collada(content: bytes) -> MeshContents:
    root = parse_xml(content)
    for element in root.iter():
        element.tag = element.tag.rpartition(":")[2]
    return _Document(root).contents()


class _Document:
    def __init__(self, root: ET.Element) -> None:
        self.root = root
        self.by_id: dict[tuple[str, str | None], list[ET.Element]] = {}
        for element in root.iter():
            self.by_id.setdefault((element.tag, element.get("id")), []).append(element)
        # A node or a geometry may be placed many times, and is read only once.
        self.nodes: dict[ET.Element, _Node] = {}
        self.placed: dict[ET.Element, list[Surface]] = {}
        self.placement_count = 0
        self.triangulator = Triangulator()
        self.unused: list[str] = []

    def contents(self) -> MeshContents:
        chosen = self.root.find("scene/instance_visual_scene")
        if chosen is None:
            raise ValueError("it has no <scene>, so nothing says where its shapes are")
        unit = self.root.find("asset/unit")
        metres = 1.0 if unit is None else float(unit.get("meter", "1"))
        if not 0 < metres < np.inf:
            raise ValueError(f"its unit is {metres:g} metres")
        if any(float(inner.get("meter", "1")) != metres for inner in self.root.iterfind("*//asset/unit")):
            self.unused.append(f"a part of it has a <unit> of its own, which is not used: all is in {metres:g} m")
        scene = self._find("visual_scene", chosen.get("url"))
        objects = _place(list(self._find_instances(scene, np.diag([metres, metres, metres, 1.0]), depth=0)))

        if (up := (self.root.findtext("asset/up_axis") or "").strip()) not in ("", "Z_UP"):
            self.unused.append(f"its up_axis, {up}, is not applied: as in ROS, its axes are taken as they stand")
        if spare := [one.get("id", "") for one in self.root.iter("geometry") if one not in self.placed]:
            self.unused.append(f"its scene does not place the geometry {listed(spare)}, which is not used")
        if self.root.find("library_animations/animation") is not None:
            self.unused.append("its animations are not used")
        return MeshContents(objects, list(dict.fromkeys(self.unused)))

    def _find(self, tag: str, url: str | None, within: ET.Element | None = None) -> ET.Element:
        """Exporters repeat ids from one mesh to the next, so a mesh's own are looked up ``within`` it."""
        name = (url or "").removeprefix("#")
        if within is None:
            found = self.by_id.get((tag, name)) or self.by_id.get((tag, unquote(name)), [])
        else:
            found = [one for one in within.findall(tag) if one.get("id") in (name, unquote(name))]
        if len(found) != 1:
            raise ValueError(f"it refers to the <{tag}> '{url}', and has {len(found) or 'none'} of that id")
        return found[0]

    def _find_instances(self, element: ET.Element, world_from_parent: Array, depth: int) -> Iterator[_Instance]:
        if depth > _DEEPEST_NESTING:
            raise ValueError(
                f"the node '{element.get('id')}' is inside itself, or deeper than the limit of {_DEEPEST_NESTING} nodes"
            )
        if element not in self.nodes:
            self.nodes[element] = _Node(_placement(element), [one for one in element if one.tag in _NODE_CONTENTS])
        node = self.nodes[element]
        self.placement_count += len(node.children)
        require_at_most(self.placement_count, MAX_PLACEMENTS, "nodes and instances, counted each time they are placed")
        world_from_node = world_from_parent @ node.parent_from_node
        for child in node.children:
            if child.tag == "node":
                yield from self._find_instances(child, world_from_node, depth + 1)
            elif child.tag == "instance_node":
                yield from self._find_instances(self._find("node", child.get("url")), world_from_node, depth + 1)
            elif child.tag == "instance_geometry":
                geometry = self._find("geometry", child.get("url"))
                if geometry not in self.placed:
                    self.placed[geometry] = list(self._read_geometry(geometry))
                yield _Instance(self.placed[geometry], world_from_node)
            else:
                raise ValueError(f"a controller, '{child.get('url')}', deforms a shape. Export it without its rigging")

    def _read_geometry(self, geometry: ET.Element) -> Iterator[Surface]:
        mesh = geometry.find("mesh")
        if mesh is None:
            raise ValueError(f"the geometry '#{geometry.get('id')}' is not a <mesh>. Export it as triangles")
        for child in mesh:
            if child.tag not in (*_FACE_LISTS, *_NOT_SHAPES):
                self.unused.append(f"its <{child.tag}> make no faces, and are not used")
        face_lists = [child for child in mesh if child.tag in _FACE_LISTS]
        if not face_lists:
            return
        require_at_most(len(face_lists), MAX_OBJECTS, "objects")
        positions = self._positions(mesh)
        for face_list in face_lists:
            if len(faces := _faces(face_list, positions, self.triangulator)):
                yield Surface.of(positions, faces)
            if face_list.find("ph/h") is not None:
                self.unused.append("the holes in its polygons are not used")

    def _positions(self, mesh: ET.Element) -> Array:
        given = mesh.find("vertices/input[@semantic='POSITION']")
        if given is None:
            raise ValueError("a <mesh> has no positions")
        source = self._find("source", given.get("source"), within=mesh)
        accessor = source.find("technique_common/accessor")
        layout = {} if accessor is None else accessor.attrib
        values = _numbers(source.find("float_array"), float)
        offset, stride = int(layout.get("offset", 0)), int(layout.get("stride", 3))
        if offset < 0 or stride < 3 or len(values[offset:]) % stride:
            raise ValueError(
                f"the <source> '{source.get('id')}' has {len(values):,} numbers, which do not make whole points with "
                f"offset {offset} and stride {stride}"
            )
        return values[offset:].reshape(-1, stride)[:, :3]


def _place(instances: list[_Instance]) -> list[Surface]:
    """Copy each object to its place, once it is known that all the copies are within the limits."""
    require_at_most(sum(len(instance.surfaces) for instance in instances), MAX_OBJECTS, "objects")
    placed = [(surface, instance.world_from_geometry) for instance in instances for surface in instance.surfaces]
    require_at_most(sum(len(surface.faces) for surface, _ in placed), MAX_TRIANGLES, "triangles")
    return [Surface(apply(transform, surface.vertices), surface.faces) for surface, transform in placed]


def _numbers(element: ET.Element | None, kind: type) -> Array:
    return np.array([] if element is None else (element.text or "").split(), dtype=kind)


def _read_transform_values(element: ET.Element, count: int) -> Array:
    values = _numbers(element, float)
    if len(values) != count or not np.isfinite(values).all():
        raise ValueError(f"a <{element.tag}> needs {count} finite numbers, but has '{(element.text or '')[:60]}'")
    return values


def _placement(node: ET.Element) -> Array:
    """The product of a node's transforms, in their order."""
    product = np.eye(4)
    for element in node:
        step = np.eye(4)
        match element.tag:
            case "matrix":
                step = _read_transform_values(element, 16).reshape(4, 4)
            case "translate":
                step[:3, 3] = _read_transform_values(element, 3)
            case "scale":
                step[:3, :3] = np.diag(_read_transform_values(element, 3))
            case "rotate":
                *axis, degrees = _read_transform_values(element, 4)
                turn = np.radians(degrees) * np.array(axis) / (np.linalg.norm(axis) or 1)
                step[:3, :3] = Rotation.from_rotvec(turn).as_matrix()
            case "lookat" | "skew" if any(inner.tag in ("instance_geometry", "instance_node") for inner in node.iter()):
                raise ValueError(f"a shape is placed by <{element.tag}>. Export it with its transforms as matrices")
        product = product @ step
    return product


def _faces(face_list: ET.Element, positions: Array, triangulator: Triangulator) -> Array:
    """Triangles × 3. Each corner of a <p> has an index for every input, of which the vertex is one."""
    offsets = [(one.get("semantic"), int(one.get("offset", 0))) for one in face_list.findall("input")]
    vertex = dict(offsets).get("VERTEX")
    if vertex is None:
        raise ValueError(f"a <{face_list.tag}> has no VERTEX input")
    if min(offset for _, offset in offsets) < 0:
        raise ValueError(f"a <{face_list.tag}> has an input with a negative offset")
    stride = 1 + max(offset for _, offset in offsets)
    runs = [_numbers(run, int)[vertex::stride] for run in face_list.iter("p")]
    corners = np.concatenate([np.empty(0, dtype=int), *runs])

    if face_list.tag == "triangles":
        promised = int(face_list.get("count", 0))
        if len(corners) % 3 or len(corners) < 3 * promised:
            raise ValueError(f"a <triangles> promises {promised:,} triangles, but has {len(corners):,} corners")
        return corners.reshape(-1, 3)
    if face_list.tag in ("tristrips", "trifans"):
        require_at_most(len(corners) - 2 * len(runs), MAX_TRIANGLES, "triangles")
    if face_list.tag == "tristrips":
        return np.array([run[k : k + 3] for run in runs for k in range(len(run) - 2)])
    if face_list.tag == "trifans":
        return np.array([triangle for run in runs for triangle in fan(run.tolist())])
    if face_list.tag == "polylist":
        counts = _numbers(face_list.find("vcount"), int)
        if counts.min(initial=0) < 0:
            raise ValueError("a <polylist> has a negative count of corners")
        if counts.sum() != len(corners):
            raise ValueError(f"a <polylist> promises {counts.sum():,} corners, but has {len(corners):,}")
        runs = np.split(corners, counts.cumsum()[:-1])
    return triangulator.triangulate((run.tolist() for run in runs), positions)
