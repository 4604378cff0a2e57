"""Seeded seams and lines for the tool, and what Pinocchio makes of a motion along them."""

import itertools
from typing import Any, NamedTuple

import numpy as np
import pinocchio as pin
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from experiments.benchmarks.peers import PeerArm, robot
from sim import Arm, load_arm
from sim.arrays import Array
from sim.errors import silence

WORKING_POSES = {
    "puma560": [0, 0.5, -3.0, 0, -0.65, 0],
    "ur5": [0, -1.2, 1.6, -1.97, -1.57, 0],
    "ur10": [0, -1.3, 1.8, -2.07, -1.57, 0],
    "panda": [0, 0.1, 0, -2.0, 0, 2.1, 0.8],
    "xarm7": [0, 0.0, 0, 1.3, 0, 1.3, 0],
}
"""Each has the tool pointing down, in the middle of the workspace."""
_LINE_STEPS = 200


class Seam(NamedTuple):
    """A ``scenario`` whose first arm follows the dense (n, 3) ``points``, which have the (m, 3) ``corners``."""

    scenario: dict[str, Any]
    points: Array
    corners: Array
    speed: float
    blend: float


def draw_seam(model: str, generator: np.random.Generator) -> Seam:
    """Two to four lines and an arc, through the middle of which a second arm works. That arm stalls at some time."""
    with silence():
        arm, q = load_arm(robot(model)), np.array(WORKING_POSES[model], dtype=float)
    centre = PeerArm(arm).link_pose(q, arm.tool)
    count = generator.integers(4, 7)
    angles = generator.uniform(0, 2 * np.pi) + np.cumsum(generator.uniform(0.7, 1.3, count))
    offsets = generator.uniform(0.06, 0.14, (count, 1)) * np.column_stack(
        [np.cos(angles), np.sin(angles), np.zeros(count)]
    )
    points = centre[:3, 3] + offsets + np.array([0, 0, 1]) * generator.uniform(-0.02, 0.02, (count, 1))
    turns = Rotation.from_rotvec(generator.uniform(-0.15, 0.15, (count, 3))) * Rotation.from_matrix(centre[:3, :3])
    rows = np.column_stack([points, turns.as_euler("xyz")]).tolist()
    via = (points[-2] + points[-1]) / 2 + generator.uniform(0.1, 0.4) * np.cross(points[-1] - points[-2], [0, 0, 1])
    speed, blend = float(np.round(0.02 * 10 ** generator.uniform(0, 1), 3)), generator.uniform(0.005, 0.03)
    process = {"speed": speed} | ({"free": "z"} if generator.random() < 0.3 else {})
    home = (q + np.eye(arm.dof)[0] * 1.3).tolist()
    steps = [
        {"name": "come", "tool_goal": rows[0]},
        {"name": "lines", "tool": rows[1:-1], "shape": "linear", "blend": blend, **process},
        {"name": "arc", "tool": rows[-1:], "via": via.tolist(), **process},
        {"name": "home", "goal": home},
    ]
    limits = {"limits": {"jerk": 500.0}} if generator.random() < 0.5 else {}
    visit = [
        {"dwell": generator.uniform(0, 1)},
        {"goal": q.tolist()},
        {"dwell": generator.uniform(0.1, 1)},
        {"goal": home},
    ]
    opposite = {"xyz": [*(2 * centre[:2, 3]).tolist(), 0.0], "rpy": [0.0, 0.0, np.pi]}
    scenario = {
        "arm": [
            {"name": "gluer", "model": robot(model), "home": home, "step": steps, **limits},
            {"name": "other", "model": robot(model), "base": opposite, "home": home, "step": visit},
        ],
        "planner": {"execution": "interlocked"},
        "plant": {"stall": {"other": {"at": generator.uniform(0, 2.5), "duration": generator.uniform(0.3, 2)}}},
    }
    lines = [np.linspace(*ends, 4000) for ends in itertools.pairwise(points[:-1])]
    return Seam(scenario, np.vstack([*lines, _sample_arc(points[-2], via, points[-1])]), points[1:-1], speed, blend)


def _sample_arc(start: Array, via: Array, end: Array) -> Array:
    """As a rational quadratic through the three points, which needs no centre."""
    a, b, t = np.linalg.norm(via - end) ** 2, np.linalg.norm(start - via) ** 2, np.linspace(0, 1, 6000)[:, None]
    c = np.linalg.norm(start - end) ** 2
    weights = np.array([a * (1 - t) * (1 - 2 * t), c * t * (1 - t), b * t * (2 * t - 1)])
    return (weights * np.array([start, via, end])[:, None]).sum(axis=0) / weights.sum(axis=0)


class SeamFigures(NamedTuple):
    """Of one motion along a seam.

    Attributes:
        speed_error: the worst share, from when the tool is first within 0.7% of the speed until it last is.
        ramps: the seconds before and after that, together.
        off_the_path: the most metres from the lines and the arc, outside the blends.
        blend_share: the furthest that the tool is from them inside a blend, as a share of that blend.
    """

    speed_error: float
    ramps: float
    off_the_path: float
    blend_share: float


def measure_seam(seam: Seam, arm: Arm, q: Array, dt: float) -> SeamFigures:
    """From the (steps, joints) positions of the steps along the seam, with any wait before them."""
    peer = PeerArm(arm)
    tool = np.array([peer.link_pose(row, arm.tool)[:3, 3] for row in q])
    shares = np.linalg.norm(np.diff(tool, axis=0), axis=1) / dt / seam.speed
    held, moving = np.flatnonzero(np.abs(shares - 1) < 0.007), np.flatnonzero(shares > 0.02)
    distances = KDTree(seam.points).query(tool)[0]
    is_blended = KDTree(seam.corners).query(tool)[0] <= seam.blend
    return SeamFigures(
        float(np.abs(shares[held[0] : held[-1] + 1] - 1).max()),
        float(np.ptp(moving) - np.ptp(held)) * dt,
        float(distances[~is_blended].max()),
        float(distances[is_blended].max() / seam.blend),
    )


class Line(NamedTuple):
    """Two ``rows`` of x y z roll pitch yaw, and a ``witness``: (n, joints) within the ranges that follow the line."""

    rows: Array
    witness: Array


def draw_feasible_line(arm: Arm, generator: np.random.Generator) -> Line:
    """From a random pose, by Pinocchio. Spare joints drift at random, and the line ends where a joint's range does."""
    peer, (lower, upper) = PeerArm(arm), arm.sampling_range
    frame = peer.model.getFrameId(arm.tool)
    while True:
        q, drift = arm.random_positions(generator, 1)[0], generator.normal(0, 0.012, arm.dof)
        start, witness = peer.link_pose(q, arm.tool), [q]
        move, turn = generator.normal(0, 0.35, 3), Rotation.from_rotvec(generator.normal(0, 0.4, 3))
        for share in np.arange(1, _LINE_STEPS + 1) / _LINE_STEPS:
            target = pin.SE3(((turn**share).as_matrix() @ start[:3, :3]), start[:3, 3] + share * move)
            q = q + drift
            for _ in range(6):
                error = pin.log6(pin.SE3(peer.link_pose(q, arm.tool)).actInv(target)).vector
                jacobian = pin.computeFrameJacobian(peer.model, peer.data, peer.configuration(q), frame)
                q = q + np.linalg.lstsq(jacobian, error)[0]
            if np.linalg.norm(error) > 1e-9 or np.abs(q - witness[-1]).max() > 0.1 or ((q < lower) | (q > upper)).any():
                break
            witness.append(q)
        ends = [peer.link_pose(one, arm.tool) for one in (witness[0], witness[-1])]
        if np.linalg.norm((ends[1] - ends[0])[:3, 3]) > 0.15:
            rows = [[*pose[:3, 3], *Rotation.from_matrix(pose[:3, :3]).as_euler("xyz")] for pose in ends]
            return Line(np.array(rows), np.array(witness))


def measure_line_error(arm: Arm, line: Line, q: Array) -> float:
    """Return the most metres or radians by which rows of joint positions miss the line, or leave their ranges."""
    peer, (first, last) = PeerArm(arm), line.rows[:, :3]
    poses = np.array([peer.link_pose(row, arm.tool) for row in q])
    shares = (poses[:, :3, 3] - first) @ (last - first) / np.sum((last - first) ** 2)
    start, end = Rotation.from_euler("xyz", line.rows[:, 3:])
    wanted = Rotation.from_rotvec(np.outer(shares, (end * start.inv()).as_rotvec())) * start
    errors = [
        np.linalg.norm(poses[:, :3, 3] - first - np.outer(shares, last - first), axis=1),
        (wanted.inv() * Rotation.from_matrix(poses[:, :3, :3])).magnitude(),
        np.abs(shares[[0, -1]] - [0, 1]) * np.linalg.norm(last - first),
        np.abs(q - q.clip(*arm.position_range)),
    ]
    return float(max(error.max() for error in errors))
