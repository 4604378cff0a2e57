"""Drives, sensors, the presets, and stepping a plant by hand."""

import sys

import numpy as np
import pytest

from experiments.benchmarks.drives import load_joint
from planners import plan
from sim import (
    ArmduetWarning,
    Cell,
    Drive,
    InputError,
    JointPath,
    Limits,
    Mismatch,
    Simulation,
    SimulationError,
    Stall,
    load_arm,
    simulate,
)
from sim.contact.cross_check import find_disagreements
from sim.contact.events import Push
from sim.plant.settling import Settling
from tests.support import LINKAGE, model_file, write


def with_drive(**keys):
    return Simulation(Cell([load_joint()]), mismatch=Mismatch(drive={"a": Drive(**keys)}))


def test_a_torque_lag_is_first_order():
    with with_drive(torque_lag=0.01) as plant:
        plant.reset([0.0])
        plant.step([0.0])
        speeds = [plant.step([1.0]).v[0] for _ in range(50)]
    t = 0.001 * np.arange(1, 51)
    assert speeds == pytest.approx((t - 0.01 * (1 - np.exp(-t / 0.01))) / 0.5, rel=1e-6)


def test_a_controller_sees_the_encoder_and_the_log_has_the_link():
    with with_drive(stiffness=300, encoder_step=0.01) as plant:
        plant.reset([0.0])
        seen = np.array([plant.step([5.0]) for _ in range(200)])[:-1, :, 0]
        log = plant.log()
    assert seen[:, 0] == pytest.approx(0.01 * np.rint(log.motor_q[0][1:] / 0.01))
    assert seen[1:, 1] == pytest.approx(np.diff(seen[:, 0]) / 0.001)
    assert (log.motor_q[0] - log.q[:, 0]).max() == pytest.approx(2 * 5 * 0.3 / 0.5 / 300, rel=0.01)


@pytest.mark.parametrize("name", ["puma560", "scara", "ur5", "gantry"])
@pytest.mark.parametrize("stiffness", [1e6, 1e12])
def test_a_very_stiff_gear_is_stable_and_all_but_rigid(name, stiffness, tmp_path):
    arm = load_arm(model_file(name, tmp_path), "a")
    solution = plan(Cell([arm]), [JointPath.through([np.full(arm.dof, 0.0), np.full(arm.dof, 0.3)])], "independent")
    mismatch = Mismatch(drive={"a": Drive(stiffness)})
    log = simulate(Cell([arm]), solution.controller, solution.start, mismatch=mismatch)
    # A sudden reversal twists a gear by up to three times its static twist, and the motor errs by up to one more.
    assert np.abs(log.q - solution.plan[0].position(log.t)).max() < 2e-9 + 4 * arm.limits.torque.max() / stiffness


@pytest.mark.parametrize("name", ["puma560", "scara", "ur5", "gantry", "linkage"])
def test_the_typical_plant_suits_any_arm(name, tmp_path):
    """The plan leaves the servo torque to spare. One that saturates falls behind by as much as it lacks."""
    if name == "linkage":
        arm = load_arm(write(tmp_path, "l.urdf", LINKAGE), "a", limits=Limits(torque=[200, 200, 50]))
    else:
        arm = load_arm(model_file(name, tmp_path), "a")
    path = JointPath.through([np.full(arm.dof, 0.0), np.full(arm.dof, 0.3)])
    solution = plan(Cell([arm]), [path], "independent", torque_margin=0.4)
    log = simulate(Cell([arm]), solution.controller, solution.start, mismatch=Mismatch(preset="typical"), max_settle=3)
    assert 1e-4 < np.abs(log.q - solution.plan[0].position(log.t)).max() < 0.03
    assert np.abs(log.q[-1] - 0.3).max() < 0.004 and np.abs(log.v[-1]).max() < 0.05


def test_other_keys_replace_the_presets_own():
    cell = Cell([load_arm("puma560", "a")])
    own = Mismatch(preset="typical", mass_spread=0.0, coulomb_share=0.0, drive={"a": Drive(backlash=0)})
    assert np.array_equal(own.plant(cell).mass_matrix(np.ones(6)), cell.mass_matrix(np.ones(6)))
    assert not own.plant(cell).arms[0].coulomb.any() and Mismatch(preset="typical").plant(cell).arms[0].coulomb.all()
    (values,) = own.resolve_drives(cell)
    assert not values.backlash.any() and values.stiffness == pytest.approx(cell.arms[0].limits.torque[1] / 0.003)


def test_a_disturbed_controller_runs_as_it_does_on_a_noisy_plant():
    cell, mismatch = Cell([load_arm("scara", "a")]), Mismatch(position_noise=1e-4, control_delay=0.002)
    solution = plan(cell, [JointPath.through([[0, 0], [0.3, 0.3]])])
    wrapped = simulate(cell, mismatch.disturbed(cell, solution.controller), solution.start)
    assert np.array_equal(wrapped.q, simulate(cell, solution.controller, solution.start, mismatch=mismatch).q)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"drive": {"b": Drive()}}, "plant.drive: unknown arm 'b'"),
        ({"drive": {"a": Drive(stiffness=[1, 2])}}, "plant.drive.a.stiffness has 2 values, but there are 1 joints"),
        ({"drive": {"a": Drive(stiffness=0)}}, "stiffness must be above 0"),
        ({"drive": {"a": Drive(backlash=np.nan)}}, "backlash must be finite"),
        ({"drive": {"a": Drive(damping="much")}}, "damping must be a number"),
        ({"preset": "typcal"}, "Did you mean 'typical'"),
        ({"stall": {"a": Stall(1, 1)}}, "a Simulation has no controller"),
    ],
)
def test_a_wrong_plant_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        Simulation(Cell([load_joint()]), mismatch=Mismatch(**keys))


def test_damping_with_no_stiffness_is_named():
    with pytest.warns(ArmduetWarning, match="damping has no effect on j"):
        with_drive(damping=1.0).close()


def test_a_simulation_that_is_misused_says_how():
    with with_drive() as plant, with_drive() as other:
        with pytest.raises(InputError, match="until reset is called"):
            plant.step([0.0])
        plant.reset([0.0])
        for torques, words in (
            ([1, 2], "must have 1 values"),
            ([np.nan], "must be finite"),
            ("many", "must be numbers"),
        ):
            with pytest.raises(InputError, match=words):
                plant.step(torques)
        with pytest.raises(InputError, match="Did you mean 'a/tip'"):
            plant.push("a/top", [0, 0, 1])
        with pytest.raises(InputError, match="the cell lacks one"):
            plant.grip({("block", 0): 0})
        with pytest.raises(InputError, match="this same Simulation"):
            other.restore(plant.snapshot())
        assert plant.time == 0 and len(plant.log().t) == 0
    with pytest.raises(InputError, match="is closed"):
        plant.step([0.0])


def test_a_plant_that_diverges_raises_with_its_log():
    with with_drive() as plant, pytest.raises(SimulationError, match="diverged at joint 'j'") as raised:
        plant.reset([0.0])
        plant.push("a/tip", [0, 1e9, 0])
        plant.step([0.0])
    assert len(raised.value.log.t) == 1


def test_an_engine_that_is_not_installed_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "sim.engine.mujoco.engine", None)
    with pytest.raises(InputError, match=r"armduet\[mujoco\]"):
        Simulation(Cell([load_joint()]), engine="mujoco")


@pytest.mark.parametrize(
    ("motion", "seconds"),
    [(lambda t: 0.0, 0.1), (lambda t: np.exp(-10 * t), 0.1 + np.log(0.632 / 1e-4) / 10), (lambda t: np.sin(50 * t), 1)],
)
def test_a_run_goes_on_until_it_has_settled_or_plainly_will_not(motion, seconds):
    settling = Settling(0.1, 5.0, 0.001)
    end = next(t for t in np.arange(6000) / 1000 if settling.is_over(np.array([motion(t)])))
    assert end == pytest.approx(seconds, abs=0.002)


def test_either_kind_of_disagreement_on_contact_is_found():
    distance, links = np.array([0.01, 0.01, -0.002, -0.002, -0.002]), [("a/x", "b/x")] * 4 + [("block", "b/x")]
    pushes = {1: Push("a/y", "wall", 5.0, 0.001), 3: Push("a/x", "b/x", 5.0, 0.002)}
    found = find_disagreements(np.arange(5.0), distance, links, pushes, ["block"])
    assert [(one.start, one.link_b, one.overlap) for one in found] == [(1.0, "wall", 0.001), (2.0, "b/x", 0.0)]
