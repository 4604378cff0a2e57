"""The checks that a path gets hold for steps and held parts too."""

import numpy as np
import pytest

from experiments import load_scenario, run_scenario
from experiments.verdict.turning_points import find_shortfalls
from sim import ArmduetWarning, InfeasibleError
from tests.support import joint_xml, link_xml, robot_xml, summary_of, write

pytestmark = pytest.mark.filterwarnings("error::sim.ArmduetWarning")

OUT_AND_BACK = """
sim.dt = 0.004
arm = [{ name = "a", model = "scara", home = [0, 0.5], step = [{ joints = [[0.6, 0.5], [0, 0.5]] }] }]
"""
TURNS = """
sim.dt = 0.004
planner.name = "plugins.py:NoPlan"
[[arm]]
name = "a"
model = "scara"
home = [0, 0]
step = [{ joints = [[0.5, 0]] }, { name = "stand", dwell = 0.3 }, { joints = [[0, 0]] }]
[[arm]]
name = "b"
model = "scara"
base.xyz = [3, 0, 0]
home = [0, 0]
step = [{ joints = [[0.5, 0]], after = "a.stand" }]
"""
PLUGINS = """
from dataclasses import replace
import numpy as np
from planners import Solution, TrackingController, retime
from planners.independent import Independent

class NoPlan(Independent):
    def solve(self, cell, task, options):
        return replace(super().solve(cell, task, options), plan=None)

class Goes(Independent):
    def solve(self, cell, task, options):
        plan = [retime(rows, arm, torque_margin=0.1, shape="linear") for arm, rows in zip(cell.arms, self.ways)]
        return Solution(TrackingController(cell, plan), np.zeros(4))

class SkipsTheDwell(Goes):
    ways = [[0, 0], [0.5, 0], [0, 0]], [[0, 0], [0.5, 0]]

class StopsShort(Goes):
    ways = [[0, 0], [0.35, 0], [0, 0]], [[0, 0], [0.5, 0]]

class JumpsTheQueue(Independent):
    def solve(self, cell, task, options):
        plan = [retime(path, arm, torque_margin=0.1) for arm, path in zip(cell.arms, task.paths)]
        return Solution(TrackingController(cell, plan), np.zeros(4))
"""


def run(folder, text, **changes):
    write(folder, "plugins.py", PLUGINS)
    overrides = {key.replace("__", "."): value for key, value in changes.items()}
    return run_scenario(load_scenario(write(folder, "cell.toml", text), overrides))


@pytest.mark.parametrize("execution", ["timed", "interlocked"])
def test_an_arm_that_friction_holds_still_has_not_done_its_step(execution, tmp_path):
    keys = {"program__cycles": 2, "planner__execution": execution}
    assert run(tmp_path, OUT_AND_BACK, **keys).status == "ok"
    (failure,) = run(tmp_path, OUT_AND_BACK, plant__coulomb_share=1.5, **keys).failures
    assert "stayed 0.6 rad short of where the path turns back, in step 1 of arm 'a', cycle 1" in failure


@pytest.mark.parametrize(
    ("measured", "turn"),
    [([0, 1, 0.2, 1, 0], None), ([0, 0.61, 0.59, 0.61, 0], None), ([0, 1, 0.7, 1], 2), ([0, 1, 0], 3), ([0, 0.3], 1)],
)
def test_every_turning_point_is_owed_in_its_order(measured, turn):
    wanted = np.array([[0, 1, 0.2, 1, 0.98, 1, 0]]).T
    found = find_shortfalls(np.arange(7), wanted, np.array([measured]).T, np.array([0.05]), share=0.5)
    assert [shortfall.s for shortfall in found] == ([turn] if turn else [])


@pytest.mark.parametrize(
    ("plugin", "words"),
    [
        ("SkipsTheDwell", "step 'stand' of arm 'a' was not done: the arm did not stand there for its dwell of 0.3 s"),
        ("StopsShort", "step 1 of arm 'a' was not done: the arm never came to where it ends"),
        ("JumpsTheQueue", "step 1 of arm 'b' had begun by t = "),
    ],
)
def test_steps_are_judged_from_the_log_if_there_is_no_plan(plugin, words, tmp_path):
    name = f"plugins.py:{plugin}"
    with pytest.warns(ArmduetWarning, match=words):
        assert run(tmp_path, TURNS, planner__name=name).status == "ok"
    (failure,) = run(tmp_path, TURNS, planner__name=name, expect__max_goal_error=0.05).failures
    assert words in failure


def test_a_controller_with_no_plan_that_does_its_steps_is_ok(tmp_path):
    assert run(tmp_path, TURNS, expect__max_goal_error=0.05, program__cycles=1).status == "ok"


def held_rod(folder, start, turn):
    """A wrist with no shape, 50 mm beyond the forearm's end, turns a rod that begins at x = ``start``."""
    links = ['<link name="base"/>', link_xml("fore"), link_xml("wrist", None, "0 0 0")]
    joints = [joint_xml("j1", "base", "fore"), joint_xml("j2", "fore", "wrist", "0.45 0 0")]
    write(folder, "arm.urdf", robot_xml(*links, *joints))
    return f"""
sim.dt = 0.004
part = [{{ name = "rod", box = [0.3, 0.02, 0.02], mass = 0.2, pose.xyz = [{start + 0.15}, 0, 0] }}]
arm = [{{ name = "a", model = "arm.urdf", home = [0, 0], step = [{{ pick = "rod" }}, {{ joints = [[0, {turn}]] }}] }}]
"""


@pytest.mark.parametrize("start", [0.46, 0.395])
def test_a_held_part_may_not_pass_through_a_link_that_a_joint_moves_against_it(start, tmp_path):
    """The second rod overlaps the forearm at the grasp, and may go on doing so by as much."""
    assert run(tmp_path, held_rod(tmp_path, start, 0.3)).status == "ok"
    with pytest.raises(InfeasibleError, match=r"rod (runs|goes .* deep) into a/fore"):
        run(tmp_path, held_rod(tmp_path, start, 3))


@pytest.mark.filterwarnings("ignore:.*deep through part")
def test_the_run_sees_a_held_part_in_the_forearm_though_the_plan_does_not(tmp_path):
    """Gravity pulls the wrist down, under a part that is far heavier than planned."""
    text = held_rod(tmp_path, 0.46, 0.1)
    keys = {"arm__a__base": {"rpy": [0, -1.5708, 0]}, "part__rod__pose": {"xyz": [0, 0, 0.61], "rpy": [0, -1.5708, 0]}}
    keys |= {"arm__a__limits__torque": [5000, 1], "sim__settle": 1.5}
    assert run(tmp_path, text, **keys).status == "ok"
    fallen = run(tmp_path, text, plant__payload_scale=100, **keys)
    assert (fallen.log.contacts[0].link_a, fallen.log.contacts[0].link_b) == ("rod", "a/fore")


def test_a_thin_part_is_not_pushed_through_what_it_lay_on(tmp_path):
    slide = joint_xml("z", "base", "quill", kind="prismatic")
    quill = link_xml("quill", '<sphere radius="0.01"/>', "0 0 0.01")
    write(tmp_path, "lift.urdf", robot_xml('<link name="base"/>', quill, slide))
    text = """
part = [{ name = "sheet", box = [0.2, 0.2, 0.0008], mass = 0.1, pose.xyz = [0, 0, -0.0004] }]
obstacle = [{ name = "shelf", box = [1, 1, 0.001], pose.xyz = [0, 0, -0.0013], ignore = ["a/quill"] }]
arm = [{ name = "a", model = "lift.urdf", home = [0], step = [{ pick = "sheet" }, { joints = [[0.2]] }] }]
"""
    assert run(tmp_path, text).status == "ok"
    with pytest.raises(InfeasibleError, match=r"sheet goes .* deep into shelf"):
        run(tmp_path, text.replace("[[0.2]]", "[[-0.2]]"))


def test_a_frozen_joint_within_its_tolerance_and_an_arm_that_strays_are_warnings(tmp_path):
    with pytest.warns(ArmduetWarning, match="'j1' of arm 'a' did not move, though its plan moves it by 0.04 rad"):
        assert run(tmp_path, OUT_AND_BACK.replace("0.6", "0.04"), plant__coulomb_share=1.5).status == "ok"
    level_sweep = (
        'arm = [{ name = "a", model = "puma560", path.joints = [[0, 0, -1.5, 0, 0, 0], [2, 0, -1.5, 0, 0, 0]] }]'
    )
    with pytest.warns(ArmduetWarning, match="strayed .* rad from its plan"):
        assert run(tmp_path, level_sweep, plant__mass_scale=2.2, sim__settle=1, sim__dt=0.002).status == "ok"


def test_a_loaded_slide_may_rest_on_its_stop(tmp_path):
    slide = joint_xml("z", "base", "quill", kind="prismatic").replace('upper="3"', 'upper="0"')
    quill = link_xml("quill", '<box size="0.03 0.03 0.2"/>', "0 0 0.1", mass=1)
    write(tmp_path, "lift.urdf", robot_xml('<link name="base"/>', quill, slide))
    text = """
part = [{ name = "block", box = [0.05, 0.05, 0.05], mass = 2, pose.xyz = [0, 0, -0.23] }]
[[arm]]
name = "a"
model = "lift.urdf"
home = [0]
step = [{ joints = [[-0.2]] }, { pick = "block", dwell = 0.1 }, { joints = [[0]] }, { dwell = 0.1 }]
"""
    assert run(tmp_path, text).status == "ok"
    assert "hit its hard stop" in run(tmp_path, text, plant__payload_scale=0.2).failures[0]


IDLE = {
    "plant.stall.a": {"at": 600, "duration": 1},
    "plant.control_delay": 0.001,
    "plant.payload_scale": 5,
    "plant.seed": 3,
    "planner.guesses": 2,
    "arm.a.decompose": 4,
    "arm.a.limits.corner_speed": 1.0,
    "expect.max_part_error": 1e-9,
    "expect.min_clearance": 0.1,
    "expect.max_demand_ratio": 2,
    "expect.deadlock": False,
}


def test_each_key_that_had_no_effect_is_named(tmp_path):
    file = write(tmp_path, "cell.toml", OUT_AND_BACK)
    with pytest.warns(ArmduetWarning) as caught:
        idle = run_scenario(load_scenario(file, IDLE))
    assert sorted(str(one.message).partition(" had no effect")[0] for one in caught) == sorted(IDLE)
    assert np.allclose(idle.log.q, run_scenario(load_scenario(file)).log.q, atol=1e-6)
    assert run(tmp_path, OUT_AND_BACK, plant__stall__a={"at": 0.2, "duration": 0.1}).status == "ok"


def test_a_clearance_that_no_planner_keeps_is_named(armduet):
    result = armduet("plan", "scara-crossing", "--set", "planner.name=independent", "--set", "planner.clearance=0.1")
    assert "planner.clearance had no effect" in result.stderr and "expect.min_clearance" in result.stderr


def test_a_plan_says_which_keys_need_a_run(armduet):
    keys = ["--set", "expect.min_clearance=9", "--set", "expect.max_duration=9", "--set", "plant.tool_mass=1"]
    assert armduet("plan", "scara-crossing", *keys, "--out", "out").returncode == 0
    assert any("not used: plant.tool_mass, expect.min_clearance." in note for note in summary_of("out")["notes"])
