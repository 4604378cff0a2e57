"""Steps that may touch an obstacle, and straight approaches, beside Pinocchio and closed forms."""

import numpy as np
import pytest

from experiments import load_scenario, read_run, run_scenario
from experiments.benchmarks.peers import PeerArm, robot
from planners import Step
from sim import ArmduetWarning, InfeasibleError, InputError, load_arm
from tests.support import write, write_sheet

# The electrode ends at the TCP, 0.15 m beyond the flange. The sheet is the plane z = 0.1.
WELDS = """
sim.dt = 0.002
[[obstacle]]
name = "sheet"
mesh = "sheet200.stl"
scale = [0.4, 0.8, 1]
collide = "triangles"
pose.xyz = [0.55, 0, 0.1]

[[arm]]
name = "a"
model = "MODEL"
home = HOME
tooling = { mass = 0.5, tcp.xyz = [0, 0, 0.15], shape = [
    { name = "electrode", cylinder = [0.005, 0.1], pose.xyz = [0, 0, 0.1] },
    { name = "gun", box = [0.04, 0.04, 0.04], pose.xyz = [0, 0, 0.03] },
] }
step = [
    { name = "to1", tool_goal = [0.5, -0.15, 0.099, 3.141592653589793, 0, 0] },
    { name = "weld1", dwell = 0.1, touch = [["electrode", "sheet"]] },
    { name = "to2", tool_goal = [0.5, 0.15, 0.099, 3.141592653589793, 0, 0] },
    { name = "weld2", dwell = 0.1, touch = [["electrode", "sheet"]] },
    { name = "back", goal = HOME },
]
"""
HOMES = {"ur5": [0, -1.6, 1.5, -1.5, -1.57, 0], "xarm7": [0, -0.3, 0, 1.2, 0, 1.5, 0]}
APPROACHES = {"arm.a.step.weld1.approach": 0.06, "arm.a.step.weld2.approach": 0.06}


def load(folder, changes=None, model="ur5", text=WELDS):
    write_sheet(folder, 200)
    text = text.replace("MODEL", robot(model)).replace("HOME", str(HOMES[model]))
    return load_scenario(write(folder, "welds.toml", text), changes)


def run(folder, changes=None, **keys):
    return run_scenario(load(folder, changes, **keys))


def locate_tips(found, model="ur5"):
    """By Pinocchio, from the log."""
    bare = load_arm(robot(model))
    peer = PeerArm(bare)
    return np.array([(peer.link_pose(q, bare.tool) @ [0, 0, 0.15, 1])[:3] for q in found.log.q])


def measure_offsets(tips):
    """From the nearer weld's vertical line."""
    return np.hypot(tips[:, 0] - 0.5, np.abs(tips[:, 1]) - 0.15)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"sim.engine": "mujoco", "program.cycles": 2},
        {"planner.execution": "interlocked", "plant.stall.a": {"at": 0.3, "duration": 0.2}},
        {"planner.clearance": 0.0},
    ],
    ids=["timed", "mujoco", "interlocked", "no clearance"],
)
def test_the_electrode_touches_only_at_its_welds(changes, tmp_path):
    found = run(tmp_path, changes)
    assert found.status == "ok" and not found.log.contacts and not found.log.disagreements
    tips = locate_tips(found)
    assert tips[:, 2].min() == pytest.approx(0.099, abs=3e-4)
    assert measure_offsets(tips[tips[:, 2] < 0.1]).max() < 0.005
    assert [(one["link"], one["obstacle"]) for one in found.summary["touches"]][:1] == [("a/electrode", "sheet")]
    assert min(one.min_distance for one in found.log.touches) == pytest.approx(-0.001, abs=3e-4)


@pytest.mark.parametrize(
    ("model", "changes"),
    [("ur5", {"arm.a.limits.jerk": 200}), ("xarm7", {"program.cycles": 2})],
    ids=["jerk", "7 joints"],
)
def test_an_approach_is_a_straight_line_in_and_out(model, changes, tmp_path):
    found = run(tmp_path, APPROACHES | changes, model=model)
    tips = locate_tips(found, model)
    assert found.status == "ok" and measure_offsets(tips[tips[:, 2] < 0.099 + 0.058]).max() < 5e-4


def test_a_weld_with_no_touch_is_refused_and_the_advice_is_the_key(tmp_path):
    with pytest.raises(InfeasibleError, match=r"step 'to2'.*touch = \[\[\"electrode\", \"sheet\"\]\]"):
        run(tmp_path, {"arm.a.step.weld2.touch": []})


def test_a_touch_is_for_one_link_and_to_one_depth(tmp_path):
    with pytest.raises(InfeasibleError, match=r"1\.0 mm deep.*more than its touch_depth of 0\.5 mm"):
        run(tmp_path, {"arm.a.step.weld1.touch_depth": 0.0005})
    with pytest.raises(InfeasibleError, match=r"a/gun .* sheet"):
        run(tmp_path, {"arm.a.tooling.shape.1.pose.xyz": [0, 0, 0.12]})


@pytest.mark.parametrize("planner", ["coordinate", "independent"])
def test_a_needle_may_not_pierce_the_sheet(planner, tmp_path):
    """It overlaps no triangle by more than its own thickness, however far it goes through."""
    through = {"arm.a.step.to1.tool_goal": [0.5, -0.15, 0.07, np.pi, 0, 0], "planner.name": planner}
    changes = through | {"arm.a.tooling.shape.0.cylinder": [0.0005, 0.1]}
    if planner == "coordinate":
        with pytest.raises(InfeasibleError, match="touch_depth"):
            run(tmp_path, changes)
    else:
        found = run(tmp_path, changes)
        assert found.status == "contact" and "only to a touch_depth of 3 mm" in " ".join(found.failures)


@pytest.mark.parametrize("planner", ["coordinate", "independent"])
def test_a_sheet_may_not_slip_through_the_seam_between_two_shapes_of_a_link(planner, tmp_path):
    lower, upper = ({"name": "electrode", "cylinder": [0.02, 0.05], "pose": {"xyz": [0, 0, z]}} for z in (0.125, 0.075))
    steps = [{"tool_goal": [0.5, -0.46, 0.05, np.pi, 0, 0]}, {"tool": [[0.5, -0.39, 0.05, np.pi, 0, 0]]}]
    steps[1]["touch"] = [["electrode", "sheet"]]
    changes = {"arm.a.tooling.shape": [lower, upper], "arm.a.step": steps, "planner.name": planner}
    if planner == "coordinate":
        with pytest.raises(InfeasibleError, match="electrode cuts into sheet"):
            run(tmp_path, changes)
    else:
        assert run(tmp_path, changes).status == "contact"


def test_the_depth_of_a_needle_is_how_far_it_has_gone_through(tmp_path):
    through = {"arm.a.step.to1.tool_goal": [0.5, -0.15, 0.08, np.pi, 0, 0], "arm.a.step.weld1.touch_depth": 0.03}
    found = run(tmp_path, APPROACHES | through | {"arm.a.tooling.shape.0.cylinder": [0.0005, 0.1]})
    assert found.status == "ok" and found.log.touches[0].min_distance == pytest.approx(-0.02, abs=3e-4)


def test_the_allowance_lapses_once_the_two_have_drawn_apart(tmp_path):
    found = run(tmp_path, APPROACHES | {"arm.a.step.weld2.touch": [], "planner.name": "independent"})
    assert found.status == "contact" and "until they have drawn apart" in " ".join(found.failures)
    assert found.log.contacts[0].start > found.log.touches[0].end
    assert locate_tips(found)[np.searchsorted(found.log.t, found.log.contacts[0].start), 1] > 0.14


def test_an_approach_from_the_wrong_side_advises_the_other(tmp_path):
    with pytest.raises(InfeasibleError, match=r"straight way in.*approach = 0\.02"):
        run(tmp_path, {"arm.a.step.weld1.approach": -0.02})


def test_a_touch_that_never_comes_near_gets_a_warning(tmp_path):
    with pytest.warns(ArmduetWarning, match="touch"):
        assert run(tmp_path, {"obstacle.sheet.pose.xyz": [0.55, 0, -0.2]}).status == "ok"


def test_a_run_folder_has_the_tool_the_mesh_and_the_touches(tmp_path):
    found = run(tmp_path / "source", APPROACHES)
    found.save(tmp_path / "run", report=True)
    (tmp_path / "source" / "sheet200.stl").unlink()
    again = read_run(tmp_path / "run")
    assert again.log.touches == found.log.touches and len(found.log.touches) == 2
    assert again.scenario.cell.arms[0].tool == "tcp" and "Allowed touches" in (tmp_path / "run/report.html").read_text()


@pytest.mark.parametrize(
    ("pair", "complaint"),
    [(["electrod", "sheet"], "electrode"), (["electrode", "shet"], "sheet"), (["base_link", "sheet"], "moving link")],
)
def test_an_unknown_name_in_a_touch_is_refused(pair, complaint, tmp_path):
    with pytest.raises(InputError, match=f"weld1.*{complaint}"):
        run(tmp_path, {"arm.a.step.weld1.touch": [pair]})


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"touch": ["tip", "sheet"]}, "pairs of a link and an obstacle"),
        ({"touch_depth": 0.01}, "for a step that has a touch"),
        ({"approach": 0.0}, "other than 0"),
    ],
)
def test_a_step_checks_its_keys(keys, complaint):
    with pytest.raises(InputError, match=complaint):
        Step(dwell=1.0, **keys)
