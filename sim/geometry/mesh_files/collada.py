"""COLLADA (.dae). Each list of faces of each geometry that the scene places is an object.

Materials, normals and textures are never looked at, so a fault in one cannot lose a shape.
"""

import xml.etree.ElementTree as ET
from collections.abc import Iterator
from urllib.parse import unquote

import numpy as np
from scipy.spatial.transform import Rotation

from sim.arrays import Array
from sim.geometry.mesh_files.contents import MeshContents, Surface, fan, triangulated
from sim.geometry.poses import apply
from sim.xml_files import parse_xml

_FACE_LISTS = ("triangles", "polylist", "polygons", "trifans", "tristrips")
_NOT_SHAPES = ("source", "vertices", "extra")
_DEEPEST_NESTING = 200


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
        self.placed: set[ET.Element] = set()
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
        objects = list(self._objects(scene, np.diag([metres, metres, metres, 1.0]), depth=0))

        if (up := (self.root.findtext("asset/up_axis") or "").strip()) not in ("", "Z_UP"):
            self.unused.append(f"its up_axis, {up}, is not applied: as in ROS, its axes are taken as they stand")
        if spare := [one.get("id", "") for one in self.root.iter("geometry") if one not in self.placed]:
            self.unused.append(f"its scene does not place the geometry {', '.join(spare)}, which is not used")
        if self.root.find("library_animations/animation") is not None:
            self.unused.append("its animations are not used")
        return MeshContents(objects, list(dict.fromkeys(self.unused)))

    def _find(self, tag: str, url: str | None, within: ET.Element | None = None) -> ET.Element:
        """Exporters repeat ids from one mesh to the next, so a mesh's own are looked up ``within`` it."""
        name = (url or "").removeprefix("#")
        found = self.by_id.get((tag, name)) or self.by_id.get((tag, unquote(name)), [])
        found = [one for one in found if within is None or one in within]
        if len(found) != 1:
            raise ValueError(f"it refers to the <{tag}> '{url}', and has {len(found) or 'none'} of that id")
        return found[0]

    def _objects(self, node: ET.Element, world_from_parent: Array, depth: int) -> Iterator[Surface]:
        if depth > _DEEPEST_NESTING:
            raise ValueError(f"the node '{node.get('id')}' is inside itself")
        world_from_node = world_from_parent @ _placement(node)
        for child in node:
            if child.tag == "node":
                yield from self._objects(child, world_from_node, depth + 1)
            elif child.tag == "instance_node":
                yield from self._objects(self._find("node", child.get("url")), world_from_node, depth + 1)
            elif child.tag == "instance_geometry":
                yield from self._geometry(child.get("url"), world_from_node)
            elif child.tag == "instance_controller":
                raise ValueError(f"a controller, '{child.get('url')}', deforms a shape. Export it without its rigging")

    def _geometry(self, url: str | None, world_from_node: Array) -> Iterator[Surface]:
        geometry = self._find("geometry", url)
        self.placed.add(geometry)
        mesh = geometry.find("mesh")
        if mesh is None:
            raise ValueError(f"the geometry '{url}' is not a <mesh>. Export it as triangles")
        for face_list in mesh:
            if face_list.tag in _FACE_LISTS:
                positions = self._positions(mesh)
                if len(faces := _faces(face_list, positions)):
                    yield Surface.of(apply(world_from_node, positions), faces)
                if face_list.find("ph/h") is not None:
                    self.unused.append("the holes in its polygons are not used")
            elif face_list.tag not in _NOT_SHAPES:
                self.unused.append(f"its <{face_list.tag}> make no faces, and are not used")

    def _positions(self, mesh: ET.Element) -> Array:
        given = mesh.find("vertices/input[@semantic='POSITION']")
        if given is None:
            raise ValueError("a <mesh> has no positions")
        source = self._find("source", given.get("source"), within=mesh)
        accessor = source.find("technique_common/accessor")
        layout = {} if accessor is None else accessor.attrib
        values = _numbers(source.find("float_array"), float)[int(layout.get("offset", 0)) :]
        return values.reshape(-1, int(layout.get("stride", 3)))[:, :3]


def _numbers(element: ET.Element | None, kind: type) -> Array:
    return np.array([] if element is None else (element.text or "").split(), dtype=kind)


def _placement(node: ET.Element) -> Array:
    """The product of a node's transforms, in their order."""
    product = np.eye(4)
    for element in node:
        step = np.eye(4)
        match element.tag:
            case "matrix":
                step = _numbers(element, float).reshape(4, 4)
            case "translate":
                step[:3, 3] = _numbers(element, float)
            case "scale":
                step[:3, :3] = np.diag(_numbers(element, float))
            case "rotate":
                *axis, degrees = _numbers(element, float)
                turn = np.radians(degrees) * np.array(axis) / (np.linalg.norm(axis) or 1)
                step[:3, :3] = Rotation.from_rotvec(turn).as_matrix()
            case "lookat" | "skew" if any(inner.tag in ("instance_geometry", "instance_node") for inner in node.iter()):
                raise ValueError(f"a shape is placed by <{element.tag}>. Export it with its transforms as matrices")
        product = product @ step
    return product


def _faces(face_list: ET.Element, positions: Array) -> Array:
    """Triangles × 3. Each corner of a <p> has an index for every input, of which the vertex is one."""
    offsets = [(one.get("semantic"), int(one.get("offset", 0))) for one in face_list.findall("input")]
    vertex = dict(offsets).get("VERTEX")
    if vertex is None:
        raise ValueError(f"a <{face_list.tag}> has no VERTEX input")
    stride = 1 + max(offset for _, offset in offsets)
    runs = [_numbers(run, int)[vertex::stride] for run in face_list.iter("p")]
    corners = np.concatenate([np.empty(0, dtype=int), *runs])

    if face_list.tag == "triangles":
        promised = int(face_list.get("count", 0))
        if len(corners) % 3 or len(corners) < 3 * promised:
            raise ValueError(f"a <triangles> promises {promised:,} triangles, but has {len(corners):,} corners")
        return corners.reshape(-1, 3)
    if face_list.tag == "tristrips":
        return np.array([run[k : k + 3] for run in runs for k in range(len(run) - 2)])
    if face_list.tag == "trifans":
        return np.array([triangle for run in runs for triangle in fan(run.tolist())])
    if face_list.tag == "polylist":
        counts = _numbers(face_list.find("vcount"), int)
        if counts.sum() != len(corners):
            raise ValueError(f"a <polylist> promises {counts.sum():,} corners, but has {len(corners):,}")
        runs = np.split(corners, counts.cumsum()[:-1])
    return triangulated((run.tolist() for run in runs), positions)
