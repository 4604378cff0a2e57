"""A small file that would expand to a huge one is refused, and the message names the limit."""

import zipfile

import numpy as np
import pytest
import trimesh

from sim import InputError, Limits, Mesh, load_arm
from sim.description import xacro_expansion
from sim.geometry.meshes import mesh_objects
from tests.sim.test_mesh_files import CORNERS, SQUARE, collada
from tests.support import bar_xml, joint_xml, link_xml, robot_xml, write

pytestmark = pytest.mark.filterwarnings("ignore::sim.ArmduetWarning")
DOUBLING_MACRO = """<xacro:macro name="twice" params="n">
  <xacro:if value="${n}"><xacro:twice n="${n - 1}"/><xacro:twice n="${n - 1}"/></xacro:if>
</xacro:macro><xacro:twice n="50"/>"""


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (DOUBLING_MACRO, "10,000 macro calls"),
        ('<xacro:macro name="m"><xacro:m/></xacro:macro><xacro:m/>', "nested macro calls"),
        ('<xacro:include filename="r.xacro"/>', "nested macro calls and includes"),
        ("<link name=\"${'a' * 10**10}\"/>", "500 MB of memory"),
        ("<link name=\"${'a' * 21 * 10**6}\"/>", "20 MB"),
    ],
    ids=["doubling", "recursive-macro", "recursive-include", "memory", "output"],
)
def test_a_xacro_file_that_grows_without_bound_is_refused(body, words, tmp_path):
    with pytest.raises(InputError, match=f"r.xacro: .*limit of .*{words}"):
        load_arm(write(tmp_path, "r.xacro", robot_xml(body)))


def test_an_endless_expression_is_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(xacro_expansion, "MAX_PROCESSOR_SECONDS", 0.3)
    with pytest.raises(InputError, match=r"limit of 0\.3 s"):
        load_arm(write(tmp_path, "r.xacro", robot_xml('<link name="${9**9**9}"/>')))


def make_chain(count, kind):
    joints = (f'<link name="l{k + 1}"/>' + joint_xml(f"j{k}", f"l{k}", f"l{k + 1}", kind=kind) for k in range(count))
    return robot_xml('<link name="l0"/>', *joints)


ENTITIES = "".join(f'<!ENTITY e{k + 1} "&e{k};&e{k};">' for k in range(40))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f'<!DOCTYPE robot [<!ENTITY e0 "ha">{ENTITIES}]><robot name="&e40;"/>', "1,000,000 characters"),
        ('<!DOCTYPE robot [<!ENTITY e SYSTEM "other.xml">]><robot>&e;</robot>', "entity '&e;' is not given"),
        (robot_xml("<a>" * 300, "</a>" * 300), "250 levels"),
        (make_chain(5001, "fixed"), "limit is 5,000"),
        (make_chain(501, "revolute"), "limit is 500"),
        (make_chain(151, "revolute"), "limit is 150"),
        (bar_xml(link=link_xml("bar", 40_001 * '<sphere radius="1"/>')), "limit is 40,000"),
        (bar_xml(200_000 * "<a/>"), "200,000 XML elements"),
        (bar_xml(xyz="1e300 0 0"), r"limit of 1e\+09"),
        (bar_xml(link=link_xml("bar", '<cylinder radius="1" length="1e-150"/>')), "too short to have an axis"),
    ],
    ids=[
        "entities",
        "external-entity",
        "depth",
        "links",
        "joints",
        "moving-joints",
        "shapes",
        "elements",
        "number",
        "cylinder",
    ],
)
def test_a_urdf_beyond_a_limit_is_refused(text, words, tmp_path):
    with pytest.raises(InputError, match=words):
        load_arm(write(tmp_path, "r.urdf", text))


def test_the_largest_float_may_stand_for_no_limit(tmp_path):
    text = bar_xml().replace('"-3"', '"-1.79e308"').replace('"3"', '"1.79e308"').replace('"50"', '"1.79e308"')
    arm = load_arm(write(tmp_path, "r.urdf", text))
    assert np.isfinite(arm.random_positions(np.random.default_rng(0), 3)).all()


def test_a_limits_file_of_nested_aliases_is_refused(tmp_path):
    aliases = "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(60))
    limits = write(tmp_path, "l.yaml", f"a0: &a0 1\n{aliases}joint_limits: {{j: {{max_velocity: *a60}}}}")
    with pytest.raises(InputError):
        load_arm(write(tmp_path, "r.urdf", bar_xml()), limits=Limits(file=limits))


def make_doubling_scene(levels, faces=SQUARE):
    nodes = "".join(f'<node id="n{k + 1}">' + 2 * f'<instance_node url="#n{k}"/>' + "</node>" for k in range(levels))
    library = f'<library_nodes><node id="n0"><instance_geometry url="#g"/></node>{nodes}</library_nodes>'
    return collada(faces, f'<node><instance_node url="#n{levels}"/></node>', more=library)


def make_star(corners):
    points = [(1 + k % 2) * np.exp(2j * np.pi * k / corners) for k in range(corners)]
    return "".join(f"v {z.real} {z.imag} 0\n" for z in points) + "f " + " ".join(map(str, range(1, corners + 1)))


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.dae", make_doubling_scene(60), "100,000 nodes and instances"),
        ("a.dae", make_doubling_scene(14, 2 * SQUARE), "20,000 objects"),
        (
            "a.dae",
            make_doubling_scene(13, f"<triangles>{CORNERS}<p>{'0 0 0 1 0 2 ' * 1000}</p></triangles>"),
            "5,000,000 triangles",
        ),
        ("a.obj", make_star(2002), "2,000 corners"),
        ("a.obj", "v 0 0 0\nv 1e300 0 0\nv 0 1 0\nf 1 2 3", r"limit of 1e\+09 m"),
        ("a.stl", 80 * "\0" + 4 * "\x7f" + 50 * "\0", "promises 2,139,062,143 triangles"),
        ("a.gltf", '{"accessors": [{"count": 3000000000, "type": "VEC3"}]}', "5,000,000 declared values"),
    ],
    ids=["placements", "objects", "triangles", "corners", "coordinate", "count", "accessor"],
)
def test_a_mesh_beyond_a_limit_is_refused(name, content, words, tmp_path):
    with pytest.raises(InputError, match=words):
        mesh_objects(Mesh(write(tmp_path, name, content)))


def test_a_mesh_archive_is_measured_before_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr("sim.geometry.mesh_files.other_formats.MAX_BYTES", 10_000)
    with zipfile.ZipFile(tmp_path / "a.3mf", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("3D/a.model", bytes(20_000))
    with pytest.raises(InputError, match="10,000 bytes when unpacked"):
        mesh_objects(Mesh(tmp_path / "a.3mf"))


def test_one_large_mesh_cannot_be_used_without_bound(tmp_path):
    trimesh.creation.icosphere(5).export(tmp_path / "ball.stl")
    file = write(tmp_path, "r.urdf", bar_xml(link=link_xml("bar", 500 * '<mesh filename="ball.stl"/>')))
    with pytest.raises(InputError, match="10,000,000 triangles in one robot"):
        _ = load_arm(file).link_parts
