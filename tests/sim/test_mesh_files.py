"""Every face of a mesh file is read, or the file is refused."""

import numpy as np
import pytest
import trimesh

from experiments import load_scenario, run_scenario
from sim import ArmduetWarning, InputError, Mesh, pose
from sim.geometry.meshes import mesh_objects
from tests.support import bar_xml, link_xml, swing_past_a_post, write

pytestmark = pytest.mark.filterwarnings("error::sim.ArmduetWarning")
CORNERS = '<input semantic="VERTEX" source="#v" offset="1"/><input semantic="NORMAL" source="#lost" offset="0"/>'
SQUARE = f'<triangles count="2">{CORNERS}<p>9 0 9 1 9 2 9 0 9 2 9 3</p></triangles>'
PLACED = '<node><instance_geometry url="#g"/></node>'
BROKEN_PAINT = (
    '<bind_material><technique_common><instance_material symbol="m" target="#lost"/></technique_common></bind_material>'
)
FACET = "facet normal 0 0 1\nouter loop\nvertex 0 0 0\nvertex 1 0 0\nvertex 0 1 0\nendloop\nendfacet\n"


def collada(faces=SQUARE, nodes=PLACED, asset="", more=""):
    """A unit square in the xy plane."""
    return f"""<COLLADA xmlns="http://www.collada.org/2005/11/COLLADASchema"><asset>{asset}</asset>{more}
    <library_geometries><geometry id="g"><mesh>
      <source id="p"><float_array>0 0 0 1 0 0 1 1 0 0 1 0 7 7 7</float_array></source>
      <vertices id="v"><input semantic="POSITION" source="#p"/></vertices>{faces}</mesh></geometry></library_geometries>
    <library_visual_scenes><visual_scene id="s">{nodes}</visual_scene></library_visual_scenes>
    <scene><instance_visual_scene url="#s"/></scene></COLLADA>"""


def read(folder, name, content):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return trimesh.util.concatenate(
        [trimesh.Trimesh(o.vertices, o.faces, process=False) for o in mesh_objects(Mesh(folder / name))]
    )


@pytest.mark.parametrize("form", ["stl", "stl_ascii", "obj", "dae"])
def test_what_trimesh_writes_is_read_back(form, tmp_path):
    ring = trimesh.creation.annulus(0.8, 1.0, 0.2, transform=pose((1, 2, 3), (0.1, 0.2, 0.3)))
    content = ring.export(file_type=form)
    found = read(tmp_path, f"ring.{form[:3].upper()}", content.replace(b"Y_UP", b"Z_UP") if form == "dae" else content)
    assert np.allclose(found.triangles, ring.triangles, atol=1e-5)


@pytest.mark.parametrize(
    "faces",
    [
        SQUARE,
        f"<polylist>{CORNERS}<vcount>4</vcount><p>0 0 0 1 0 2 0 3</p></polylist>",
        f"<polygons>{CORNERS}<p>0 0 0 1 0 2</p><p>0 0 0 2 0 3</p></polygons>",
        f"<trifans>{CORNERS}<p>0 0 0 1 0 2 0 3</p></trifans>",
        f"<tristrips>{CORNERS}<p>0 0 0 1 0 3 0 2</p></tristrips>",
    ],
)
def test_every_kind_of_collada_face(faces, tmp_path):
    found = read(tmp_path, "a.dae", collada(faces))
    assert (found.area, found.bounds.tolist()) == (1, [[0, 0, 0], [1, 1, 0]])


def test_collada_nodes_units_and_instances(tmp_path):
    library = '<library_nodes><node id="n"><scale>2 1 1</scale><instance_geometry url="#g"/></node></library_nodes>'
    nodes = '<node><translate>10 0 0</translate><rotate>0 0 1 90</rotate><instance_node url="#n"/></node>'
    found = read(tmp_path, "a.dae", collada(nodes=nodes, asset='<unit meter="0.1"/>', more=library))
    assert np.allclose(found.bounds, [[0.9, 0, 0], [1, 0.2, 0]])


def test_an_object_with_a_broken_material_still_collides(tmp_path):
    nodes = f'<node><scale>0.4 0.01 1</scale><instance_geometry url="#g">{BROKEN_PAINT}</instance_geometry></node>'
    write(
        tmp_path,
        "bar.dae",
        collada(nodes=nodes + '<node><scale>0.01 0.01 1</scale><instance_geometry url="#g"/></node>'),
    )
    write(tmp_path, "arm.urdf", bar_xml(link=link_xml("bar", '<mesh filename="bar.dae"/>', "0 0 0")))
    assert run_scenario(load_scenario(write(tmp_path, "cell.toml", swing_past_a_post()))).status == "contact"


def test_obj_with_tabs_indents_polygons_and_indices_from_the_end(tmp_path):
    text = "v 0 0 0\nv 1 0 0\n  v\t1 1 0\nv 0 1 0 # last\nf\t-4/1 -3/1 \\\n -2/1 -1/1\n"
    text += "g far\nv 5 0 0\nv 7 0 0\nv 5 1 0\n f -3 -2 -1\nv 9 9 9"
    found = read(tmp_path, "a.obj", text)
    assert (found.area, found.bounds[1].tolist(), len(mesh_objects(Mesh(tmp_path / "a.obj")))) == (2, [7, 1, 0], 2)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.dae", collada(SQUARE + f"<lines>{CORNERS}<p>0 0 0 4</p></lines>"), "<lines> make no faces"),
        ("a.dae", collada(asset="<up_axis>Y_UP</up_axis>"), "Y_UP, is not applied"),
        ("a.dae", collada(more='<library_geometries><geometry id="spare"/></library_geometries>'), "geometry spare"),
        ("a.obj", "v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\nl 1 2\nsurf 0 1 0 1 1 2 3", "'(l|surf)' statements"),
        ("a.ply", trimesh.creation.box().export(file_type="ply"), "12 triangles in 1 objects"),
    ],
    ids=range(5),
)
def test_what_is_not_used_is_said(name, content, words, tmp_path):
    with pytest.warns(ArmduetWarning, match=words):
        read(tmp_path, name, content)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.dae", collada(nodes=PLACED + PLACED.replace("#g", "#gone")), "<geometry> '#gone'"),
        ("a.dae", collada(nodes=PLACED + '<node><instance_controller url="#skin"/></node>'), "controller"),
        ("a.dae", collada(SQUARE.replace('"2"', '"3"')), "promises 3 triangles"),
        ("a.dae", collada(SQUARE.replace("9 3", "9 5")), "not among the 5"),
        ("a.dae", collada(nodes='<node id="n"><instance_node url="#n"/></node>'), "inside itself"),
        ("a.obj", "v 0 0 0\nv 1 0\nv 0 1 0\nf 1 2 3", "line 2"),
        ("a.obj", "v 0 0 0\nv 1 0 0\nv 0 1 0\nf 0 1 2", "not among the 3"),
        ("a.stl", f"solid a\n{FACET}endsolid a\nsolid b\n{FACET}", "cut short"),
        ("a.stl", f"solid a\n{FACET}{FACET.replace('vertex 1 0 0', '')}endsolid", "2 whole facets and 5 vertices"),
        ("a.stl", trimesh.creation.box().export(file_type="stl")[:-50], "promises 12 triangles.* 11"),
    ],
    ids=range(10),
)
def test_a_mesh_with_a_piece_missing_is_refused(name, content, words, tmp_path):
    with pytest.raises(InputError, match=f"{name}: .*{words}"):
        read(tmp_path, name, content)


@pytest.mark.parametrize("seed", range(20))
def test_a_concave_polygon_keeps_its_area(seed, tmp_path):
    generator = np.random.default_rng(seed)
    angles = np.linspace(0, 2 * np.pi, generator.integers(5, 30), endpoint=False)
    x, y = generator.uniform(0.1, 1, len(angles)) * [np.cos(angles), np.sin(angles)]
    corners = np.column_stack([x, y, 0 * x]) @ pose(rpy=generator.normal(size=3))[:3, :3]
    lines = [f"v {x} {y} {z}" for x, y, z in corners] + ["f " + " ".join(map(str, range(1, len(x) + 1)))]
    shoelace = (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2
    assert read(tmp_path, "star.obj", "\n".join(lines)).area == pytest.approx(shoelace)


def test_units_and_scales_that_lose_a_shape_are_said(tmp_path):
    nested = '<node><asset><unit meter="0.001"/></asset><instance_geometry url="#g"/></node>'
    with pytest.warns(ArmduetWarning, match="<unit> of its own"):
        read(tmp_path, "a.dae", collada(nodes=nested))
    with pytest.raises(InputError, match="its unit is 0 metres"):
        read(tmp_path, "b.dae", collada(asset='<unit meter="0"/>'))
    with pytest.warns(ArmduetWarning, match="a scale of zero"):
        mesh_objects(Mesh(write(tmp_path, "c.dae", collada()), (1, 0, 1)))
