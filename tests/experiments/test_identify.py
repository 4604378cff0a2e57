"""Calibration, from logs of our own plant with noise. The true parameters are known, and the model's are wrong."""

import functools
import json
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pinocchio as pin
import pytest
from scipy.linalg import qr, solve_triangular

from experiments import TorqueLog, identify, load_scenario, read_run, run_scenario
from experiments.benchmarks.peers import robot
from planners import TrackingController
from sim import ArmduetWarning, Cell, InputError, JointPath, Limits, Mass, TimeLaw, Trajectory, load_arm, simulate
from tests.ros_support import joint_states, stamp, write_bag
from tests.support import summary_of, write

COULOMB = [6.0, 9.0, 4.0, 0.8, 0.6, 0.5]
FOREARM = Mass(6.5, (0.01, 0.09, 0.02), (0.12, 0.04, 0.13), (0.004, -0.003, 0.005))
LOAD = Mass(1.5, (0.02, -0.01, 0.05), (0.004, 0.004, 0.003))
WRIST = """format = 1
joint.j5 = { rotor_inertia = 0.17, viscous = 0.4, coulomb = 0.6, offset = 0.5 }
coupled_motor = [{ gears = { j5 = 1, j6 = 1 }, inertia = 0.2, viscous = 0.8, coulomb = 1.0 }]
"""


def true_puma(**keys):
    return load_arm("puma560", coulomb=COULOMB, inertia={"link3": FOREARM}, **keys)


def nominal_puma():
    return load_arm("puma560", rotor_inertia=[0.0] * 6, viscous=[0.0] * 6)


def excite(arm, seconds=12.0, seed=0, still=(), pace=1.0):
    """Sums of sines."""
    rng, t = np.random.default_rng(seed), np.linspace(0, seconds, round(40 * seconds))
    rates = pace * rng.uniform([[0.5], [1.3], [3.0]], [[0.9], [2.0], [4.5]], (3, arm.dof))
    waves = (np.sin(rates * t[:, None, None] + rng.uniform(0, 7, rates.shape)) * [[0.5], [0.22], [0.07]]).sum(axis=1)
    fade = np.sin(np.minimum(np.minimum(t, seconds - t), 1) * np.pi / 2) ** 4
    waves[:, list(still)] = 0
    q = arm.position_range.mean(axis=0) + fade[:, None] * waves * np.minimum(np.ptp(arm.position_range, axis=0) / 2, 1)
    return Trajectory(JointPath.interpolating(t / seconds, q, "spline"), TimeLaw.steady(seconds))


def record(arm, **keys):
    """By torque in the engine. The log has noise, and a random fifth of the engine's steps."""
    cell, motion, rng = Cell([arm]), excite(arm, **keys), np.random.default_rng(0)
    log = simulate(cell, TrackingController(cell, [motion]), motion.position(0.0), settle=0.5)
    rows = np.flatnonzero(rng.random(len(log.t)) < 0.2)
    noise = 0.01 * log.tau.std(axis=0) + 1e-3
    q, tau = (x[rows] + rng.normal(0, size, (len(rows), arm.dof)) for x, size in ((log.q, 1e-5), (log.tau, noise)))
    return TorqueLog(log.t[rows], q, tau)


@functools.cache
def puma_log():
    return record(true_puma())


@functools.cache
def calibrated_puma():
    return identify(nominal_puma(), puma_log())


@functools.cache
def scara_log():
    return record(load_arm("scara", viscous=[2.0, 0.5], coulomb=[1.5, 0.4]), seconds=6.0)


def as_csv(log, joints, torque="tau"):
    header = ",".join(["t", *(f"{kind}_{joint}" for kind in ("q", torque) for joint in joints)])
    return "\n".join([header, *(",".join(map(str, row)) for row in np.column_stack([log.t, log.q, log.tau]))])


def list_parameters(arm):
    bodies = [inertia.toDynamicParameters() for inertia in arm.dynamics.model.inertias[1:]]
    return np.concatenate([*bodies, arm.rotor_inertia, arm.viscous, arm.coulomb])


def assert_recovered(found, true, least_count, **keys):
    """Gautier's base parameters, from Pinocchio's regressor.

    One is identifiable if the noise alone leaves it a standard deviation of under 0.5%, on the motion that was logged.
    """
    model, rows = true.dynamics.model, []
    for q, v, a in zip(*excite(true, **keys).sample(0.005)[2:], strict=True):
        rigid = pin.computeJointTorqueRegressor(model, true.dynamics.data, q, v, a)
        rows.append(np.hstack([rigid, np.diag(a), np.diag(v), np.diag(np.sign(v))]))
    noise = 0.01 * (rows @ list_parameters(true)).std(axis=0) + 1e-3
    _, upper, order = qr(np.vstack(rows / noise[:, None]), mode="economic", pivoting=True)
    rank = np.count_nonzero(np.abs(upper.diagonal()) > 1e-4)
    inverse = solve_triangular(upper[:rank, :rank], np.eye(rank))
    wanted, got = (inverse @ upper[:rank] @ list_parameters(arm)[order] for arm in (true, found))
    shown = np.linalg.norm(inverse, axis=1) < 0.005 * np.abs(wanted)
    assert shown.sum() >= least_count
    assert got[shown] == pytest.approx(wanted[shown], rel=0.02)


def test_identifiable_parameters_are_recovered_within_two_percent():
    assert_recovered(calibrated_puma().arm, true_puma(), least_count=20)
    assert calibrated_puma().error < 0.01 and not calibrated_puma().calibration.coupled_motors


def test_a_robot_whose_masses_are_all_wrong_is_recovered():
    model = load_arm(robot("ur5"))
    links = {name: link.inertia for name, link in model.description.links.items() if link.inertia and link.inertia.mass}
    heavier = {name: Mass(1.3 * one.mass, one.centre + 0.01, one.tensor.diagonal()) for name, one in links.items()}
    true = load_arm(
        robot("ur5"), inertia=heavier, rotor_inertia=[1, 1, 1, 0.2, 0.2, 0.2], viscous=[3.0] * 6, coulomb=COULOMB
    )
    assert_recovered(identify(model, record(true, seed=4)).arm, true, least_count=17, seed=4)


def test_the_result_is_physical_and_what_is_not_excited_stays():
    found, before = calibrated_puma(), nominal_puma().description.links["link1"].inertia
    for inertia in found.calibration.links.values():
        small, middle, large = np.linalg.eigvalsh(inertia.tensor)
        assert inertia.mass > 0 and small > 0 and small + middle > large
    assert min(min(joint[:3]) for joint in found.calibration.joints.values()) >= 0
    assert "link1.mass" in found.unexcited and "j1.viscous" not in found.unexcited
    assert found.calibration.links["link1"].mass == pytest.approx(before.mass, rel=0.02)


def test_a_payload_is_weighed_and_its_file_gives_the_loaded_arm(tmp_path):
    true = true_puma(tool_load=LOAD)
    found = identify(calibrated_puma().arm, record(true, seconds=6.0, seed=2), payload=True)
    assert found.calibration.payload.mass == pytest.approx(LOAD.mass, rel=0.02)
    found.save(tmp_path / "loaded.toml")
    assert_recovered(load_arm("puma560", calibration=tmp_path / "loaded.toml"), true, 12, seconds=6.0, seed=2)


def test_a_coupled_wrist_and_an_offset_are_found(tmp_path):
    true = load_arm("puma560", calibration=write(tmp_path, "wrist.toml", WRIST))
    found = identify(nominal_puma(), record(true, seed=3)).calibration
    (motor,) = found.coupled_motors
    assert motor.gears == {"j5": 1, "j6": 1} and motor[1:] == pytest.approx((0.2, 0.8, 1.0), rel=0.02)
    assert found.joints["j5"].offset == pytest.approx(0.5, rel=0.02)


@pytest.mark.parametrize(
    "changes", [{}, {"sim.engine": "mujoco"}, {"planner.execution": "interlocked", "arm.left.limits.jerk": 1000.0}]
)
def test_planner_and_plant_both_use_a_calibration(tmp_path, changes):
    file = write(tmp_path, "wrist.toml", WRIST)
    run = run_scenario(load_scenario("puma-crossing", {"arm.left.calibration": str(file), **changes}))
    assert run.goal_reached and not run.log.contacts and run.summary["arms"]["left"]["max_tracking_error"] < 1e-3
    q, v, a = np.zeros(6), np.array([0, 0, 0, 0, 0, 2.0]), np.array([0, 0, 0, 0, 0, 3.0])
    fitted, plain = (arm.inverse_dynamics(q, v, a)[4] for arm in (run.scenario.cell.arms[0], load_arm("puma560")))
    assert fitted - plain == pytest.approx(0.5 + 0.2 * 3 + 0.8 * 2 + 1.0)


def test_a_coupled_wrist_comes_to_rest(tmp_path):
    keys = {"arm.left.calibration": str(write(tmp_path, "wrist.toml", WRIST)), "sim.settle": 0.5}
    log = run_scenario(load_scenario("puma-crossing", keys)).log
    assert np.abs(log.v[-100:]).max() < 1e-3


def test_dry_friction_does_not_chatter_where_the_rotor_outweighs_the_link():
    arm = true_puma()
    cell, motion = Cell([arm]), excite(arm, seconds=4.0)
    log = simulate(cell, TrackingController(cell, [motion]), motion.position(0.0))
    assert np.abs(log.v - motion.at(log.t - 0.0005).v).max() < 1e-3


def test_a_run_keeps_its_calibration_when_the_file_is_gone(armduet):
    file = write(".", "wrist.toml", WRIST)
    assert armduet("run", "puma-crossing", "--set", "arm.left.calibration=wrist.toml", "--out", "run").returncode == 0
    file.unlink()
    assert len(read_run("run").scenario.cell.arms[0].description.coupled_motors) == 1
    assert armduet("run", "run/models/scenario.toml", "--out", "again").returncode == 0
    assert summary_of("again")["duration"] == summary_of("run")["duration"]


def swap(values, first, second):
    order = np.arange(values.shape[1])
    order[[first, second]] = second, first
    return values[:, order]


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda log: {"q": np.degrees(log.q)}, "--unit deg"),
        (lambda log: {"t": log.t / 1000}, "times are in seconds"),
        (lambda log: {"t": log.t * 1000}, "times are in seconds"),
        (lambda log: {"tau": log.tau * 1000}, "in N·m at the joints"),
        (lambda log: {"tau": log.tau / 60}, "--torque-constants"),
        (lambda log: {"tau": -log.tau}, "all its torques have the opposite sign"),
        (lambda log: {"tau": log.tau * [1, 1, 1, -1, 1, 1]}, "joint 'j4'.* opposite sign"),
        (lambda log: {"tau": swap(log.tau, 3, 5)}, "'j4' and 'j6' are swapped"),
        (lambda log: {"q": swap(log.q, 0, 2), "tau": swap(log.tau, 0, 2)}, "'j1' and 'j3' are swapped"),
        (lambda log: {"q": log.q * [1, -1, 1, 1, 1, 1], "tau": log.tau * [1, -1, 1, 1, 1, 1]}, "'j2' counts the other"),
        (lambda log: {"tau": log.tau * [1, 1, 1, 1, 1, 0]}, "'j6' moves, but its torque is always 0"),
        (lambda log: {"q": 0 * log.q}, "nothing to fit"),
    ],
)
def test_a_wrong_unit_sign_or_order_is_named(spoil, words):
    with pytest.raises(InputError, match=words):
        identify(nominal_puma(), replace(puma_log(), **spoil(puma_log())))


@pytest.mark.parametrize(
    ("keys", "words"), [({"still": [1]}, "too poor to trust for j2"), ({"pace": 0.15}, "too slow to trust")]
)
def test_a_poor_log_gives_a_warning(keys, words):
    arm = load_arm("scara", viscous=[2.0, 0.5], limits=Limits(velocity=12.0))
    with pytest.warns(ArmduetWarning) as caught:
        identify(arm, record(arm, seconds=5.0, **keys))
    assert any(words in str(one.message) for one in caught)


def write_recording(kind, log):
    rows = np.column_stack([log.t, log.q]).tolist()
    states = [
        (t, message | {"effort": tau})
        for (t, message), tau in zip(joint_states(rows, ["j1", "j2"]), log.tau.tolist(), strict=True)
    ]
    if kind == "bag":
        write_bag(Path("bag"), {"/joint_states": ("sensor_msgs/msg/JointState", states)})
        return ["bag"]
    if kind == "echo":
        return [write(".", "log.yaml", "".join(f"{json.dumps(message)}\n---\n" for _, message in states))]
    if kind == "controller":
        messages = [
            {"header": {"stamp": stamp(t)}, "joint_names": one["name"], "reference": {"positions": [0, 0]}}
            | {"feedback": {"positions": one["position"], "effort": one["effort"]}}
            for t, one in states
        ]
        return [write(".", "log.json", json.dumps(messages))]
    if kind == "degrees":
        return [write(".", "log.csv", as_csv(replace(log, q=np.degrees(log.q)), ["j1", "j2"])), "--unit", "deg"]
    header = {
        "currents": "t,q_j1,q_j2,current_j1,current_j2",
        "rtde": "timestamp,actual_q_0,actual_q_1,actual_current_0,actual_current_1",
        "plotjuggler": "__time,/js/j1/position,/js/j2/position,/js/j1/effort,/js/j2/effort",
    }[kind]
    table = as_csv(replace(log, tau=log.tau / [8, 2]), ["j1", "j2"]).partition("\n")[2]
    return [write(".", "log.csv", f"{header}\n{table}"), "--torque-constants", "8,2"]


@pytest.mark.parametrize("kind", ["bag", "echo", "controller", "degrees", "currents", "rtde", "plotjuggler"])
def test_every_kind_of_recording_gives_the_same_fit(armduet, kind):
    result = armduet("identify", "scara", *write_recording(kind, scara_log()), "--out", "fit.toml")
    assert result.returncode == 0, result.stderr
    joints = tomllib.loads(Path("fit.toml").read_text())["joint"]
    found = [joints[name][key] for key in ("viscous", "coulomb") for name in ("j1", "j2")]
    assert found == pytest.approx([2.0, 0.5, 1.5, 0.4], rel=0.02)
    assert Path("fit.png").exists() and "torque_margin" in result.stdout


def test_currents_need_their_constants_and_nothing_is_written(armduet):
    file = write(".", "log.csv", as_csv(scara_log(), ["j1", "j2"], torque="current"))
    result = armduet("identify", "scara", file, "--out", "fit.toml")
    assert result.returncode == 2 and "--torque-constants" in result.stderr
    assert list(Path().iterdir()) == [file]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("joint.j1.viscous = 1", "format = 1"),
        ("format = 1\njoint.elbow.viscous = 1", "another robot"),
        ("format = 1\njoint.j1.coulomb = -1", "must not be negative"),
        ("format = 1\nlink.link1 = { mass = 1, moments = [1, 1] }", "link.link1"),
    ],
)
def test_a_bad_calibration_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        load_arm("puma560", calibration=write(tmp_path, "bad.toml", text))


def test_a_wrong_zero_gives_a_warning():
    with pytest.warns(ArmduetWarning, match="joints' zeros"):
        identify(nominal_puma(), replace(puma_log(), q=puma_log().q + np.array([0, np.pi / 4, 0, 0, 0, 0])))


def test_a_log_with_nothing_to_hold_out_is_refused():
    log = scara_log()
    rows = (log.t > 2) & (log.t < 3.2)
    with pytest.raises(InputError, match="too little motion"):
        identify(load_arm("scara"), TorqueLog(log.t[rows], log.q[rows], log.tau[rows]), cutoff=4.0)
