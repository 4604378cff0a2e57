"""Paths given for the tool, followed by inverse kinematics on one branch."""

import itertools
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline, PPoly
from scipy.spatial.transform import Rotation, RotationSpline, Slerp

from sim.arrays import Array, finite_array
from sim.errors import ArmduetError, InfeasibleError, InputError
from sim.model.arm import Arm
from sim.model.ik import Target, branches, solve_near, wrapped
from sim.motion.path import JointPath, PathShape, chord_parameter

TOLERANCE = 1e-6
"""How near the joint spline keeps the tool to its path, in metres and radians."""
_REACHED = 1e-4
"""The miss allowed to an arm with too few joints for its target, such as a SCARA given a rounded yaw."""
_METRES_PER_RADIAN = 0.05
_JOINT_STEP = 0.1


class PoseCurve:
    """A curve through rows of x y, x y z, or x y z roll pitch yaw, for s in [0, 1].

    s is chord length, except where the turn from one row to the next outweighs the move.
    """

    def __init__(self, waypoints: ArrayLike, shape: PathShape = "spline") -> None:
        rows = finite_array(waypoints, "tool waypoints", (None, None))
        if rows.shape[1] not in (2, 3, 6):
            raise InputError(f"a tool waypoint is x y, x y z, or x y z roll pitch yaw, not {rows.shape[1]} numbers")
        rotations = Rotation.from_euler("xyz", rows[:, 3:]) if rows.shape[1] == 6 else None
        steps = np.linalg.norm(np.diff(rows[:, :3], axis=0), axis=1)
        if rotations is not None and len(rows) > 1:
            steps = np.maximum(steps, _METRES_PER_RADIAN * (rotations[:-1].inv() * rotations[1:]).magnitude())
        kept, s = chord_parameter(rows, steps)
        self.moves = len(kept) > 1
        self.position = JointPath.interpolating(s, rows[kept, :3], shape)
        self.waypoints, self.stops = self.position.knots, self.position.stops
        self.rotation: Callable[..., Rotation] | None = None
        if rotations is None:
            return
        rotations = rotations[kept if self.moves else [0, 0]]
        if shape == "spline" and len(kept) > 2:
            self.rotation = RotationSpline(self.waypoints, rotations)
        else:
            self.rotation = Slerp(self.waypoints, rotations)
            spin = (rotations[1:] * rotations[:-1].inv()).as_rotvec() / np.diff(self.waypoints)[:, None]
            jolts = np.linalg.norm(np.diff(spin, axis=0), axis=1) > 1e-7
            self.stops = np.union1d(self.stops, self.waypoints[1:-1][jolts])

    def __call__(self, s: float) -> Target:
        return Target(self.position(s), None if self.rotation is None else self.rotation(s).as_matrix())


def tool_path(arm: Arm, waypoints: ArrayLike, start: ArrayLike | None = None, shape: PathShape = "spline") -> JointPath:
    """The joint path that takes the tool through world ``waypoints`` (see `PoseCurve`).

    ``start`` is a rough configuration that picks the branch. Without it, the branch is the one nearest the middle
    of the joint ranges that can follow the whole path.
    """
    curve = PoseCurve(waypoints, shape)
    return following(arm, curve, curve, start)[0]


def following(
    arm: Arm, curve: PoseCurve, target: Callable[[float], Target], start: ArrayLike | None, count: int = 1
) -> list[JointPath]:
    """Up to ``count`` joint paths, each on its own branch, that keep the tool at ``target(s)`` along ``curve``."""
    paths: list[JointPath] = []
    failures: list[ArmduetError] = []
    for q in _starts(arm, target(0.0), start):
        try:
            paths.append(_Follower(arm, curve, target).follow(q))
        except ArmduetError as error:
            failures.append(error)
        if len(paths) == count:
            break
    if not paths:
        raise failures[0]
    return paths


def _starts(arm: Arm, target: Target, start: ArrayLike | None) -> list[Array]:
    guess = np.zeros(arm.dof) if start is None else finite_array(start, "start", (arm.dof,))
    q, miss = solve_near(arm, target, guess)
    if start is not None and miss < _REACHED:
        return [wrapped(arm, q, guess)]
    found = branches(arm, target, _REACHED)
    if not found:
        why = "it is outside the joint ranges" if miss < _REACHED else f"it misses by {_miss(arm, target, q)}"
        raise InfeasibleError(f"arm '{arm.name}' cannot reach {target}, waypoint 1 of its path: {why}")
    if start is None:
        return found
    return [min((wrapped(arm, q, guess) for q in found), key=lambda q: float(np.linalg.norm(q - guess)))]


def _miss(arm: Arm, target: Target, q: Array) -> str:
    error = target.error(arm, q)
    turn = f" and {np.degrees(np.linalg.norm(error[3:])):.3g}°" if target.rotation is not None else ""
    return f"{1000 * np.linalg.norm(error[:3]):.4g} mm{turn}"


class _Follower:
    def __init__(self, arm: Arm, curve: PoseCurve, target: Callable[[float], Target]) -> None:
        self.arm, self.curve, self.target = arm, curve, target

    def follow(self, q: Array) -> JointPath:
        if not self.curve.moves:
            return JointPath.through([q])
        pieces = []
        for begin, end in itertools.pairwise([0.0, *self.curve.stops, 1.0]):
            pieces.append(self.fit(*self.march(begin, end, q)))
            q = pieces[-1](end)
        knots = np.concatenate([[0.0], *(piece.x[1:] for piece in pieces)])
        polynomial = PPoly(np.concatenate([piece.c for piece in pieces], axis=1), knots)
        path = JointPath(polynomial, self.curve.stops, self.curve.waypoints)
        try:
            path.check_range(self.arm.position_range, self.arm.joints)
        except InputError as error:
            raise InfeasibleError(f"arm '{self.arm.name}' cannot follow its tool path: {error}") from None
        return path

    def march(self, begin: float, end: float, q: Array) -> tuple[Array, Array]:
        """Solves from one point to the next, in steps too short for the arm to change branch."""
        s, solutions, longest = [begin], [q], (end - begin) / 16
        inside = self.curve.waypoints[(begin < self.curve.waypoints) & (self.curve.waypoints <= end)]
        step = longest
        for goal in inside:
            while s[-1] < goal:
                ahead = s[-1] + (goal - s[-1]) / np.ceil((goal - s[-1]) / step - 1e-9)
                ahead = goal if goal - ahead < 1e-12 else ahead
                q, miss = solve_near(self.arm, self.target(ahead), solutions[-1], iterations=30)
                if self.accepts(q, miss, ahead) and np.abs(q - solutions[-1]).max() < _JOINT_STEP:
                    s.append(ahead)
                    solutions.append(q)
                    step = min(1.5 * step, longest)
                elif (step := (ahead - s[-1]) / 2) < 1e-7:
                    raise self.stuck(s[-1], solutions[-1], goal)
        return np.array(s), np.array(solutions)

    def accepts(self, q: Array, miss: float, s: float) -> bool:
        overdetermined = self.arm.dof < len(self.target(s).error(self.arm, q))
        return miss < (_REACHED if overdetermined else 0.01 * TOLERANCE)

    def fit(self, s: Array, q: Array) -> CubicSpline:
        """A spline through the solutions, with more of them wherever it strays from the tool's path."""
        for _ in range(24):
            spline = CubicSpline(s, q)
            added = []
            for middle in (s[1:] + s[:-1]) / 2:
                target, guess = self.target(middle), spline(middle)
                stray = float(np.linalg.norm(target.error(self.arm, guess)))
                if stray > TOLERANCE / 2:
                    solution, miss = solve_near(self.arm, target, guess)
                    if not self.accepts(solution, miss, middle):
                        raise self.stuck(middle, guess, middle)
                    if stray - miss > TOLERANCE / 2:
                        added.append((middle, solution))
            if not added:
                return spline
            s, q = np.append(s, [place for place, _ in added]), np.vstack([q, *(row for _, row in added)])
            s, q = np.sort(s), q[np.argsort(s)]
        raise self.stuck(added[0][0], added[0][1], added[0][0])

    def stuck(self, s: float, q: Array, goal: float) -> InfeasibleError:
        arm, place = self.arm, self.curve.position.place(s)
        for ahead in (goal, min(s + 1e-3, goal)):
            nearest, miss = solve_near(arm, self.target(ahead), q)
            if miss > _REACHED:
                return InfeasibleError(
                    f"arm '{arm.name}' cannot reach beyond {self.target(s)} {place}: it misses "
                    f"{self.target(ahead)} by {_miss(arm, self.target(ahead), nearest)}"
                )
        jacobian = arm.jacobian(q)[: len(self.target(s).error(arm, q))]
        joint = arm.joints[np.abs(np.linalg.svd(jacobian, full_matrices=False)[2][-1]).argmax()]
        return InfeasibleError(
            f"arm '{arm.name}' meets a singularity or the edge of its reach at {self.target(s)} {place}: joint "
            f"'{joint}' would have to jump. Move the path, or pick another branch with start"
        )
