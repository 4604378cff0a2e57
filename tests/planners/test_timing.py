import itertools

import numpy as np
import pytest

from experiments.benchmarks.measure import differences, random_waypoints, share_of
from experiments.benchmarks.peers import PeerArm, robot, toppra_trajectory
from experiments.benchmarks.timing import converged_duration, frictionless, random_paths
from planners import retime
from sim import ArmduetWarning, InfeasibleError, InputError, JointPath, Limits, Mass, load_arm
from sim.motion.smoothing import smoothed_path
from tests.support import model_file, write

PENDULUM = """<robot name="pendulum"><link name="wall"/>
  <link name="bob"><inertial><origin xyz="0 0 -1"/><mass value="1"/>
    <inertia ixx="0" iyy="0" izz="0" ixy="0" ixz="0" iyz="0"/></inertial></link>
  <joint name="swing" type="revolute"><parent link="wall"/><child link="bob"/><axis xyz="0 1 0"/>
    <limit lower="-9" upper="9" effort="9" velocity="100"/></joint></robot>"""


def trapezoid(distance, speed, acceleration):
    if distance * acceleration < speed**2:
        return 2 * np.sqrt(distance / acceleration)
    return distance / speed + speed / acceleration


def assert_within(timing, velocity, acceleration):
    _, v, a = differences(timing.position, timing.duration, 5000)
    assert np.abs(v / velocity).max() < 1.001
    assert np.abs(a / acceleration).max() < 1.001


def assert_fastest(timing, expected):
    assert expected <= timing.duration < 1.002 * expected


@pytest.mark.parametrize("distance", [1e-7, 1e-3, 1, 1e4])
@pytest.mark.parametrize("direction", [[1], [0.5, 0, -1]])
def test_a_straight_move_of_any_size(distance, direction):
    timing = retime(np.outer([0, 0.1, 1], direction) * distance, velocity=2, acceleration=3)
    assert_fastest(timing, trapezoid(distance, 2, 3))
    assert_within(timing, 2, 3)
    assert timing.sample(timing.duration / 999).v[:, 0].min() >= 0


@pytest.mark.parametrize("size", [1e-7, 1, 100])
@pytest.mark.parametrize("shape", ["spline", "linear"])
def test_reversals_and_cusps(size, shape):
    timing = retime(np.outer([0, 1, 0.3, 2, -1], [1, -0.5]) * size, velocity=2, acceleration=3, shape=shape)
    q = timing.path(np.linspace(0, 1, 200_001))[:, 0]
    turns = q[np.flatnonzero(np.diff(np.sign(np.diff(q)), prepend=9, append=9))]
    assert_fastest(timing, 0.99999 * sum(trapezoid(abs(leg), 2, 3) for leg in np.diff(turns)))
    assert_within(timing, 2, 3)


def test_a_corner_is_a_stop_and_not_a_jump():
    timing = retime([[0, 0], [1, 0], [1, 1]], velocity=1, acceleration=2, shape="linear")
    assert_fastest(timing, 2 * trapezoid(1, 1, 2))
    assert_within(timing, 1, 2)


@pytest.mark.parametrize("nudge", [0, 1e-15, 1e-10, 1e-7, 1e-4])
@pytest.mark.parametrize("place", [0, 1, 3])
def test_repeated_and_nearly_repeated_waypoints(nudge, place):
    clean = np.array([[0, 0], [1, 0.2], [1.5, 1], [0.5, 2]])
    timing = retime(np.insert(clean, place, clean[place] + [nudge, -nudge], axis=0), velocity=1, acceleration=2)
    assert_within(timing, 1, 2)
    if nudge < 1e-9:
        assert timing.duration == pytest.approx(retime(clean, velocity=1, acceleration=2).duration)


@pytest.mark.parametrize("waypoints", [[[1, 2]], [[1, 2]] * 3])
def test_no_move_at_all(waypoints):
    samples = retime(waypoints, load_arm("scara")).sample()
    assert (samples.t.tolist(), samples.q.tolist(), samples.v.any(), samples.a.any()) == ([0], [[1, 2]], False, False)


def test_asymmetric_bounds():
    forth, back = (retime([[0], [end]], velocity=[[-1, 2]], acceleration=[[-4, 1]]) for end in (10, -10))
    assert_fastest(forth, 10 / 2 + 2 / 2 + 2 / 8)
    assert_fastest(back, 10 / 1 + 1 / 2 + 1 / 8)


def test_start_and_end_speeds():
    timing = retime([[0, 0], [3, 4]], velocity=[3, 1.6], acceleration=[3, 0.8], start_speed=1, end_speed=2)
    assert_fastest(timing, 1 + (5 - 1.5) / 2)
    assert np.allclose(timing.sample().v[[0, -1]], [[0.6, 0.8], [1.2, 1.6]], rtol=1e-3)
    for end in ("start", "end"):
        with pytest.raises(InfeasibleError, match=f"the {end} speed can be at most 1.41"):
            retime([[0], [1]], acceleration=1, **{f"{end}_speed": 2})


def test_random_paths_hold_their_limits_and_match_toppra():
    for name, excess, ratio in random_paths(12):
        assert excess < 1e-3, name
        assert ratio == pytest.approx(1, abs=0.005), name


@pytest.mark.parametrize("seed", range(4))
def test_kinematic_limits_match_toppra(seed):
    waypoints, bounds = np.random.default_rng(seed).normal(size=(6, 3)), np.array([[-1.0] * 3, [1.0] * 3])
    timing = retime(waypoints, velocity=1, acceleration=2)
    assert timing.duration == pytest.approx(toppra_trajectory(waypoints, bounds, 4000, 2 * bounds).duration, rel=0.005)
    assert_within(timing, 1, 2)


def test_points_of_zero_inertia():
    """With no speed limit to hide behind, the profile has to touch the limit curve where a joint's a(s) vanishes."""
    arm = load_arm("scara", limits=Limits(velocity=1e3))
    waypoints = np.array([[0, 1], [1, 2], [0, 2.5], [-1, 1], [0.5, -1]])
    timing = retime(waypoints, arm)
    inertia = timing.profile.constraints.terms(np.linspace(0, 1, 200))[0, :, :2]
    assert np.abs(np.diff(np.sign(inertia), axis=0)).sum() >= 8
    assert timing.duration == pytest.approx(converged_duration(arm, waypoints), rel=0.002)
    assert (
        share_of(PeerArm(arm).torques(*differences(timing.position, timing.duration, 5000)), arm.limits.torque) < 1.001
    )


@pytest.mark.parametrize(("viscous", "coulomb", "no_load"), [(6, 0, np.inf), (0, 3, np.inf), (2, 1, 4)])
def test_friction_and_a_falling_torque_limit_against_integration(viscous, coulomb, no_load, tmp_path):
    """A unit inertia: integrate full drive forwards and full braking backwards, and take the slower at each point."""
    limits = Limits(no_load_speed=no_load)
    urdf = write(tmp_path, "wheel.urdf", PENDULUM.replace('"0 0 -1"', '"1 0 0"').replace('"0 1 0"', '"0 0 1"'))
    timing = retime([[0], [2]], load_arm(urdf, viscous=[viscous], coulomb=[coulomb], limits=limits))
    steps, speeds = 20_000, []
    for sign in (-1, 1):
        v = [0.0]
        for _ in range(steps):
            v.append(np.sqrt(v[-1] ** 2 + 4 / steps * (9 * (1 - v[-1] / no_load) + sign * (viscous * v[-1] + coulomb))))
        speeds.append(np.array(v)[::-sign])
    profile = np.minimum(*speeds)
    assert timing.duration == pytest.approx(np.sum(4 / steps / (profile[1:] + profile[:-1])), rel=0.002)


@pytest.mark.parametrize("name", ["puma560", "gantry"])
def test_every_kind_of_limit_at_once(name, tmp_path):
    plain = load_arm(model_file(name, tmp_path))
    torque, speed = plain.limits.torque[1], plain.limits.velocity[1]
    torque = torque * (0.4 if name == "gantry" else 1)  # its motors are too strong ever to bind
    limits = Limits(np.outer(torque, [-0.8, 1]), None, 25, 1.5 * speed, 0.3 * speed, tool_speed=0.8)
    arm = load_arm(model_file(name, tmp_path), limits=limits, coulomb=0.05 * torque, tool_load=Mass(1.5))
    timing = retime(random_waypoints(arm, np.random.default_rng(3), 4), arm)
    q, v, a = differences(timing.position, timing.duration, 20_000)
    weight = load_arm(model_file(name, tmp_path), tool_load=Mass(1.5))
    tau = np.array([weight.inverse_dynamics(*row) for row in zip(q, v, a, strict=True)]) + arm.coulomb * np.sign(v)
    available = np.where(tau < 0, 0.8, 1) * torque * np.minimum(1, (1.5 - np.abs(v) / speed) / 1.2)
    sliding = (np.abs(v) > 0.05).all(axis=1)  # differences blur the jump in friction at a reversal
    assert 0.99 < np.abs(tau / available)[sliding].max() < 1.001
    assert np.abs(a).max() < 25 * 1.001
    tips = np.array([PeerArm(plain).link_pose(row, arm.tool)[:3, 3] for row in q[::10]])
    assert np.linalg.norm(np.diff(tips, axis=0), axis=1).max() / (timing.duration / 2000) == pytest.approx(
        0.8, rel=1e-3
    )


def test_a_swing_through_a_pose_too_heavy_to_hold(tmp_path):
    arm = load_arm(write(tmp_path, "pendulum.urdf", PENDULUM))
    with pytest.warns(ArmduetWarning, match="swing through.*9.81"):
        timing = retime([[0], [np.pi]], arm)
    assert timing.duration == pytest.approx(converged_duration(arm, np.array([[0], [np.pi]])), rel=0.003)


def test_a_noisy_recording_with_and_without_smoothing():
    arm, t = frictionless("ur5"), np.linspace(0, 1, 600)
    clean = np.sin(np.outer(np.clip(1.3 * t - 0.15, 0, 1) ** 2, np.linspace(1, 3, 6)))  # it dwells at both ends
    noisy = clean + np.random.default_rng(0).uniform(-1e-3, 1e-3, clean.shape)
    rough, smooth = retime(noisy, velocity=2, acceleration=5), retime(noisy, arm, smooth=3e-3)
    assert_within(rough, 2, 5)
    assert np.abs(smooth.path(smooth.path.waypoints) - noisy).max() <= 3e-3
    assert np.allclose(smooth.path([0, 1]), noisy[[0, -1]], atol=1e-14)
    assert smooth.duration < 1.25 * retime(clean, arm).duration


def test_smoothing_below_the_noise_still_keeps_its_tolerance():
    noisy = np.random.default_rng(1).normal(size=(50, 2))
    path = smoothed_path(noisy, 1e-12)
    assert np.abs(path(path.waypoints) - noisy).max() <= 1e-12


def test_the_phase_plane_of_a_trapezoid():
    plane = retime([[0, 0], [4, 1]], velocity=[2, 9], acceleration=[9, 0.5]).phase_plane
    assert [(arc.mode, arc.kind, arc.subject) for arc in plane.arcs] == [
        ("accelerate", "acceleration", "joint '2'"),
        ("ride", "speed", "joint '1'"),
        ("brake", "acceleration", "joint '2'"),
    ]
    assert np.allclose(plane.switches, [0.25, 0.75], atol=0.007)
    assert np.allclose(plane.limit, 0.5)


@pytest.mark.parametrize("acceleration", [0.53, 0.77, 1.9, 11.0])
def test_switches_sit_on_the_corners_of_a_trapezoid(acceleration):
    plane = retime([[0], [1]], velocity=0.5, acceleration=acceleration).phase_plane
    assert np.interp(plane.switches, plane.s, plane.speed) == pytest.approx([plane.speed.max()] * 2)


def test_the_profile_stays_under_the_limit_curve_and_touches_it():
    arm = load_arm(robot("panda"))
    plane = retime(random_waypoints(arm, np.random.default_rng(2), 5), arm).phase_plane
    assert np.max(np.interp(plane.limit_s, plane.s, plane.speed) / plane.limit) == pytest.approx(1, abs=1e-3)
    assert all(before.end == after.start for before, after in itertools.pairwise(plane.arcs))


@pytest.mark.parametrize(
    ("waypoints", "keys", "words"),
    [
        ([[0], [1]], {"velocity": 1}, "needs an acceleration limit"),
        ([[0], [np.nan]], {"acceleration": 1}, r"entry \[1, 0\] is nan"),
        ([[0, 0], [1]], {"acceleration": 1}, "rows of equal length"),
        ([[0, 0], [1, 1]], {"acceleration": [1, 0]}, "acceleration limit of joint '2'"),
        ([[0, 0], [1, 1]], {"acceleration": [1, 2, 3]}, "3 entries, but there are 2 joints"),
        (JointPath.through([[0], [1]]), {"acceleration": 1, "smooth": 0.1}, "ready path"),
    ],
)
def test_bad_input_is_named(waypoints, keys, words):
    with pytest.raises(InputError, match=words):
        retime(waypoints, **keys)


@pytest.mark.parametrize("seed", range(8))
def test_friction_just_after_a_corner_stays_within_the_limits(seed, tmp_path):
    """Viscous friction grows as the root of s from rest, which a check at even steps of s misses by up to 0.12%."""
    arm = load_arm(model_file("gantry", tmp_path), coulomb=[1, 3, 0.2], viscous=[0.5, 2, 0.05])
    corners = [[-2, 0.2175, -1.1222], [0.4011, 0.2501, -0.4075], [-0.0205, 0.0229, -0.5226], [2, 0.1136, 0.7052]]
    waypoints = np.random.default_rng(seed).normal(corners, 0.002 * seed)
    timing = retime(waypoints, arm, shape="linear", torque_margin=0.1)
    at_rest = timing.law.t[timing.law.speed == 0]
    motion = timing.at((at_rest[:, None] + np.linspace(-0.02, 0.02, 200)).ravel().clip(1e-6, timing.duration - 1e-6))
    assert share_of(PeerArm(arm).torques(motion.q, motion.v, motion.a), 0.9 * arm.limits.torque) <= 1
