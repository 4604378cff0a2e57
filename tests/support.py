"""Cells, files and independent checks that several tests share."""

import csv
import json
from pathlib import Path

import numpy as np
import pinocchio as pin
import trimesh

from experiments.benchmarks.measure import verify_plan
from experiments.benchmarks.peers import PeerArm, robot
from sim import Cell, load_arm, pose

UR5_LEFT = [[-1.3, -1.1, 1.3, -1.5, -1.5, 0], [0, -0.7, 0.8, -1.2, -1.2, 0.6], [1.3, -1.2, 1.4, -1.6, -1.5, 1]]
UR5_RIGHT = [[1.2, -1.0, 1.2, -1.5, -1.5, 0], [0.1, -0.6, 0.7, -1.0, -1.6, -0.5], [-1.4, -1.3, 1.5, -1.4, -1.2, 0]]

UR5_PAIR = f"""
[[arm]]
name = "left"
model = "{robot("ur5")}"
path = {{ joints = {UR5_LEFT} }}

[[arm]]
name = "right"
model = "{robot("ur5")}"
base = {{ xyz = [1.3, 0, 0], rpy = [0, 0, 3.141592653589793] }}
path = {{ joints = {UR5_RIGHT} }}

[planner]
name = "coordinate"
clearance = 0.02
torque_margin = 0.1
"""

# A turntable, a tilted slide, a hinge on a skew axis and two fingers; one link has no inertial.
GANTRY = """<robot name="gantry">
  <link name="floor"/>
  <link name="table">
    <inertial><origin xyz="0.02 0 0.1" rpy="0.3 0.2 0.1"/><mass value="5"/>
      <inertia ixx="0.05" iyy="0.06" izz="0.04" ixy="0.01" ixz="0.002" iyz="-0.004"/></inertial>
    <collision><origin xyz="0 0 0.1"/><geometry><cylinder radius="0.1" length="0.2"/></geometry></collision>
  </link>
  <link name="slide">
    <inertial><origin xyz="0.1 0.01 0"/><mass value="2"/>
      <inertia ixx="0.004" iyy="0.03" izz="0.03" ixy="0" ixz="0" iyz="0"/></inertial>
    <collision><origin xyz="0.15 0 0"/><geometry><box size="0.3 0.05 0.05"/></geometry></collision>
  </link>
  <link name="bracket"/>
  <link name="hand">
    <inertial><origin xyz="0.05 0 0.02"/><mass value="0.7"/>
      <inertia ixx="0.002" iyy="0.003" izz="0.004" ixy="0" ixz="0" iyz="0"/></inertial>
    <collision><origin xyz="0.08 0 0"/><geometry><sphere radius="0.04"/></geometry></collision>
  </link>
  <link name="finger_a"><inertial><mass value="0.1"/>
    <inertia ixx="1e-5" iyy="1e-5" izz="1e-5" ixy="0" ixz="0" iyz="0"/></inertial></link>
  <link name="finger_b"/>
  <joint name="turn" type="continuous"><parent link="floor"/><child link="table"/><axis xyz="0 0 1"/>
    <limit effort="30" velocity="3"/></joint>
  <joint name="extend" type="prismatic"><parent link="table"/><child link="slide"/>
    <origin xyz="0 0 0.25" rpy="0 -0.2 0"/><axis xyz="1 0 0"/>
    <limit lower="-0.1" upper="0.4" effort="80" velocity="1"/></joint>
  <joint name="weld" type="fixed"><parent link="slide"/><child link="bracket"/>
    <origin xyz="0.3 0 0" rpy="0.4 1.5707963267948966 0.2"/></joint>
  <joint name="tilt" type="revolute"><parent link="bracket"/><child link="hand"/><axis xyz="0 0.6 0.8"/>
    <limit lower="-2" upper="2" effort="6" velocity="4"/></joint>
  <joint name="grip_a" type="prismatic"><parent link="hand"/><child link="finger_a"/><origin xyz="0.12 0 0"/>
    <axis xyz="0 1 0"/><limit lower="0" upper="0.04" effort="10" velocity="0.1"/></joint>
  <joint name="grip_b" type="prismatic"><parent link="hand"/><child link="finger_b"/><origin xyz="0.12 0 0"/>
    <axis xyz="0 -1 0"/><limit lower="0" upper="0.04" effort="10" velocity="0.1"/><mimic joint="grip_a"/></joint>
</robot>"""


def write(folder, name, text):
    file = Path(folder) / name
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(text, encoding="utf-8")
    return file


def model_file(name, folder):
    return write(folder, "gantry.urdf", GANTRY) if name == "gantry" else robot(name)


def facing(model, gap, other=None, obstacles=(), **keys):
    """Two arms, the second ``gap`` along x and turned to face the first."""
    right = load_arm(robot(other or model), "right", base=pose((gap, 0, 0), (0, 0, np.pi)), **keys)
    return Cell([load_arm(robot(model), "left", **keys), right], obstacles)


def summary_of(folder):
    return json.loads((Path(folder) / "summary.json").read_text())


def read_rows(file):
    """A dict of strings for each row of a CSV file."""
    return list(csv.DictReader(Path(file).read_text(encoding="utf-8").splitlines()))


def read_table(file):
    """The columns t and s, and a block for each of q, v, a and tau."""
    header = Path(file).read_text().partition("\n")[0].split(",")
    rows = np.loadtxt(file, delimiter=",", skiprows=1, ndmin=2)
    kinds = [name.partition("_")[0] for name in header]
    table = {kind: rows[:, [k == kind for k in kinds]] for kind in kinds}
    return table | {"t": rows[:, 0], "s": rows[:, 1]}


def assert_plan_is_safe(cell, plan, clearance, torque_margin, steps=1500):
    assert not verify_plan(cell, plan, clearance, torque_margin, steps)


def link_xml(name, shape='<box size="0.4 0.05 0.05"/>', xyz="0.2 0 0", role="collision", mass=2):
    """A link with one shape, or with none."""
    inertial = f'''<inertial><origin xyz="{xyz}"/><mass value="{mass}"/>
      <inertia ixx="0.003" iyy="0.03" izz="0.03" ixy="0" ixz="0" iyz="0"/></inertial>'''
    solid = f'<{role}><origin xyz="{xyz}"/><geometry>{shape}</geometry></{role}>' if shape else ""
    return f'<link name="{name}">{inertial if mass else ""}{solid}</link>'


def joint_xml(name, parent, child, xyz="0 0 0", kind="revolute", axis="0 0 1", limit="", more=""):
    return f'''<joint name="{name}" type="{kind}"><parent link="{parent}"/><child link="{child}"/><origin xyz="{xyz}"/>
      <axis xyz="{axis}"/><limit lower="-3" upper="3" effort="50" velocity="2" {limit}/>{more}</joint>'''


def robot_xml(*elements):
    return f'<robot name="r">{"".join(elements)}</robot>'


def bar_xml(*more, link=None, **joint):
    """One bar, 0.4 m long, that swings about z."""
    return robot_xml('<link name="base"/>', link or link_xml("bar"), joint_xml("j", "base", "bar", **joint), *more)


def swing_past_a_post(model="arm.urdf", x=0.3):
    return f"""arm = [{{ name = "a", model = "{model}", path.joints = [[-1], [1]] }}]
obstacle = [{{ name = "post", box = [0.05, 0.05, 0.3], pose.xyz = [{x}, 0, 0] }}]
planner.name = "independent"
"""


def forward_dynamics(arm, q, v, tau):
    """By Pinocchio's own reading of the URDF."""
    peer = PeerArm(arm)
    net = tau - arm.viscous * v - arm.coulomb * np.sign(v)
    return pin.aba(peer.model, peer.data, peer.configuration(q), v, net).copy()


def mimic(leader, multiplier=1, offset=0):
    return f'<mimic joint="{leader}" multiplier="{multiplier}" offset="{offset}"/>'


# A lever that comes before its leader in the tree, a rod that follows the lever, and a hand that stays level.
LINKAGE = robot_xml(
    '<link name="base"/>',
    *map(link_xml, ("upper", "lever", "rod", "fore", "level", "hand")),
    joint_xml("j1", "base", "upper", axis="0 0.6 0.8"),
    joint_xml("lever", "upper", "lever", "0.1 0 0.2", axis="0 1 0", more=mimic("j2", -0.5, 0.1)),
    joint_xml("rod", "lever", "rod", "0.3 0 0.1", "prismatic", "1 0 0", more=mimic("lever", 0.08)),
    joint_xml("j2", "upper", "fore", "0.4 0 0", axis="0 1 0"),
    joint_xml("level", "fore", "level", "0.4 0 0", axis="0 1 0", more=mimic("j2", -1)),
    joint_xml("j3", "level", "hand", "0.4 0 0"),
)


def write_sheet(folder, triangles=2):
    """A square of 1 m in the plane z = 0, centred on the origin, with at least so many triangles."""
    sheet = trimesh.Trimesh([[-0.5, -0.5, 0], [0.5, -0.5, 0], [0.5, 0.5, 0], [-0.5, 0.5, 0]], [[0, 1, 2], [0, 2, 3]])
    while len(sheet.faces) < triangles:
        sheet = sheet.subdivide()
    Path(folder).mkdir(exist_ok=True)
    sheet.export(file := Path(folder) / f"sheet{triangles}.stl")
    return file


def write_bin(folder, size):
    """An open box of thin walls, whose floor is centred on the origin."""
    box = trimesh.creation.box(size).apply_translation([0, 0, size[2] / 2])
    trimesh.Trimesh(box.vertices, box.faces[box.face_normals[:, 2] < 0.5]).export(file := Path(folder) / "bin.stl")
    return file


def write_tunnel(folder, width):
    """Four thin walls round the x axis, 0.2 m long and centred on the origin."""
    box = trimesh.creation.box([0.2, width, width])
    trimesh.Trimesh(box.vertices, box.faces[box.face_normals[:, 0] == 0]).export(file := Path(folder) / "tunnel.stl")
    return file
