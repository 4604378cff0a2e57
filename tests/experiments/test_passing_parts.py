"""Parts that ride on a turntable, or go from one hand to another."""

import tomllib

import numpy as np
import pytest

from experiments.benchmarks.process import run_document
from tests.support import joint_xml, link_xml, robot_xml, write

FEEDER = """
part = [{ name = "block", box = [0.05, 0.05, 0.05], mass = 1.5, reach = 0.2, pose.xyz = [0.1, -0.5, -0.095] }]
obstacle = [{ name = "stand", box = [0.1, 0.1, 0.1], pose.xyz = [0.1, -0.5, -0.17] }]
[[arm]]
name = "feeder"
model = "scara"
home = [-2.2, 1.2]
step = [
    { tool_goal = [0.1, -0.5] },
    { pick = "block" },
    { tool_goal = [0.5, 0] },
    { place = "block" },
    { name = "back", goal = [-2.2, 1.2] },
]
"""

HAND_OVER = """
[[part]]
name = "bar"
box = [0.34, 0.03, 0.03]
mass = 0.5
reach = 0.15
pose = { xyz = [0.12, -0.52, -0.085], rpy = [0, 0, -1.5708] }

[[arm]]
name = "giver"
model = "scara"
home = [-2.2, 1.2]
step = [
    { tool_goal = [0.12, -0.4] },
    { pick = "bar" },
    { name = "offer", tool_goal = [0.45, 0] },
    { name = "release", place = "bar", after = ["taker.take"] },
    { goal = [-2.2, 1.2] },
]

[[arm]]
name = "taker"
model = "scara"
base = { xyz = [1.1, 0, 0], rpy = [0, 0, 3.1416] }
home = [-1.8, 1.2]
step = [
    { tool_goal = [0.62, -0.02], after = ["giver.offer"] },
    { name = "take", pick = "bar", dwell = 0.1 },
    { name = "leave", tool_goal = [0.8, 0.4], after = ["giver.release"] },
]
"""


@pytest.fixture
def table(tmp_path):
    """A turntable of 0.2 m radius, whose top is just under the feeder's block."""
    top = link_xml("top", '<cylinder radius="0.2" length="0.04"/>', "0 0 -0.02", mass=5)
    text = robot_xml('<link name="base"/>', top, joint_xml("index", "base", "top", kind="continuous"))
    return {
        "name": "table",
        "model": str(write(tmp_path, "table.urdf", text)),
        "base": {"xyz": [0.62, 0, -0.12]},
        "home": [0],
    }


@pytest.mark.parametrize(("engine", "is_picked"), [("pybullet", False), ("mujoco", False), ("pybullet", True)])
def test_a_part_rides_on_a_turntable(table, engine, is_picked):
    turn = {"joints": [[np.pi / 2]], "after": ["feeder.back"]}
    steps = [{"pick": "block", "after": ["feeder.back"]}, turn, {"place": "block"}] if is_picked else [turn]
    document = tomllib.loads(FEEDER) | {"sim": {"engine": engine}}
    document["arm"].append(table | {"step": steps})
    run = run_document(document)
    assert run.status == "ok"
    assert run.log.parts[0].poses[-1, :3, 3] == pytest.approx([0.62, -0.12, -0.095], abs=1e-3)


def test_a_whole_turn_of_a_continuous_joint_is_home(table):
    steps = [{"dwell": 0.1}, {"joints": [[2 * np.pi]]}]
    run = run_document({"arm": [table | {"step": steps}], "program": {"cycles": 2}, "sim": {"dt": 0.004}})
    assert run.status == "ok" and run.log.q[-1, 0] == pytest.approx(4 * np.pi, abs=1e-3)
    assert run.log.v.min() > -0.01


@pytest.mark.parametrize("execution", ["timed", "interlocked"])
def test_the_taker_grips_before_the_giver_lets_go(execution):
    run = run_document(tomllib.loads(HAND_OVER) | {"planner": {"execution": execution}})
    steps = {step.step: step for step in run.steps_as_run}
    assert run.status == "ok"
    assert steps["offer"].end <= steps["take"].end <= steps["release"].end <= steps["leave"].start

    bar, taker = run.log.parts[0], run.scenario.cell.arms[1]
    rows = [np.searchsorted(run.log.t, steps["take"].end), -1]
    hands = [taker.link_pose(run.log.q[row, 2:]) for row in rows]
    poses = [bar.poses[np.searchsorted(bar.steps, rows[0])], bar.poses[-1]]
    assert np.linalg.solve(hands[1], poses[1]) == pytest.approx(np.linalg.solve(hands[0], poses[0]), abs=1e-3)
    assert np.linalg.norm((poses[1] - poses[0])[:3, 3]) > 0.2
