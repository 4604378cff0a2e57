"""Programs of steps, against closed forms, brute force, and coal with Pinocchio."""

import itertools

import numpy as np
import pytest

from experiments.benchmarks.peers import PeerCell
from experiments.benchmarks.programs import Referee, random_program
from experiments.benchmarks.slides import FAR, NEAR, facing_slides, least_period, move_time, slide
from planners import Job, Planner, Step, Task, plan, retime, tracked
from planners.coordination.conflicts.rules import Rule, make_gate
from planners.coordination.interlocking.governor import Governor
from planners.coordination.ordering.passing_order import PassingOrder
from planners.coordination.ordering.period_graph import PeriodGraph
from sim import (
    ArmduetWarning,
    Box,
    Cell,
    InfeasibleError,
    InputError,
    JointPath,
    Limits,
    Mismatch,
    Obstacle,
    Stall,
    TimeLaw,
    Trajectory,
    Workpiece,
    load_arm,
    pose,
    simulate,
)
from sim.geometry.poses import rpy_of

ZERO = np.zeros(1)
EXECUTIONS = ["timed", "interlocked"]


def go(x, **keys):
    return Step(goal=[x], **keys)


def planned(cell, *steps, cycles=1, planner="coordinate", **options):
    return plan(cell, Task([Job(start=ZERO, steps=own) for own in steps], cycles=cycles), planner, **options)


def times(solution):
    rows = solution.program.timetable([one.law for one in solution.plan])
    return {(row.arm, row.cycle, row.step): row for row in rows}


def block(x, name="block", mass=1.0):
    """On the bench, just under a slide's carriage."""
    return Workpiece(name, Box((0.04, 0.04, 0.04)), mass, pose((x, 0, -0.1)))


BENCH = Obstacle("bench", Box((3, 0.3, 0.1)), pose((0.5, 0, -0.17)))


@pytest.mark.parametrize("execution", EXECUTIONS)
@pytest.mark.parametrize("cycles", [1, 4])
def test_one_arm_takes_its_moves_and_its_dwells(execution, cycles):
    steps = [go(0.8), Step(dwell=0.3), go(0.1), go(0.5), Step(dwell=0), go(0)]
    solution = planned(Cell([slide("a")]), steps, cycles=cycles, execution=execution)
    period = sum(map(move_time, (0.8, 0.7, 0.4, 0.5))) + 0.3
    assert solution.figures["cycle_time"] == pytest.approx(period, rel=2e-3)
    assert solution.duration == pytest.approx(cycles * period, rel=2e-3)
    assert 0.995 * cycles * period < solution.figures["lower_bound"] <= cycles * period
    dwell = times(solution)["a", cycles, "2"]
    assert dwell.end - dwell.start == pytest.approx(0.3, abs=1e-3)


@pytest.mark.parametrize("jerk", [None, 20])
def test_moves_flow_where_their_directions_agree(jerk):
    cell = Cell([slide("a", jerk=jerk)])
    whole = planned(cell, [go(0.9)]).duration
    assert planned(cell, [go(0.2), Step(joints=[[0.5], [0.6]]), go(0.9)]).duration == pytest.approx(whole, rel=2e-3)
    assert planned(cell, [go(0.45), Step(dwell=0), go(0.9)]).duration > 1.2 * whole


def test_a_straight_line_of_the_tool_flows_on_under_a_jerk_limit_and_a_corner_stops():
    arm = load_arm("puma560", "a", limits=Limits(jerk=300))
    home = np.array([0, 0.8, -3.0, 0, -0.9, 0])
    here = arm.link_pose(home)[:3, 3]

    def least_speed(*offsets):
        steps = [Step(tool=[[*(here + offset), *rpy_of(arm.link_pose(home))]]) for offset in offsets]
        solution = plan(Cell([arm]), Task([Job(start=home, steps=steps)]))
        return np.abs(solution.plan[0].at(np.array([times(solution)["a", 1, "1"].end])).v).max()

    assert least_speed([0, 0.1, 0], [0, 0.3, 0]) > 0.2
    assert least_speed([0, 0.1, 0], [0, 0.1, 0.1]) < 1e-6


@pytest.mark.parametrize("planner", ["coordinate", "independent"])
def test_after_holds_only_the_step_that_says_it_and_cycles_overlap(planner):
    cell = Cell([slide("a"), slide("b", y=1)])
    a = [go(0.8, name="out"), Step(dwell=0.5), go(0)]
    b = [go(0.3), go(0.1, after="a.out"), Step(dwell=0.2), go(0)]
    solution = planned(cell, a, b, cycles=3, planner=planner)
    rows, period = times(solution), 2 * move_time(0.8) + 0.5
    assert rows["b", 1, "1"].start == 0
    assert solution.figures["cycle_time"] == pytest.approx(period, rel=2e-3)
    for cycle in (1, 2, 3):
        assert rows["b", cycle, "2"].start == pytest.approx(rows["a", cycle, "out"].end, abs=1e-4)
    assert rows["b", 2, "1"].start < rows["a", 1, "3"].end
    busy = move_time(0.3) + move_time(0.2) + 0.2 + move_time(0.1)
    assert solution.figures["idle_share"] == pytest.approx({"a": 0, "b": 1 - busy / period}, abs=2e-3)


@pytest.mark.parametrize("execution", EXECUTIONS)
@pytest.mark.parametrize("jerk", [None, 30])
def test_an_arm_stops_between_two_moves_for_one_that_waits_for_the_first(execution, jerk):
    cell = Cell([slide("a", jerk=jerk), slide("b", y=1)])
    a = [go(0.4, name="half"), go(0.8, after="b.work")]
    solution = planned(cell, a, [Step(name="work", dwell=1, after="a.half")], execution=execution)
    assert solution.duration == pytest.approx(
        2 * planned(Cell([slide("a", jerk=jerk)]), [go(0.4)]).duration + 1, rel=0.01
    )
    chain = solution.figures["critical_chain"]
    assert [(link["arm"], link["step"], link["waits_for"]) for link in chain] == [
        ("a", "half", None),
        ("b", "work", "a"),
        ("a", "2", "b"),
    ]
    assert [link["end"] for link in chain] == pytest.approx([link["start"] for link in chain[1:]] + [solution.duration])


@pytest.mark.parametrize("seed", range(6))
def test_two_slides_that_share_a_rail_match_brute_force(seed):
    random = np.random.default_rng(seed)
    reaches, dwells = random.uniform(NEAR, FAR, 2), random.uniform(0, 0.8, 2)
    steps = [[go(reach), Step(dwell=dwell), go(0)] for reach, dwell in zip(reaches, dwells, strict=True)]
    solution = planned(facing_slides(), *steps, cycles=4)
    best = least_period(reaches, dwells)
    assert solution.figures["cycle_time"] == pytest.approx(best, rel=0.01)
    assert 0.97 * best < solution.figures["cycle_time_bound"] <= best + 1e-3
    assert solution.figures["lower_bound"] <= solution.duration


def test_the_work_of_an_interlocked_plan_grows_no_faster_than_its_cycles(monkeypatch):
    def counted(governor, limits, dt):
        steps[-1] += len(limits)
        return drive(governor, limits, dt)

    steps, drive = [], Governor.drive
    monkeypatch.setattr(Governor, "drive", counted)
    for cycles in (10, 30):
        steps.append(0)
        planned(Cell([slide("a")]), [go(0.8), go(0)], cycles=cycles, execution="interlocked")
    assert steps[0] < steps[1] < 3.1 * steps[0]


def test_each_restriction_costs_time():
    steps = [go(0.9), Step(dwell=0.2), go(0)]
    ways = [{}, {"execution": "interlocked"}, {"execution": "interlocked", "interlocks_per_region": 1}]
    periods = [planned(facing_slides(), steps, steps, cycles=2, **way).figures["cycle_time"] for way in ways]
    assert periods[0] < periods[1] < periods[2]
    turns = planned(facing_slides(), steps, steps, cycles=2, method="sequential")
    t = np.linspace(0, turns.duration, 3000)
    assert not np.all([np.abs(one.at(t).v[:, 0]) > 1e-9 for one in turns.plan], axis=0).any()


def test_the_period_of_a_graph_is_that_of_its_worst_circuit():
    random = np.random.default_rng(0)
    for _ in range(60):
        durations, count = random.uniform(1, 2, 3), 4
        ends = [random.permutation(3)[:2] for _ in range(count)]
        rules = [Rule(make_gate(a, random.random(), b, random.random()), int(random.integers(2)), "") for a, b in ends]
        estimate = PeriodGraph([TimeLaw.steady(d) for d in durations], rules, [], True).estimate(
            PassingOrder.undecided([])
        )
        ratios = [durations.max()]
        for circuit in itertools.chain.from_iterable(itertools.permutations(rules, n) for n in range(2, count + 1)):
            legs = [(a.gates, b.gates) for a, b in itertools.pairwise([*circuit, circuit[0]])]
            if all(a.follower == b.leader for a, b in legs):
                height = sum(rule.height for rule in circuit) + sum(b.release[0] <= a.stop[0] for a, b in legs)
                seconds = sum(durations[b.leader] * ((b.release[0] - a.stop[0]) % 1) for a, b in legs)
                ratios.append(seconds / height if height else np.inf)
        assert (estimate.duration if estimate else np.inf) == pytest.approx(max(ratios), abs=1e-5)


def test_a_load_slows_the_arm_by_its_mass():
    """A planned force of 20 N drives a carriage of 2 kg, and then that and 6 kg."""
    cell = Cell([slide("a", force=25)], [BENCH], workpieces=[block(0.3, mass=6)])
    solution = planned(cell, [go(0.3), Step(pick="block"), go(0.5), Step(place="block"), go(0)], torque_margin=0.2)
    expected = move_time(0.3, 10) + move_time(0.2, 2.5) + move_time(0.5, 10)
    assert solution.duration == pytest.approx(expected, rel=2e-3)
    log = simulate(cell, solution.controller, solution.start)
    (part,) = log.parts
    assert part.poses[-1][:3, 3] == pytest.approx([0.5, 0, -0.1], abs=1e-4)
    assert not log.contacts
    held = np.flatnonzero(part.holders == 0)[20:100]
    assert log.tau[held, 0] / (np.diff(log.v[:, 0])[held] / 1e-3) == pytest.approx(8, rel=0.01)
    assert solution.plan[0].load_torques(log.t[held]) == pytest.approx(15, rel=0.01)


def handing_over(cycles, **options):
    """The arms are listed against the order in which they have the block."""
    cell = facing_slides([BENCH], [block(1.0)])
    a = [go(0.6), Step(pick="block", dwell=0.1), go(0.2), Step(place="block", dwell=0.1), go(0)]
    b = [go(0.2), Step(pick="block", dwell=0.1), go(0.6), Step(place="block", dwell=0.1), go(0)]
    return cell, planned(cell, a, b, cycles=cycles, **options)


@pytest.mark.parametrize("cycles", [1, 3])
def test_a_hand_over_is_implied_and_a_part_is_fed_and_taken_when_the_program_repeats(cycles):
    cell, solution = handing_over(cycles)
    rows = times(solution)
    log = simulate(cell, solution.controller, solution.start)
    assert not log.contacts and log.min_clearance > 0.02
    assert [part.cycle for part in log.parts] == list(range(cycles))
    for cycle, part in enumerate(log.parts, 1):
        assert rows["a", cycle, "2"].start > rows["b", cycle, "4"].end
        assert part.poses[-1][:3, 3] == pytest.approx([0.2, 0, -0.1], abs=1e-5)
        there = (rows["b", cycle, "2"].start, rows["a", cycle, "4"].end) if cycles > 1 else log.t[[0, -1]]
        assert log.t[[part.steps[0], part.steps[-1]]] == pytest.approx(there, abs=2e-3)
        assert [holder for holder, _ in itertools.groupby(part.holders)][:4] == [-1, 1, -1, 0]


@pytest.mark.parametrize(
    "mismatch", [Mismatch(stall={"b": Stall(0.9, 1.5)}), Mismatch(speed_override={"a": 0.4}, control_delay=0.004)]
)
def test_interlocked_arms_hand_over_whatever_holds_one_up(mismatch):
    cell, solution = handing_over(2, execution="interlocked")
    log = simulate(cell, solution.controller, solution.start, mismatch=mismatch)
    assert not log.contacts and log.min_clearance > 0.02 and log.done_at > solution.duration + 0.3
    assert np.array([part.poses[-1][0, 3] for part in log.parts]) == pytest.approx([0.2, 0.2], abs=1e-3)


def test_a_part_is_an_obstacle_only_while_it_is_there():
    """The second block stands in the first one's way, until the other arm has taken it."""
    cell = facing_slides([BENCH], [block(0.1), block(0.4, "other")])
    a = [go(0.1), Step(pick="block"), go(0.5), Step(place="block")]
    b = [Step(dwell=2), go(0.8), Step(pick="other"), go(0.1), Step(place="other")]
    solution = planned(cell, a, b)
    log = simulate(cell, solution.controller, solution.start)
    assert not log.contacts and log.min_clearance > 0.02
    hasty = planned(cell, a, b, planner="independent")
    contact = simulate(cell, hasty.controller, hasty.start).contacts[0]
    assert {contact.link_a, contact.link_b} == {"block", "other"}
    assert contact.start == pytest.approx(move_time(0.1) + move_time(0.4) - np.sqrt(2 * 0.14 / 2), abs=0.005)
    words = "other in step 6 of arm 'a' meets part 'block', which rests there from step 4 of arm 'a' to the end"
    with pytest.raises(InfeasibleError, match=words):
        planned(cell, [*a[:2], go(0.4), a[3], go(0.39), Step(pick="other")], [])


def test_a_part_may_touch_what_it_rests_on_only_until_it_has_left():
    gap = [Obstacle(name, Box((0.3, 0.3, 0.1)), pose((x, 0, -0.17))) for name, x in (("first", 0.1), ("second", 0.5))]
    cell, lift = Cell([slide("a")], gap, workpieces=[block(0.1)]), [go(0.1), Step(pick="block")]
    assert planned(cell, [*lift, go(0.5), Step(place="block")]).plan
    with (
        pytest.warns(ArmduetWarning, match="step 4 of arm 'a' leaves part 'block' with nothing under it"),
        pytest.raises(InfeasibleError, match=r"step 3 of arm 'a': block .* second"),
    ):
        planned(cell, [*lift, go(0.9), Step(place="block")])


@pytest.mark.parametrize(
    ("a", "b", "error", "words"),
    [
        ([go(0.1, name="x", after="b.y")], [go(0.1, name="y", after="a.x")], InputError, "circle.*step 'x' of arm 'a'"),
        ([go(0.1, after="a.2"), go(0)], [], InputError, "circle.*step 1 of arm 'a' is to come after step 2"),
        ([go(0.1, after="b.wled")], [go(0.1, name="weld")], InputError, "step 1 of arm 'a', after.*mean 'b.weld'"),
        ([go(0.1), Step(name="grip", pick="block")], [], InfeasibleError, "step 'grip' of arm 'a'.*out of reach"),
        ([Step(place="block")], [], InputError, "step 1 of arm 'a' places part 'block', which the arm does not hold"),
        (
            [go(0.4), Step(pick="block", after="b.2"), go(0.7), Step(place="block")],
            [go(0.5), Step(pick="block")],
            InputError,
            "circle: step 2 of arm 'b' cannot reach part 'block'.*step 2 of arm 'a', which could pick it",
        ),
        ([Step(pick="brick")], [], InputError, "step 1 of arm 'a': unknown part 'brick'"),
        ([go(0.1), Step(tool_goal=[0.3, 0.5])], [], InfeasibleError, "step 2 of arm 'a': no pose was found"),
        ([go(0.1), Step(tool=[[0.3, 0.5]])], [], InfeasibleError, "step 2 of arm 'a'.*cannot reach"),
        ([go(7)], [], InputError, "step 1 of arm 'a'.*outside its range"),
        ([go(0.8)], [go(0.8)], InfeasibleError, "no timing gets.*step 1 of arm 'a' meets b/carriage in step 1"),
        (
            [go(0.4), Step(pick="block"), go(0.6), Step(place="block"), go(0, after="b.3")],
            [go(0.6), Step(pick="block"), go(0)],
            InfeasibleError,
            "no timing gets.*arm 'a'.*arm 'b'",
        ),
    ],
)
def test_a_refusal_names_the_step(a, b, error, words):
    with pytest.raises(error, match=f"(?s){words}"):
        planned(facing_slides([BENCH], [block(0.4)]), a, b)


def test_a_program_that_repeats_must_end_as_it_began():
    cell = Cell([slide("a")], [BENCH], workpieces=[block(0.3)])
    with pytest.raises(InputError, match=r"step 1 of arm 'a'.*must end at its home.*goal = \[0.0\]"):
        planned(cell, [go(0.3)], cycles=2)
    with pytest.raises(InputError, match="step 2 of arm 'a' picks part 'block', which it never places"):
        planned(cell, [go(0.3), Step(pick="block"), go(0)], cycles=2)
    assert planned(cell, [go(0.3), go(0.001)], cycles=2).plan[0].path(1.0) == pytest.approx(0, abs=1e-12)
    with pytest.raises(InputError, match="does one thing, but this has goal and dwell"):
        go(0.3, dwell=1)


def test_an_arm_with_a_path_works_beside_one_with_steps():
    jobs = [Job(start=ZERO, steps=[go(0.8, after="b.path")]), Job(JointPath.through([[0.8], [0.0]]))]
    assert plan(facing_slides(), Task(jobs)).duration == pytest.approx(2 * move_time(0.8), rel=2e-3)


def test_a_plugin_for_paths_runs_a_program():
    class Slow(Planner):
        def solve(self, cell, task, options):
            (path,) = task.paths
            assert [carry.part.name for carry in task.program.carries] == ["block"]
            return tracked(cell, [Trajectory(path, retime(path, cell.arms[0]).law.stretched(2).delayed(0.1))])

    cell = Cell([slide("a")], [BENCH], workpieces=[block(0.1)])
    steps = [go(0.1), Step(pick="block", dwell=0.1), go(0.2), Step(place="block"), go(0)]
    solution = planned(cell, steps, cycles=2, planner=Slow)
    assert solution.figures["cycle_time"] == pytest.approx(2 * (2 * move_time(0.1) + move_time(0.2) + 0.1), rel=2e-3)
    log = simulate(cell, solution.controller, solution.start)
    assert [part.poses[-1][0, 3] for part in log.parts] == pytest.approx([0.2, 0.2], abs=1e-5)
    with pytest.raises(InputError, match="cannot run a program of steps"):
        planned(cell, steps, planner="repulsion")


def test_a_goal_goes_round_a_wall_that_no_arch_clears():
    home, wall = np.array([-1.0, 0.9, -3.1, 0, -0.9, 0]), Obstacle("wall", Box((0.3, 0.05, 2.4)), pose((0.65, 0, 0.6)))
    cell = Cell([load_arm("puma560", "a")], [wall])
    task = Task([Job(start=home, steps=[Step(goal=[1.4, *home[1:]]), Step(goal=home)])], cycles=2)
    solution = plan(cell, task)
    assert Referee(cell, task, solution).least_room() >= 0


@pytest.mark.parametrize(("arms", "seed", "cycles", "jerk"), [(2, 3, 2, 300), (3, 7, 1, None)])
def test_random_programs_pass_the_referee(arms, seed, cycles, jerk):
    cell, task = random_program(arms, seed, cycles, jerk, whole=arms == 2)
    solution = plan(cell, task)
    referee = Referee(cell, task, solution)
    assert 0 <= referee.least_room() < 0.005
    assert 0.99 < referee.worst_share(0.1) < 1.001
    assert solution.figures["lower_bound"] <= solution.duration < solution.figures["sequential_duration"]


def test_a_timed_stall_keeps_the_jerk_limit_and_lasts_as_long_as_it_says():
    cell = Cell([slide("a", jerk=20)])
    solution = planned(cell, [go(0.8), Step(dwell=0.2), go(0)], cycles=2)
    for at in (0.5, 1.35, 1.45, 2.0):
        (law,) = Mismatch(stall={"a": Stall(at, 0.7)}).disturbed(cell, solution.controller).followed()
        q = solution.plan[0].path(law.s_at(np.arange(0, law.duration, 0.002)))
        assert 0.699 < law.duration - solution.duration < 1.7
        assert np.abs(np.diff(q, 3, axis=0)).max() / 0.002**3 < 20.1


def test_flowing_never_bends_a_move_out_of_its_range():
    cell, top = Cell([load_arm("scara")]), np.pi
    steps = [Step(joints=[[-1.0, top]]), Step(joints=[[2.0, top]])]
    solution = plan(cell, Task([Job(start=np.array([-2.0, top - 0.009]), steps=steps)]))
    assert solution.plan[0].path(np.linspace(0, 1, 20_000))[:, 1].max() <= top + 1e-9


def test_an_after_that_is_kept_anyway_does_not_stop_the_arm():
    a = [go(0.4, name="half"), go(0.8, after=["a.half", "b.1"])]
    solution = planned(Cell([slide("a"), slide("b", y=1)]), a, [Step(dwell=0.1), Step(dwell=0.1, after="a.half")])
    assert solution.duration == pytest.approx(move_time(0.8), rel=2e-3)


@pytest.mark.parametrize("elbow", [1, -1])
def test_a_tool_goal_takes_the_elbow_that_a_part_leaves_room_for(elbow):
    arm, blocked = load_arm("scara"), np.array([0.3, 1.5]) * elbow
    where = arm.link_pose(blocked, "link2")
    cell = Cell([arm], workpieces=[Workpiece("post", Box((0.02, 0.02, 0.2)), 1, where)])
    task = Task([Job(start=elbow * np.array([2.0, 1.5]), steps=[Step(tool_goal=arm.link_pose(blocked)[:2, 3])])])
    assert elbow * plan(cell, task).plan[0].path(1.0)[1] == pytest.approx(-1.5, abs=1e-6)


def test_a_part_that_is_picked_and_placed_in_an_instant_arrives():
    cell = Cell([slide("a")], [BENCH], workpieces=[block(0.1)])
    solution = planned(cell, [go(0.1), Step(pick="block"), Step(place="block"), Step(pick="block"), go(0.2)])
    (part,) = simulate(cell, solution.controller, solution.start).parts
    assert [holder for holder, _ in itertools.groupby(part.holders)] == [-1, 0, -1, 0]


def test_a_last_pick_that_is_too_heavy_is_refused():
    home = np.array([0, 0.8, -3.0, 0, -0.9, 0])
    arm = load_arm("puma560", "a")
    cell = Cell([arm], workpieces=[Workpiece("anvil", Box((0.02, 0.02, 0.02)), 80, arm.link_pose(home))])
    with pytest.raises(InfeasibleError, match=r"with part 'anvil', joint .* in step 1 of arm 'a'"):
        plan(cell, Task([Job(start=home, steps=[Step(pick="anvil")])]))


@pytest.mark.filterwarnings("error")
def test_only_what_is_under_a_part_supports_it():
    steps = [go(0.1), Step(pick="block"), go(0.2), Step(place="block")]
    planned(Cell([slide("a")], [BENCH], workpieces=[block(0.1)]), steps, clearance=0)
    wall = Obstacle("wall", Box((1, 0.02, 0.03)), pose((0.2, 0.035, -0.1)))
    with pytest.warns(ArmduetWarning, match="nothing under it"):
        planned(Cell([slide("a")], [wall], workpieces=[block(0.1)]), steps)


def test_to_pull_a_part_from_under_another_is_warned_of():
    top = Workpiece("top", Box((0.04, 0.04, 0.005)), 0.1, pose((0.2, 0, -0.0775)))
    cell = Cell([slide("a")], [BENCH], workpieces=[block(0.2), top])
    with pytest.warns(ArmduetWarning, match="step 2 of arm 'a' leaves part 'top' with nothing under it"):
        planned(cell, [go(0.2), Step(pick="block")], planner="independent")


def test_a_part_slides_from_one_bench_onto_the_next():
    benches = [Obstacle(f"bench{x}", Box((0.4, 0.3, 0.1)), pose((x, 0, -0.17))) for x in (0.2, 0.6)]
    cell = Cell([slide("a")], benches, workpieces=[block(0.2)])
    solution = planned(cell, [go(0.2), Step(pick="block"), go(0.6), Step(place="block")])
    log = simulate(cell, solution.controller, solution.start)
    assert not log.contacts and log.parts[0].poses[-1][:3, 3] == pytest.approx([0.6, 0, -0.1], abs=1e-4)


def beside_a_tall_part(last, planner="coordinate"):
    """A SCARA picks and places a part that stands beside its forearm, and then takes the ``last`` step."""
    part = Workpiece("tall", Box((0.1, 0.1, 0.2)), 1.0, pose((0.55, 0, -0.02)))
    cell = Cell([load_arm("scara")], [Obstacle("bench", Box((2, 2, 0.1)), pose((0, 0, -0.17)))], workpieces=[part])
    steps = [Step(tool_goal=[0.55, -0.2]), Step(tool=[[0.55, -0.1]]), Step(pick="tall"), Step(place="tall"), last]
    task = Task([Job(start=np.array([-1.8, 1.2]), steps=steps)])
    return cell, plan(cell, task, planner)


def test_a_found_way_backs_off_from_the_part_that_was_placed():
    cell, solution = beside_a_tall_part(Step(goal=[1.2, 0.6]))
    as_obstacle = Obstacle("tall", cell.workpieces[0].shape, cell.workpieces[0].pose)
    q = solution.plan[0].path(np.linspace(0, 1, 3000))
    assert PeerCell(Cell(cell.arms, [as_obstacle])).distances(q).min() > 0


def test_a_hand_may_not_plough_through_the_part_that_it_placed():
    plough = Step(tool=[[0.55, 0.22]])
    with pytest.warns(ArmduetWarning, match="in step 5 of arm 'scara', scara/link2 goes 90 mm deep through part"):
        with pytest.raises(InfeasibleError, match=r"link2 in step 5 .* meets part 'tall'"):
            beside_a_tall_part(plough)
        cell, solution = beside_a_tall_part(plough, "independent")
    (contact,) = simulate(cell, solution.controller, solution.start).contacts
    assert (contact.link_a, contact.link_b) == ("tall", "scara/link2")


@pytest.mark.parametrize("cycles", [1, 2])
def test_a_goal_goes_round_an_arm_that_an_after_holds_still(cycles):
    arms = [load_arm("scara", "a"), load_arm("scara", "b", base=pose((1, 0, 0), (0, 0, np.pi)))]
    across = [Step("over", goal=[1.2, 0], after=["b.in"]), Step(goal=[-1.2, 0])]
    in_the_way = [Step("in", goal=[0, 1.5]), Step(goal=[-1.8, 1.2], after=["a.over"])]
    jobs = [Job(start=np.array([-1.2, 0]), steps=across), Job(start=np.array([-1.8, 1.2]), steps=in_the_way)]
    cell, task = Cell(arms), Task(jobs, cycles=cycles)
    assert Referee(cell, task, plan(cell, task)).least_room() >= 0


def test_a_step_takes_a_parts_name():
    with pytest.raises(InputError, match="pick takes a part's name, not a Workpiece"):
        Step(pick=block(0.2))
