"""Carrying: planning time, the optimal split's gain, and agreement with an independent linear program."""

import functools

import numpy as np
import pinocchio as pin
from scipy import sparse
from scipy.optimize import linprog

from experiments.benchmarks.measure import Result
from experiments.benchmarks.peers import PeerArm
from experiments.papers.stopwatch import best_time
from experiments.run.running import plan_scenario
from experiments.scenario.loading import Scenario, load_scenario
from planners import Solution
from sim.arrays import Array

SPLITS = ("pseudoinverse", "optimal")
TORQUE_ONLY = {
    f"arm.{k}.{key}": value for k in (0, 1) for key, value in (("limits.velocity", 1e3), ("viscous", [0] * 6))
}


def carrying(mass: float, split: str, more: dict | None = None) -> Scenario:
    return load_scenario("puma-carry", {"payload.mass": mass, "planner.load_split": split, **(more or {})})


def _dynamics(scenario: Scenario, solution: Solution, s: float) -> tuple[Array, Array, Array, Array]:
    """By Pinocchio and finite differences, in world axes: the joints' a, b, c and Jᵀ; the payload's a, b, c and W."""
    payload, curve, step = scenario.cell.payload, scenario.task.payload_path, 1e-4
    assert payload and curve and solution.plan
    before, here, after = curve(s + np.array([-step, 0, step]))
    spins = [pin.log3(b[:3, :3] @ a[:3, :3].T) / step for a, b in ((before, here), (here, after))]
    spin, tensor = np.mean(spins, axis=0), here[:3, :3] @ payload.inertia.tensor @ here[:3, :3].T
    centres = [(matrix @ (*payload.inertia.centre, 1))[:3] for matrix in (before, here, after)]
    forces = [(centres[2] - centres[0]) / (2 * step), np.diff(centres, 2, axis=0)[0] / step**2, np.array([0, 0, 9.81])]
    moments = [tensor @ spin, tensor @ (spins[1] - spins[0]) / step + np.cross(spin, tensor @ spin), np.zeros(3)]
    joints, transposes, grasps = [], [], []
    for arm, trajectory in zip(scenario.cell.arms, solution.plan, strict=True):
        peer, (q, tangent, bend) = PeerArm(arm), (trajectory.path(s, order) for order in range(3))
        gravity = peer.torque(q, 0 * q, 0 * q)
        joints.append([peer.torque(q, 0 * q, tangent) - gravity, peer.torque(q, tangent, bend) - gravity, gravity])
        tool, world_from_tool = peer.model.getFrameId(arm.tool), peer.link_pose(q, arm.tool)
        local = pin.computeFrameJacobian(peer.model, peer.data, q, tool, pin.LOCAL)
        transposes.append((np.kron(np.eye(2), world_from_tool[:3, :3]) @ local).T)
        grasps.append(
            np.block([[np.eye(3), np.zeros((3, 3))], [pin.skew(world_from_tool[:3, 3] - centres[1]), np.eye(3)]])
        )
    net = np.hstack([payload.inertia.mass * np.array(forces), moments])
    return np.hstack(joints), sparse.block_diag(transposes).toarray(), net, np.hstack(grasps)


def duration_by_linear_program(scenario: Scenario, solution: Solution, intervals: int = 400) -> float:
    """The frictionless problem on the same joint paths, collocated at midpoints, with every grasp wrench unknown."""
    free = scenario.options.model_dump()["load_split"] == "optimal"
    limit = np.concatenate([arm.limits.torque[1] for arm in scenario.cell.arms]) * (1 - scenario.options.torque_margin)
    on_x, on_wrench, constants = [], [], []
    for k in range(intervals):
        joints, transpose, net, grasp = _dynamics(scenario, solution, (k + 0.5) / intervals)
        balance, net = (grasp, net) if free else (np.eye(grasp.shape[1]), net @ np.linalg.pinv(grasp).T)
        a, b, c = np.hstack([joints, -net])
        block = np.zeros((len(a), intervals + 1))
        block[:, k], block[:, k + 1] = b / 2 - a * intervals / 2, b / 2 + a * intervals / 2
        on_x.append(sparse.csr_array(block))
        on_wrench.append(np.vstack([transpose, balance]))
        constants.append(c)
    matrix, constant = (
        sparse.hstack([sparse.vstack(on_x), sparse.block_diag(on_wrench)]).tocsr(),
        np.concatenate(constants),
    )
    torque = np.tile(np.arange(len(constants[0])) < len(limit), intervals)
    room, inner = np.tile(limit, intervals), intervals - 1
    bounds = [(0, 0), *[(0, None)] * inner, (0, 0), *[(None, None)] * (matrix.shape[1] - intervals - 1)]
    cost = -1.0 * (np.arange(matrix.shape[1]) <= intervals)
    limits = (
        sparse.vstack([matrix[torque], -matrix[torque]]),
        np.concatenate([room - constant[torque], room + constant[torque]]),
    )
    speed = np.sqrt(linprog(cost, *limits, matrix[~torque], -constant[~torque], bounds).x[: intervals + 1])
    return float(np.sum(2 / intervals / (speed[1:] + speed[:-1])))


def splits() -> Result:
    rows = []
    for label, more in (("as built", {}), ("torque only", TORQUE_ONLY)):
        for mass in (1, 5, 15):
            scenarios = [carrying(mass, split, more) for split in SPLITS]
            runs = [plan_scenario(scenario) for scenario in scenarios]
            slow, fast = (run.duration or 0.0 for run in runs)
            seconds = [best_time(functools.partial(plan_scenario, scenario), 3) for scenario in scenarios]
            errors = [(r.duration or 0) / duration_by_linear_program(r.scenario, r.solution) - 1 for r in runs if more]
            row = [label, f"{mass} kg", f"{slow:.4f} s", f"{fast:.4f} s", f"{1 - fast / slow:.1%}"]
            rows.append([*row, ", ".join(f"{s:.3f} s" for s in seconds), ", ".join(f"{e:+.2%}" for e in errors)])
    method = (
        "`puma-carry` as built, and with no speed limits or friction. Planning includes choosing the branches.\n"
        "The last column compares both durations with a linear program on 400 intervals, built with Pinocchio."
    )
    header = ["Arms", "Payload", "Pseudoinverse", "Optimal", "Gain", "Planning", "Against the program"]
    return Result("Carrying", method, header, rows)


BENCHMARKS = [splits]
