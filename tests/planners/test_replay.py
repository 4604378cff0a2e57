"""Users' own timed trajectories, and the limits that they break."""

import numpy as np
import pytest
from scipy.interpolate import BPoly, CubicSpline

from experiments import load_scenario, run_scenario
from experiments.benchmarks.peers import PeerArm, robot, toppra_trajectory
from experiments.formats.documents import write_trajectory
from sim import InputError, Limits, load_arm, timed_trajectory
from tests.support import UR5_LEFT, UR5_RIGHT, bar_xml, read_table, summary_of, write


def test_between_points_it_is_scipys_spline_or_hermite_polynomial():
    generator = np.random.default_rng(0)
    t, (q, v, a) = 0.5 + np.cumsum(generator.uniform(0.1, 1, 6)), generator.normal(size=(3, 6, 2))
    between = np.linspace(t[0], t[-1], 100)
    assert np.allclose(timed_trajectory(t, q).position(between), CubicSpline(t, q, bc_type="clamped")(between))
    for given in ([q, v], [q, v, a]):
        expected = BPoly.from_derivatives(t, np.stack(given, axis=1))
        assert np.allclose(timed_trajectory(t, *given).position(between), expected(between))
    assert np.array_equal(timed_trajectory(t, q, v).position([0, t[0] / 2]), q[[0, 0]])


def test_a_joint_does_not_stir_between_two_equal_points():
    q = timed_trajectory([0, 1, 3, 4], [[0, 0], [1, 0], [1, 0], [1, 1]]).position(np.linspace(1, 3, 50))
    assert np.array_equal(q, np.tile([1, 0], (50, 1)))


def test_a_plan_of_ours_reproduces_its_run_and_compare_times_it_anew(armduet):
    assert armduet("run", "scara-two-regions", "--out", "first").returncode == 0
    names = list(summary_of("first")["arms"])
    keys = [f"--set=arm.{name}.path={{file='first/plan/{name}.csv'}}" for name in names]
    keys += ["--set=planner.name=replay", "--set=expect={}"]
    assert armduet("run", "scara-two-regions", *keys, "--out", "again").returncode == 0
    assert armduet("run", "again/scenario.toml", "--out", "saved").returncode == 0
    for folder in ("again", "saved"):
        for name in names:
            first, again = (read_table(f"{run}/log/{name}.csv") for run in ("first", folder))
            assert np.abs(first["q"] - again["q"]).max() < 1e-9 and np.abs(first["tau"] - again["tau"]).max() < 1e-5
    result = armduet("compare", "again/scenario.toml", f"--set=arm.{names[0]}.path.start_time=0.01")
    assert "coordinate does the same paths in" in result.stdout


@pytest.fixture(scope="module")
def by_toppra():
    """Each UR5's fastest motion within a third of its torques."""
    arm = load_arm(robot("ur5"), limits=Limits(torque=[50, 60, 50, 10, 10, 10]))
    return [
        toppra_trajectory(np.array(way), arm.limits.velocity, 300, peer=PeerArm(arm)) for way in (UR5_LEFT, UR5_RIGHT)
    ]


@pytest.mark.filterwarnings("ignore:.*(briefly needs|passes only because)")
@pytest.mark.parametrize("rates", [0, 1, 2])
@pytest.mark.parametrize(("delay", "pace", "status"), [(1.5, 1, "ok"), (0, 1, "contact"), (1.5, 1.08, "missed")])
def test_toppras_trajectories_pass_or_fail_for_the_right_reason(by_toppra, rates, delay, pace, status, tmp_path):
    scenario = 'planner.name = "replay"\n'
    for index, trajectory in enumerate(by_toppra):
        t = np.linspace(0, trajectory.duration, 60)
        columns = [trajectory(t, order) * pace**order for order in range(rates + 1)]
        write_trajectory(tmp_path / f"{index}.json", load_arm(robot("ur5")).joints, t / pace + index * delay, columns)
        scenario += f"""[[arm]]\nname = "a{index}"\nmodel = "{robot("ur5")}"\npath.file = "{index}.json"
            limits.torque = [50, 60, 50, 10, 10, 10]
            base = {{ xyz = [{1.3 * index}, 0, 0], rpy = [0, 0, {np.pi * index}] }}\n"""
    run = run_scenario(load_scenario(write(tmp_path, "cell.toml", scenario)))
    assert run.status == status
    assert any("is planned to need a torque" in failure for failure in run.failures) == (pace > 1)


def swing(tmp_path, path, limits="{}", more=""):
    write(tmp_path, "arm.urdf", bar_xml())
    text = f'planner.name = "replay"\n[[arm]]\nname = "a"\nmodel = "arm.urdf"\nlimits = {limits}\npath = {path}\n{more}'
    return load_scenario(write(tmp_path, "cell.toml", text))


@pytest.mark.parametrize(("kind", "limit", "needed"), [("acceleration", 4, 6), ("torque", 0.5, 6 * 0.11)])
def test_a_breach_between_two_waypoints_has_its_closed_form(kind, limit, needed, tmp_path):
    """The cubic from rest to rest begins at 6·Δq/T², and the bar has 0.11 kg·m²."""
    run = run_scenario(swing(tmp_path, "{ joints = [[0], [1]], times = [0.5, 1.5] }", f"{{ {kind} = {limit} }}"))
    (demand,) = (one for one in run.summary["demands"] if one["kind"] == kind)
    assert run.status == "missed" and any(f"{kind} of" in failure for failure in run.failures)
    assert demand["value"] == pytest.approx(needed, rel=0.025) and demand["limit"] == limit
    assert abs(demand["time"] - 1) == pytest.approx(0.5, abs=0.015)


def test_a_file_that_begins_at_speed_asks_for_a_jump(tmp_path):
    path = "{ joints = [[0], [0.5]], times = [0, 1], velocities = [[1], [0]] }"
    assert "at t = 0 s" in run_scenario(swing(tmp_path, path, "{ acceleration = 5 }")).failures[0]


def test_smoothing_saves_a_noisy_recording_with_a_wall_clock(tmp_path):
    t = np.arange(0, 2, 0.004)
    q = (1 - np.cos(np.pi * np.clip(t - 0.2, 0, 1.6) / 1.6)) / 2 + np.random.default_rng(0).uniform(-5e-4, 5e-4, len(t))
    np.savetxt(tmp_path / "p.csv", np.column_stack([t + 1.7e9, q]), delimiter=",", header="stamp,j", comments="")
    assert run_scenario(swing(tmp_path, '{ file = "p.csv" }', "{ acceleration = 5 }")).status == "missed"
    run = run_scenario(swing(tmp_path, '{ file = "p.csv", smooth = 0.002 }', "{ acceleration = 5 }"))
    assert (run.status, run.duration) == ("ok", pytest.approx(t[-1]))


def test_no_times_is_a_clear_error(tmp_path):
    with pytest.raises(InputError, match="replay needs times, and the path of arm 'a' has none"):
        run_scenario(swing(tmp_path, "{ joints = [[0], [1]] }"))


PLUGIN = """
from planners import Planner, Solution
from sim import Controller

class Kick(Controller):
    def torques(self, t, state):
        return 0 * state.q + 0.11 * 8 * ((t < 0.2) - (0.2 <= t < 0.4))

    def done(self, t, state):
        return t >= 0.4

class Kicker(Planner):
    def solve(self, cell, task, options):
        return Solution(Kick(), [0.0])
"""


def test_a_motor_with_no_torque_limit_is_held_to_its_acceleration_limit(tmp_path):
    swing(tmp_path, "{ joints = [[0], [0.32]] }", "{ acceleration = 5, torque = inf }")
    planner = f"{write(tmp_path, 'kick.py', PLUGIN)}:Kicker"
    run = run_scenario(load_scenario(tmp_path / "cell.toml", {"planner.name": planner}))
    assert "reached an acceleration of 8 rad/s²" in run.failures[0]
    assert run.summary["arms"]["a"]["peak_torque_ratio"] is None


STEPS, TICKS = np.arange(9), np.arange(191) / 1000
RIPPLE = 0.002 - 0.002 * np.cos(200 * np.pi * TICKS[:, None])


@pytest.mark.parametrize(
    ("path", "limit"),
    [
        ("joints = [[0], [0.02]], times = [0, 0.12]", 3),
        (f"joints = {(STEPS[:, None] / 20).tolist()}, times = {(STEPS / 12).tolist()}, velocities = {[[0]] * 9}", 7),
        (f"joints = {RIPPLE.tolist()}, times = {TICKS.tolist()}", 5),
    ],
)
def test_points_that_are_close_in_time_hide_nothing_even_from_plan(path, limit, tmp_path, armduet):
    swing(tmp_path, f"{{ {path} }}", f"{{ acceleration = {limit} }}")
    result = armduet("plan", "cell.toml")
    assert result.returncode == 1 and "need an acceleration" in result.stdout
