"""Paths given for the tool, followed by inverse kinematics on one branch.

The problem is a q(s) whose tool pose is the curve's at every s. It is solved by continuation: each point's solution is
the next one's guess, and a spline through them is refined until it too stays on the curve.
"""

import itertools

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline, PPoly

from sim.arrays import Array, finite_array
from sim.errors import InfeasibleError, InputError
from sim.model.arm import Arm
from sim.model.ik import REACHED, Targets, branches, describe_miss, solve, tool_kinematics, wrapped
from sim.motion.path import JointPath, PathShape, subdivide
from sim.motion.pose_curve import PoseCurve

_JOINT_STEP = 0.15
_SHORTEST = 1e-7


def tool_path(arm: Arm, waypoints: ArrayLike, start: ArrayLike | None = None, shape: PathShape = "spline") -> JointPath:
    """The joint path that takes an arm's tool through waypoints, to within 1 µm, on one branch.

    Args:
        arm: the arm.
        waypoints: (n, 2), (n, 3) or (n, 6) rows in the world: x y, x y z, or x y z roll pitch yaw, in m and rad.
        start: (joints,) a rough pose in rad or m that picks the branch. Default: the branch nearest the middle of the
            joint ranges that can follow the whole path.
        shape: "spline" for the natural cubic spline, or "linear" for straight lines with a stop at each corner.

    Returns:
        The path, whose s is the `PoseCurve`'s.

    Raises:
        InputError: if the rows or ``start`` have the wrong length.
        InfeasibleError: naming the place, if the tool cannot reach it or meets a singularity there.
    """
    follower, failures = CurveFollower(arm, PoseCurve(waypoints, shape)), []
    for q in follower.starts(start):
        try:
            return follower.follow(q)
        except InfeasibleError as error:
            failures.append(error)
    raise failures[0]


class CurveFollower:
    """Keeps an arm's tool at a fixed ``offset`` from a curve, to within ``tolerance`` in metres and radians.

    ``size`` is that of its `Targets`, by default the curve's.
    """

    def __init__(
        self, arm: Arm, curve: PoseCurve, offset: Array | None = None, tolerance: float = 1e-6, size: int = 0
    ) -> None:
        self.arm, self.curve, self.tolerance = arm, curve, tolerance
        self.offset = np.eye(4) if offset is None else offset
        self.size = size or curve.size

    def targets(self, s: ArrayLike) -> Targets:
        return Targets(self.curve(np.atleast_1d(s)) @ self.offset, self.size)

    def starts(self, near: ArrayLike | None) -> list[Array]:
        """The configuration on the branch of ``near``, or without it one on every branch."""
        arm, target = self.arm, self.targets(0.0)
        if near is not None:
            guess = finite_array(near, f"the start of arm '{arm.name}'", (arm.dof,))
            q, errors = solve(arm, target, guess)
            if np.linalg.norm(errors) < REACHED:
                return [wrapped(arm, q[0], guess)]
        found, error = branches(arm, target, REACHED)
        if not found:
            why = (
                "it is outside the joint ranges"
                if np.linalg.norm(error) < REACHED
                else f"it misses by {describe_miss(error)}"
            )
            raise InfeasibleError(
                f"arm '{arm.name}' cannot reach {target}, waypoint 1 of its path: {why}{self._hint()}"
            )
        if near is None:
            return found
        return [min((wrapped(arm, q, guess) for q in found), key=lambda q: float(np.linalg.norm(q - guess)))]

    def follow(self, q: Array) -> JointPath:
        if not self.curve.moves:
            return JointPath.through([q])
        pieces = []
        for begin, end in itertools.pairwise([0.0, *self.curve.stops, 1.0]):
            pieces.append(self._fit(*self._march(begin, end, q)))
            q = pieces[-1](end)
        knots = np.concatenate([[0.0], *(piece.x[1:] for piece in pieces)])
        polynomial = PPoly.construct_fast(np.concatenate([piece.c for piece in pieces], axis=1), knots)
        path = JointPath(polynomial, self.curve.stops, self.curve.waypoints)
        try:
            path.check_range(self.arm.position_range, self.arm.joints)
        except InputError as error:
            raise InfeasibleError(f"arm '{self.arm.name}' cannot follow its tool path: {error}") from None
        return path

    def _find_missed_targets(self, errors: Array) -> Array:
        return np.linalg.norm(errors, axis=1) > (REACHED if self.arm.dof < self.size else 0.01 * self.tolerance)

    def _march(self, begin: float, end: float, q: Array) -> tuple[Array, Array]:
        """Solves from one point to the next, in steps too short for the arm to change branch."""
        s = self.curve.waypoints[(begin <= self.curve.waypoints) & (self.curve.waypoints <= end)]
        s = subdivide(s, np.ceil(24 * np.diff(s) / (end - begin)).astype(int))
        while True:
            solutions, errors = solve(self.arm, self.targets(s), q, iterations=30)
            missed, steps = self._find_missed_targets(errors[1:]), np.abs(np.diff(solutions, axis=0)).max(axis=1)
            bad = missed | (steps > _JOINT_STEP)
            if not bad.any():
                return s, solutions
            first = int(bad.argmax())
            if s[first + 1] - s[first] < _SHORTEST:
                raise self._explain_stuck(s[first], solutions[first])
            # Past a miss the solutions mean nothing yet.
            if missed.any():
                bad[missed.argmax() + 1 :] = False
            s = subdivide(s, np.where(bad, 6, 1))

    def _fit(self, s: Array, q: Array) -> CubicSpline:
        """A spline through the solutions, with more of them wherever it strays from the tool's path."""
        while True:
            spline, middles = CubicSpline(s, q), (s[1:] + s[:-1]) / 2
            targets, guesses = self.targets(middles), spline(middles)
            stray, left = (np.linalg.norm(solve(self.arm, targets, guesses, count).errors, axis=1) for count in (0, 30))
            if (stray - left).max() <= self.tolerance / 2:
                return spline
            # The error falls with the fourth power of the step.
            finer = subdivide(s, np.ceil((4 * np.maximum(stray - left, 1e-300) / self.tolerance) ** 0.25).astype(int))
            q, errors = solve(self.arm, self.targets(finer), spline(finer))
            if (bad := self._find_missed_targets(errors) | (np.diff(finer, append=2) < 1e-3 * _SHORTEST)).any():
                raise self._explain_stuck(finer[bad][0], q[bad][0])
            s = finer

    def _explain_stuck(self, s: float, q: Array) -> InfeasibleError:
        arm, here, place = self.arm, self.targets(s), self.curve.position.place(s)
        joint = self._weakest_joint(q)
        for ahead in (*self.curve.waypoints[self.curve.waypoints > s][:1], min(s + 1e-3, 1.0)):
            error = solve(arm, self.targets(ahead), q).errors[0]
            if np.linalg.norm(error) > REACHED:
                return InfeasibleError(
                    f"arm '{arm.name}' cannot reach beyond {here} {place}: joint '{joint}' can take it no further, "
                    f"and it misses {self.targets(ahead)} by {describe_miss(error)}"
                )
        return InfeasibleError(
            f"arm '{arm.name}' meets a singularity at {here} {place}: joint '{joint}' would have to jump. "
            "Move the path, or pick another branch with start"
        )

    def _hint(self) -> str:
        """Names the joint that is at the end of its range, or of its use, in the nearest pose."""
        arm = self.arm
        q = wrapped(arm, solve(arm, self.targets(0.0), arm.sampling_range.mean(axis=0) + 0.3).q[0], np.zeros(arm.dof))
        beyond = np.maximum(arm.position_range[0] - q, q - arm.position_range[1])
        joint = arm.joints[int(beyond.argmax())] if beyond.max() > 0 else self._weakest_joint(q)
        return f" (see joint '{joint}')"

    def _weakest_joint(self, q: Array) -> str:
        """The one that moves most in the direction that moves the tool least."""
        jacobian = tool_kinematics(self.arm, q[None]).jacobians[0, : self.size]
        direction = np.linalg.svd(jacobian, full_matrices=False).Vh[-1]
        return self.arm.joints[int(np.abs(direction).argmax())]
