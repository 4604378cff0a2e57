"""A damaged robot or mesh file loads, or gets an `InputError`. Nothing else is raised, and nothing takes long.

For a longer search, set FUZZ_INPUTS to the number of inputs for each format.
"""

import os
import time
from collections.abc import Callable
from random import Random
from typing import NamedTuple

import numpy as np
import pytest
import trimesh

from sim import Cell, InputError, Limits, Mesh, Obstacle, Workpiece, load_arm
from tests.sim import mutations
from tests.support import GANTRY, bar_xml, joint_xml, link_xml, write

pytestmark = pytest.mark.filterwarnings("ignore::sim.ArmduetWarning", "error::RuntimeWarning")
INPUT_COUNT = int(os.environ.get("FUZZ_INPUTS", 50))
MOST_SECONDS = 5

CUBE = trimesh.creation.box((0.2, 0.2, 0.2))
URDF = GANTRY.replace(
    "</robot>",
    link_xml("crate", '<mesh filename="cube.stl" scale="1 2 1"/>')
    + joint_xml("loose", "floor", "crate", "2 0 0", "floating")
    + link_xml("lever", '<capsule radius="0.02" length="0.1"/>')
    + joint_xml("lever", "table", "lever", more='<mimic joint="turn" multiplier="0.5" offset="0.1"/>')
    + link_xml("cover", role="visual", mass=0)
    + joint_xml("lid", "table", "cover", limit='acceleration="3" jerk="9"', more='<dynamics damping="1" friction="2"/>')
    + "</robot>",
)
SRDF = """<robot name="gantry">
  <virtual_joint name="mount" type="fixed" parent_frame="world" child_link="floor"/>
  <group name="lower"><chain base_link="world" tip_link="slide"/></group>
  <group name="upper"><link name="hand"/><joint name="grip_a"/></group>
  <group name="arm"><group name="lower"/><group name="upper"/></group>
  <group_state name="home" group="arm"><joint name="turn" value="0"/></group_state>
  <passive_joint name="grip_a"/>
  <disable_default_collisions link="hand"/>
  <enable_collisions link1="hand" link2="table"/>
  <disable_collisions link1="slide" link2="table"/>
</robot>"""
LIMITS = """default_velocity_scaling_factor: 0.5
joint_limits:
  turn:
    has_position_limits: true
    min_position: !degrees -90
    max_position: 2
    max_acceleration: 4
    max_deceleration: -3
  extend:
    has_velocity_limits: true
    max_velocity: 0.5
    has_jerk_limits: false
    max_jerk: 30
  tilt:
    max_effort: 5
    min_position: -1
cartesian_limits:
  max_trans_vel: 1
"""
OBJ = "o notched\nv 0 0 0\nv 2 0 0\nv 2 2 0\nv 1 0.5 0\nv 0 2 0\nv 1 1 1\nvn 0 0 1\nf 3 4 5 1 2\n"
OBJ += "g top\nf 1//1 2//1 \\\n -1//1\nf 2 3 6 4\nl 1 2\n"
INPUTS = '<input semantic="VERTEX" source="#v" offset="0"/><input semantic="NORMAL" source="#n" offset="1"/>'
DAE = f"""<COLLADA><asset><unit meter="0.1"/><up_axis>Z_UP</up_axis></asset>
<library_geometries><geometry id="g"><mesh>
  <source id="p"><float_array count="18">0 0 0 2 0 0 2 2 0 1 0.5 0 0 2 0 1 1 1</float_array>
    <technique_common><accessor count="6" offset="0" stride="3"/></technique_common></source>
  <vertices id="v"><input semantic="POSITION" source="#p"/></vertices>
  <triangles count="2">{INPUTS}<p>0 0 1 0 5 0 1 0 2 0 5 0</p></triangles>
  <polylist>{INPUTS}<vcount>5 3</vcount><p>2 0 3 0 4 0 0 0 1 0 0 0 4 0 5 0</p></polylist>
  <polygons>{INPUTS}<p>0 0 1 0 5 0</p></polygons>
  <trifans>{INPUTS}<p>5 0 0 0 1 0 2 0</p></trifans>
  <tristrips>{INPUTS}<p>0 0 1 0 5 0 2 0</p></tristrips>
</mesh></geometry></library_geometries>
<library_nodes><node id="a"><scale>1 2 1</scale><instance_geometry url="#g"/></node>
  <node id="b"><rotate>0 0 1 30</rotate><instance_node url="#a"/></node></library_nodes>
<library_visual_scenes><visual_scene id="s"><node id="c"><translate>1 0 0</translate>
  <matrix>1 0 0 0 0 1 0 0 0 0 1 0 0 0 0 1</matrix><instance_node url="#b"/></node>
</visual_scene></library_visual_scenes>
<scene><instance_visual_scene url="#s"/></scene></COLLADA>"""


def load_urdf(file):
    Cell([load_arm(file, "a", limits=Limits(acceleration=5))])


def load_srdf(file):
    Cell([load_arm(file.with_name("gantry.urdf"), srdf=file, group="arm")])


def load_limits(file):
    Cell([load_arm(file.with_name("gantry.urdf"), limits=Limits(file=file))])


def load_mesh(file):
    """Use it as an obstacle, as a part, and as a link whose mass is estimated."""
    model = write(file.parent, "bar.urdf", bar_xml(link=link_xml("bar", f'<mesh filename="{file.name}"/>', mass=0)))
    Cell([load_arm(model, limits=Limits(acceleration=5))], [Obstacle("o", Mesh(file))])
    assert np.isfinite(Workpiece("p", Mesh(file), 1.0).inertia.tensor).all()


class Format(NamedTuple):
    suffix: str
    valid: bytes
    changes: list[Callable]
    load: Callable


TEXT_CHANGES = [mutations.change_bytes, mutations.change_lines, mutations.change_number, mutations.change_number]
XML_CHANGES = TEXT_CHANGES + 4 * [mutations.change_elements]
BINARY_CHANGES = [mutations.change_bytes, mutations.change_binary_number]
FORMATS = {
    "urdf": Format("urdf", URDF.encode(), XML_CHANGES, load_urdf),
    "srdf": Format("srdf", SRDF.encode(), XML_CHANGES, load_srdf),
    "limits": Format("yaml", LIMITS.encode(), TEXT_CHANGES + 2 * [mutations.change_yaml_value], load_limits),
    "binary-stl": Format("stl", CUBE.export(file_type="stl"), BINARY_CHANGES, load_mesh),
    "text-stl": Format("stl", CUBE.export(file_type="stl_ascii").encode(), TEXT_CHANGES, load_mesh),
    "obj": Format("obj", OBJ.encode(), TEXT_CHANGES, load_mesh),
    "dae": Format("dae", DAE.encode(), XML_CHANGES, load_mesh),
}


@pytest.mark.parametrize("name", FORMATS)
def test_a_damaged_file_loads_or_is_refused(name, tmp_path):
    suffix, valid, changes, load = FORMATS[name]
    write(tmp_path, "gantry.urdf", GANTRY)
    CUBE.export(tmp_path / "cube.stl")
    (tmp_path / f"valid.{suffix}").write_bytes(valid)
    load(tmp_path / f"valid.{suffix}")

    faults, refusals = [], 0
    for seed in range(INPUT_COUNT):
        file = tmp_path / f"{seed}.{suffix}"
        file.write_bytes(mutations.mutate(valid, changes, Random(seed)))
        start = time.process_time()
        try:
            load(file)
        except InputError:
            refusals += 1
        except Exception as error:
            faults.append(f"{file}: {error!r}")
        if time.process_time() - start > MOST_SECONDS:
            faults.append(f"{file} took over {MOST_SECONDS} s")
    assert faults == []
    assert 0.05 < refusals / INPUT_COUNT < 0.95, "the changes should reach both outcomes"
