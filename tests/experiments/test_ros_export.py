"""The quintics that a trajectory controller draws through exported points, by scipy, against the limits."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import BPoly

from experiments.benchmarks.peers import robot
from sim import load_arm
from tests.support import UR5_LEFT, write

WAYPOINTS = "j1,j2\n0,0\n1,0.5\n1.2,-0.4\n2,0\n"


def draw(file, probes=21):
    """Return q, v, a and jerk between the points."""
    points = json.loads(Path(file).read_text())["points"]
    t = np.array([point["time_from_start"]["sec"] + 1e-9 * point["time_from_start"]["nanosec"] for point in points])
    states = [[point[field] for field in ("positions", "velocities", "accelerations")] for point in points]
    assert not any(points[-1]["velocities"]) or np.abs(points[-1]["velocities"]).max() < 1e-12
    curve = BPoly.from_derivatives(t, states)
    between = (t[:-1, None] + np.diff(t)[:, None] * np.linspace(0, 1 - 1e-6, probes)).ravel()
    return [curve(between, order) for order in range(4)]


@pytest.mark.parametrize(
    ("dt", "jerk", "shape"),
    [
        (0.001, None, "spline"),
        (0.1, None, "spline"),
        (0.01, None, "linear"),
        (0.004, 60, "spline"),
        (0.05, 60, "linear"),
    ],
)
def test_retime_keeps_its_limits_between_the_points(dt, jerk, shape, armduet):
    flags = ["--velocity", 2, "--acceleration", 8, "--dt", dt, "--shape", shape, *(["--jerk", jerk] if jerk else [])]
    result = armduet("retime", write(".", "w.csv", WAYPOINTS), *flags, "--out", "t.json")
    q, *rates = draw("t.json")
    assert "warning" not in result.stderr and np.allclose(q[[0, -1]], [[0, 0], [2, 0]])
    for rate, limit in zip(rates, (2, 8, jerk or np.inf), strict=True):
        assert np.abs(rate).max() <= 1.02 * limit


def test_torque_limits_are_kept_too(armduet):
    arm = load_arm(robot("ur5"))
    np.savetxt("w.csv", UR5_LEFT, delimiter=",", header=",".join(arm.joints), comments="")
    armduet("retime", "w.csv", "--model", robot("ur5"), "--dt", 0.01, "--out", "t.json")
    torques = [arm.inverse_dynamics(*row) for row in zip(*draw("t.json")[:3], strict=True)]
    assert 0.99 < np.abs(torques / arm.limits.torque[1]).max() <= 1.02


def test_a_plan_with_waits_keeps_its_limits(armduet):
    keys = [f"--set=arm.{name}.limits.acceleration=1" for name in ("left", "right")]
    result = armduet("plan", "scara-crossing", *keys, "--dt", 0.02, "--ros", "json", "--no-effort", "--out", "out")
    assert "quintics" not in result.stderr
    assert max(np.abs(draw(f"out/plan/{name}.json")[2]).max() for name in ("left", "right")) <= 1.02


def test_an_excess_that_cannot_be_removed_is_stated(armduet):
    """The cubic from rest to rest begins at 6·Δq/T²."""
    arm = 'name = "a"\nmodel = "scara"\nlimits.acceleration = 1\npath = { joints = [[0, 0], [1, 0]], times = [0, 2] }'
    result = armduet("plan", write(".", "c.toml", f'planner.name = "replay"\n[[arm]]\n{arm}'), "--ros", "json")
    assert "reach 1.5 times its acceleration limit" in result.stderr
