"""Jerk limits: on one path, in coordination, under faults, and in the verdict."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline, PPoly

from experiments import load_scenario, run_scenario
from experiments.benchmarks import jerk as bench
from experiments.benchmarks.cells import meeting_cell
from experiments.benchmarks.coordination import random_cell
from experiments.benchmarks.jerk import peaks, peaks_of, ruckig_duration, with_jerk
from experiments.benchmarks.measure import broken_limits
from experiments.benchmarks.planted import planted_cell
from experiments.benchmarks.referee import faults_of
from experiments.run.running import plan_scenario
from planners import Job, Task, plan, retime
from planners.execution.faults import apply_faults
from planners.timing.joint_rates import Rates
from sim import ArmduetWarning, Cell, InputError, JointPath, Limits, Mismatch, Stall, load_arm, simulate
from sim.control import Fault
from tests.support import bar_xml, read_table, write

LIMITS = {"velocity": 2.0, "acceleration": 8.0}
TOLERANCE = 1.001


def assert_keeps_limits(timing, jerk, steps=3000):
    assert (peaks_of(timing, timing.duration / steps) <= TOLERANCE * np.array([2, 8, jerk])).all()


def limited(name, jerk, **changes):
    arms = range(len(load_scenario(name).cell.arms))
    return load_scenario(name, {f"arm.{arm}.limits.jerk": jerk for arm in arms} | {"expect": {}} | changes)


def test_straight_moves_take_as_long_as_ruckigs():
    assert all(1 <= bench.over_ruckig(seed) < 1.005 for seed in range(25))


def test_the_s_curve_bound_is_ruckigs_duration():
    generator = np.random.default_rng(0)
    for length, *limits in 10 ** generator.uniform([-3, -1, 0, 0], [1, 1, 2, 4], (200, 4)):
        least = Rates(*np.array(limits)[:, None]).least_times(np.array([length]))
        assert least == pytest.approx(ruckig_duration(np.array([length]), *limits), rel=1e-9)


def test_a_spline_takes_as_long_as_copps():
    path = bench.spline(0)
    timing = retime(path, **LIMITS, jerk=80)
    assert timing.duration == pytest.approx(bench.copp_timing(path, 80, "lp").duration, rel=0.005)
    assert_keeps_limits(timing, 80)


def test_real_arms_keep_every_limit_and_use_one():
    assert all(0.99 < bench.greatest_share(seed) < TOLERANCE for seed in range(21))


_DENSE = CubicSpline(np.arange(4), [[0, 0], [1, 0.5], [0.4, 1], [1.2, 1.5]])(np.linspace(0, 3, 400))
HARD = {
    "corner": ([[0, 0], [1, 0], [1, 1]], "linear"),
    "straight through a waypoint": ([[0, 0], [0.1, 0.1], [1, 1]], "linear"),
    "reversal": ([[0], [1], [0]], "spline"),
    "near reversal": ([[0, 0], [1, 0], [0, 1e-3]], "spline"),
    "tiny": ([[0, 0], [1e-6, 2e-6]], "spline"),
    "huge": ([[0, 0], [300, 100]], "spline"),
    "uneven": ([[0, 0], [1e-4, 0], [1, 1], [1.001, 1], [2, 0]], "spline"),
    "dense": (_DENSE, "spline"),
    "dense and rounded": (_DENSE.round(4), "spline"),
}


@pytest.mark.parametrize("jerk", [40, 4000])
@pytest.mark.parametrize("kind", HARD)
def test_hard_paths(kind, jerk):
    waypoints, shape = HARD[kind]
    timing = retime(waypoints, **LIMITS, shape=shape, jerk=jerk)
    assert_keeps_limits(timing, jerk)
    ends = timing.at(np.array([0, timing.duration]))
    assert ends.q == pytest.approx(np.array(waypoints)[[0, -1]], abs=1e-12) and not ends.v.any() and not ends.a.any()
    assert timing.duration >= 0.998 * retime(waypoints, **LIMITS, shape=shape).duration


def test_corners_are_s_curves_end_to_end():
    timing = retime([[0, 0], [1, 0], [1, 0.1]], **LIMITS, shape="linear", jerk=50)
    least = sum(ruckig_duration(np.array([length]), 2, 8, 50) for length in (1.0, 0.1))
    assert timing.duration == pytest.approx(least, rel=0.005)


def test_a_path_whose_curvature_jumps_stops_there():
    path = JointPath(PPoly(np.array([[[0, 0], [0, 2.0]], [[1, 0], [1, 0]], [[0, 0], [0.5, 0]]]), [0, 0.5, 1]))
    timing = retime(path, **LIMITS, jerk=80)
    assert_keeps_limits(timing, 80)
    assert timing.law.speed[timing.law.s == 0.5] == 0


def test_limits_may_differ_by_joint_and_by_side():
    timing = retime([[0, 0], [1, 1]], **LIMITS, jerk=[[-20, 100], np.inf])
    jerks = np.diff(timing.position(np.arange(-3, 1000 * timing.duration + 4) / 1000), 3, axis=0)[:, 0] * 1e9
    assert [jerks.min(), jerks.max()] == pytest.approx([-20, 100], rel=2e-3)


@pytest.mark.parametrize("jerk", [[np.inf, 100], [[-100, np.inf]] * 2, 1e5, 1e9])
@pytest.mark.parametrize("velocity", [2, 0.02])
def test_a_limit_that_hardly_binds_costs_little(jerk, velocity):
    given = {"waypoints": [[0, 0], [1, 0], [1, 1]], "shape": "linear", "velocity": velocity, "acceleration": 8}
    slowest = retime(**given, jerk=100 if np.ndim(jerk) else None)
    assert retime(**given, jerk=jerk).duration < 1.004 * slowest.duration


@pytest.mark.parametrize("seed", range(8))
def test_waypoints_of_very_uneven_spacing(seed):
    generator = np.random.default_rng(seed)
    joints, count = generator.integers(1, 8), generator.integers(2, 12)
    steps = generator.normal(0, 1, (count, joints)) * 10 ** generator.uniform(-3, 0, (count, 1))
    tight, loose = (retime(steps.cumsum(axis=0), **LIMITS, jerk=jerk) for jerk in (100, 130))
    assert_keeps_limits(tight, 100)
    assert 0.997 <= tight.duration / loose.duration <= 1.003 * np.cbrt(1.3)


def test_an_end_may_be_passed_at_speed():
    samples = retime(bench.spline(1), **LIMITS, jerk=80, start_speed=1.0).sample()
    assert np.linalg.norm(samples.v[0]) == pytest.approx(1.0, rel=1e-3)
    assert np.abs(np.diff(samples.a[:-1], axis=0)).max() < TOLERANCE * 80e-3


def test_the_phase_plane_says_where_jerk_binds():
    arcs = retime([[0], [3]], **LIMITS, jerk=80).phase_plane.arcs
    assert [arc.kind for arc in arcs] == ["jerk", "acceleration", "jerk", "speed", "jerk", "acceleration", "jerk"]


def test_it_is_read_from_the_urdf_and_the_yaml_and_the_key_comes_last(tmp_path):
    urdf = write(tmp_path, "bar.urdf", bar_xml(limit='jerk="30"'))
    entry = "joint_limits:\n  j: {has_jerk_limits: %s, max_jerk: 20}\n"
    on, off = (write(tmp_path, f"{switch}.yaml", entry % switch) for switch in ("true", "false"))
    given = [Limits(), Limits(file=on), Limits(file=off), Limits(file=on, jerk=90)]
    assert [load_arm(urdf, limits=limits).limits.jerk[1, 0] for limits in given] == [30, 20, 30, 90]
    assert peaks_of(retime([[0], [1]], load_arm(urdf), jerk=90))[2] == pytest.approx(30, rel=2e-3)
    with pytest.raises(InputError, match="the jerk limit of joint 'j' must be a positive number"):
        load_arm(urdf, limits=Limits(jerk=0))


def test_the_flag(armduet, tmp_path):
    file = write(tmp_path, "path.csv", "a\n0\n1\n")
    ran = armduet(
        "retime", file, "--velocity", 2, "--acceleration", 8, "--jerk", 40, "--out", "t.csv", "--plot", "p.png"
    )
    assert ran.returncode == 0 and "jerk of joint 'a'" in ran.stdout
    assert read_table(tmp_path / "t.csv")["t"][-1] == pytest.approx(ruckig_duration(np.ones(1), 2, 8, 40), rel=0.005)


@pytest.mark.parametrize("seed", [0, 1, 6, 12])
def test_coordinated_cells(seed):
    found = bench.coordinated(seed)
    assert found.verified and not found.contact and found.gap >= 0 and found.cost < 1.35


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("scara-two-regions", {}),
        ("puma-crossing", {"planner.method": "sequential"}),
        ("puma-crossing", {"arm.0.path.duration": 3}),
        ("puma-crossing", {"plant.stall.left": {"at": 0.3, "duration": 0.2}, "arm.1.base.xyz": [3, 0, 0]}),
        ("puma-interlocked", {"planner.interlocks_per_region": 1, "plant.speed_override.right": 0.6}),
        ("puma-swap", {}),
        ("puma-carry", {"plant.stall.left": {"at": 0.2, "duration": 0.1}, "planner.load_split": "optimal"}),
    ],
)
def test_it_holds_in_the_run(name, changes):
    run = run_scenario(limited(name, 500, **changes))
    assert run.status == "ok" and run.summary.get("lower_bound", 0) <= run.solution.duration
    q = run.log.q if name == "puma-interlocked" else np.hstack([one.position(run.log.t) for one in run.followed])
    assert peaks(q, 1e-3)[2] < TOLERANCE * 500


def test_an_arm_slows_on_its_way_where_that_beats_waiting_at_the_start():
    durations = [
        plan_scenario(limited("scara-two-regions", 5000, **{"planner.method": m})).duration
        for m in ("optimal", "delay")
    ]
    assert durations[0] < 0.9 * durations[1]


def test_only_one_arm_need_have_the_limit():
    cell, task = meeting_cell(2, ["puma560", "ur5"], swap=True)
    cell = Cell([with_jerk(cell.arms[0], 300), cell.arms[1]], cell.obstacles)
    solution = plan(cell, task)
    assert not faults_of(cell, task, solution.plan, 0.02, 0.1)
    assert peaks_of(solution.plan[0])[2] < TOLERANCE * 300 < peaks_of(solution.plan[1])[2]


def test_the_bound_counts_the_limit():
    cell = Cell([load_arm("scara", limits=Limits(torque=1e5, **LIMITS, jerk=40))])
    figures = plan(cell, Task([Job(start=np.zeros(2), goal=np.array([1, 0.2]))])).figures
    assert figures["lower_bound"] == figures["any_path_bound"] == pytest.approx(ruckig_duration(np.ones(1), 2, 8, 40))


@pytest.mark.parametrize("jerk", [100, 5000])
def test_a_stall_anywhere_keeps_every_limit_and_is_prompt(jerk):
    cell = Cell([with_jerk(load_arm("puma560"), jerk)])
    solution = plan(cell, [JointPath.through([[0, 0.3, -2, 0, 0, 0], [1, 0.8, -1, 1, 1, 0], [2, 0, -2, 0, 0, 1]])])
    for at in np.linspace(0.01, 0.6 * solution.duration, 8):
        (run,) = apply_faults(cell.arms, solution.plan, [Fault(stall=Stall(at, 1.0))])
        assert peaks_of(run, 2.5e-4)[2] < TOLERANCE * jerk and not broken_limits(cell, [run], 0.1, 2.5e-4)
        assert np.ptp(run.position(at + np.array([0.7, 1.0])), axis=0).max() == 0
        assert run.position(run.duration) == pytest.approx(solution.plan[0].path(1.0))


@pytest.mark.parametrize("seed", [0, 4, 10])
def test_interlocked_braking(seed):
    cell, task = random_cell([2, 3], seed)
    cell = Cell([with_jerk(arm, 300) for arm in cell.arms])
    solution = plan(cell, task, execution="interlocked")
    assert not faults_of(cell, task, solution.plan, 0.02, 0.1)
    for arm in cell.arms:
        faults = Mismatch(late_start={arm.name: 0.2}, stall={arm.name: Stall(0.8, 1.0)})
        log = simulate(cell, solution.controller, solution.start, mismatch=faults)
        assert log.min_clearance > 0.02 and peaks(log.q, 1e-3)[2] < TOLERANCE * 300
        assert log.q[-1] == pytest.approx(np.concatenate([path(1.0) for path in task.paths]), abs=1e-6)


def replayed(tmp_path, timing, dt, form, jerk):
    samples = timing.sample(dt)
    rows = "".join(f"{t:g},{q[0]:{form}},{q[1]:{form}}\n" for t, q in zip(samples.t, samples.q, strict=True))
    write(tmp_path, "motion.csv", f"t,j1,j2\n{rows}")
    text = 'planner.name = "replay"\narm = [{ name = "a", model = "scara", path.file = "motion.csv" }]'
    return run_scenario(load_scenario(write(tmp_path, "replay.toml", text), {"arm.0.limits.jerk": jerk}))


@pytest.mark.parametrize(
    ("dt", "form"), [(0.001, ".12f"), (0.001, ".6f"), (0.01, ".4f"), (0.04, ".6f"), (0.001, "g"), (1 / 240, "g")]
)
def test_a_replay_fails_for_its_jerk_and_not_for_its_rounding(tmp_path, dt, form):
    waypoints = [[0, 0], [1, 0.5], [0.5, 1]]
    smooth, sharp = (retime(waypoints, **LIMITS, jerk=jerk) for jerk in (40, None))
    assert replayed(tmp_path, smooth, dt, form, 40).status == "ok"
    for timing, limit in ((smooth, 30), (sharp, 40)):
        (failure,) = replayed(tmp_path, timing, dt, form, limit).failures
        assert "is planned to need a jerk of" in failure


def test_a_planner_that_ignores_the_limit_is_failed_or_warned_of():
    assert "is planned to need a jerk" in run_scenario(limited("scara-online-line", 500)).failures[0]
    with pytest.warns(ArmduetWarning, match="corrections do not keep the jerk limits"):
        plan_scenario(limited("puma-safety-filter", 500))


def test_lockstep():
    known = planted_cell(12)
    cell, task = Cell([with_jerk(arm, 400) for arm in known.cell.arms]), Task([Job(one.path) for one in known.plan])
    solution = plan(cell, task, clearance=known.clearance)
    assert known.kind == "lockstep" and not faults_of(cell, task, solution.plan, known.clearance, 0.1)
    assert max(peaks_of(one)[2] for one in solution.plan) < TOLERANCE * 400
