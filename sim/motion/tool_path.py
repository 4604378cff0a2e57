"""Paths that are given for the tool: the choice among the ways in which an arm could follow them."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from sim.arrays import Array, positive
from sim.errors import InfeasibleError, InputError, note, unknown_name, warn
from sim.geometry.poses import check_pose
from sim.model.arm import Arm, Mount
from sim.model.chain import WORLD
from sim.model.ik import WORLD_FRAME, Targets, list_other_turns, tool_kinematics
from sim.model.singularities import NEAR_SINGULAR, Conditioning
from sim.model.tolerance import EXACT, Tolerance
from sim.motion.blending import BlendedMove, blend_corners
from sim.motion.curve_follower import CurveFollower
from sim.motion.path import JointPath, PathShape, subdivide
from sim.motion.pose_curve import FreeAxis, PoseCurve
from sim.motion.redundancy import RedundancySearch, Surroundings

_MOST_STARTS = 16


class CurveError(InfeasibleError):
    """An arm cannot follow the ``curve`` with this index among several."""

    def __init__(self, message: str, curve: int = 0) -> None:
        super().__init__(message)
        self.curve = curve


def tool_path(
    arm: Arm,
    waypoints: ArrayLike,
    start: ArrayLike | None = None,
    shape: PathShape = "spline",
    blend: float | None = None,
    via: ArrayLike | None = None,
    free: FreeAxis | None = None,
    tolerance: Tolerance | None = None,
    frame: str | ArrayLike | None = None,
) -> JointPath:
    """The joint path that takes an arm's tool through waypoints, to within 1 µm, on one branch.

    Any spare joints keep the arm away from the ends of its ranges and from singularities. It knows of no obstacles, as
    a `planners.Step` does.

    Args:
        arm: the arm.
        waypoints: (n, 2), (n, 3) or (n, 6) rows: x y, x y z, or x y z roll pitch yaw, in m and rad.
        start: (joints,) a rough pose in rad or m that picks the branch. Default: the branch nearest the middle of the
            joint ranges that can follow the whole path.
        shape: "spline" for the natural cubic spline, or "linear" for straight lines with a stop at each corner.
        blend: metres from each corner at which the tool may leave its lines, so that it need not stop.
        via: a point through which a circular arc joins two waypoints.
        free: "z" if any rotation about the tool's z will do.
        tolerance: how far the tool may be from the path, where it cannot keep to it exactly.
        frame: what the waypoints are relative to: a link of the arm by its name, or a (4, 4) pose. Default: the world.

    Returns:
        The path. Its ``waypoints`` are the values of s at the given ones.

    Raises:
        InputError: if the rows or ``start`` have the wrong length, or the other arguments do not suit them.
        InfeasibleError: naming the place, if the tool cannot reach it or meets a singularity there.
    """
    curve = PoseCurve(waypoints, shape, via, free)
    follower = CurveFollower(arm, curve, frame=locate_frame(arm, frame), tolerance=tolerance or EXACT)
    return find_tool_path(follower, start, blend)


def find_tool_path(
    follower: CurveFollower, start: ArrayLike | None, blend: float | None, surroundings: Surroundings | None = None
) -> JointPath:
    """`tool_path`, which also keeps clear of any ``surroundings`` if it can."""
    arm, (path,) = follower.arm, _follow_from_any_start(follower, start, surroundings)
    warn_of_singularity(arm, path, follower.targets(0.0), f"the path of arm '{arm.name}'")
    return path if blend is None else round_corners(arm, path, blend, follower.size, follower.frame, surroundings)


def round_corners(
    arm: Arm, path: JointPath, blend: float, size: int, frame: Mount, surroundings: Surroundings | None = None
) -> JointPath:
    """For an arm that has only this path. The other arguments are as in `BlendedMove`."""
    subject = f"the path of arm '{arm.name}'"
    if not len(path.stops):
        warn(f'the blend of {subject} had no effect, since it has no corners. Those come with shape = "linear"')
    move = BlendedMove(path, size, frame, positive(blend, "blend"), None, subject)
    return blend_corners(arm, [move], lambda _, corner: surroundings is None or surroundings.is_clear(corner)).paths[0]


def _follow_from_any_start(
    follower: CurveFollower, near: ArrayLike | None, surroundings: Surroundings | None
) -> list[JointPath]:
    """If no way is clear, return one that is not, so that its proof can say what is in the way."""

    def list_starts() -> Iterator[Array]:
        yield from follower.starts(near)
        for q in follower.starts(None, is_thorough=True)[:_MOST_STARTS] if near is None else ():
            yield from (q, *list_other_turns(follower.arm, q))

    def move_start() -> Iterator[list[JointPath]]:
        search, starts = RedundancySearch([follower], surroundings), follower.starts(near)
        for paths in (
            search.list_paths(np.array(starts), np.zeros(1), may_move_start=True) if search.has_freedom else ()
        ):
            if surroundings is None or surroundings.is_clear(paths[0]):
                moved = np.abs(paths[0](0.0) - starts[0])
                note(
                    f"no way along the path of arm '{follower.arm.name}' was found from its start, so it begins with "
                    f"joint '{follower.arm.joints[moved.argmax()]}' {moved.max():.3g} away from there"
                )
                yield paths

    failure = None
    try:
        paths = next(list_tool_paths([follower], list_starts(), surroundings), None)
    except CurveError as error:
        paths, failure = None, error
    if paths is None and near is not None:
        paths = next(move_start(), None)
    if paths is not None:
        return paths
    if surroundings is None:
        raise InfeasibleError(str(failure))
    return _follow_from_any_start(follower, near, None)


def list_tool_paths(
    followers: Sequence[CurveFollower],
    starts: Iterable[Array],
    surroundings: Surroundings | None,
    may_search: bool = True,
) -> Iterator[list[JointPath]]:
    """Yield clear ways to follow curves one after another from one of the ``starts``, the best first.

    Plain continuation comes first, where it keeps away from limits and singularities. The other ways, which include the
    result of a search with the spare joints, come only if it ``may_search``.

    Raises:
        CurveError: if no way was found, not even one that is blocked.
    """
    search = RedundancySearch(followers, surroundings)
    tried, failures, later, is_any_found = list[Array](), list[CurveError](), list[list[JointPath]](), False

    def is_clear(paths: Sequence[JointPath]) -> bool:
        return surroundings is None or all(map(surroundings.is_clear, paths))

    for q in starts:
        tried.append(q)
        for paths in _continue_along(followers, q, failures):
            is_any_found = True
            if search.has_freedom and search.measure_discomfort(paths):
                later.append(paths)
            elif is_clear(paths):
                yield paths
    if searches := may_search and search.has_freedom:
        costs = np.linspace(0, 0.01, len(tried))  # the earlier starts win a tie
        later += itertools.islice(filter(is_clear, search.list_paths(np.array(tried), costs)), 1)
    if may_search:
        yield from filter(is_clear, sorted(later, key=search.measure_discomfort))
    if not (is_any_found or later):
        searched = ". A search with its spare joints and any tolerance found no other way" * searches
        raise CurveError(f"{failures[0]}{searched}", failures[0].curve)


def _continue_along(
    followers: Sequence[CurveFollower], q: Array, failures: list[CurveError]
) -> Iterator[list[JointPath]]:
    """Yield each way by plain continuation, and add to the ``failures``. Only the first curve may branch."""
    try:
        for first in followers[0].list_paths(q):
            paths = [first]
            try:
                for follower in followers[1:]:
                    paths.append(follower.follow(paths[-1](1.0)))
            except InfeasibleError as error:
                failures.append(CurveError(str(error), len(paths)))
            else:
                yield paths
    except InfeasibleError as error:
        failures.append(CurveError(str(error)))


def locate_frame(arm: Arm, frame: str | ArrayLike | None) -> Mount:
    """From the name of a link of the arm, or a (4, 4) pose in the world."""
    if not isinstance(frame, str):
        return WORLD_FRAME if frame is None else Mount(WORLD, check_pose(frame, "the frame"))
    link = frame.removeprefix(f"{arm.name}/")
    if link not in arm.mounts:
        raise InputError(f"frame: {unknown_name('link', link, arm.mounts)}")
    if arm.mounts[link].body == arm.mounts[arm.tool].body:
        raise InputError(
            f"frame: link '{link}' moves with the tool, '{arm.tool}', so the tool cannot move relative to it. If the "
            "tool is another link, name that in the arm's tool"
        )
    return arm.mounts[link]


def warn_of_singularity(arm: Arm, path: JointPath, like: Targets, subject: str) -> bool:
    """For a path on which the tool meets targets of the same size and frame as those. Return whether it warned."""
    conditioning, s = Conditioning(arm, like), subdivide(path.knots, np.full(len(path.knots) - 1, 2))
    measures = conditioning.measure(path(s))
    if measures.min() < NEAR_SINGULAR:
        worst = float(s[measures.argmin()])
        point = Targets(tool_kinematics(arm, path(np.array([worst])), like.frame).poses, like.size)
        place = f" {path.place(worst)}" * path.moves
        warn(
            f"{subject} is near a singularity at {point}{place}: a small move of the tool takes a large one of joint "
            f"'{conditioning.name_weakest_joint(path(worst))}'"
        )
    return bool(measures.min() < NEAR_SINGULAR)
