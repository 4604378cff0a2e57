import json
from pathlib import Path

import numpy as np
import pytest
import trimesh
from scipy.spatial.transform import Rotation

from experiments.benchmarks.carry import SPLITS, TORQUE_ONLY, carrying, duration_by_linear_program
from experiments.benchmarks.measure import share_of
from experiments.benchmarks.peers import robot
from experiments.run import plan_scenario, run_scenario
from experiments.scenario import load_scenario
from sim import Box, InfeasibleError, InputError, Mesh, Payload
from sim.geometry.poses import rpy_of
from tests.support import read_table, summary_of, write

THREE_ARMS = Path(__file__).parents[2] / "experiments/examples/three-arm-carry.toml"
HEAVY = 40
UR_PAIR = f"""
arm = [
    {{ name = "small", model = "{robot("ur5")}" }},
    {{ name = "large", model = "{robot("ur10")}", base = {{ xyz = [1.6, 0.1, 0], rpy = [0, 0, 3] }} }},
]
planner = {{ name = "carry", load_split = "optimal", max_internal_force = 60, max_internal_moment = 5 }}

[payload]
box = [0.5, 0.1, 0.06]
mass = 6
centre = [0.05, 0.01, 0]
inertia = [[0.02, 0.003, 0], [0.003, 0.13, 0.001], [0, 0.001, 0.14]]
grasp.small = {{ xyz = [-0.22, 0, 0.035], rpy = [3.14159, 0, 0] }}
grasp.large = {{ xyz = [0.22, 0, 0.035], rpy = [3.14159, 0, 0.5] }}
path.poses = [[0.7, -0.3, 0.1, 0, 0, 0.2], [0.72, 0, 0.35, 0.2, 0.1, 0], [0.7, 0.3, 0.2, 0, 0, -0.3]]
"""


def planned_torques(run):
    t = np.linspace(0, run.duration, 700)[:-1]
    for arm, timing in zip(run.scenario.cell.arms, run.solution.plan, strict=True):
        own = [arm.inverse_dynamics(*row) for row in zip(*timing.at(t)[2:], strict=True)]
        yield arm, timing.at(t).v, timing.load_torques(t) + own


@pytest.mark.parametrize("source", ["puma-carry", "optimal", "three", "ur"])
def test_the_payload_follows_its_plan_and_the_grasps_add_up(source, armduet):
    file = {"three": THREE_ARMS, "ur": write(".", "ur.toml", UR_PAIR)}.get(source, "puma-carry")
    changes = {"planner.load_split": "optimal", "payload.mass": 15} if source == "optimal" else {}
    assert armduet("run", file, "--out", "out", *(f"--set={k}={v}" for k, v in changes.items())).returncode == 0
    summary, cell = summary_of("out"), load_scenario(file, changes).cell
    assert summary["payload"]["max_tracking_error"] < 2e-3
    assert summary["payload"]["max_rotation_error"] < np.radians(0.5)
    if source == "puma-carry":
        assert summary["payload"]["peak_internal_force"] < 2
    for arm in cell.arms:
        assert share_of(read_table(f"out/plan/{arm.name}.csv")["tau"], arm.limits.torque) < 0.9 * 1.001
        assert summary["arms"][arm.name]["peak_torque_ratio"] < 1  # never even saturated

    rows = np.loadtxt("out/log/payload.csv", delimiter=",", skiprows=1)
    turn, inertia = Rotation.from_quat(rows[:, 4:8]), cell.payload.inertia
    wrenches = rows[:, 8 : 8 + 6 * len(cell.arms)].reshape(len(rows), -1, 6)
    levers = np.stack([turn.apply(cell.payload.grasp(arm.name)[:3, 3] - inertia.centre) for arm in cell.arms], axis=1)
    force, moment = (
        wrenches[:, :, :3].sum(axis=1),
        (wrenches[:, :, 3:] + np.cross(levers, wrenches[:, :, :3])).sum(axis=1),
    )
    centre, spin = rows[:, 1:4] + turn.apply(inertia.centre), (turn[1:] * turn[:-1].inv()).as_rotvec() / 1e-3
    here = turn[1:-1]
    rate, change = here.inv().apply(spin[:-1]), here.inv().apply(np.diff(spin, axis=0) / 1e-3)
    assert np.allclose(force[1:-1], inertia.mass * (np.diff(centre, 2, axis=0) / 1e-6 + [0, 0, 9.81]), atol=0.01)
    assert np.allclose(
        moment[1:-1], here.apply(change @ inertia.tensor + np.cross(rate, rate @ inertia.tensor)), atol=0.02
    )


def test_with_the_pseudoinverse_some_limit_binds_almost_everywhere():
    shares = [
        np.hstack([np.abs(v) / arm.limits.velocity[1], np.abs(torques) / (0.9 * arm.limits.torque[1])])
        for arm, v, torques in planned_torques(plan_scenario(carrying(5, "pseudoinverse")))
    ]
    assert np.mean(np.hstack(shares).max(axis=1) > 0.99) > 0.98


@pytest.mark.parametrize("mass", [1, 15])
def test_both_splits_match_a_linear_program(mass):
    runs = [plan_scenario(carrying(mass, split, TORQUE_ONLY)) for split in SPLITS]
    for run in runs:
        assert run.duration == pytest.approx(duration_by_linear_program(run.scenario, run.solution), rel=0.005)
        assert max(share_of(torques, arm.limits.torque) for arm, _, torques in planned_torques(run)) < 0.9 * 1.001
    assert runs[1].duration < 0.95 * runs[0].duration


def test_wrench_limits_hold_and_cost_time():
    limits = {"planner.max_internal_force": 40, "planner.max_internal_moment": 3, "planner.max_grasp_force": 120}
    bounded, free = (plan_scenario(carrying(5, "optimal", TORQUE_ONLY | more)) for more in (limits, {}))
    carried = bounded.solution.details
    wrenches = carried.wrenches(np.linspace(0, bounded.duration, 500))[0]
    internal = np.abs(wrenches @ carried.chain.internal @ carried.chain.internal.T).reshape(-1, 2, 3).max(axis=(0, 2))
    assert internal == pytest.approx([40, 3], rel=2e-3)
    assert np.abs(wrenches.reshape(-1, 2, 3)[:, 0]).max() < 120 * 1.001
    assert bounded.duration > 1.02 * free.duration


def test_a_payload_that_only_the_optimal_split_can_lift():
    with pytest.raises(InfeasibleError, match=r"too heavy: joint 'j\d' of arm '\w+' needs .* at s = "):
        plan_scenario(carrying(HEAVY, "pseudoinverse"))
    run = run_scenario(carrying(HEAVY, "optimal"))
    assert run.summary["payload"]["max_tracking_error"] < 2e-3
    with pytest.raises(InfeasibleError, match=r"however the load is split, holding it at s = .*joint 'j\d' of arm"):
        plan_scenario(carrying(300, "optimal"))


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"payload.path.poses.10": [0.3, 0.1, 0.9, 0, 0, 0]}, InfeasibleError, r"arm '\w+' cannot .*joint 'j\d'"),
        ({"arm.1.base.xyz": [0, 1.5, 0]}, InfeasibleError, r"arm 'right' cannot reach .* waypoint 1.*joint 'j\d'"),
        (
            {"obstacle": [{"name": "pin", "sphere": 0.01, "pose": {"xyz": [0.28, 0.4, 0.85]}}]},
            InfeasibleError,
            "pin comes within .* of payload at s = 0.6",
        ),
        ({"planner": {}}, InputError, "needs the planner carry"),
        ({"payload.grasp.middle": {}}, InputError, "a grasp for each"),
        ({"payload.inertia": [1, 1, 5]}, InputError, "no real body"),
    ],
)
def test_a_refusal_says_where(changes, error, words):
    with pytest.raises(error, match=words):
        plan_scenario(load_scenario("puma-carry", changes))


def test_a_wrist_singularity_on_the_path_is_named():
    """The path ends with a gripper in line with its forearm."""
    scenario = load_scenario("puma-carry")
    arm, q = scenario.cell.arms[1], np.array([-1.2, 0.9, -2.6, 0, 0, 0])
    ends = [
        arm.link_pose(q + bend * np.eye(6)[4]) @ np.linalg.inv(scenario.cell.payload.grasp("right"))
        for bend in (-0.3, 0)
    ]
    left = np.linalg.inv(ends[0]) @ scenario.cell.arms[0].link_pose([1.5, 1.0, -3.0, 0, -0.8, 0])
    changes = {
        "payload.path.poses": [[*end[:3, 3].tolist(), *rpy_of(end)] for end in ends],
        "payload.grasp.right.start": [*q[:4].tolist(), -0.3, 0],
        "payload.grasp.left": {"xyz": left[:3, 3].tolist(), "rpy": list(rpy_of(left))},
    }
    with pytest.raises(InfeasibleError, match=r"arm 'right' meets a singularity.*joint 'j[46]'.*s = 1"):
        plan_scenario(load_scenario("puma-carry", changes))


def test_mass_and_inertia_come_from_the_shape(tmp_path):
    trimesh.creation.box((0.1, 0.2, 0.3)).apply_translation((1, 0, 0)).export(tmp_path / "box.stl")
    expected = 6 / 12 * np.diag([0.13, 0.10, 0.05])
    for shape, centre in ((Box((0.1, 0.2, 0.3)), 0), (Mesh(tmp_path / "box.stl"), 1)):
        inertia = Payload(shape, {}, density=1000).inertia
        assert np.allclose(
            [inertia.mass, inertia.centre[0], *inertia.tensor.flat], [6, centre, *expected.flat], atol=1e-5
        )


def test_the_papers_example_has_one_switch(armduet):
    assert armduet("reproduce", "cho-jeon", "--out", "out").returncode == 0
    figures = {figure["name"]: figure["ours"] for figure in json.loads(Path("out/figures.json").read_text())}
    assert figures["switching points"] == 1
    assert len(list(Path("out").glob("figure-*.png"))) == 3
