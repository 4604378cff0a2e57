"""``target_time``, ``gentle`` and RMS ratings: against closed forms, a convex program, and the engine's log."""

import re

import numpy as np
import pytest
from scipy.optimize import brentq

from experiments import load_scenario, run_scenario
from experiments.benchmarks.heat import compare_with_convex_program, compute_heat
from experiments.benchmarks.programs import random_program
from planners import plan
from sim import Cell, InfeasibleError, JointPath, Limits, load_arm
from tests.support import assert_plan_is_safe, bar_xml, write

INERTIA, TORQUE = 0.03 + 2 * 0.2**2, 5.0
SWING = [JointPath.through([[-1.0], [1.0]])]
NO_CEILINGS = {"expect": {}}


def bar(folder, **limits):
    return Cell([load_arm(write(folder, "bar.urdf", bar_xml()), limits=Limits(torque=TORQUE, velocity=99, **limits))])


def run(name, **keys):
    return run_scenario(load_scenario(name, NO_CEILINGS | {key.replace("__", "."): keys[key] for key in keys}))


def list_shares(run):
    arms = run.scenario.cell.arms
    return np.hstack(
        [list(run.summary["arms"][arm.name]["rms_torques"].values()) / arm.limits.torque[1] for arm in arms]
    )


@pytest.mark.parametrize("seconds", [0.6, 1.0, 20.0])
def test_one_inertia_matches_the_closed_form(tmp_path, seconds):
    """The least ∫ τ² dt over a distance d is 12·I²·d² / T³, with a torque that falls in a straight line."""
    cell = bar(tmp_path)
    (found,) = plan(cell, SWING, target_time=seconds, torque_margin=0).plan
    assert found.duration == pytest.approx(seconds, abs=1e-9)
    least = 12 * (INERTIA * 2 / TORQUE) ** 2 / seconds**3
    assert compute_heat(cell.arms[0], found, seconds) == pytest.approx(least, rel=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_one_path_matches_a_dense_convex_program(seed):
    assert compare_with_convex_program(seed, count=500)[0] == pytest.approx(1, abs=0.02)


def test_a_rating_gives_the_closed_forms_time(tmp_path):
    """The same motion has an RMS torque of √12·I·d / T²."""
    found = plan(bar(tmp_path, rms_torque=1.0), SWING, torque_margin=0)
    assert found.duration == pytest.approx(np.sqrt(np.sqrt(12) * INERTIA * 2), rel=0.005)


def test_the_figures_of_a_run_match_the_closed_form(tmp_path):
    write(tmp_path, "bar.urdf", bar_xml())
    arm = 'name = "a", model = "bar.urdf", path.joints = [[-1], [1]], limits.velocity = 99'
    scenario = write(tmp_path, "s.toml", f'arm = [{{ {arm} }}]\nplanner = {{ name = "coordinate", target_time = 2.0 }}')
    figures = run_scenario(load_scenario(scenario)).summary["arms"]["a"]
    assert figures["rms_torques"]["j"] == pytest.approx(np.sqrt(12) * INERTIA / 2, rel=0.01)
    assert figures["energy"] == pytest.approx(INERTIA * 1.5**2 / 2, rel=0.01)
    assert figures["peak_power"] == pytest.approx(INERTIA * np.sqrt(3), rel=0.02)


@pytest.mark.parametrize("rating", [None, 1.0])
def test_a_time_that_is_too_short_is_refused_with_one_that_works(tmp_path, rating):
    cell = bar(tmp_path, rms_torque=rating)
    with pytest.raises(InfeasibleError, match="too short") as refusal:
        plan(cell, SWING, target_time=0.3)
    shortest = float(re.search(r"([\d.]+) s$", str(refusal.value))[1])
    assert shortest == pytest.approx(plan(cell, SWING).duration, abs=1e-4)
    assert plan(cell, SWING, target_time=shortest).duration == pytest.approx(shortest, abs=1e-4)


@pytest.mark.parametrize(
    "keys",
    [{}, {"arm__left__limits__jerk": 300.0}, {"planner__execution": "interlocked"}, {"sim__engine": "mujoco"}],
    ids=["timed", "jerk", "interlocked", "mujoco"],
)
def test_arms_that_share_a_space_run_cooler_than_if_slowed_evenly(keys):
    found = run("scara-two-regions", planner__target_time=2.4, **keys)
    assert found.success and found.duration == pytest.approx(2.4, rel=0.005) and found.duration <= 2.4 + 1e-9
    assert_plan_is_safe(found.scenario.cell, found.solution.plan, found.scenario.options.clearance, 0)
    fastest = run("scara-two-regions", **keys)  # with no gravity or friction, even slowing scales torque as 1/T²
    assert (
        np.linalg.norm(list_shares(found)) < 0.9 * np.linalg.norm(list_shares(fastest)) * (fastest.duration / 2.4) ** 2
    )


def test_gentle_is_no_rougher_than_the_default():
    logs = [run("puma-crossing", planner__gentle=gentle).log for gentle in (False, True)]
    plain, gentle = (np.abs(np.diff(log.tau[:, [0, 6]] / 97.6, axis=0)) for log in logs)
    assert (gentle > 0.2).sum() < (plain > 0.2).sum() and gentle.sum() < plain.sum()


def test_a_repeating_program_with_parts_has_the_cycle_time_as_run():
    keys = {"planner__execution": "timed", "planner__target_time": 5.5, "program__cycles": 2, "sim__dt": 0.004}
    found = run("puma-pick-and-place", **keys)
    assert found.success and found.log.min_clearance >= found.scenario.options.clearance
    assert found.summary["cycle_time"] == pytest.approx(5.5) == found.summary["cycle_time_as_run"]


def test_the_dwells_of_a_program_keep_their_times():
    cell, task = random_program(2, 0, whole=False)
    fastest = plan(cell, task)
    cool = plan(cell, task, target_time=1.3 * fastest.duration)
    assert cool.duration == pytest.approx(1.3 * fastest.duration)
    for fast, slow in zip(fastest.plan, cool.plan, strict=True):
        legs = zip(slow.path.routine.legs, slow.law.laws[:-1], strict=False)
        dwells = [(law.duration, leg.duration) for leg, law in legs if not leg.path.moves and leg.duration]
        assert dwells and all(taken == pytest.approx(asked) for taken, asked in dwells)
        assert slow.duration > fast.duration


@pytest.mark.parametrize("execution", ["timed", "interlocked"])
def test_a_rating_is_kept_over_the_steady_cycle(tmp_path, execution):
    """A cycle with a dwell of 0.3 s has two swings of T each, and an RMS of √(24·I²·d² / T³ / (2·T + 0.3))."""
    write(tmp_path, "bar.urdf", bar_xml())
    steps = "step = [{ goal = [1] }, { dwell = 0.3 }, { goal = [-1] }]"
    arm = f'name = "a", model = "bar.urdf", home = [-1], {steps}, limits = {{ velocity = 99, rms_torque = 1.0 }}'
    planner = f'name = "coordinate", torque_margin = 0, execution = "{execution}"'
    scenario = write(tmp_path, "s.toml", f"arm = [{{ {arm} }}]\nprogram.cycles = 3\nplanner = {{ {planner} }}")
    found = run_scenario(load_scenario(scenario))
    swing = brentq(lambda seconds: 24 * (2 * INERTIA) ** 2 / seconds**3 / (2 * seconds + 0.3) - 1, 0.1, 10)
    assert found.success and 0.97 < found.summary["arms"]["a"]["rms_torques"]["j"] <= 1
    assert found.summary["cycle_time_as_run"] == pytest.approx(2 * swing + 0.3, rel=0.01)
    assert any("limits.rms_torque raises the cycle time" in words for words in found.said.notes)


def test_a_rating_below_the_weight_of_the_arm_is_refused():
    with pytest.raises(InfeasibleError, match=r"joint 'j2' of arm 'left'.*gravity"):
        run("puma-crossing", arm__left__limits__rms_torque=[90, 1, 90, 9, 9, 9])


def test_the_verdict_judges_a_rating_under_any_planner():
    found = run("scara-crossing", planner={"name": "independent"}, arm__left__limits__rms_torque=0.1)
    assert any("had an RMS torque" in words and "Only the planner coordinate" in words for words in found.failures)


def run_puma_steps(folder, changes):
    steps = "[{ goal = [1, 0.5, -0.5, 0.3, 0.4, 0.2] }, { dwell = 0.3 }, { goal = [0, 0, 0, 0, 0, 0] }]"
    text = f'arm = [{{ name = "a", model = "puma560", home = [0, 0, 0, 0, 0, 0], step = {steps} }}]'
    return run_scenario(load_scenario(write(folder, "s.toml", text), changes))


@pytest.mark.parametrize("changes", [{}, {"planner.execution": "interlocked"}, {"arm.a.limits.jerk": 50.0}])
def test_a_rating_just_above_the_weight_of_the_arm_is_kept(tmp_path, changes):
    found = run_puma_steps(tmp_path, {"arm.a.limits.rms_torque": [50, 39, 50, 5, 5, 5], **changes})
    assert found.success and found.summary["arms"]["a"]["rms_torques"]["j2"] <= 0.9 * 39 and found.duration < 6


def test_a_long_target_under_a_jerk_limit_leaves_the_dwells_alone(tmp_path):
    found = run_puma_steps(tmp_path, {"arm.a.limits.jerk": 50.0, "planner.target_time": 10.0})
    assert found.duration == pytest.approx(10.0) and found.steps[1].end - found.steps[1].start == pytest.approx(0.3)
