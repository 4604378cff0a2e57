"""``target_time``: beside a dense convex program, and beside slowing everything evenly."""

import itertools
import time
from collections import Counter
from collections.abc import Sequence

import clarabel
import numpy as np
from scipy import sparse

from experiments.benchmarks.cells import colliding_cell
from experiments.benchmarks.coordination import on_all_cores
from experiments.benchmarks.measure import Result, random_waypoints
from experiments.benchmarks.peers import PeerArm, robot
from experiments.benchmarks.referee import faults_of
from planners import TrackingController, plan
from sim import Arm, Cell, InfeasibleError, JointPath, Trajectory, load_arm, simulate
from sim.arrays import Array
from sim.errors import record_messages, silence

_MODELS = ("puma560", "ur5", "scara", "ur10")
_CELLS = (("puma560", "puma560"), ("scara", "scara"), ("puma560", "ur5"), ("ur5", "scara", "puma560"), ("ur5", "ur5"))
_CLEARANCE, _MARGIN = 0.02, 0.1


def solve_convex_program(arm: Arm, path: JointPath, seconds: float, count: int) -> float:
    """Return the least heat by Verscheure's cone program on ``count`` intervals, with Pinocchio's torques.

    The arm has no friction. Against gravity the program may leave time unused, which the arm then spends at the end
    that is easier to hold. That is a motion that takes the ``seconds``, but no longer provably the coolest.
    """
    peer, rest, limits, even = PeerArm(arm), np.zeros(arm.dof), arm.limits, np.linspace(0, 1, count + 1)
    s = 0.2 * even + 0.8 * np.sin(np.pi / 2 * even) ** 2  # finer at the ends, where the arm is slow
    q, tangent, curvature = path.derivatives((s[1:] + s[:-1]) / 2)
    c = peer.torques(q, 0 * q, 0 * q)
    a, b = peer.torques(q, 0 * q, tangent) - c, peer.torques(q, tangent, curvature) - c
    holding = min(np.sum((peer.torque(path(end), rest, rest) / limits.torque[1]) ** 2) for end in (0.0, 1.0))

    # Each quantity is a matrix that acts on the unknowns, followed by a 1: ṡ², a bound on ṡ, each interval's seconds
    # and its heat.
    edges = np.cumsum([0, count + 1, count + 1, count, count, 1])
    unit = sparse.identity(edges[-1], format="csr")
    x, speed, spans, heats, one = (unit[first:last] for first, last in itertools.pairwise(edges))

    def scale(values: Array, rows: sparse.csr_matrix) -> sparse.csr_matrix:
        return sparse.diags(values) @ rows

    ones, lengths = one[np.zeros(count + 1, dtype=int)], np.diff(s)
    pace, mean, change = scale(0.5 / lengths, speed[1:] + speed[:-1]), (x[1:] + x[:-1]) / 2, x[1:] - x[:-1]
    shares = [
        (scale(a[:, j] / (2 * lengths), change) + scale(b[:, j], mean) + scale(c[:, j], ones[1:])) / limits.torque[1, j]
        for j in range(arm.dof)
    ]
    zero, unused = [x[[0, -1]], speed[[0, -1]]], seconds * one - np.ones((1, count)) @ spans
    caps = ((path(s, 1) / limits.velocity[1]) ** 2).max(axis=1)
    positive = [unused, ones - scale(caps, x), *(ones[1:] + sign * share for share in shares for sign in (1, -1))]
    cones = [
        [(x + ones)[1:-1], (x - ones)[1:-1], 2 * speed[1:-1]],
        [spans * count + pace / count, spans * count - pace / count, 2 * ones[1:]],
        [heats * count + pace / count, heats * count - pace / count, *(2 * share for share in shares)],
    ]
    blocks = [sparse.vstack(list(map(sparse.csr_matrix, rows))) for rows in (zero, positive)]
    kinds = [clarabel.ZeroConeT(blocks[0].shape[0]), clarabel.NonnegativeConeT(blocks[1].shape[0])]
    for rows in cones:
        size = rows[0].shape[0]
        blocks.append(sparse.vstack(rows, format="csr")[np.arange(len(rows) * size).reshape(-1, size).T.ravel()])
        kinds += [clarabel.SecondOrderConeT(len(rows))] * size
    matrix, settings = sparse.vstack(blocks, format="csc"), clarabel.DefaultSettings()
    settings.verbose = False
    cost = (np.ones(count) @ heats)[:-1]
    no_curvature, sides = sparse.csc_matrix((len(cost), len(cost))), matrix[:, -1].toarray()[:, 0]
    solution = clarabel.DefaultSolver(no_curvature, cost, -matrix[:, :-1], sides, kinds, settings).solve()
    if "Solved" not in str(solution.status):
        raise RuntimeError(f"Clarabel ended with {solution.status}")
    speeds = np.sqrt((x[:, :-1] @ solution.x).clip(min=0))
    return float(solution.obj_val + holding * max(seconds - np.sum(2 * lengths / (speeds[1:] + speeds[:-1])), 0.0))


def compute_heat(arm: Arm, trajectory: Trajectory, seconds: float) -> float:
    """Σ ∫ (τ / τ_limit)² dt, by Pinocchio."""
    _, _, q, v, a = trajectory.at(seconds * (np.arange(4000) + 0.5) / 4000)
    return float(seconds * ((PeerArm(arm).torques(q, v, a) / arm.limits.torque[1]) ** 2).sum(axis=1).mean())


def compare_with_convex_program(seed: int, count: int = 2000) -> tuple[float, float, float]:
    """Return our heat over the convex program's, for one random path; and the seconds that each took."""
    generator, model = np.random.default_rng([seed, 32]), robot(_MODELS[seed % len(_MODELS)])
    arm = load_arm(model, viscous=np.zeros(load_arm(model).dof))
    with silence():
        while True:  # a path on which the arm would touch itself is refused
            path = JointPath.through(random_waypoints(arm, generator, int(generator.integers(2, 6))))
            try:
                fastest = plan(Cell([arm]), [path], torque_margin=0.0).duration or 0.0
                break
            except InfeasibleError:
                continue
        seconds, began = fastest * (1.02, 1.1, 1.2, 1.5, 2.5)[seed % 5], time.perf_counter()
        (ours,) = plan(Cell([arm]), [path], torque_margin=0.0, target_time=seconds).plan or ()
    middle = time.perf_counter()
    best = solve_convex_program(arm, path, seconds, count)
    peers_seconds = time.perf_counter() - middle
    return compute_heat(arm, ours, seconds) / best, middle - began, peers_seconds


def convex(count: int = 20) -> Result:
    ratios, ours, peers = np.array(on_all_cores(compare_with_convex_program, range(count))).T
    method = (
        f"{count} random paths of a PUMA, a UR5, a SCARA and a UR10 with no friction, with 2% to 150% more time than "
        "their fastest. Clarabel solves Verscheure's cone program on 2,000 intervals. Pinocchio gives both heats. "
        "Where that program leaves time unused, its arm waits at the easier end, which ours can beat."
    )
    row = [f"{ratios.min() - 1:+.2%}", f"{np.median(ratios) - 1:+.2%}", f"{ratios.max() - 1:+.2%}"]
    header = ["Our heat beside Clarabel's: least", "Median", "Most", "Our median time", "Clarabel's"]
    return Result(
        "Heat: beside a convex program",
        method,
        header,
        [[*row, f"{np.median(ours):.2f} s", f"{np.median(peers):.2f} s"]],
    )


def _run(cell: Cell, motion: Sequence[Trajectory], seconds: float) -> tuple[float, float, bool]:
    """Return the heat and the positive work in the engine, and whether it kept the clearance there."""
    start = np.concatenate([one.position(0.0) for one in motion])
    log = simulate(cell, TrackingController(cell, motion), start)
    tau, v = log.tau[log.t < seconds], log.v[log.t < seconds]
    heat = 1e-3 * np.sum((tau / np.concatenate([arm.limits.torque[1] for arm in cell.arms])) ** 2)
    work = 1e-3 * (tau[:-1] * (v[:-1] + v[1:]) / 2).clip(min=0).sum()
    return float(heat), float(work), not log.contacts and log.min_clearance >= _CLEARANCE


def _compare_with_even_slowing(seed: int) -> tuple[str, float, float]:
    """Return what came of a cell, and the shares of the heat and of the work that were saved."""
    cell, task = colliding_cell(3200 + seed, _CELLS[seed % len(_CELLS)])
    with silence():
        try:
            fastest = plan(cell, task, clearance=_CLEARANCE, torque_margin=_MARGIN)
        except InfeasibleError:
            return "no timing at all", np.nan, np.nan
    seconds = 1.2 * (fastest.duration or 0.0)
    with silence(), record_messages() as said:
        cool = plan(cell, task, clearance=_CLEARANCE, torque_margin=_MARGIN, target_time=seconds).plan or ()
    even = [Trajectory(one.path, one.law.stretched(1.2)) for one in fastest.plan or ()]
    (heat, work, is_clear), (even_heat, even_work, _) = (_run(cell, one, seconds) for one in (cool, even))
    outcome = "slowed evenly" if any("evenly" in words for words in said.notes) else "optimised"
    is_on_time = abs(max(one.duration for one in cool) - seconds) < 1e-9
    is_sound = is_clear and is_on_time and not faults_of(cell, task, cool, _CLEARANCE, _MARGIN)
    return outcome if is_sound else "faulty", 1 - heat / even_heat, 1 - work / even_work


def savings(count: int = 65) -> Result:
    outcomes, *saved = zip(*on_all_cores(_compare_with_even_slowing, range(count)), strict=True)
    counts = Counter(outcomes)
    method = (
        f"{count} seeded cells of two or three PUMAs, UR5s and SCARAs whose paths collide, with 20% more time than "
        f"their fastest. {counts['no timing at all']} are refused at any speed. Of the rest, {counts['optimised']} are "
        f"optimised, {counts['slowed evenly']} fall back to even slowing, and {counts['faulty']} are found faulty by "
        "coal, by Pinocchio or in the engine. The figures are measured in the engine, beside the fastest plan slowed "
        "evenly to the same time."
    )
    rows = [
        [name, *(f"{share:.1%}" for share in np.nanpercentile(shares, [0, 10, 50, 90, 100]))]
        for name, shares in zip(("Heat", "Positive work"), saved, strict=True)
    ]
    return Result("Heat: beside even slowing", method, ["Saved", "Least", "10%", "Median", "90%", "Most"], rows)


BENCHMARKS = [convex, savings]
