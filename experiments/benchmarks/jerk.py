"""Jerk-limited timing beside copp and Ruckig, on real arms, and in coordinated cells."""

import copy
import functools
import itertools
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from experiments.benchmarks.coordination import CLEARANCE, MARGIN, attempt, on_all_cores, random_cell
from experiments.benchmarks.measure import Result, differences, random_waypoints, share_of
from experiments.benchmarks.peers import PeerArm, robot
from experiments.benchmarks.referee import faults_of
from experiments.papers.stopwatch import best_time
from planners import Solution, retime
from sim import Arm, ArmduetWarning, Cell, JointPath, Limits, Trajectory, load_arm, simulate
from sim.arrays import Array

SPEED, ACCELERATION, JERK = 2.0, 8.0, 80.0
_COPP_POINTS, _COPP_ROUNDS = 1001, 2
_STEP = 1e-3
_ARM_ACCELERATION = 15.0
_MODELS = ["puma560", "ur5", "panda"]


class Peer(NamedTuple):
    """A motion's ``duration`` in seconds, and its ``s`` at every millisecond."""

    duration: float
    s: Array


def with_jerk(arm: Arm, jerk: float) -> Arm:
    limited = copy.copy(arm)
    limited.limits = arm.limits.overridden(Limits(jerk=jerk), arm.joints)
    return limited


def peaks(q: Array, dt: float) -> Array:
    """The greatest speed, acceleration and jerk in rows of positions, with the arm at rest before and after them."""
    rows = np.pad(q, ((3, 3), (0, 0)), "edge")
    return np.array([np.abs(np.diff(rows, order, axis=0)).max() / dt**order for order in (1, 2, 3)])


def peaks_of(trajectory: Trajectory, dt: float = _STEP) -> Array:
    return peaks(trajectory.position(dt * np.arange(trajectory.duration / dt + 1)), dt)


def ruckig_duration(move: Array, speed: float, acceleration: float, jerk: float) -> float:
    """From rest to rest. With equal limits its slowest joint sets the time, as on a straight line."""
    import ruckig

    given, trajectory = ruckig.InputParameter(len(move)), ruckig.Trajectory(len(move))
    given.target_position = move.tolist()
    given.max_velocity, given.max_acceleration, given.max_jerk = (
        [one] * len(move) for one in (speed, acceleration, jerk)
    )
    ruckig.Ruckig(len(move)).calculate(given, trajectory)
    return trajectory.duration


def copp_timing(path: JointPath, jerk: float, method: str) -> Peer:
    """TOPP2-RA, and then its third-order ``method``, "lp" or "socp", linearised twice."""
    import copp_py as copp

    s, ones = np.linspace(0, 1, _COPP_POINTS), np.ones(path.dof)
    model = copp.Robot(path.dof, capacity=len(s))
    model.append_s(s)
    *lower_orders, third = path.derivatives(s, 4)
    model.set_q(*lower_orders, 0, dddq=third)
    adders = (model.add_velocity_limits, model.add_acceleration_limits, model.add_jerk_limits)
    for add, limit in zip(adders, (SPEED, ACCELERATION, jerk), strict=True):
        add(limit * ones, -limit * ones, start_idx_s=0, length=len(s))
    second, solver = copp.solver.topp2_ra, getattr(copp.solver, f"topp3_{method}")
    x = second.solve(second.Problem(model.constraints, idx_s_interval=(0, len(s) - 1)), second.Options())
    for _ in range(_COPP_ROUNDS):
        profile = solver.solve(solver.Problem(model.constraints, x), solver.Options(allow_almost_solved=True))
        x = profile.a
    duration, times = copp.interpolation.s_to_t_topp3(s, profile)
    return Peer(duration, copp.interpolation.t_to_s_topp3_uniform(s, profile, times, _STEP, include_final=False))


def spline(seed: int, waypoints: int = 5) -> JointPath:
    return JointPath.through(np.random.default_rng(seed).uniform(-2, 2, (waypoints, 6)))


def _ours(path: JointPath, jerk: float | None) -> Trajectory:
    return retime(path, velocity=SPEED, acceleration=ACCELERATION, jerk=jerk)


def _excess(found: Array, jerk: float) -> float:
    return float((found / [SPEED, ACCELERATION, jerk]).max() - 1)


def beside_copp(count: int = 10) -> Result:
    import copp_py as copp

    rows = []
    for jerk, method in itertools.product((40.0, JERK, 800.0), ("lp", "socp")):
        found, failures = [], 0
        for path in map(spline, range(count)):
            ours, theirs = functools.partial(_ours, path, jerk), functools.partial(copp_timing, path, jerk, method)
            try:
                peer = theirs()
            except copp.CoppError:
                failures += 1
                continue
            timing, their_peaks = ours(), peaks(path(np.append(peer.s, 1)), _STEP)
            times = best_time(ours, 3), best_time(theirs, 1)
            durations = timing.duration / peer.duration, timing.duration / _ours(path, None).duration
            found.append([*times, *durations, _excess(peaks_of(timing), jerk), _excess(their_peaks, jerk)])
        our_time, their_time, to_copp, to_free, our_excess, their_excess = np.transpose(found)
        row = [f"{jerk:g}", method.upper(), str(failures), f"{1000 * np.median(our_time):.1f} ms"]
        row += [f"{1000 * np.median(their_time):.0f} ms", f"{np.median(their_time / our_time):.0f}×"]
        row += [f"{np.median(to_copp) - 1:+.2%}, {to_copp.max() - 1:+.2%}", f"{np.median(to_free) - 1:+.1%}"]
        rows.append([*row, f"{our_excess.max():+.2%}", f"{their_excess.max():+.1%}"])
    method = (
        f"{count} six-joint splines through five waypoints, with speed {SPEED:g} and acceleration {ACCELERATION:g}. "
        f"copp has {_COPP_POINTS:,} points and {_COPP_ROUNDS} linearisations, in each of its two third-order methods. "
        "Times are medians. An excess is the worst over any limit, by differences of positions 1 ms apart."
    )
    header = [
        "Jerk",
        "copp's method",
        "copp failed",
        "Our time",
        "copp's",
        "Ratio",
        "Duration over copp's: median, worst",
    ]
    return Result("Jerk: beside copp", method, [*header, "Over no jerk limit", "Our excess", "copp's"], rows)


def over_ruckig(seed: int) -> float:
    generator = np.random.default_rng(seed)
    move, jerk = (
        generator.uniform(-1, 1, 6) * 10 ** generator.uniform(-5, 2),
        ACCELERATION * 5 * 100 ** generator.random(),
    )
    return _ours(JointPath.through([0 * move, move]), jerk).duration / ruckig_duration(move, SPEED, ACCELERATION, jerk)


@functools.cache
def _arm(model: str) -> Arm:
    with warnings.catch_warnings(action="ignore", category=ArmduetWarning):
        return load_arm(robot(model), limits=Limits(acceleration=_ARM_ACCELERATION))


def greatest_share(seed: int) -> float:
    """Of any limit, torque included, on a random path of a real arm."""
    generator, arm = np.random.default_rng(seed), _arm(_MODELS[seed % len(_MODELS)])
    jerk, waypoints = _ARM_ACCELERATION * 5 * 100 ** generator.random(), random_waypoints(arm, generator, 2 + seed % 7)
    timing = retime(waypoints, arm, jerk=jerk, shape="linear" if seed % 5 == 0 else "spline")
    q, v, a = differences(timing.position, timing.duration, int(timing.duration / _STEP))
    shares = [share_of(v, arm.limits.velocity), share_of(PeerArm(arm).torques(q, v, a), arm.limits.torque)]
    return max(*shares, *(peaks_of(timing)[1:] / [_ARM_ACCELERATION, jerk]))


def accuracy() -> Result:
    shares, ratios = np.array(on_all_cores(greatest_share, range(500))), np.array(list(map(over_ruckig, range(300))))
    rows = [
        [
            "500 paths of the PUMA, UR5 and Panda: the most of any limit",
            f"{np.median(shares):.3%}",
            f"{shares.max():.3%}",
        ],
        ["300 straight moves: the duration over Ruckig's", f"{np.median(ratios) - 1:+.2%}", f"{ratios.max() - 1:+.2%}"],
    ]
    method = (
        "Jerk limits are 5 to 500 times the acceleration limit a second. The paths have 2 to 8 waypoints, and a fifth "
        "have corners; they are judged by differences of positions and Pinocchio. The moves are 10 µrad to 100 rad."
    )
    return Result("Jerk: accuracy", method, ["", "Median", "Worst"], rows)


def scaling() -> Result:
    def seconds(work: Callable[[], object]) -> str:
        return f"{best_time(work, 2):.3f} s"

    counts, dense = (10, 100, 1000), spline(0)
    paths = [[spline(0, n), JointPath.through(dense(np.linspace(0, 1, 10 * n)))] for n in counts]
    rows = [
        [f"{n:,}", *(seconds(functools.partial(_ours, one, JERK)) for one in own)]
        for n, own in zip(counts, paths, strict=True)
    ]
    header = ["n", "A spline through n random waypoints", "One short spline, recorded at 10 n points"]
    return Result("Jerk: scaling", f"The limits above, with jerk {JERK:g}.", header, rows)


class Coordinated(NamedTuple):
    """``cost`` is the duration over that with no jerk limit, and NaN if it was refused. ``gap`` is over the bound."""

    jerk: float
    cost: float
    gap: float
    verified: bool
    contact: bool


def coordinated(seed: int) -> Coordinated | None:
    """None if the cell has no timing even without the limit."""
    (cell, task), jerk = random_cell([2, 3, 4], seed), (100.0, 500.0, 2500.0)[seed // 6 % 3]
    if not isinstance(free := attempt(cell, task), Solution):
        return None
    cell = Cell([with_jerk(arm, jerk) for arm in cell.arms])
    if not isinstance(solution := attempt(cell, task), Solution):
        return Coordinated(jerk, np.nan, np.nan, False, False)
    plan, log = solution.plan or (), simulate(cell, solution.controller, solution.start)
    keeps_jerk = max(peaks(log.q, _STEP)[2], *(peaks_of(one)[2] for one in plan)) < 1.001 * jerk
    verified = keeps_jerk and not faults_of(cell, task, plan, CLEARANCE, MARGIN)
    cost = (solution.duration or 0.0) / (free.duration or 1.0)
    return Coordinated(jerk, cost, solution.figures["gap"], verified, bool(log.contacts))


def cells(count: int = 140) -> Result:
    found, rows = np.array([one for one in on_all_cores(coordinated, range(count)) if one], dtype=float), []
    for jerk in np.unique(found[:, 0]):
        _, cost, gap, verified, contact = found[found[:, 0] == jerk].T
        counts = [len(cost), np.isnan(cost).sum(), int(verified.sum()), int(contact.sum())]
        spreads = [f"{np.nanmedian(share):.1%}, {np.nanmax(share):.1%}" for share in (cost - 1, gap)]
        rows.append([f"{jerk:g}", *map(str, counts), *spreads])
    method = (
        f"The {len(found)} of {count} random cells of two to four arms that have a timing with no jerk limit. coal and "
        "Pinocchio verify each plan; its jerk is checked by differences, in the plan and as achieved in the engine."
    )
    header = ["Jerk (rad/s³)", "Cells", "Refused", "Verified", "Contacts", "Cost: median, worst", "Gap: median, worst"]
    return Result("Jerk: coordination", method, header, rows)


BENCHMARKS = [beside_copp, accuracy, scaling, cells]
