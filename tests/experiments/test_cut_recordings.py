"""Recordings that begin or end in motion, or whose stamps jitter. The true motion is known in closed form."""

import re

import numpy as np
import pytest

from experiments import load_scenario, run_scenario
from experiments.run.running import plan_scenario
from sim import ArmduetWarning
from sim.motion.end_speeds import find_moving_ends
from tests.support import write

pytestmark = pytest.mark.filterwarnings("ignore::sim.ArmduetWarning")
LIMITS = "limits = { acceleration = 1.5, jerk = 8 }"
"""The motion's own peaks are 10/√3/4 = 1.44 rad/s² and 60/8 = 7.5 rad/s³."""


def minimum_jerk(t):
    u = np.clip(t / 2, 0, 1)[:, None]
    return (10 * u**3 - 15 * u**4 + 6 * u**5) * [1, 0.4]


def load(folder, t, q, keys=LIMITS):
    np.savetxt(folder / "log.csv", np.column_stack([t, q]), "%.9f", ",", header="t,j1,j2", comments="")
    text = f'planner.name = "replay"\n[[arm]]\nname = "a"\nmodel = "scara"\npath.file = "log.csv"\n{keys}'
    return load_scenario(write(folder, "cell.toml", text))


@pytest.mark.parametrize("period", [0.002, 0.05])
@pytest.mark.parametrize(("first", "last", "words"), [(0, 1, "ends"), (0.3, 2.2, "starts"), (0.7, 1.9, "starts")])
def test_a_cut_is_not_judged(first, last, words, period, tmp_path):
    t = np.arange(first, last, period)
    with pytest.warns(ArmduetWarning, match=f"{words} in motion.*assumed"):
        run = plan_scenario(load(tmp_path, t, minimum_jerk(t)))
    assert (run.status, run.doubts) == ("ok", [])
    assert plan_scenario(load(tmp_path, t, minimum_jerk(t), f"{LIMITS}\npath.recorded = false")).status == "missed"
    assert plan_scenario(load(tmp_path, t, minimum_jerk(t), "limits.acceleration = 1.2")).status == "missed"


def test_catching_up_and_braking_in_the_engine_do_not_fail_it(tmp_path):
    t = np.arange(0.2, 1.8, 0.01)
    q = np.outer(1.2 * (t - 1), [1, 0])
    keys = "limits.velocity = 1.5\n[expect]\nmax_torque_ratio = 0.5\nmax_tracking_error = 0.002"
    run = run_scenario(load(tmp_path, t, q, keys))
    assert run.failures == []
    assert load_scenario(write(tmp_path, "saved.toml", run.scenario.to_toml())).task.jobs[0].trajectory.ends_in_motion


def test_a_noisy_cut_recording_can_be_smoothed(tmp_path):
    t = np.arange(0.6, 1.4, 0.004)
    q = minimum_jerk(t) + np.random.default_rng(0).uniform(-2e-4, 2e-4, (len(t), 2))
    assert plan_scenario(load(tmp_path, t, q, "limits.acceleration = 2\npath.smooth = 0.001")).status == "ok"


def test_a_recording_at_rest_is_not_taken_for_a_cut():
    random = np.random.default_rng(0)
    for _ in range(100):
        t = np.arange(-random.uniform(0, 0.2), 2.05 + random.uniform(0, 0.2), random.choice([0.002, 0.01, 0.05]))
        noise = random.choice([0, 1e-5]) * random.normal(size=(len(t), 2))
        assert find_moving_ends(t, minimum_jerk(t) + noise) == (False, False)


@pytest.mark.parametrize(("jitter", "kept"), [(3e-4, 1.0), (3e-3, 1.0), (5e-4, 0.95)])
def test_jitter_is_blamed_on_the_clock_and_the_advice_works(jitter, kept, tmp_path):
    random = np.random.default_rng(0)
    t = np.arange(0, 2.2, 0.008)
    t = t[random.random(len(t)) < kept]
    stamps = 1 + t + random.uniform(-jitter, jitter, len(t))
    failure = plan_scenario(load(tmp_path, stamps, minimum_jerk(t), "limits.acceleration = 3")).failures[-1]
    assert "clock is the cause" in failure and "period of 8 ms" in failure
    advice = re.search(r"path.smooth = [\d.e-]+\d", failure)[0]
    assert plan_scenario(load(tmp_path, stamps, minimum_jerk(t), f"limits.acceleration = 3\n{advice}")).status == "ok"


def test_true_uneven_stamps_are_not_blamed(tmp_path):
    t = np.cumsum(np.random.default_rng(0).uniform(0.006, 0.01, 280))
    assert "clock" not in plan_scenario(load(tmp_path, t, minimum_jerk(t), "limits.acceleration = 1")).failures[0]
