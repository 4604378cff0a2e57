from pathlib import Path

import numpy as np
import pytest

from experiments.benchmarks.avoidance import CLEARANCE, encounters
from experiments.benchmarks.measure import share_of
from experiments.papers import lee_won
from planners import Repulsion, SafetyFilter, plan
from planners.avoidance.model_error import BoundedModel
from sim import (
    ArmduetWarning,
    Box,
    Cell,
    Controller,
    JointPath,
    Limits,
    Mismatch,
    Obstacle,
    Proximity,
    Simulation,
    State,
    load_arm,
    pose,
    simulate,
)
from tests.support import facing, model_file, read_table, summary_of, write


class FullPower(Controller):
    """A user's controller at its worst: every motor flat out, in directions that change at random."""

    def __init__(self, dof, seed):
        self.commands = 1e3 * np.random.default_rng(seed).choice([-1, 1], (10, dof))

    def torques(self, t, state):
        return self.commands[int(t / 0.4) % 10]

    def done(self, t, state):
        return t > 2


def walled():
    return Cell([load_arm("scara", "arm")], [Obstacle("wall", Box((2, 0.02, 1)), pose((0, 0.25, 0)))])


@pytest.mark.parametrize("planner", ["safety-filter", "repulsion"])
def test_full_speed_encounters(planner):
    for _, log in encounters(planner, [0, 1, 3, 14]):
        assert not log.contacts
        assert log.min_clearance > CLEARANCE - 0.001


@pytest.mark.filterwarnings("ignore::sim.ArmduetWarning")
@pytest.mark.parametrize("seed", [0, 2, 4])
def test_the_filter_contains_a_reckless_controller(seed):
    cell = facing("puma560", 1.1, obstacles=[Obstacle("wall", Box((3, 0.1, 3)), pose((0.5, 0.75, 1)))])
    start = [-0.5, 1, -2.5, 0, 0, 0] * 2
    log = simulate(cell, SafetyFilter(cell, FullPower(12, seed), clearance=0.03, patience=0), start)
    assert log.report["corrected_steps"] > 100
    assert log.min_clearance > 0.029
    assert share_of(log.tau, np.hstack([arm.limits.torque for arm in cell.arms])) <= 1


def test_a_safe_command_is_left_untouched():
    cell, paths = facing("scara", 1.4), [JointPath.through([[-1, 0], [1, 0.5]])] * 2
    nominal = plan(cell, paths, "independent")
    plain, filtered = (
        simulate(cell, c, nominal.start) for c in (nominal.controller, SafetyFilter(cell, nominal.controller))
    )
    assert np.array_equal(filtered.tau[: len(plain.t)], plain.tau)
    assert filtered.report["corrected_steps"] == 0


def test_a_correction_is_a_push_along_the_normal():
    """At rest against the wall, the least change is the frictionless contact force, and no more."""
    cell = walled()
    q = np.array([np.arcsin((0.24 - 0.04 - 0.021) / 0.6), 0])
    nominal = FullPower(2, 0)
    nominal.commands[:] = [5, 1]
    torques = SafetyFilter(cell, nominal).torques(0, State(q, np.zeros(2)))
    gradient = cell.arms[0].jacobian(q)[1]
    assert np.allclose((torques - [5, 1]) / gradient, (torques[0] - 5) / gradient[0])
    assert gradient @ np.linalg.solve(cell.mass_matrix(q), torques) == pytest.approx(0, abs=1e-6)


def test_a_deadlock_is_reported():
    cell = Cell([load_arm("scara", "arm")], [Obstacle("post", Box((0.05, 0.05, 1)), pose((0.2, 0, 0)))])
    solution = plan(cell, [JointPath.through([[-1.5, 0], [1.5, 0]])], "safety-filter")
    with pytest.warns(ArmduetWarning, match="deadlock at t = .* arm/link1 and post"):
        log = simulate(cell, solution.controller, solution.start)
    assert log.report["deadlock"]["link_b"] == "post"
    assert 0.02 <= log.distance[-1] < 0.022


def test_an_infeasible_step_is_reported_and_brakes():
    cell = walled()
    safety = SafetyFilter(cell, FullPower(2, 0))
    with pytest.warns(ArmduetWarning, match="no torques within the limits"):
        torques = safety.torques(0.5, State(np.array([0.3, 0]), np.array([2.0, 2.5])))
    assert np.all(torques < 0)
    assert (safety.report()["infeasible_steps"], safety.report()["first_infeasible_time"]) == (1, 0.5)


def test_an_arm_that_starts_too_near_backs_off():
    cell = walled()
    solution = plan(cell, [JointPath.through([[0.325, 0], [0.2, 0]])], "safety-filter", clearance=0.03)
    log = simulate(cell, solution.controller, solution.start)
    assert log.distance[0] == log.min_clearance < 0.01
    assert log.distance[-1] > 0.03


@pytest.mark.parametrize("name", ["puma560", "gantry"])
def test_gradients_are_those_of_the_distance(name, tmp_path):
    proximity = Proximity(facing(model_file(name, tmp_path), 0.9))
    q, direction = np.random.default_rng(1).uniform(-0.3, 0.3, (2, proximity.cell.dof))
    pairs, _, gradients = proximity.near(q, 1.0)
    slopes = (proximity.each(q + 1e-5 * direction) - proximity.each(q - 1e-5 * direction)) / 2e-5
    assert len(pairs) > 3
    assert np.allclose(gradients @ direction, slopes[pairs], atol=2e-4)


def test_the_force_is_equation_22():
    law, step = Repulsion(walled(), FullPower(2, 0), gains=(6, 100, -15), influence=0.5), 1e-5
    f = 1 / np.polyval([0.7 / 2, -0.3, 0.1], np.array([-step, 0, step])) - 1 / 0.5
    expected = 6 * f[1] + 100 * (f[2] - f[0]) / (2 * step) - 15 * np.diff(f, 2) / step**2
    assert np.allclose(law.forces(np.array([0.1]), np.eye(1), np.array([-0.3]), np.array([0.7])), expected, rtol=1e-5)


def test_without_repulsion_they_touch_the_spring_oscillates_and_the_impedance_settles():
    sets = ("no repulsion", "our spring", "our impedance")
    bare, spring, impedance = (lee_won.experiment("sweep", lee_won.GAIN_SETS[label]) for label in sets)
    assert bare.contacts
    assert not spring.contacts and not impedance.contacts
    assert len(lee_won.rebounds(spring)) >= 3
    assert lee_won.rebounds(spring).sum() > 10 * lee_won.rebounds(impedance).sum()
    assert np.ptp(impedance.distance[-300:]) < 1e-4


def test_table_1_but_for_its_misprints():
    misses = [figure.paper for figure in lee_won.table_1() if abs(figure.ours - figure.paper) > 0.01]
    assert misses == [84.835, 18.995, 18.995]


@pytest.mark.parametrize("name", ["puma-repulsion", "puma-safety-filter"])
def test_the_builtins_get_past_and_repeat_exactly(name, armduet):
    run = ["run", name, "--set", "sim.dt=0.002"]
    assert [armduet(*run, "--out", out).returncode for out in "ab"] == [0, 0]
    assert armduet(*run, "--set", "planner.name=independent").returncode == 1
    summary = summary_of("a")
    assert summary["corrected_steps"] > 0 < summary["step_seconds"]["p99"]
    for file in Path("a/log").iterdir():
        assert file.read_bytes() == (Path("b/log") / file.name).read_bytes()
    for arm in summary["arms"]:
        assert np.allclose(read_table(f"a/log/{arm}.csv")["q"][-1], read_table(f"a/plan/{arm}.csv")["q"][-1], atol=1e-3)


def test_a_filter_wraps_a_planner_from_a_file(armduet):
    write(".", "mine.py", "from planners.independent import Independent\nclass Mine(Independent): pass")
    assert armduet("run", "puma-safety-filter", "--set", "planner.nominal=mine.py:Mine").returncode == 0


@pytest.mark.filterwarnings("ignore::sim.ArmduetWarning")
def test_the_filter_keeps_a_joint_from_being_flung_past_its_speed_limit():
    """With nothing to collide with, the shoulder's full torque whips a limp elbow round."""
    cell, nominal = Cell([load_arm("scara", limits=Limits(velocity=[3, 1]))]), FullPower(2, 0)
    nominal.commands[:] = [[25, 0], [-25, 0]] * 5
    bare, filtered = (simulate(cell, one, [0, 0]) for one in (nominal, SafetyFilter(cell, nominal, patience=0)))
    assert share_of(bare.v, cell.arms[0].limits.velocity) > 1.3
    assert share_of(filtered.v, cell.arms[0].limits.velocity) < 1.051


def test_the_filter_keeps_its_clearance_once_it_is_told_of_an_unknown_load():
    heavy = Mismatch(mass_scale=1.2, tool_mass=3.0)
    ((_, untold),) = encounters("safety-filter", [4], heavy)
    ((_, told),) = encounters("safety-filter", [4], heavy, mass_error=0.2, tool_mass=3.0)
    assert untold.contacts and not told.contacts and told.min_clearance >= CLEARANCE


def test_the_estimator_finds_the_true_masses():
    cell = Cell([load_arm("puma560")])
    model = BoundedModel(cell, 0.001, cell.arms[0].limits.torque[1], mass_error=0.3, tool_mass=4.0)
    with Simulation(cell, mismatch=Mismatch(mass_scale=0.85, tool_mass=1.2)) as plant:
        state = plant.reset([0, 0.5, -1.5, 0, 0.5, 0])
        for step in range(400):
            mass, bias = model.predict(state)
            model.record(torques := mass @ (4 * np.cos(0.02 * step + np.arange(6))) + bias)
            state = plant.step(torques)
    assert model.estimates[0] == pytest.approx([-0.15, 1.2], abs=0.03)
