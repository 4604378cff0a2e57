import numpy as np
import pytest

from planners import plan
from sim import Box, Cell, Controller, JointPath, Limits, Obstacle, SimulationError, load_arm, pose, simulate
from tests.support import model_file


class Constant(Controller):
    def __init__(self, torques, duration):
        self.command, self.duration = torques, duration

    def torques(self, t, state):
        return self.command(t) if callable(self.command) else self.command

    def done(self, t, state):
        return t >= self.duration


def test_heavy_damping_on_a_light_joint_is_stable_and_tracked(tmp_path):
    cell = Cell([load_arm(model_file("gantry", tmp_path), viscous=[0, 0, 40], limits=Limits(torque=[30, 80, 200]))])
    solution = plan(cell, [JointPath.through([[0, 0, -1], [1, 0.2, 1]])], "independent")
    log = simulate(cell, solution.controller, solution.start)
    assert np.abs(log.q - solution.plan[0].position(log.t)).max() < 1e-3


def test_motors_saturate_in_torque_and_in_speed():
    log = simulate(Cell([load_arm("scara")]), Constant([1e3, 0], 0.5), [-1, 0], settle=0)
    assert log.tau[0, 0] == 25
    assert np.all(log.tau[log.v[:, 0] <= 2, 0] == 25)
    assert set(log.tau[log.v[:, 0] >= 2.1, 0]) == {0}


def test_coulomb_friction_sticks():
    log = simulate(Cell([load_arm("scara", coulomb=[2, 2])]), Constant([1.9, 0], 0.2), [0, 0.5])
    assert np.abs(log.q - [0, 0.5]).max() < 1e-9


@pytest.mark.parametrize("name", ["puma560", "scara"])
def test_the_engines_margins_do_not_push_on_a_near_miss(name):
    arm = load_arm(name)
    q = np.zeros(arm.dof)
    reach = max(
        (part.convex.points @ arm.link_pose(q, part.label.split("/")[1])[0, :3]).max()
        + arm.link_pose(q, part.label.split("/")[1])[0, 3]
        + part.convex.radius
        for part in Cell([arm]).parts
    )
    cell = Cell([arm], [Obstacle("wall", Box((0.2, 2, 4)), pose((reach + 0.1 + 1e-4, 0, 0)))])
    log = simulate(cell, Constant(arm.inverse_dynamics(q, q, q), 0.05), q)
    assert log.min_clearance == pytest.approx(1e-4, abs=1e-8)
    assert not log.contacts


def test_both_witnesses_see_a_real_contact():
    cell = Cell([load_arm("scara", "arm")], [Obstacle("post", Box((0.1, 0.1, 1)), pose((0.3, 0.25, 0)))])
    log = simulate(cell, Constant([5, 0], 0.6), [0, 0])
    contact = log.contacts[0]
    assert (contact.link_a, contact.link_b) == ("arm/link1", "post")
    assert contact.force > 5
    assert 0 < contact.depth < 0.004


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (lambda t: [0, np.nan if t > 0.0095 else 0], "returned nan for joint 'j2'"),
        (lambda t: [0] * (3 if t > 0.0095 else 2), r"shape \(3,\)"),
        (lambda t: [0, 0 / (t < 0.0095)], "ZeroDivisionError.*test_engine.py, line"),
    ],
)
def test_a_faulty_controller_ends_with_the_log_so_far(command, words):
    with pytest.raises(SimulationError, match=f"t = 0.01 s.*{words}") as stopped:
        simulate(Cell([load_arm("scara")]), Constant(command, 1), [0, 0])
    assert len(stopped.value.log.t) == 10
