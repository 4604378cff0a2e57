"""Makes each arm's job from its ``[arm.path]``, or its steps."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from experiments.formats.columns import DEGREE
from experiments.formats.recording import Times
from experiments.formats.waypoints import Waypoints, read_waypoints
from experiments.scenario.keys import ArmKeys, PathKeys, StepKeys
from experiments.scenario.shared_clock import share_one_clock
from experiments.scenario.timed_paths import build_trajectory, keep_times
from planners import Job, Step
from sim import Arm, JointPath, tool_path
from sim.arrays import Array, finite_array
from sim.errors import located, note, warn
from sim.motion.smoothing import smoothed_path


def jobs_of(arms: Sequence[Arm], paths: Sequence[PathKeys | None], timed: bool) -> list[Job]:
    """Files are read into the ``paths``, in SI, which are then enough to run it again. ``timed`` keeps their times."""
    given = {arm: keys for arm, keys in zip(arms, paths, strict=True) if keys}
    file_times = {}
    for arm, keys in given.items():
        if keys.file is not None:
            with located(f"the path of arm '{arm.name}'"):
                if times := _read_into(keys, arm, Path(keys.file), timed):
                    file_times[arm.name] = times
    if timed:
        share_one_clock({arm.name: keys for arm, keys in given.items()}, file_times)
    return [_job(arm, given[arm], timed) if arm in given else Job() for arm in arms]


def program_of(arm: Arm, keys: ArmKeys) -> Job:
    """For an arm with a home. Files are read into its steps, as into paths."""
    with located(f"the home of arm '{arm.name}'"):
        home = _read_inline_positions(arm, [keys.home or []], "it", None, False)[0]
    steps = []
    for number, step in enumerate(keys.step or (), 1):
        with located(f"step {repr(step.name) if step.name else number} of arm '{arm.name}'"):
            steps.append(_step(arm, step))
    return Job(start=home, steps=steps)


def _step(arm: Arm, keys: StepKeys) -> Step:
    if keys.file is not None:
        waypoints = read_waypoints(Path(keys.file), arm.joints, columns=keys.columns, timed=False)
        keys.joints = _convert_to_radians(waypoints, arm, keys.unit, keys.unwrap).tolist()
        keys.file, keys.unit, keys.columns = None, None, None
        keys.unwrap = False if arm.continuous.any() else None  # it has been seen to
    return Step(
        joints=None
        if keys.joints is None
        else _read_inline_positions(arm, keys.joints, "joints", keys.unit, keys.unwrap),
        tool=None if keys.tool is None else poses_of(keys.tool, keys.unit, "tool"),
        goal=None if keys.goal is None else _read_inline_positions(arm, [keys.goal], "goal", keys.unit, False)[0],
        tool_goal=None if keys.tool_goal is None else poses_of([keys.tool_goal], keys.unit, "tool_goal")[0],
        **keys.model_dump(
            exclude={"joints", "file", "tool", "goal", "tool_goal", "unit", "columns", "unwrap"}, exclude_none=True
        ),
    )


def poses_of(rows: list[list[float]], unit: str | None, what: str) -> Array:
    poses = finite_array(rows, what, (None, None))
    poses[:, 3:] *= DEGREE if unit == "deg" else 1
    return poses


def _read_into(keys: PathKeys, arm: Arm, file: Path, timed: bool) -> Times | None:
    """Replace ``keys.file`` by what it holds, in SI. Return its times, if they were read."""
    waypoints = read_waypoints(file, arm.joints, columns=keys.columns, timed=timed)
    keys.joints = _convert_to_radians(waypoints, arm, keys.unit, keys.unwrap).tolist()
    if waypoints.times is not None:
        keep_times(arm, keys, waypoints.times, waypoints.factors(keys.unit, ~arm.prismatic))
    else:
        if keys.recorded is not None:
            note(f"arm '{arm.name}': its file's times are not used, so path.recorded changes nothing")
        keys.recorded = None
    if keys.start is not None:
        keys.start = _read_inline_positions(arm, [keys.start], "start", keys.unit, False)[0].tolist()
        if waypoints.times is None:
            keys.joints, keys.start = [keys.start, *keys.joints], None
    keys.file, keys.unit, keys.columns = None, None, None
    keys.unwrap = False if arm.continuous.any() else None  # it has been seen to
    return waypoints.times


def _convert_to_radians(waypoints: Waypoints, arm: Arm, unit: str | None, unwrap: bool | None) -> Array:
    values = waypoints.in_si(unit, ~arm.prismatic)
    advice = ("path.unwrap = true", "path.unwrap = false")
    return arm.onto_range(waypoints.unwrapped(values, arm.continuous, unwrap, advice))


def _read_inline_positions(
    arm: Arm, rows: list[list[float]], what: str, unit: str | None, unwrap: bool | None
) -> Array:
    """Joint positions from the scenario itself, in SI."""
    if len(set(map(len, rows))) == 1 and len(rows[0]) not in (0, arm.dof):
        arm.check_path(JointPath.through(rows))  # which says how the counts differ
    waypoints = Waypoints(list(arm.joints), finite_array(rows, what, (None, arm.dof)), np.full(arm.dof, np.nan))
    return _convert_to_radians(waypoints, arm, unit, unwrap)


def _job(arm: Arm, keys: PathKeys, timed: bool) -> Job:
    with located(f"the path of arm '{arm.name}'"):
        start = None if keys.start is None else _read_inline_positions(arm, [keys.start], "start", keys.unit, False)[0]
        if keys.goal is not None:
            ends = _read_inline_positions(
                arm, [keys.start or [], keys.goal], "the start and the goal", keys.unit, bool(keys.unwrap)
            )
            return Job(duration=keys.duration, start=start, goal=ends[1])
        if keys.tool_goal is not None:
            return Job(
                duration=keys.duration, start=start, tool_goal=poses_of([keys.tool_goal], keys.unit, "tool_goal")[0]
            )
        if keys.tool is not None:
            job = Job(tool_path(arm, poses_of(keys.tool, keys.unit, "tool"), start, keys.shape), keys.duration)
        else:
            waypoints = _read_inline_positions(arm, keys.joints or [], "joints", keys.unit, keys.unwrap)
            if timed and keys.times:
                job = Job(trajectory=build_trajectory(arm, keys, waypoints, start))
            else:
                job = _build_untimed_job(arm, keys, waypoints if start is None else np.vstack([start, waypoints]))
    assert job.path is not None
    arm.check_path(job.path)
    return job


def _build_untimed_job(arm: Arm, keys: PathKeys, waypoints: Array) -> Job:
    if keys.times or keys.start_time is not None:
        warn(f"arm '{arm.name}': the planner times the path itself, so path.times and path.start_time are not used")
    path = smoothed_path(waypoints, keys.smooth) if keys.smooth else JointPath.through(waypoints, keys.shape)
    return Job(path, keys.duration)
