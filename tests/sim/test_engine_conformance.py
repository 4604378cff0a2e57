"""What every engine must do, beside Pinocchio and closed forms."""

import numpy as np
import pytest

from experiments import load_scenario, run_scenario
from experiments.benchmarks import drives
from experiments.benchmarks.slides import slide, slide_file
from sim import Box, Cell, Drive, Limits, Mismatch, Obstacle, Simulation, Tool, ToolShape, Workpiece, load_arm, pose
from sim.simulation import ENGINES
from tests.support import GANTRY, LINKAGE, forward_dynamics, model_file, write

pytestmark = pytest.mark.parametrize("engine", ENGINES)
TYPICAL = Mismatch(preset="typical", position_noise=1e-5, control_delay=0.002)


def worst_step_error(arm, engine, dt=0.001):
    random, errors = np.random.default_rng(3), []
    with Simulation(Cell([arm]), dt, engine=engine) as plant:
        for q in 0.9 * arm.random_positions(random, 40) + 0.1 * arm.sampling_range.mean(axis=0):
            v, tau = (random.uniform(*bounds) for bounds in (arm.limits.velocity, arm.limits.torque))
            plant.reset(q, v)
            after = plant.step(tau)
            errors.append(np.abs((after.v - v) / dt - forward_dynamics(arm, q, v, tau)).max())
            assert after.q == pytest.approx(q + after.v * dt, abs=1e-12)
    return max(errors)


def drive(plant, torques, steps):
    return np.array([plant.step(torques) for _ in range(steps)])


@pytest.mark.parametrize("name", ["puma560", "scara", "ur5", "gantry"])
def test_one_step_is_pinocchios_forward_dynamics(name, engine, tmp_path):
    """Inertia from the file, no default damping, no holding motors, rotors, and no phantom masses."""
    assert worst_step_error(load_arm(model_file(name, tmp_path), base=pose((1, 2, 3), (0.3, 0.2, 1))), engine) < 1e-5


def test_rotors_and_coulomb_friction_on_any_kind_of_joint(engine, tmp_path):
    keys = {"rotor_inertia": [0.5, 3.0, 0.001], "viscous": [1, 2, 0.1], "coulomb": [0.5, 2, 0.01]}
    arm = load_arm(model_file("gantry", tmp_path), limits=Limits(torque=[3, 8, 0.1]), **keys)
    assert worst_step_error(arm, engine, dt=1e-5) < 1e-5


@pytest.mark.filterwarnings("ignore:.*no real body")
def test_an_inertia_that_breaks_the_triangle_inequality_is_kept(engine, tmp_path):
    arm = load_arm(write(tmp_path, "odd.urdf", GANTRY.replace('izz="0.004"', 'izz="0.009"')))
    assert worst_step_error(arm, engine) < 1e-5


@pytest.mark.parametrize("stiffness", [None, 1e9])
def test_mimic_joints_follow_their_leader(engine, stiffness, tmp_path):
    arm = load_arm(write(tmp_path, "linkage.urdf", LINKAGE), "a", rotor_inertia=[0.1, 0.2, 0.05])
    q, v, torques = np.array([[0.3, -0.7, 0.2], [0.5, 1.0, -0.4], [3.0, -6.0, 0.5]])
    with Simulation(Cell([arm]), mismatch=Mismatch(drive={"a": Drive(stiffness)}), engine=engine) as plant:
        plant.reset(q, v)
        reached = drive(plant, torques, 100)[-1, 0]
    for _ in range(100):
        v = v + 1e-3 * np.linalg.solve(arm.mass_matrix(q), torques - arm.inverse_dynamics(q, v, 0 * v))
        q = q + 1e-3 * v
    assert reached == pytest.approx(q, abs=1e-4)


@pytest.mark.parametrize("stiffness", [None, 2e3, 1e8])
def test_dry_friction_holds_a_joint_until_it_breaks_away(engine, stiffness):
    mismatch = Mismatch(drive={"a": Drive(stiffness, stiffness and 5.0)})
    with Simulation(Cell([drives.load_joint(coulomb=2.0)]), mismatch=mismatch, engine=engine) as plant:
        plant.reset([0.0])
        assert np.abs(drive(plant, [1.8], 500)[:, 0]).max() < 1e-5
        assert drive(plant, [3.0], 500)[-1, 1] == pytest.approx(0.5 * (3 - 2) / 0.5, rel=0.01)


@pytest.mark.parametrize(("stiffness", "damping"), [(500, 1.0), (15_000, 2.0)])
def test_a_two_mass_joint_rings_and_decays_as_its_closed_form(engine, stiffness, damping):
    assert max(one.error for one in drives.measure_vibration(engine, stiffness, damping)) < 0.01


@pytest.mark.parametrize("stiffness", [2e3, 1e6, 1e9])
def test_a_link_sags_by_its_load_over_the_stiffness(engine, stiffness):
    assert drives.measure_sag(engine, stiffness).error < 0.01


@pytest.mark.parametrize(("backlash", "stiffness"), [(0.01, None), (0.002, 5e3), (0.005, 1e9)])
def test_backlash_is_lost_motion(engine, backlash, stiffness):
    assert drives.measure_lost_motion(engine, backlash, stiffness).error < 0.01


@pytest.mark.parametrize(("gain", "feedforward"), [(15, 0.0), (30, 0.8)])
def test_a_cascade_follows_by_its_speed_over_its_gain(engine, gain, feedforward):
    assert drives.measure_following_error(engine, gain, feedforward).error < 0.01


def test_a_range_is_a_hard_stop(engine):
    with Simulation(Cell([slide("a")]), engine=engine) as plant:
        plant.reset([1.0])
        assert drive(plant, [4.0], 800)[-1, 0] == pytest.approx(1.1, abs=1e-4)
        assert [(stop.joint, stop.position) for stop in plant.log().hard_stops] == [("x", 1.1)]


def test_an_obstacle_pushes_back_and_is_named(engine):
    cell = Cell([slide("a")], [Obstacle("wall", Box((0.1, 1, 1)), pose((0.2, 0, 0)))])
    with Simulation(cell, engine=engine) as plant:
        plant.reset([0.0])
        assert plant.distance == pytest.approx(0.1)
        assert drive(plant, [4.0], 600)[-1, 0] == pytest.approx(0.1, abs=0.003)
        log = plant.log()
    assert {log.contacts[0].link_a, log.contacts[0].link_b} == {"a/carriage", "wall"} and log.contacts[0].force > 4
    assert log.contacts[0].start == pytest.approx(0.1**0.5, abs=0.003) and not log.disagreements


def test_an_obstacle_pushes_back_on_what_is_fixed_to_the_first_link(engine):
    arm = load_arm(slide_file(), "a", tooling=Tool([ToolShape("nose", Box((0.2, 0.02, 0.02)))], mass=1e-6))
    with Simulation(Cell([arm], [Obstacle("wall", Box((0.1, 1, 1)), pose((0.2, 0, 0)))]), engine=engine) as plant:
        plant.reset([0.0])
        assert drive(plant, [4.0], 400)[:, 0].max() == pytest.approx(0.05, abs=0.003)


def test_a_push_lasts_for_one_step(engine):
    with Simulation(Cell([slide("a")]), engine=engine) as plant:
        plant.reset([0.0])
        plant.push("a/carriage", [30.0, 5.0, 0.0])
        plant.push("a/carriage", [10.0, 0.0, 0.0])
        assert drive(plant, [0.0], 3)[:, 1, 0] == pytest.approx([40 / 2 * 0.001] * 3)


@pytest.mark.parametrize("mismatch", [None, TYPICAL])
def test_a_snapshot_and_a_reset_give_the_same_future_again(engine, mismatch):
    cell, start, torques = Cell([load_arm("puma560")]), [0, 0.5, -2, 0, 0.3, 0], np.array([9, 60, 8, 1, -1, 1.0])
    with Simulation(cell, mismatch=mismatch, engine=engine) as plant:
        plant.reset(start)
        first, saved = drive(plant, torques, 30), plant.snapshot()
        expected, log = drive(plant, -torques, 40), plant.log()
        for _ in range(2):
            drive(plant, torques, 10)
            plant.restore(saved)
            assert np.array_equal(drive(plant, -torques, 40), expected)
            assert np.array_equal(plant.log().q, log.q)
        plant.reset(start)
        assert np.array_equal(drive(plant, torques, 30), first) and len(plant.log().t) == 30


@pytest.mark.parametrize("stiffness", [None, 1e9])
def test_a_held_part_adds_its_mass_and_stays_where_it_is_put(engine, stiffness):
    cell = Cell([slide("a")], workpieces=[Workpiece("block", Box((0.04,) * 3), 2.0, pose((0, 0, -0.1)))])
    with Simulation(cell, mismatch=Mismatch(drive={"a": Drive(stiffness)}), engine=engine) as plant:
        plant.reset([0.0])
        plant.grip({("block", 0): 0})
        drive(plant, [4.0], 100)
        holding, (q, v) = plant.snapshot(), drive(plant, [4.0], 100)[-1, :, 0]
        assert v == pytest.approx(4 / (2 + 2) * 0.2, rel=1e-4)
        plant.grip({("block", 0): -1})
        assert drive(plant, [4.0], 100)[-1, 1, 0] == pytest.approx(v + 4 / 2 * 0.1, rel=1e-4)
        assert plant.log().parts[0].poses[-1, :3, 3] == pytest.approx([q, 0, -0.1], abs=1e-6)
        plant.restore(holding)
        assert drive(plant, [4.0], 100)[-1, :, 0] == pytest.approx([q, v], abs=1e-9)
        assert plant.log().parts[0].poses[-1, 0, 3] == pytest.approx(q - v * 0.001, abs=1e-6)


@pytest.mark.parametrize(("preset", "tolerance"), [("ideal", 1e-4), ("typical", 3e-3)])
def test_the_grasps_of_a_carried_payload_bear_its_weight(engine, preset, tolerance):
    run = run_scenario(load_scenario("puma-carry", {"sim.engine": engine, "plant.preset": preset, "expect": {}}))
    weight = [0, 0, 9.81 * run.scenario.cell.payload.inertia.mass]
    assert run.status == "ok" and run.summary["payload"]["max_tracking_error"] < tolerance
    assert run.log.payload.wrenches[-80:, :, :3].mean(axis=0).sum(axis=0) == pytest.approx(weight, abs=0.03 * weight[2])
    if preset == "ideal":
        planned = run.solution.details.wrenches(run.log.t[[150, 300]]).wrenches
        assert run.log.payload.wrenches[[150, 300]].reshape(2, -1) == pytest.approx(planned, abs=0.02 * weight[2])
