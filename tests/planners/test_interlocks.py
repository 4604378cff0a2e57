"""Interlocked arms, faults in the plant, and how late a timed arm may be."""

import csv
import itertools
from pathlib import Path

import numpy as np
import pytest

from experiments import load_scenario, read_run, run_scenario
from experiments.benchmarks.cells import shared_zone
from experiments.benchmarks.coordination import CLEARANCE, MARGIN, attempt, random_cell
from experiments.benchmarks.interlocks import faulted, random_faults
from experiments.benchmarks.measure import differences, share_of
from experiments.benchmarks.peers import PeerArm, PeerCell
from planners import plan
from planners.coordination.conflicts.cover import cover_collisions
from planners.coordination.conflicts.gate_selection import _split_for_least_lag, add_overlap
from planners.coordination.interlocking.rollout import roll_out
from planners.coordination.verification.lateness import compute_allowed_lateness
from sim import (
    Cell,
    Controller,
    InfeasibleError,
    InputError,
    JointPath,
    Limits,
    Mismatch,
    Stall,
    load_arm,
    pose,
    simulate,
)
from tests.support import assert_plan_is_safe, bar_xml, joint_xml, link_xml, read_table, robot_xml, summary_of, write

INTERLOCKED = {"planner.execution": "interlocked", "expect": {}}


def slide(folder, name, base, boxes=((0.1, 0),), acceleration=2.0):
    """Boxes of some length and offset, that slide along the base's x at up to 1 m/s."""
    links = [link_xml(f"b{k}", f'<box size="{size} 0.1 0.1"/>', f"{x} 0 0") for k, (size, x) in enumerate(boxes)]
    joints = [joint_xml("x", "base", "b0", kind="prismatic", axis="1 0 0")]
    joints += [joint_xml(f"f{k}", "b0", f"b{k}", kind="fixed") for k in range(1, len(boxes))]
    file = write(folder, f"{name}.urdf", robot_xml('<link name="base"/>', *links, *joints))
    return load_arm(file, name, base=base, limits=Limits(velocity=1, acceleration=acceleration))


@pytest.fixture
def crossing(tmp_path):
    """Two blocks, each a metre from where their ways cross. They are too near within 0.12 m of it."""
    cell = Cell([slide(tmp_path, "a", pose()), slide(tmp_path, "b", pose(rpy=(0, 0, np.pi / 2)))])
    return cell, [JointPath.through([[-1], [1]])] * 2


def test_a_crossing_has_its_closed_form(crossing):
    """A block takes 2.5 s alone, and passes the zone in 0.24 s. The second is best at half speed as that opens."""
    cell, paths = crossing
    timed, interlocked = (plan(cell, paths, execution=way).duration for way in ("timed", "interlocked"))
    zone = plan(cell, paths, execution="interlocked", interlocks_per_region=1)
    assert timed < interlocked <= zone.duration + 0.002
    assert 2.5 + 0.24 + 1 / (4 * 2) < zone.duration < 2.5 + 0.24 + 1 / (4 * 2) + 0.03
    (gates,) = zone.interlocks
    assert -0.135 < paths[0](gates.stop[0]) < -0.12 and 0.12 < paths[0](gates.release[0]) < 0.135


@pytest.mark.parametrize("delay", [0, 0.004, 0.02])
@pytest.mark.parametrize("most", [None, 1])
def test_a_follower_could_always_stop_before_a_closed_gate(crossing, most, delay):
    cell, paths = crossing
    solution = plan(cell, paths, execution="interlocked", interlocks_per_region=most)
    (gates,) = solution.interlocks
    stall = {cell.arms[gates.leader].name: Stall(1.0, 0.4)}
    log = simulate(cell, solution.controller, solution.start, mismatch=Mismatch(stall=stall, control_delay=delay))
    leader, (q, v) = log.q[:, gates.leader], (log.q[:, gates.follower], log.v[:, gates.follower])
    allowed = np.append(paths[0](gates.stop)[:, 0], 1)[np.searchsorted(paths[0](gates.release)[:, 0], leader)]
    # The engine's speed is that of the step before, which is up to 1 mm/s more.
    assert (q + np.maximum(v - 1e-3, 0) ** 2 / (2 * 2) <= allowed + 1e-5).all()
    assert np.abs(np.diff(log.v, axis=0)).max() < 2.001e-3 and log.q[-1] == pytest.approx([1, 1])
    assert np.isclose(q, paths[0](gates.stop[0]), atol=1e-6).any() or most is None
    (wait,) = {(wait["arm"], wait["waits_for"]) for wait in log.report["waits"]}
    assert wait == (cell.arms[gates.follower].name, cell.arms[gates.leader].name)
    assert sum(wait["seconds"] for wait in log.report["waits"]) == pytest.approx(log.done_at - 2.5 - delay, abs=0.01)


@pytest.mark.parametrize("seed", [0, 9, 16])
def test_random_cells_are_safe_everywhere_that_the_gates_allow_and_under_faults(seed):
    cell, task = random_cell([2, 3, 4], seed)
    solution, peer = attempt(cell, task, execution="interlocked"), PeerCell(cell)
    assert_plan_is_safe(cell, solution.plan, CLEARANCE, MARGIN, steps=100)
    assert solution.figures["lower_bound"] < solution.duration < 1.08 * attempt(cell, task).duration
    generator = np.random.default_rng(seed)
    for gates in solution.interlocks:
        for k in generator.integers(len(gates.stop), size=30):
            s = generator.random(len(cell.arms))
            s[gates.leader], s[gates.follower] = (
                gates.release[k - 1] if k else generator.random() * gates.release[0],
                gates.stop[k],
            )
            if all(
                s[g.follower] <= np.append(g.stop, 1)[np.searchsorted(g.release, s[g.leader], "right")]
                for g in solution.interlocks
            ):
                assert (
                    peer.distance(np.concatenate([path(place) for path, place in zip(task.paths, s, strict=True)]))
                    > CLEARANCE
                )
    run = faulted(cell, solution, random_faults(cell, solution.duration, seed, control_delay=0.003), peer)
    assert run.arrived and not run.contact and run.least > CLEARANCE - 1e-3


@pytest.mark.parametrize("dt", [0.001, 0.004])
def test_the_plan_is_what_an_undisturbed_run_does_also_round_corners(dt):
    cell, task = shared_zone(3, 2)
    solution = attempt(cell, task, execution="interlocked")
    assert_plan_is_safe(cell, solution.plan, CLEARANCE, MARGIN, steps=100)
    log = simulate(cell, solution.controller, solution.start, dt=dt)
    planned = np.hstack([one.position(log.t) for one in solution.plan])
    assert np.abs(log.q - planned).max() < (1e-8 if dt == 0.001 else 0.05)
    assert log.min_clearance > CLEARANCE and log.done_at == pytest.approx(solution.duration, abs=8 * dt)


@pytest.mark.parametrize("seed", [1, 7, 16])
def test_no_other_order_is_sooner_under_the_rule(seed):
    cell, task = random_cell([2, 3, 4], seed)
    solution = attempt(cell, task, execution="interlocked")
    spaces, arms = [one.space for one in solution.details], solution.controller.rollout.arms
    travel = {axis.arm: axis.travel for space in spaces for axis in space.axes}
    zones = [
        [add_overlap(gates, travel[gates.leader], travel[gates.follower]) for gates in region.gates if gates.passable]
        for space in spaces
        for region in cover_collisions(space, CLEARANCE + 1.5e-3, 5e-3)
    ]
    orders = itertools.product(*zones)
    assert len(zones) > 1
    assert not any(roll_out(arms, order, [0] * len(arms), solution.duration - 0.002) for order in orders)


def test_the_kept_gates_are_the_best_by_brute_force():
    opens, reaches = np.sort(np.random.default_rng(0).random((2, 9)), axis=1)

    def lag(firsts):
        return (opens[np.append(firsts[1:], 9).astype(int) - 1] - reaches[firsts]).max()

    for most in (1, 2, 4):
        least = min(lag(np.array([0, *rest])) for rest in itertools.combinations(range(1, 9), most - 1))
        kept = _split_for_least_lag(opens, reaches, most)
        assert (len(kept), lag(kept)) == (most, pytest.approx(least))


def test_lockstep_has_a_timing_but_no_interlock(tmp_path):
    cell = Cell([slide(tmp_path, "pin", pose()), slide(tmp_path, "fork", pose(), [(0.1, -0.122), (0.1, 0.122)])])
    paths = [JointPath.through([[0], [0.3]])] * 2
    assert plan(cell, paths).duration < 1
    with pytest.raises(InfeasibleError, match=r"no interlock can be safe.*lockstep"):
        plan(cell, paths, execution="interlocked")


def test_a_follower_close_behind_gains_by_more_gates(tmp_path):
    """One zone holds it within 0.18 m for 1.07 s. From its best speed there, 0.6 m/s, the rest takes 1.2 s."""
    cell = Cell([slide(tmp_path, "a", pose()), slide(tmp_path, "b", pose((0.3, 0, 0)))])
    paths = [JointPath.through([[0], [1]])] * 2
    assert plan(cell, paths, execution="interlocked", interlocks_per_region=1).duration == pytest.approx(2.28, abs=0.02)
    assert plan(cell, paths, execution="interlocked").duration < 1.7


def test_the_builtin_waits_for_a_stall_and_writes_what_it_obeyed(armduet):
    assert armduet("run", "puma-interlocked", "--set", "planner.execution=timed").returncode == 1
    assert (
        armduet("run", "puma-interlocked", "--set", "planner.interlocks_per_region=3", "--out", "out").returncode == 0
    )
    rows = list(csv.DictReader(Path("out/plan/interlocks.csv").read_text().splitlines()))
    logs = {arm: read_table(f"out/log/{arm}.csv") for arm in ("left", "right")}
    assert len(rows) == 3
    for row in rows:
        own, other = logs[row["arm"]], logs[row["waits_for"]]
        passes, released = (
            np.argmax(log["s"] > float(row[key]) + 1e-5) for log, key in ((own, "stop_s"), (other, "release_s"))
        )
        assert released <= passes
        assert own["q"][passes, 0] == pytest.approx(float(row["stop_q_j1"]), abs=0.003)
    assert {(wait["arm"], wait["waits_for"]) for wait in summary_of("out")["waits"]} == {("left", "right")}
    assert read_run("out").tracking_error(1).max() < 1e-4
    assert armduet("report", "out").returncode == 0 and "left was delayed" in Path("out/report.html").read_text()
    assert armduet("run", "puma-crossing", "--out", "out", "--force").returncode == 0
    assert not [*Path("out").rglob("interlocks.csv"), *Path("out").rglob("followed.csv")]


ALONE = """[[arm]]
name = "a"
model = "puma560"
path.joints = [[-1.2, 0.7, -2.6, 0, -0.8, 0], [0.1, 0.35, -2, 0.5, -0.4, 0.8], [1.4, 0.6, -2.5, 1, -0.9, 1.6]]
[expect]
max_tracking_error = 1e-4
"""


@pytest.mark.filterwarnings("ignore:.*plain tracking")
@pytest.mark.parametrize(
    "planner",
    [{"name": name} for name in ("independent", "safety-filter", "online-spline")] + [{"execution": "interlocked"}],
)
def test_a_stall_brakes_along_the_path_within_the_limits_and_only_delays(planner, tmp_path):
    file = write(tmp_path, "cell.toml", ALONE)
    plant = {"stall": {"a": {"at": 0.7, "duration": 0.3}}, "speed_override": {"a": 0.8}, "late_start": {"a": 0.1}}
    run = run_scenario(load_scenario(file, {"planner": planner, "plant": plant}))
    (arm,), log, undisturbed = run.scenario.cell.arms, run.log, run.solution.duration / 0.8 + 0.1
    assert run.status == "ok" and undisturbed + 0.3 < run.duration < undisturbed + 0.45
    standing = log.t[(np.abs(log.v).max(axis=1) < 1e-6) & (log.t > 0.7) & (log.t < 1.3)]
    assert np.ptp(standing) == pytest.approx(0.3, abs=0.005)
    q, v, a = differences(run.followed[0].position, log.t[-1], len(log.t) - 1)
    assert share_of(PeerArm(arm).torques(q, v, a), 0.9 * arm.limits.torque) < 1.002
    assert share_of(log.v, 0.8 * arm.limits.velocity) < 1.001


def test_arms_that_carry_stall_together():
    run = run_scenario(load_scenario("puma-carry", {"plant.stall.left": {"at": 0.3, "duration": 0.2}, "expect": {}}))
    assert run.status == "ok" and run.duration > run.solution.duration + 0.2
    assert run.summary["payload"]["max_tracking_error"] < 1e-4


def test_an_override_needs_a_plan_and_an_arm(tmp_path):
    class Limp(Controller):
        def torques(self, t, state):
            return 0 * state.q

        def done(self, t, state):
            return True

    cell = Cell([load_arm(write(tmp_path, "a.urdf", bar_xml()))])
    for name, words in (("a", "Limp cannot do that"), ("b", "plant.speed_override: unknown arm 'b'")):
        with pytest.raises(InputError, match=words):
            simulate(cell, Limp(), [0], mismatch=Mismatch(speed_override={name: 0.5}))


def test_faults_can_be_swept(armduet):
    grid = ["--grid", "plant.stall.left.at=0.1,0.2", "--grid", "plant.speed_override.right=0.5"]
    keys = ["--set", "plant.stall.left.duration=0.2", "--set", "planner.execution=interlocked", "--set", "expect={}"]
    assert "2 ok" in armduet("sweep", "scara-crossing", *grid, *keys, "--workers", 1).stdout


def test_allowed_lateness_has_its_closed_form_and_agrees_with_coal(crossing):
    cell, paths = crossing
    first, second = plan(cell, paths, "independent").plan
    later = type(second)(second.path, second.law.delayed(0.5))
    # Both at 1 m/s: their corners, 0.1 m from the crossing each, pass 20 mm apart at a lead of 0.2 + 0.02·√2 m.
    early, late = compute_allowed_lateness(cell, [first, later], 0.02)
    assert 0.985 * (0.3 - 0.02 * 2**0.5) < early <= 0.3 - 0.02 * 2**0.5 and late == np.inf

    cell, task = random_cell([2], 1)
    timed, peer = attempt(cell, task).plan, PeerCell(cell)
    t = np.arange(0, 2 * max(one.duration for one in timed), 0.004)
    for arm, allowed in enumerate(compute_allowed_lateness(cell, timed, 0.005)):
        for delay, is_kept in ((allowed, True), (1.1 * allowed + 0.004, False)) if allowed < np.inf else ():
            q = np.hstack([one.position(t - delay * (k == arm)) for k, one in enumerate(timed)])
            assert (peer.distances(q).min() >= 0.005) == is_kept
