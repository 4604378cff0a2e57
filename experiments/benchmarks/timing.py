"""Path timing beside toppra."""

import functools
import tracemalloc
from collections.abc import Callable, Iterator

import numpy as np

from experiments.benchmarks.measure import Result, differences, random_waypoints, share_of
from experiments.benchmarks.peers import PeerArm, robot, toppra_trajectory
from experiments.papers.stopwatch import best_time
from planners import retime
from sim import Arm, Limits, load_arm
from sim.arrays import Array

ARMS = ("puma560", "ur5", "panda")


def frictionless(name: str, torque_share: float = 1.0) -> Arm:
    """toppra has no viscous friction, so it is compared on arms without."""
    arm = load_arm(robot(name))
    return load_arm(robot(name), viscous=np.zeros(arm.dof), limits=Limits(torque=torque_share * arm.limits.torque[1]))


def excess(arm: Arm, position: Callable[[Array], Array], duration: float) -> float:
    """The worst excess over a torque or speed limit, by finite differences every 0.5 ms and Pinocchio."""
    q, v, a = differences(position, duration, int(duration / 5e-4))
    return max(share_of(v, arm.limits.velocity), share_of(PeerArm(arm).torques(q, v, a), arm.limits.torque)) - 1


def converged_duration(arm: Arm, waypoints: Array) -> float:
    """toppra's duration, extrapolated from 2,000 and 4,000 intervals to none."""
    coarse, fine = (toppra_trajectory(waypoints, arm.limits.velocity, n, peer=PeerArm(arm)) for n in (2000, 4000))
    return 2 * fine.duration - coarse.duration


def speed() -> Result:
    rows = []
    for name in ARMS:
        arm, generator, results = frictionless(name), np.random.default_rng(1), []
        for _ in range(10):
            waypoints = random_waypoints(arm, generator, 5)
            ours = functools.partial(retime, waypoints, arm)
            theirs = functools.partial(toppra_trajectory, waypoints, arm.limits.velocity, 1000, peer=PeerArm(arm))
            timing, peer = ours(), theirs()
            errors = excess(arm, timing.position, timing.duration), excess(arm, peer, peer.duration)
            results.append([best_time(ours, 20), best_time(theirs, 3), *errors])
        (our_time, their_time), worst = np.mean(results, axis=0)[:2], np.max(results, axis=0)[2:]
        times = [f"{1000 * our_time:.2f} ms", f"{1000 * their_time:.1f} ms", f"{their_time / our_time:.0f}×"]
        rows.append([name, *times, *(f"{max(error, 0):.3%}" for error in worst)])
    method = (
        "From five waypoints to a trajectory under torque and speed limits, dynamics included; the mean of ten paths.\n"
        "toppra has 1,000 intervals, `Interpolation` and Pinocchio. Excess is by finite differences every 0.5 ms."
    )
    header = ["Arm", "armduet", "toppra", "Ratio", "Our worst excess", "toppra's"]
    return Result("Timing: speed", method, header, rows)


def random_paths(count: int) -> Iterator[tuple[str, float, float]]:
    """For each seeded path: the arm, the worst excess with friction, and the ratio to toppra's duration without."""
    arms = [(name, load_arm(robot(name)), frictionless(name)) for name in ARMS]
    for seed in range(count):
        name, arm, ideal = arms[seed % len(arms)]
        generator = np.random.default_rng(seed)
        waypoints = random_waypoints(arm, generator, int(generator.integers(2, 9)))
        if seed % 2:  # on a short path torque binds, and on a long one speed
            waypoints = waypoints[0] + (waypoints - waypoints[0]) * generator.uniform(0.02, 0.3)
        timing = retime(waypoints, arm)
        ratio = retime(waypoints, ideal).duration / converged_duration(ideal, waypoints)
        yield name, excess(arm, timing.position, timing.duration), ratio


def accuracy() -> Result:
    results, rows = list(random_paths(1000)), []
    for name in ARMS:
        errors, ratios = np.array([result[1:] for result in results if result[0] == name]).T
        span = f"{ratios.min() - 1:+.3%} to {ratios.max() - 1:+.3%}"
        rows.append([name, str(len(errors)), f"{max(errors.max(), 0):.3%}", span])
    method = (
        "Seeded paths of 2 to 8 waypoints, long and short; any failure ends the benchmark. Excess is with friction.\n"
        "Durations are without viscous friction, against toppra extrapolated from 2,000 and 4,000 intervals."
    )
    return Result("Timing: accuracy", method, ["Arm", "Paths", "Worst excess", "Duration against toppra"], rows)


def scaling() -> Result:
    arm, rows = load_arm(robot("ur5")), []
    for count in (1_000, 10_000, 100_000):
        clean = np.sin(np.outer(np.arange(count), np.linspace(0.01, 0.02, 6)) + np.arange(6))
        row = [f"{count:,}"]
        for waypoints in (clean, clean + np.random.default_rng(0).normal(0, 1e-3, clean.shape)):
            work = functools.partial(retime, waypoints, arm)
            seconds = best_time(work, 2)
            tracemalloc.start()
            work()
            row += [f"{seconds:.3g} s", f"{tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB"]
            tracemalloc.stop()
        rows.append(row)
    method = "A UR5 under torque limits, on a path that grows with the waypoints: clean, and with 1 mrad of noise."
    return Result("Timing: scaling", method, ["Waypoints", "Clean", "Peak memory", "Noisy", "Peak memory"], rows)


BENCHMARKS = [speed, accuracy, scaling]
