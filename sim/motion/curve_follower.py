"""Follows a curve of tool poses by inverse kinematics, on one branch.

The problem is a q(s) whose tool pose is the curve's at every s. It is solved by continuation: each point's solution is
the next one's guess, and a spline through them is refined until it too stays on the curve.

Continuation cannot leave a singular pose by itself. At the edge of the workspace, the joints move as the square root of
the tool's distance, so s is warped there. At a straight wrist, some joints must first turn while the tool stands still.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline, PPoly

from sim.arrays import Array, finite_array
from sim.errors import InfeasibleError, InputError
from sim.model.arm import Arm, Mount
from sim.model.ik import REACHED, WORLD_FRAME, Reached, Targets, branches, describe_miss, solve, solve_within, wrapped
from sim.model.singularities import NEAR_SINGULAR, Conditioning
from sim.model.tolerance import EXACT, Tolerance
from sim.motion.path import JointPath, subdivide
from sim.motion.pose_curve import PoseCurve

_JOINT_STEP = 0.15
_SHORTEST = 1e-7
_FIRST_STEPS = 24
_MANY_RESTARTS = 600
_SAME_POSE = 2e-3
"""rad or m."""
_SINGULAR = NEAR_SINGULAR / 100
_SELF_MOTION_SHARE = 0.2
"""Of a piece's s, for a turn of the joints that leaves the tool where it is."""


class Warp(NamedTuple):
    """Maps a path's s from ``first`` to ``last`` onto a curve's, from ``begin`` to ``end``.

    At an end that is ``eased``, the curve's s changes as the square of the path's.
    """

    first: float
    last: float
    begin: float
    end: float
    eased: tuple[bool, bool] = (False, False)

    @property
    def _angles(self) -> Array:
        return np.pi / 2 * np.array([not self.eased[0], 1 + self.eased[1]])

    def to_curve(self, s: Array) -> Array:
        if not any(self.eased):
            return np.interp(s, self[:2], self[2:4]) if self[:2] != self[2:4] else s
        return np.interp(-np.cos(np.interp(s, self[:2], self._angles)), -np.cos(self._angles), self[2:4])

    def to_path(self, s: Array) -> Array:
        if not any(self.eased):
            return np.interp(s, self[2:4], self[:2]) if self[:2] != self[2:4] else s
        return np.interp(np.arccos(-np.interp(s, self[2:4], -np.cos(self._angles))), self._angles, self[:2])


class Piece(NamedTuple):
    """A ``spline`` of the joints from one rest to the next, and the ``warp`` from its s to the curve's."""

    spline: PPoly
    warp: Warp


class _Exit(NamedTuple):
    """A way out of a singular pose. The joints turn to ``q``, and are then near ``ahead`` after the first step.

    It ``is_a_fold`` if they move as the square root of the tool's distance.
    """

    q: Array
    ahead: Array
    is_a_fold: bool


class CurveFollower:
    """Keeps an arm's tool at a fixed ``offset`` from a curve, to within an ``accuracy`` in metres and radians.

    The curve is in a ``frame``. Continuation keeps to it exactly, and only `fit_to_guide` uses the ``tolerance``.
    ``size`` is that of its `Targets`, by default the curve's.
    """

    def __init__(
        self,
        arm: Arm,
        curve: PoseCurve,
        offset: Array | None = None,
        accuracy: float = 1e-6,
        frame: Mount = WORLD_FRAME,
        tolerance: Tolerance = EXACT,
        size: int = 0,
    ) -> None:
        self.size = size or curve.size
        self.arm, self.curve, self.accuracy, self.frame, self.tolerance = arm, curve, accuracy, frame, tolerance
        self.offset = np.eye(4) if offset is None else offset
        self.spans = list(itertools.pairwise([0.0, *curve.stops.tolist(), 1.0])) if curve.moves else []

    @functools.cached_property
    def conditioning(self) -> Conditioning:
        return Conditioning(self.arm, self.targets(0.0))

    def targets(self, s: ArrayLike, tolerance: Tolerance = EXACT) -> Targets:
        return Targets(self.curve(np.atleast_1d(s)) @ self.offset, self.size, self.frame, tolerance)

    def find_missed_targets(self, errors: Array) -> Array:
        is_short_of_joints = self.arm.dof < self.size
        return np.linalg.norm(errors, axis=1) > (REACHED if is_short_of_joints else 0.01 * self.accuracy)

    def starts(self, near: ArrayLike | None, is_thorough: bool = False) -> list[Array]:
        """The configuration on the branch of ``near``, or without it one on every branch.

        The tolerance is used only if no exact one is found.
        """
        arm = self.arm
        guess = None if near is None else finite_array(near, f"the start of arm '{arm.name}'", (arm.dof,))
        for target in {
            tolerance: self.targets(0.0, tolerance).tighten(0.9) for tolerance in (EXACT, self.tolerance)
        }.values():
            if guess is not None and (q := self._solve_near(target, guess)) is not None:
                return [q]
            found, error = branches(arm, target, REACHED, *[_MANY_RESTARTS] * is_thorough)
            if not found:
                found, error = branches(arm, target, REACHED, _MANY_RESTARTS)
            if found and guess is None:
                return found
            if found and guess is not None:
                return [min((wrapped(arm, q, guess) for q in found), key=lambda q: float(np.linalg.norm(q - guess)))]
        is_reached = np.linalg.norm(error) < REACHED
        why = "it is outside the joint ranges" if is_reached else f"it misses by {describe_miss(error)}"
        raise InfeasibleError(f"arm '{arm.name}' cannot reach {target}, waypoint 1 of its path: {why}{self._hint()}")

    def follow(self, q: Array) -> JointPath:
        """Return the first of `list_paths`."""
        return next(self.list_paths(q))

    def list_paths(self, q: Array) -> Iterator[JointPath]:
        """Yield the path from ``q`` within the joint ranges. There may be several, but only from a singular pose.

        Raises:
            InfeasibleError: naming the place, if there is none.
        """
        if not self.spans:
            yield JointPath.through([q])
            return
        failures, is_any_found = list[InfeasibleError](), False
        pending: list[tuple[list[Piece], Iterator[list[Piece]]]] = [([], self._list_pieces(self.spans[0], q))]
        while pending:  # a depth-first search, with a level for each span
            earlier, options = pending[-1]
            try:
                pieces = [*earlier, *next(options)]
                if len(pending) < len(self.spans):
                    end = pieces[-1].spline(pieces[-1].warp.last)
                    pending.append((pieces, self._list_pieces(self.spans[len(pending)], end)))
                    continue
                path = self.join(pieces)
            except StopIteration:
                pending.pop()
            except InfeasibleError as error:
                failures.append(error)
            else:
                is_any_found = True
                yield path
        if not is_any_found:
            raise failures[0]

    def join(self, pieces: Sequence[Piece]) -> JointPath:
        """Raises `InfeasibleError` if the path leaves a joint's range."""
        knots = np.concatenate([[0.0], *(piece.spline.x[1:] for piece in pieces)])
        polynomial = PPoly.construct_fast(np.concatenate([piece.spline.c for piece in pieces], axis=1), knots)
        given = self.curve.waypoints
        waypoints = [warp.to_path(given[(warp.begin < given) & (given <= warp.end)]) for _, warp in pieces]
        path = JointPath(polynomial, [warp.first for _, warp in pieces[1:]], np.concatenate([[0.0], *waypoints]))
        try:
            path.check_range(self.arm.position_range, self.arm.joints)
        except InputError as error:
            raise InfeasibleError(f"arm '{self.arm.name}' cannot follow its tool path: {error}") from None
        return path

    def fit_to_guide(self, span: tuple[float, float], guide: Callable[[Array], Array], s: Array) -> Piece:
        """Return the piece that follows the curve nearest to a rough ``guide``, beginning with nodes at ``s``.

        A joint is corrected the less, the nearer the guide has it to the end of its range. So it stays inside.
        """

        def project(s: Array, _guesses: Array) -> Reached:
            q, (lower, upper) = guide(s), self.arm.position_range
            mobility = np.tanh(np.minimum(q - lower, upper - q).clip(min=0) / _JOINT_STEP)
            return solve(self.arm, self.targets(s, self.tolerance).tighten(0.999), q, mobility=mobility)

        warp = Warp(*span, *span)
        q, errors = project(s, s)
        if (missed := self.find_missed_targets(errors)).any():
            raise self._explain_stuck(s[missed][0], q[missed][0])
        return Piece(self._fit(s, q, warp, project, self.tolerance), warp)

    def _solve_near(self, target: Targets, guess: Array) -> Array | None:
        arm = self.arm
        q, errors = solve(arm, target, guess)
        if np.linalg.norm(errors) >= REACHED:
            return None
        q = wrapped(arm, q, guess)
        inside, errors = solve_within(arm, target, q, arm.position_range)
        return q[0] if self.find_missed_targets(errors)[0] else inside[0]

    def _list_pieces(self, span: tuple[float, float], q: Array) -> Iterator[list[Piece]]:
        """Yield the ways along one span of the curve, from one of its stops to the next."""
        measure = self.conditioning.measure(q[None])[0]
        exits: list[_Exit | None] = [*self._list_exits(span, q)] if measure < NEAR_SINGULAR else []
        # From a pose that is truly singular, plain continuation gets away only by a near jump of the joints.
        exits.insert(len(exits) if measure < _SINGULAR else 0, None)
        failure, is_any_found = None, False
        for way_out in exits:
            try:
                pieces = self._take_exit(span, q, way_out) if way_out else [self._follow_span(Warp(*span, *span), q)]
            except InfeasibleError as error:
                failure = failure if way_out else error
                continue
            is_any_found = True
            yield pieces
        if failure and not is_any_found:
            raise failure

    def _take_exit(self, span: tuple[float, float], q: Array, way_out: _Exit) -> list[Piece]:
        turns = np.abs(way_out.q - q).max() > _SAME_POSE
        pieces = [self._turn_in_place(span, q, way_out.q)] if turns else []
        warp = Warp(pieces[0].warp.last if turns else span[0], span[1], *span, (way_out.is_a_fold, False))
        return [*pieces, self._follow_span(warp, way_out.q if turns else q, way_out.ahead)]

    def _follow_span(self, warp: Warp, q: Array, ahead: Array | None = None) -> Piece:
        """If the span ends at the edge of the workspace, it is eased there."""
        try:
            s, solutions = self._march(warp, q, ahead)
            if self.conditioning.measure(solutions[-1:])[0] > _SINGULAR or not self._ends_in_a_fold(
                warp, solutions[-1], solutions[-2]
            ):
                return Piece(self._fit(s, solutions, warp), warp)
        except InfeasibleError:
            pass
        eased = warp._replace(eased=(warp.eased[0], True))
        try:
            return Piece(self._fit(*self._march(eased, q, ahead), eased), eased)
        except InfeasibleError:
            return Piece(self._fit(*self._march(warp, q, ahead), warp), warp)

    def _ends_in_a_fold(self, warp: Warp, end: Array, before: Array) -> bool:
        gaps = (warp.end - warp.begin) * np.array([4e-3, 1e-3])
        return _moves_as_a_root(end, *solve(self.arm, self.targets(warp.end - gaps), before).q)

    def _list_exits(self, span: tuple[float, float], q: Array) -> list[_Exit]:
        """Solve a little way along the curve from many guesses, and trace each solution back to the start."""
        arm, (begin, end) = self.arm, span
        weak = self.conditioning.list_weak_directions(q)
        weak = np.vstack([weak, weak[:1] + weak[1:], weak[:1] - weak[1:]])
        guesses = q + np.concatenate([sign * size * weak for size in (0.1, 0.7, 1.8, 3.2) for sign in (1, -1)])
        gaps = np.append((end - begin) * 4e-3 / 4.0 ** np.arange(8), 0.0)
        solutions, errors = solve(arm, self.targets(begin + gaps[0]).repeat(len(guesses)), guesses)
        exits: list[_Exit] = []
        for ahead in solutions[~self.find_missed_targets(errors)]:
            if all(np.abs(ahead - other.ahead).max() > _SAME_POSE for other in exits):
                back = solve(arm, self.targets(begin + gaps), ahead).q
                exits.append(_Exit(back[-1], ahead, _moves_as_a_root(back[-1], back[0], back[1])))
        return sorted(exits, key=lambda one: round(float(np.linalg.norm(one.q - q)), 2))[:8]

    def _turn_in_place(self, span: tuple[float, float], q: Array, goal: Array) -> Piece:
        warp = Warp(span[0], span[0] + _SELF_MOTION_SHARE * (span[1] - span[0]), span[0], span[0])
        s, line = np.linspace(warp.first, warp.last, 33), np.linspace(q, goal, 33)
        solutions, errors = solve(self.arm, self.targets(warp.to_curve(s)), line, iterations=0)
        if np.linalg.norm(errors, axis=1).max() > self.accuracy / 2:
            solutions, errors = solve(self.arm, self.targets(warp.to_curve(s)), line)
            solutions[[0, -1]] = q, goal
            if self.find_missed_targets(errors).any() or np.abs(np.diff(solutions, axis=0)).max() > 2 * _JOINT_STEP:
                raise self._explain_stuck(span[0], q)
        return Piece(self._fit(s, solutions, warp), warp)

    def _march(self, warp: Warp, q: Array, ahead: Array | None) -> tuple[Array, Array]:
        """Solves from one point to the next, in steps too short for the arm to change branch."""
        given = self.curve.waypoints
        s = warp.to_path(given[(warp.begin <= given) & (given <= warp.end)])
        s = subdivide(s, np.ceil(_FIRST_STEPS * np.diff(s) / (warp.last - warp.first)).astype(int))
        while True:
            if ahead is None:
                solutions, errors = solve(self.arm, self.targets(warp.to_curve(s)), q, iterations=30)
                errors = errors[1:]
            else:
                solutions, errors = solve(self.arm, self.targets(warp.to_curve(s[1:])), ahead, iterations=30)
                solutions = np.vstack([q, solutions])
            missed, steps = self.find_missed_targets(errors), np.abs(np.diff(solutions, axis=0)).max(axis=1)
            bad = missed | (steps > _JOINT_STEP)
            if not bad.any():
                return s, solutions
            first = int(bad.argmax())
            if s[first + 1] - s[first] < _SHORTEST:
                raise self._explain_stuck(float(warp.to_curve(s[first])), solutions[first])
            # Past a miss the solutions mean nothing yet.
            if missed.any():
                bad[missed.argmax() + 1 :] = False
            s = subdivide(s, np.where(bad, 6, 1))

    def _fit(
        self,
        s: Array,
        q: Array,
        warp: Warp,
        project: Callable[[Array, Array], Reached] | None = None,
        tolerance: Tolerance = EXACT,
    ) -> CubicSpline:
        """A spline through the solutions, with more of them wherever it strays from the tool's path."""
        while True:
            spline, middles = CubicSpline(s, q), (s[1:] + s[:-1]) / 2
            targets, guesses = self.targets(warp.to_curve(middles), tolerance), spline(middles)
            stray, left = (np.linalg.norm(solve(self.arm, targets, guesses, count).errors, axis=1) for count in (0, 30))
            if (stray - left).max() <= self.accuracy / 2:
                return spline
            # The error falls with the fourth power of the step.
            finer = subdivide(s, np.ceil((4 * np.maximum(stray - left, 1e-300) / self.accuracy) ** 0.25).astype(int))
            on_curve = warp.to_curve(finer)
            q, errors = (
                project(finer, spline(finer)) if project else solve(self.arm, self.targets(on_curve), spline(finer))
            )
            if (bad := self.find_missed_targets(errors) | (np.diff(finer, append=2) < 1e-3 * _SHORTEST)).any():
                raise self._explain_stuck(on_curve[bad][0], q[bad][0])
            s = finer

    def _explain_stuck(self, s: float, q: Array) -> InfeasibleError:
        arm, here, place = self.arm, self.targets(s), self.curve.position.place(s)
        joint = self.conditioning.name_weakest_joint(q)
        for ahead in (*self.curve.waypoints[self.curve.waypoints > s][:1], min(s + 1e-3, 1.0)):
            error = solve(arm, self.targets(ahead), q).errors[0]
            if np.linalg.norm(error) > REACHED:
                return InfeasibleError(
                    f"arm '{arm.name}' cannot reach beyond {here} {place}: joint '{joint}' can take it no further, "
                    f"and it misses {self.targets(ahead)} by {describe_miss(error)}{advise_on_spin(arm, here)}"
                )
        return InfeasibleError(
            f"arm '{arm.name}' meets a singularity at {here} {place}: joint '{joint}' would have to jump. "
            "Move the path, or pick another branch with start"
        )

    def _hint(self) -> str:
        """Names the joint that is at the end of its range, or of its use, in the nearest pose."""
        arm, target = self.arm, self.targets(0.0)
        q = wrapped(arm, solve(arm, target, arm.sampling_range.mean(axis=0) + 0.3).q[0], np.zeros(arm.dof))
        beyond = np.maximum(arm.position_range[0] - q, q - arm.position_range[1])
        joint = arm.joints[int(beyond.argmax())] if beyond.max() > 0 else self.conditioning.name_weakest_joint(q)
        return f" (see joint '{joint}'){advise_on_spin(arm, target)}"


def advise_on_spin(arm: Arm, targets: Targets) -> str:
    """Return a sentence to append, if the arm has too few joints for whole poses."""
    return '. If any rotation about the tool\'s z will do, give free = "z"' * (arm.dof < targets.size == 6)


def _moves_as_a_root(origin: Array, far: Array, near: Array) -> bool:
    """``far`` is four times as far along the curve from ``origin`` as ``near`` is. A root gives twice the change."""
    return bool(np.linalg.norm(far - origin) < 3 * np.linalg.norm(near - origin))
