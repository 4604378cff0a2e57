"""Set speeds, uninterrupted steps, frames, pallets and signals, in scenarios that are run."""

import csv
import re
import tomllib

import numpy as np
import pytest

from experiments import load_scenario, read_run
from experiments.benchmarks.peers import PeerArm, PeerCell
from experiments.benchmarks.process import run_document, run_seam
from experiments.run.running import plan_scenario
from experiments.scenario.loading import build_scenario, keys_of
from sim import ArmduetWarning, InfeasibleError, InputError
from tests.support import joint_xml, link_xml, robot_xml, write

BEAD = """
[[arm]]
name = "gluer"
model = "scara"
home = [-1.0, 1.0]
step = [
    { name = "come", tool_goal = [0.5, -0.3] },
    { name = "bead", tool = [[0.5, 0.3]], shape = "linear", speed = 0.5 },
]
"""
VISITOR = """
[[arm]]
name = "other"
model = "scara"
base = { xyz = [1.0, 0, 0], rpy = [0, 0, 3.1416] }
home = [-1.8, 1.2]
step = [{ tool_goal = [0.5, 0.1] }, { dwell = 1.5 }, { goal = [-1.8, 1.2] }, { dwell = 2 }]
"""


def run_text(text, **bead_keys):
    document = tomllib.loads(text)
    step = document["arm"][0]["step"][1]
    step |= bead_keys
    document["arm"][0]["step"][1] = {key: value for key, value in step.items() if value is not None}
    return run_document(document)


def plan_document(document):
    return plan_scenario(build_scenario("cell", keys_of(document, "cell.toml", {})))


def trace_step(run, name, link=None):
    """Return the first arm's (steps, 3) tool positions in a step by Pinocchio: in the world, or on a ``link``."""
    step = next(step for step in run.steps_as_run if step.step == name)
    arm, rows = run.scenario.cell.arms[0], (step.start <= run.log.t) & (run.log.t <= step.end)
    peer, points = PeerArm(arm), []
    for q in run.log.q[rows, : arm.dof]:
        frame = peer.link_pose(q, link) if link else np.eye(4)
        points.append(np.linalg.solve(frame, peer.link_pose(q, arm.tool))[:3, 3])
    return np.array(points)


def measure_speeds(points):
    return np.linalg.norm(np.diff(points, axis=0), axis=1) / 0.001


def test_a_seam_with_corners_and_an_arc_holds_its_speed_beside_an_arm_that_stalls():
    trial = run_seam(5)
    assert trial.status == "ok" and trial.has_waited
    assert trial.figures.speed_error < 0.01 and trial.figures.off_the_path < 1e-4 and trial.figures.blend_share < 1


@pytest.mark.parametrize("limits", ["", "limits.jerk = 200"])
def test_a_refused_speed_comes_with_the_greatest_that_works(limits):
    with pytest.raises(
        InfeasibleError, match=r"step 'bead' .* cannot hold speed = 5 m/s.*% of the way.*joint"
    ) as error:
        run_text(BEAD + limits, speed=5)
    advised = float(re.search(r"would work is (\S+) m/s", str(error.value))[1])
    run = run_text(BEAD + limits, speed=advised)
    assert run.status == "ok" and measure_speeds(trace_step(run, "bead")).max() == pytest.approx(advised, rel=0.01)
    with pytest.raises(InfeasibleError):
        run_text(BEAD + limits, speed=1.05 * advised)


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        ("speed_override.gluer = 0.9", r"went at 0.4\d+ m/s .* where step 'bead' sets 0.5 m/s"),
        ("stall.gluer = { at = 0.9, duration = 0.2 }", "step 'bead' .* was interrupted"),
    ],
)
def test_the_verdict_fails_a_bead_that_is_slow_or_stops(plant, words):
    run = run_text(f"{BEAD}[plant]\n{plant}")
    assert run.status != "ok" and re.search(words, str(run.summary))


@pytest.mark.parametrize(
    "keys",
    [
        'planner.execution = "timed"',
        'planner.execution = "interlocked"\nplant.stall.other = { at = 0.3, duration = 1 }',
    ],
)
def test_an_uninterrupted_step_waits_before_it_begins(keys):
    def measure_longest_stop(run):
        points = trace_step(run, "bead")
        is_in_the_bead = (points[1:, 1] > -0.29) & (points[1:, 1] < 0.29)
        return 0.001 * np.count_nonzero(is_in_the_bead & (measure_speeds(points) < 0.05))

    plain, whole = (run_text(keys + BEAD + VISITOR, speed=None, duration=1.2, uninterrupted=on) for on in (False, True))
    assert plain.status == whole.status == "ok"
    assert measure_longest_stop(whole) == 0 and ("timed" in keys or measure_longest_stop(plain) > 0.5)
    assert whole.summary["lower_bound"] <= plain.summary["duration"] <= whole.summary["duration"] + 1e-3


def test_poses_are_relative_to_a_frame_an_obstacle_or_a_part():
    run = run_document(
        tomllib.loads("""
frame = [{ name = "jig", pose = { xyz = [0.4, 0.1, 0], rpy = [0, 0, 1.5707963] } }]
obstacle = [{ name = "bench", box = [0.1, 0.1, 0.1], pose.xyz = [0.3, -0.3, -0.6] }]
part = [{ name = "block", box = [0.04, 0.04, 0.04], mass = 1, pose.xyz = [0.3, -0.3, -0.53] }]
[[arm]]
name = "a"
model = "scara"
home = [-1.0, 1.0]
step = [
    { name = "jig", tool_goal = [0.1, 0.05], frame = "jig" },
    { name = "bench", tool_goal = [0.1, 0.05], frame = "bench" },
    { name = "block", tool_goal = [0.2, 0], frame = "block" },
]""")
    )
    ends = np.array([trace_step(run, name)[-1, :2] for name in ("jig", "bench", "block")])
    assert ends == pytest.approx(np.array([[0.35, 0.2], [0.4, -0.25], [0.5, -0.3]]), abs=1e-3)


def test_a_line_and_its_speed_are_relative_to_a_positioner_that_turns(tmp_path):
    """The arm has one joint, so the tool can follow the line only if the table turns with it."""
    text = robot_xml(
        '<link name="base"/><link name="tool0"/>',
        link_xml("bar"),
        link_xml("table", '<box size="0.2 0.2 0.05"/>', "0 0 0"),
        joint_xml("swing", "base", "bar"),
        joint_xml("flange", "bar", "tool0", "0.4 0 0", "fixed"),
        joint_xml("turn", "base", "table", "0.5 0 -0.2"),
    )
    seam = {"name": "seam", "tool": [[-0.18, -0.05]], "shape": "linear", "frame": "table", "speed": 0.1}
    steps = [{"tool_goal": [-0.15, 0.1], "frame": "table"}, seam]
    model = {"model": str(write(tmp_path, "cell.urdf", text)), "tool": "tool0", "joints": ["swing", "turn"]}
    run = run_document({"arm": [{"name": "a", **model, "home": [0.3, 0], "step": steps}]})
    points = trace_step(run, "seam", "table")
    assert run.status == "ok" and np.ptp(run.log.q[-len(points) :, 1]) > 0.3
    assert np.interp(points[:, 1], [-0.05, 0.1], [-0.18, -0.15]) == pytest.approx(points[:, 0], abs=1e-4)
    assert measure_speeds(points)[200:-200] == pytest.approx(0.1, rel=0.01)


@pytest.mark.parametrize("engine", ["pybullet", "mujoco"])
def test_a_pattern_fills_a_pallet_with_parts_that_stay(engine):
    run = run_document(
        tomllib.loads(f"""
sim.engine = "{engine}"
obstacle = [{{ name = "bench", box = [2, 2, 0.1], pose.xyz = [0, 0, -0.27], ignore = ["a/base"] }}]
[[part]]
name = "box"
box = [0.04, 0.04, 0.04]
mass = 0.5
reach = 0.2
pose.xyz = [0.1, -0.5, -0.2]
stays = true
[[arm]]
name = "a"
model = "scara"
home = [-2.0, 1.2]
step = [
    {{ tool_goal = [0.1, -0.5] }},
    {{ pick = "box" }},
    {{ tool_goal = [0.5, 0.2], pattern = {{ counts = [2, 2], pitch = [-0.12, -0.15] }} }},
    {{ place = "box" }},
    {{ goal = [-2.0, 1.2] }},
]""")
    )
    places = np.array([part.poses[-1, :3, 3] for part in sorted(run.log.parts, key=lambda part: part.cycle)])
    assert run.status == "ok"
    assert places == pytest.approx(np.array([[x, y, -0.2] for y in (0.2, 0.05) for x in (0.5, 0.38)]), abs=1e-3)
    ends = [0, *(step.end for step in run.steps if step.step == "5")]
    assert run.summary["cycle_time"] == pytest.approx(np.diff(ends).mean(), abs=2e-3)
    assert run.summary["slowest_cycle_time"] == pytest.approx(np.diff(ends).max(), abs=2e-3)


def test_arms_that_obey_only_the_signals_keep_their_clearance(armduet, tmp_path):
    assert armduet("plan", "puma-pick-and-place", "--out", "plan").returncode == 0
    signals = list(csv.DictReader((tmp_path / "plan/plan/signals.csv").read_text().splitlines()))
    assert len(signals) == 4
    run = read_run(tmp_path / "plan")
    names, cycles = [arm.name for arm in run.scenario.cell.arms], run.scenario.task.cycles
    waits = [
        (names.index(row["waiter"]), float(row["stop_s"]) + k / cycles, float(row["release_s"]) + k / cycles)
        for row in signals
        for k in range(cycles)
    ]

    def measure_least_distance(waits, generator):
        """Each arm in turn goes on by a random stretch, as far as its signals let it."""
        s, visited = np.zeros(2), []
        for arm in [0, 1] * 60:
            stops = [stop for waiter, stop, release in waits if waiter == arm and s[1 - arm] < min(release, 1)]
            goal = min([1, s[arm] + generator.exponential(0.15), *stops])
            for place in np.append(np.arange(s[arm], goal, 0.004), goal):
                s[arm] = place
                visited.append(s.copy())
        assert s.tolist() == [1, 1]
        q = np.hstack([path(column) for path, column in zip(run.paths, np.transpose(visited), strict=True)])
        return peer.distances(q).min()

    peer, generator = PeerCell(run.scenario.cell, moving_only=True), np.random.default_rng(0)
    assert min(measure_least_distance(waits, generator) for _ in range(3)) >= run.scenario.options.clearance
    assert min(measure_least_distance([], generator) for _ in range(3)) <= 0


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"speed": -1}, "speed"),
        ({"duration": 2}, "speed and duration both"),
        ({"frame": "nothing"}, "nothing"),
        ({"free": "x"}, "free"),
        ({"via": [0.5, 0], "shape": None}, "line"),
        ({"via": [0.55, 0], "tool": [[0.5, 0], [0.5, 0.3]]}, "via is for one arc"),
        ({"pattern": {"counts": [2, 2], "pitch": [0.1]}}, "as many counts as pitches"),
        ({"tool": None, "shape": None, "goal": [0, 1]}, "speed is for a step with tool or joints"),
    ],
)
def test_bad_process_keys_name_their_step(keys, words):
    with pytest.raises(InputError, match=words) as error:
        run_text(BEAD, **keys)
    assert re.search(r"step 'bead'|step\[1\]", str(error.value))


def test_a_stop_between_two_steps_with_a_speed_is_warned_of():
    document = tomllib.loads(BEAD)
    document["arm"][0]["step"] += [{"tool": [[0.4, 0.3]], "speed": 0.2}, {"tool": [[0.4, 0.3]], "speed": 0.2}]
    with pytest.warns(ArmduetWarning) as warned:
        plan_document(document)
    words = " ".join(str(one.message) for one in warned)
    assert "step 'bead' of arm 'gluer' and the next have a speed, but the tool stops between them" in words
    assert "the speed of step 4 of arm 'gluer' had no effect" in words


@pytest.mark.parametrize("limits", ["", "limits.jerk = 2000"])
def test_a_slow_speed_is_held_round_a_hairpin_blend(limits):
    """The timing's grid must be fine there, although so short a stretch adds nothing to the duration."""
    document = tomllib.loads(BEAD + limits)
    arc = {"tool": [[0.329, 0.035]], "via": [0.493, 0.094], "speed": 0.02, "blend": 0.02}
    document["arm"][0]["step"] = [{"tool_goal": [0.459, 0.129]}, arc, {"tool": [[0.408, -0.162]], "speed": 0.02}]
    run = plan_document(document)
    arm, t = run.scenario.cell.arms[0], np.arange(run.steps[1].end - 2, run.steps[1].end + 2, 0.001)
    peer = PeerArm(arm)
    points = np.array([peer.link_pose(q, arm.tool)[:3, 3] for q in run.solution.plan[0].position(t)])
    assert measure_speeds(points) == pytest.approx(0.02, rel=0.01)


def test_a_pattern_with_too_few_places_is_refused_for_that():
    with pytest.raises(InfeasibleError, match=r"in cycle 7 leaves part 'red' .* deep in part 'red'.* a place for each"):
        plan_scenario(load_scenario("puma-pallet", {"program.cycles": 7}))
