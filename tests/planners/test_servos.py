"""Each arm's own servo, and what interlocks allow for it."""

import re

import numpy as np
import pytest

from experiments import load_scenario, read_run, run_scenario
from experiments.benchmarks.drives import load_joint
from experiments.benchmarks.peers import robot
from experiments.benchmarks.plant import run_with_servos
from planners import ServoLaw, plan
from sim import (
    ArmduetWarning,
    Cell,
    Controller,
    InfeasibleError,
    InputError,
    JointPath,
    Limits,
    Mismatch,
    Servo,
    load_arm,
    pose,
    simulate,
)
from tests.support import read_table, summary_of, write

LAGGING = {"kind": "cascade", "position_gain": 15, "feedforward": 0}
PLUGINS = """
import numpy as np
from planners import Planner, ServoLaw, Solution, plan
from sim import Controller

class Spring(ServoLaw):
    def torques(self, reference, state):
        feedback = 900 * (reference.q - state.q) + 60 * (reference.v - state.v)
        return self.arm.inverse_dynamics(state.q, state.v, reference.a + feedback)

class Limp(Controller):
    def torques(self, t, state): return np.zeros(len(state.q))
    def done(self, t, state): return t > 0.1

class Mine(Planner):
    def solve(self, cell, task, options):
        solution = plan(cell, task, "independent")
        return Solution(Limp(), solution.start, solution.plan)
"""


def track(servo, goal=1.0, **mismatch):
    cell = Cell([load_joint(servo=servo)])
    solution = plan(cell, [JointPath.through([[0.0], [goal]])])
    return simulate(cell, solution.controller, solution.start, mismatch=Mismatch(**mismatch), max_settle=3)


@pytest.mark.parametrize("kind", ["cascade", "computed-torque"])
def test_a_command_is_held_for_the_servos_period(kind):
    log = track(Servo(kind, period=0.004), goal=0.2)  # too short for the motor's torque to fade with speed
    changes = np.flatnonzero(np.diff(log.tau[:, 0])) + 1
    assert len(changes) > 20 and not (changes % 4).any() and log.q[-1, 0] == pytest.approx(0.2, abs=1e-3)


def test_computed_torque_with_less_feedforward_lags_as_its_closed_form():
    cell = Cell([load_joint(servo=Servo(bandwidth=40, feedforward=0.5))])
    solution = plan(cell, [JointPath.through([[0.0], [8.0]])])
    log = simulate(cell, solution.controller, solution.start)
    assert solution.plan[0].position(0.6)[0] - log.q[600, 0] == pytest.approx(10 * 2 * 0.5 / 40, rel=0.01)


def test_a_saturated_cascade_does_not_wind_up():
    """The joint is four times as heavy as it is planned for. With a free integral it would swing far past its goal."""
    log = track(Servo("cascade", position_gain=8, feedforward=0), mass_scale=4)
    assert np.abs(log.tau).max() == 100 and log.q.max() < 1.02 and log.q[-1, 0] == pytest.approx(1, abs=1e-3)


def test_a_cascade_moves_a_light_wrist_against_its_friction():
    """The xArm's URDF gives its last joint 0.0001 kg·m², a viscous friction of 2 and a dry friction of 1."""

    def find_error(**friction):
        arm = load_arm(robot("xarm7"), "a", limits=Limits(acceleration=5), servo=Servo("cascade"), **friction)
        solution = plan(Cell([arm]), [JointPath.through([np.zeros(7), [0, 0, 0, 0.2, 0.4, 0, 0.4]])], "independent")
        log = simulate(Cell([arm]), solution.controller, solution.start)
        return np.abs(log.q - solution.plan[0].position(log.t)).max()

    assert find_error() < 0.04  # a tenth of the move
    with pytest.warns(ArmduetWarning, match="slow to overcome the dry friction of .*joint7"):
        assert find_error(viscous=np.zeros(7)) > 0.1


def test_clipping_spares_the_wrist_when_another_joint_saturates():
    errors = {}
    for policy in ("scale", "clip"):
        servos = {f"arm.{k}.servo.saturation": policy for k in (0, 1)}
        run = run_scenario(load_scenario("puma-crossing", {**servos, "plant.tool_mass": 3, "plant.mass_scale": 1.2}))
        planned = np.hstack([one.position(run.log.t) for one in run.solution.plan])
        errors[policy] = np.abs(run.log.q - planned)[:, [3, 4, 5, 9, 10, 11]].max()
    assert errors["clip"] < 0.011 and errors["scale"] > 0.08


def test_a_users_class_is_given_its_own_arm_at_its_own_rate():
    calls = []

    class Counting(ServoLaw):
        def torques(self, reference, state):
            calls.append(self.period)
            return 0.5 * (reference.a + 400 * (reference.q - state.q) + 40 * (reference.v - state.v))

    log = track(Servo(Counting, period=0.002))
    assert calls == [0.002] * -(-len(log.t) // 2) and log.q[-1, 0] == pytest.approx(1, abs=1e-3)


def test_a_servos_file_is_run_but_never_by_reading_the_folder(armduet, tmp_path):
    file = write(tmp_path, "mine.py", PLUGINS)
    servo = f"arm.left.servo.kind={file}:Spring"
    result = armduet("run", "puma-crossing", "--set", servo, "--set", "plant.preset=typical", "--out", "run")
    assert result.returncode == 0 and "servos: left Spring" in result.stdout
    for copy in [file, *(tmp_path / "run").rglob("*.py")]:
        copy.write_text("raise SystemExit('it was run')")
    stored, table = read_run(tmp_path / "run"), read_table(tmp_path / "run/log/right.csv")
    assert np.array_equal(stored.log.motor_q[7], table["motor"][:, 1])
    assert np.array_equal(stored.log.q[:, 7], table["q"][:, 1])
    assert summary_of(tmp_path / "run")["plant"]["preset"] == "typical" and armduet("report", "run").returncode == 0
    again = load_scenario(tmp_path / "run/scenario.toml", {"arm.left.servo": {}})
    assert again.mismatch.plant(again.cell).arms[0].coulomb.all()


def test_a_users_controller_is_never_replaced(tmp_path):
    mine = {"planner.name": f"{write(tmp_path, 'mine.py', PLUGINS)}:Mine"}
    with pytest.raises(InputError, match=r"Limp cannot do that\. Give it a with_faults method"):
        run_scenario(load_scenario("scara-crossing", {**mine, "plant.speed_override.left": 0.999}))
    with pytest.warns(ArmduetWarning, match="the servo of arm 'left' is not used, since Limp gives"):
        assert not run_scenario(load_scenario("scara-crossing", {**mine, "arm.0.servo": LAGGING})).log.tau.any()


@pytest.mark.parametrize(
    ("scenario", "servo", "words"),
    [
        ("scara-crossing", {"kind": "casade"}, "arm 'left': unknown servo 'casade'. Did you mean 'cascade'"),
        ("scara-crossing", {"kind": "none.py:Mine"}, "the servo file .*none.py does not exist"),
        ("scara-crossing", {"position_gain": 30}, 'position_gain is for kind = "cascade"'),
        ("scara-crossing", {"kind": "cascade", "saturation": "clip"}, "saturation is for kind"),
        ("puma-carry", LAGGING, "arms that carry one object need one controller"),
    ],
)
def test_a_wrong_servo_is_refused(scenario, servo, words):
    with pytest.raises(InputError, match=words):
        run_scenario(load_scenario(scenario, {"arm.0.servo": servo}))


@pytest.mark.parametrize(
    ("servo", "words"),
    [
        (Servo(period=0.0025), "period of 0.002 s"),
        (Servo(bandwidth=500, period=0.002), "is unstable"),
        (Servo("cascade", bandwidth=2000), "may be unstable"),
        (Servo("cascade", bandwidth=40, position_gain=30), "will ring"),
    ],
)
def test_doubtful_gains_are_named(servo, words):
    with pytest.warns(ArmduetWarning, match=words):
        track(servo, goal=0.01)


def test_a_timed_run_that_fails_from_lag_says_so():
    (failure, *_) = run_scenario(load_scenario("puma-real-drives", {"planner.execution": "timed"})).failures
    lags = re.search(r"arm 'left' by (\d+) ms and arm 'right' by (\d+) ms", failure).groups()
    assert list(map(int, lags)) == pytest.approx([1000 / 30, 1000 / 15], abs=2) and '"interlocked"' in failure


def test_lag_is_blamed_only_where_the_plan_itself_was_clear():
    (cut, *_) = run_scenario(load_scenario("box3r-obstacles", {"arm.0.servo": LAGGING})).failures
    careless = {"planner": {"name": "independent"}}
    (crash, *_) = run_scenario(load_scenario("puma-real-drives", careless)).failures
    assert "cuts corners" in cut and crash.startswith("contact at") and "lag" not in crash


def test_interlocks_allow_for_a_cascade_whose_commands_are_late():
    """The delay forces a slow speed loop, so the arms ring. With no allowance for that they came within 10 mm."""
    late = {"plant.control_delay": 0.004, "plant.stall.right": {"at": 0.4, "duration": 0.5}}
    with pytest.warns(ArmduetWarning, match="will ring"):
        assert run_scenario(load_scenario("puma-real-drives", late)).summary["min_clearance"] > 0.02
    cell = Cell([load_joint(servo=Servo("cascade"))])
    solution = plan(cell, [JointPath.through([[0.0], [0.2]])], execution="interlocked")
    with pytest.warns(ArmduetWarning, match=r"Plan again with Servo\(delay=0.002\)"):
        simulate(cell, solution.controller, solution.start, mismatch=Mismatch(control_delay=0.002))


def test_the_allowance_has_each_servos_lag_and_the_bound_is_not_raised_by_it():
    summary = run_scenario(load_scenario("puma-real-drives")).summary
    lags = [summary["servo_allowance"][arm]["lag"] for arm in ("left", "right")]
    assert lags == pytest.approx([1 / 30, 1 / 15], abs=0.002) and summary["min_clearance"] > 0.02
    assert summary["lower_bound"] <= run_scenario(load_scenario("puma-crossing")).duration


@pytest.mark.parametrize("seed", [1008, 1020])
def test_interlocked_arms_with_random_servos_keep_their_clearance_by_coal(seed):
    outcome = run_with_servos(seed)
    assert outcome.interlocked.least > 0.02 and outcome.interlocked.arrived and not outcome.interlocked.contact


def test_a_servo_that_cannot_follow_is_not_interlocked():
    class Limp(ServoLaw):
        def torques(self, reference, state):
            return np.zeros(1)

    cell = Cell([load_joint(bears_gravity=True, servo=Servo(Limp))])
    with pytest.raises(
        InfeasibleError, match=r"even at 25% of its speed, the servo of arm 'a' .* cannot be interlocked"
    ):
        plan(cell, [JointPath.through([[0.0], [0.2]])], execution="interlocked")


def test_a_run_goes_on_while_its_arms_still_converge():
    slow = {"arm.0.servo": {**LAGGING, "position_gain": 4}, "planner.name": "independent", "expect": {"contact": False}}
    slow["arm.1.base.xyz"] = [4.0, 0, 0]
    cut, whole = (run_scenario(load_scenario("puma-crossing", {**slow, "sim.max_settle": most})) for most in (0, 5))
    assert (cut.status, whole.status) == ("missed", "ok") and cut.summary["arms"]["left"]["settling_time"] is None
    # The error at the plan's end then decays at the position gain, until the tool is within 0.5 mm.
    arm, (own, _), finish = (
        whole.scenario.cell.arms[0],
        whole.solution.plan,
        whole.summary["arms"]["left"]["finish_time"],
    )
    behind = np.linalg.norm(
        (arm.link_pose(whole.log.q[round(1000 * finish), :6]) - arm.link_pose(own.path(1.0)))[:3, 3]
    )
    assert whole.summary["arms"]["left"]["settling_time"] == pytest.approx(np.log(behind / 5e-4) / 4, rel=0.1)


def test_a_controller_with_no_plan_is_stalled_by_the_plant_and_told():
    class Pull(Controller):
        def reset(self, dt):
            self.told = []

        def torques(self, t, state):
            self.t = t
            return cell.inverse_dynamics(state.q, state.v, 40 * (np.clip(10 * (1.0 - state.q), -2, 2) - state.v))

        def done(self, t, state):
            return np.abs(1.0 - state.q).max() < 0.01

        def on_stall(self, arm, is_stalled):
            self.told.append((arm, is_stalled, self.t))

    cell = Cell([load_arm("scara", "a"), load_arm("scara", "b", base=pose((2, 0, 0)))])
    log = simulate(cell, controller := Pull(), np.zeros(4), mismatch=Mismatch(stall={"b": (0.15, 0.3)}))
    (_, _, began), (_, _, ended) = controller.told
    assert [event[:2] for event in controller.told] == [(1, True), (1, False)] and began == pytest.approx(0.149)
    standing = (log.t > ended - 0.29) & (log.t < ended)
    assert np.abs(log.v[standing, 2:]).max() < 0.02 < 1 < np.abs(log.v[standing, :2]).max()
    assert np.abs(log.q[-1] - 1.0).max() < 0.01
