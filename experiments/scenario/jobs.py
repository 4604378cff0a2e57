"""Makes each arm's job from its ``[arm.path]``, or its steps."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from experiments.formats.columns import DEGREE
from experiments.formats.waypoints import Waypoints, read_waypoints
from experiments.scenario.keys import ArmKeys, PathKeys, StepKeys
from planners import Job, Step
from sim import Arm, JointPath, timed_trajectory, tool_path
from sim.arrays import Array, finite_array
from sim.errors import InputError, located, note, warn
from sim.motion.smoothing import smoothed_path, smoothed_rows

_LATEST_START = 100.0
"""Seconds. Times that all begin later than this are a clock's, and not meant as a wait."""
_LONGEST_WAIT = 600.0
"""Seconds after the first arm sets off. One whose times begin later still has another clock."""


def jobs_of(arms: Sequence[Arm], paths: Sequence[PathKeys | None], timed: bool) -> list[Job]:
    """Files are read into the ``paths``, in SI, which are then enough to run it again. ``timed`` keeps their times."""
    given = {arm: keys for arm, keys in zip(arms, paths, strict=True) if keys}
    for arm, keys in given.items():
        if keys.file is not None:
            with located(f"the path of arm '{arm.name}'"):
                _read_into(keys, arm, Path(keys.file), timed)
    if timed:
        _share_one_clock({arm.name: keys for arm, keys in given.items() if keys.times and keys.start_time is None})
    return [_job(arm, given[arm], timed) if arm in given else Job() for arm in arms]


def program_of(arm: Arm, keys: ArmKeys) -> Job:
    """For an arm with a home. Files are read into its steps, as into paths."""
    with located(f"the home of arm '{arm.name}'"):
        home = _written(arm, [keys.home or []], "it", None, False)[0]
    steps = []
    for number, step in enumerate(keys.step or (), 1):
        with located(f"step {repr(step.name) if step.name else number} of arm '{arm.name}'"):
            steps.append(_step(arm, step))
    return Job(start=home, steps=steps)


def _step(arm: Arm, keys: StepKeys) -> Step:
    if keys.file is not None:
        waypoints = read_waypoints(Path(keys.file), arm.joints, columns=keys.columns, timed=False)
        keys.joints = _in_radians(waypoints, arm, keys.unit, keys.unwrap).tolist()
        keys.file, keys.unit, keys.columns = None, None, None
        keys.unwrap = False if arm.continuous.any() else None  # it has been seen to
    return Step(
        joints=None if keys.joints is None else _written(arm, keys.joints, "joints", keys.unit, keys.unwrap),
        tool=None if keys.tool is None else poses_of(keys.tool, keys.unit, "tool"),
        goal=None if keys.goal is None else _written(arm, [keys.goal], "goal", keys.unit, False)[0],
        tool_goal=None if keys.tool_goal is None else poses_of([keys.tool_goal], keys.unit, "tool_goal")[0],
        **keys.model_dump(
            include={"name", "shape", "smooth", "duration", "dwell", "pick", "place", "after"}, exclude_none=True
        ),
    )


def poses_of(rows: list[list[float]], unit: str | None, what: str) -> Array:
    poses = finite_array(rows, what, (None, None))
    poses[:, 3:] *= DEGREE if unit == "deg" else 1
    return poses


def _read_into(keys: PathKeys, arm: Arm, file: Path, timed: bool) -> None:
    waypoints = read_waypoints(file, arm.joints, columns=keys.columns, timed=timed)
    keys.joints = _in_radians(waypoints, arm, keys.unit, keys.unwrap).tolist()
    if waypoints.times is not None:
        factors = waypoints.factors(keys.unit, ~arm.prismatic)
        seconds, *rates = waypoints.times[:3]
        keys.times = seconds.tolist()
        keys.velocities, keys.accelerations = (None if rate is None else (rate * factors).tolist() for rate in rates)
    keys.file, keys.unit, keys.columns = None, None, None
    keys.unwrap = False if arm.continuous.any() else None  # it has been seen to


def _share_one_clock(paths: dict[str, PathKeys]) -> None:
    """Recordings keep their distance in time from each other, and the first begins the run."""
    firsts = {name: keys.times[0] for name, keys in paths.items() if keys.times}
    origin = min(firsts.values(), default=0.0)
    for name, first in firsts.items():
        if first - origin > _LONGEST_WAIT:
            raise InputError(
                f"the times of arm '{name}' begin {first - origin:.6g} s after another arm's, so they are from another "
                "clock. Say when it sets off in the run: path.start_time = 0"
            )
    if not 0 <= origin <= _LATEST_START:
        note(f"the earliest of the paths' times is {origin:.6f} s, which is taken as the start of the run")
        for keys in paths.values():
            keys.times = [time - origin for time in keys.times or ()]


def _in_radians(waypoints: Waypoints, arm: Arm, unit: str | None, unwrap: bool | None) -> Array:
    values = waypoints.in_si(unit, ~arm.prismatic)
    advice = ("path.unwrap = true", "path.unwrap = false")
    return arm.onto_range(waypoints.unwrapped(values, arm.continuous, unwrap, advice))


def _written(arm: Arm, rows: list[list[float]], what: str, unit: str | None, unwrap: bool | None) -> Array:
    """Joint positions from the scenario itself, in SI."""
    if len(set(map(len, rows))) == 1 and len(rows[0]) not in (0, arm.dof):
        arm.check_path(JointPath.through(rows))  # which says how the counts differ
    waypoints = Waypoints(list(arm.joints), finite_array(rows, what, (None, arm.dof)), np.full(arm.dof, np.nan))
    return _in_radians(waypoints, arm, unit, unwrap)


def _job(arm: Arm, keys: PathKeys, timed: bool) -> Job:
    with located(f"the path of arm '{arm.name}'"):
        start = None if keys.start is None else _written(arm, [keys.start], "start", keys.unit, False)[0]
        if keys.goal is not None:
            ends = _written(arm, [keys.start or [], keys.goal], "the start and the goal", keys.unit, bool(keys.unwrap))
            return Job(duration=keys.duration, start=start, goal=ends[1])
        if keys.tool_goal is not None:
            return Job(
                duration=keys.duration, start=start, tool_goal=poses_of([keys.tool_goal], keys.unit, "tool_goal")[0]
            )
        if keys.tool is not None:
            job = Job(tool_path(arm, poses_of(keys.tool, keys.unit, "tool"), start, keys.shape), keys.duration)
        else:
            waypoints = _written(arm, keys.joints or [], "joints", keys.unit, keys.unwrap)
            job = _timed_job(arm, keys, waypoints) if timed and keys.times else _untimed_job(arm, keys, waypoints)
    assert job.path is not None
    arm.check_path(job.path)
    return job


def _untimed_job(arm: Arm, keys: PathKeys, waypoints: Array) -> Job:
    if keys.times or keys.start_time is not None:
        note(f"arm '{arm.name}': the planner times the path itself, so path.times and path.start_time are not used")
    path = smoothed_path(waypoints, keys.smooth) if keys.smooth else JointPath.through(waypoints, keys.shape)
    return Job(path, keys.duration)


def _timed_job(arm: Arm, keys: PathKeys, waypoints: Array) -> Job:
    times = finite_array(keys.times or [], "times", (len(waypoints),))
    elapsed = times - times[0]
    stretch = keys.duration / elapsed[-1] if keys.duration and elapsed[-1] > 0 else 1.0
    if keys.start_time is not None or keys.duration:
        times = (times[0] if keys.start_time is None else keys.start_time) + stretch * elapsed
    factors = np.where(arm.prismatic | (keys.unit != "deg"), 1.0, DEGREE)
    speeds, accelerations = [
        None if rows is None else finite_array(rows, what, waypoints.shape) * factors / stretch**order
        for order, what, rows in ((1, "velocities", keys.velocities), (2, "accelerations", keys.accelerations))
    ]
    if keys.velocities and (keys.smooth or keys.shape == "linear"):
        warn(f"arm '{arm.name}': with path.smooth or a linear shape, its velocities and accelerations are not used")
        speeds = accelerations = None
    if keys.smooth and (np.diff(times) > 0).all():
        waypoints = smoothed_rows(times, waypoints, keys.smooth)
    trajectory = timed_trajectory(times, waypoints, speeds, accelerations, keys.shape)
    return Job(trajectory.path, trajectory=trajectory)
