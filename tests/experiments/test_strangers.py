"""Other people's robots and planners, and an installation outside the checkout."""

import json
import os
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import jsonschema
import numpy as np
import pybullet_data
import pytest
import trimesh

from experiments.benchmarks.peers import robot
from experiments.scenario import builtin_scenarios
from planners import plan
from sim import Cell, InputError, JointPath, Mass, load_arm, pose, simulate
from tests.support import GANTRY, read_table, summary_of, write

BULLET = Path(pybullet_data.getDataPath())
# A pose that reaches out, and the distance between two bases at which such arms meet.
ROBOTS = {
    "ur3": (robot("ur3"), [0, -0.6, 0.7, -1.5, -1.5, 0], 0.85),
    "ur10": (robot("ur10"), [0, -0.6, 0.7, -1.5, -1.5, 0], 2.1),
    "panda": (robot("panda"), [0, 0.7, 0, -1.2, 0, 2.2, 0.8], 1.35),
    "xarm7": (robot("xarm7"), [0, 0.7, 0, 2.1, 0, 0.6, 0], 1.35),
    "kinova": (robot("kinova"), [0, 4.2, 2.7, 0, 3.1, 0], 1.3),
    "z1": (robot("z1"), [0, 2.3, -2.0, 0, 0, 0, -0.3], 1.25),
    "iiwa": (BULLET / "kuka_iiwa/model.urdf", [0, 0.9, 0, -0.8, 0, 0.4, 0], 1.4),
    "bullet-panda": (BULLET / "franka_panda/panda.urdf", [0, 0.7, 0, -1.2, 0, 2.2, 0.8], 1.35),
}
XACRO = """<robot name="x" xmlns:xacro="http://www.ros.org/wiki/xacro"><xacro:arg name="reach" default="0.5"/>
  <xacro:include filename="$(find mes_pièces)/parts.xacro"/>
  <link name="base"/><xacro:rod length="$(arg reach)"/></robot>"""
PARTS = """<robot xmlns:xacro="http://www.ros.org/wiki/xacro"><xacro:macro name="rod" params="length">
  <link name="rod"><inertial><mass value="1"/><inertia ixx="1" iyy="1" izz="1" ixy="0" ixz="0" iyz="0"/></inertial>
    <collision><geometry><mesh filename="package://mes_pièces/a rod.stl" scale="${length} 0.1 0.1"/></geometry>
    </collision></link>
  <joint name="j" type="continuous"><parent link="base"/><child link="rod"/><limit effort="5" velocity="${pi}"/></joint>
</xacro:macro></robot>"""


@pytest.mark.filterwarnings("ignore::sim.ArmduetWarning")
@pytest.mark.parametrize("name", ROBOTS)
def test_two_of_them_share_a_cell(name):
    model, q, gap = ROBOTS[name]
    x, y = load_arm(model).link_pose(np.array(q, float))[:2, 3]
    facing = -np.arctan2(y, x)
    bases = [pose(rpy=(0, 0, facing)), pose((gap, 0, 0), (0, 0, np.pi + facing))]
    cell = Cell([load_arm(model, f"arm{k}", base=base) for k, base in enumerate(bases)])
    swing, wiggle = 1.3 * np.eye(len(q))[0], 0.1 * (np.arange(len(q)) > 0)
    paths = [JointPath.through([q - sign * swing, q + wiggle, q + sign * swing]) for sign in (1, -1)]
    solution = plan(cell, paths)
    log = simulate(cell, solution.controller, solution.start)
    assert solution.duration > plan(cell, paths, "independent").duration
    assert not log.contacts and log.min_clearance > 0.0195
    assert np.abs(log.q - np.hstack([one.position(log.t) for one in solution.plan])).max() < 5e-3


def test_xacro_in_a_folder_with_spaces_and_accents(tmp_path, armduet):
    file = write(tmp_path, "mon robot/bras/bras.urdf.xacro", XACRO)
    trimesh.creation.box().export(write(tmp_path, "mon robot/mes_pièces/parts.xacro", PARTS).with_name("a rod.stl"))
    assert np.ptp(load_arm(file, xacro_args={"reach": "0.8"}).link_parts["rod"][0].points[:, 0]) == pytest.approx(0.8)
    scenario = 'arm = [{ name = "é", model = "bras/bras.urdf.xacro", path.joints = [[0], [1]] }]'
    assert armduet("run", write(tmp_path, "mon robot/cell.toml", scenario), "--out", "sortie é").returncode == 0
    assert armduet("animate", "sortie é", "--width", 64).returncode == 0


def test_each_fault_of_a_model_names_the_key_that_mends_it(tmp_path):
    floating = GANTRY.replace(
        "</robot>",
        '<link name="sky"/><joint name="f" type="floating"><parent link="sky"/><child link="floor"/></joint></robot>',
    )
    with pytest.raises(InputError, match=r"joint 'f' is floating.*root = \"floor\""):
        load_arm(file := write(tmp_path, "floating.urdf", floating))
    assert load_arm(file, root="floor").dof == 3

    light = write(tmp_path, "light.urdf", GANTRY.replace("inertial", "unused").replace("unused", "inertial", 4))
    with pytest.raises(InputError, match=r"link 'hand' has no inertia.*inertia\.hand = "):
        Cell([load_arm(light)])
    assert Cell([load_arm(light, inertia={"hand": Mass(1, moments=(0.01, 0.01, 0.01))})]).dof == 3


def test_inspect_shows_the_model_and_its_faults(armduet):
    result = armduet("inspect", write(".", "weak.urdf", GANTRY.replace('effort="6"', 'effort="0"')))
    assert result.returncode == 0
    assert all(word in result.stdout for word in ("prismatic", "held at 0", "bracket", "Its tool is 'hand'"))
    assert "joint 'tilt' has no effort limit" in result.stderr


def test_init_writes_a_scenario_and_a_planner_that_work(armduet):
    assert armduet("init", "new").returncode == 0
    assert len(Path("new/my_planner.py").read_text().splitlines()) < 40
    for planner in ("coordinate", "my_planner.py:TakeTurns"):
        assert armduet("run", "new/scenario.toml", "--set", f"planner.name={planner}").returncode == 0
    assert armduet("init", "new").returncode == 2


def test_the_schema_accepts_the_builtins_and_refuses_a_misspelling(armduet):
    schema = json.loads(armduet("schema").stdout)
    for file in builtin_scenarios().values():
        jsonschema.validate(document := tomllib.loads(file.read_text()), schema)
    document["planner"]["clearence"] = 1
    with pytest.raises(jsonschema.ValidationError, match="clearence"):
        jsonschema.validate(document, schema)


def test_a_plugin_that_fails_midway_leaves_the_log_so_far(armduet):
    plugin = """
from planners.independent import Independent
class Faulty(Independent):
    def solve(self, cell, task, options):
        solution = super().solve(cell, task, options)
        solution.controller.torques = lambda t, state: state.q * (1 if t < 0.0095 else float("nan"))
        return solution
"""
    result = armduet(
        "run", "scara-crossing", "--out", "out", "--set", f"planner.name={write('.', 'p.py', plugin)}:Faulty"
    )
    assert (result.returncode, summary_of("out")["status"], len(read_table("out/log/left.csv")["t"])) == (
        2,
        "error",
        10,
    )
    assert "returned nan for joint 'j1' of arm 'left'" in result.stderr


def test_help_imports_nothing_heavy():
    code = "import sys, experiments.cli; sys.exit(bool({'numpy', 'numba', 'pydantic'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_wheel_holds_everything_and_runs_outside_the_checkout(tmp_path):
    root = Path(__file__).parents[2]
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=root, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        packed = set(wheel.namelist())
    files = [
        f
        for name in ("assets", "sim", "planners", "experiments")
        for f in (root / name).rglob("*.*")
        if f.suffix != ".pyc"
    ]
    assert {file.relative_to(root).as_posix() for file in files} <= packed
    code = "from experiments import load_scenario as load; print(load('puma-crossing').cell.arms[0].description.file)"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    found = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert found.stdout.startswith(str(tmp_path / "site"))
