"""Makes each arm's job from its ``[arm.path]``, or its steps."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from experiments.formats.columns import DEGREE
from experiments.formats.recording import Times
from experiments.formats.waypoints import Waypoints, read_waypoints
from experiments.scenario.keys import ArmKeys, PathKeys, PoseToleranceKeys, StepKeys
from experiments.scenario.shared_clock import share_one_clock
from experiments.scenario.timed_paths import build_trajectory, keep_times
from planners import Job, Pattern, Step
from planners.programs.surroundings import describe_obstacles
from planners.protocol import needs_a_program
from sim import Arm, Cell, JointPath, PoseCurve, Tolerance
from sim.arrays import Array, finite_array
from sim.errors import InputError, located, note, unknown_name, warn
from sim.geometry.poses import rpy_of
from sim.model.arm import Mount
from sim.model.ik import tool_kinematics
from sim.model.tolerance import EXACT
from sim.motion.curve_follower import CurveFollower
from sim.motion.smoothing import smoothed_path
from sim.motion.tool_path import find_tool_path, locate_frame, round_corners

_CONVERTED_STEP_KEYS = {
    "joints",
    "file",
    "tool",
    "goal",
    "tool_goal",
    "unit",
    "columns",
    "unwrap",
    "tolerance",
    "frame",
    "pattern",
}


class Setting(NamedTuple):
    """The ``cell``, the poses of its fixed ``frames`` by name, and the ``clearance`` in metres that tool paths keep."""

    cell: Cell
    frames: Mapping[str, Array]
    clearance: float

    def resolve_frame(self, arm: Arm, name: str | None) -> str | Array | None:
        """Return a pose if the frame never moves, and otherwise its name."""
        if name is None:
            return None
        link, parts = name.removeprefix(f"{arm.name}/"), [part.name for part in self.cell.workpieces]
        if name in self.frames and name in arm.mounts:
            raise InputError(f"frame '{name}' is also a link of the arm. For the link, give '{arm.name}/{name}'")
        if name in self.frames or name in parts:
            return self.frames.get(name, name)
        if link not in arm.mounts:
            raise InputError(unknown_name("frame", name, [*self.frames, *parts, *arm.mounts]))
        return name if arm.mounts[link].fixed_pose is None else arm.mounts[link].fixed_pose


def jobs_of(arms: Sequence[Arm], paths: Sequence[PathKeys | None], timed: bool, setting: Setting) -> list[Job]:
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
    return [_job(arm, given[arm], timed, setting) if arm in given else Job() for arm in arms]


def program_of(arm: Arm, keys: ArmKeys, setting: Setting) -> Job:
    """For an arm with a home. Files are read into its steps, as into paths."""
    with located(f"the home of arm '{arm.name}'"):
        home = _read_inline_positions(arm, [keys.home or []], "it", None, False)[0]
    steps = []
    for number, step in enumerate(keys.step or (), 1):
        with located(f"step {repr(step.name) if step.name else number} of arm '{arm.name}'"):
            steps.append(_step(arm, step, setting))
    return Job(start=home, steps=steps)


def _step(arm: Arm, keys: StepKeys, setting: Setting) -> Step:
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
        tolerance=read_tolerance(keys.tolerance, keys.unit),
        frame=setting.resolve_frame(arm, keys.frame),
        pattern=Pattern(keys.pattern.counts, keys.pattern.pitch) if keys.pattern else None,
        **keys.model_dump(exclude=_CONVERTED_STEP_KEYS, exclude_none=True),
    )


def read_tolerance(keys: PoseToleranceKeys | None, unit: str | None) -> Tolerance | None:
    return Tolerance(keys.position, keys.angle * (DEGREE if unit == "deg" else 1)) if keys else None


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


def _job(arm: Arm, keys: PathKeys, timed: bool, setting: Setting) -> Job:
    with located(f"the path of arm '{arm.name}'"):
        frame, tolerance = setting.resolve_frame(arm, keys.frame), read_tolerance(keys.tolerance, keys.unit)
        if isinstance(frame, str) and frame.removeprefix(f"{arm.name}/") not in arm.mounts:
            raise InputError(f"part '{frame}' can be the frame only of a step. Give the arm a home and steps")
        plain = Job(duration=keys.duration, speed=keys.speed, uninterrupted=bool(keys.uninterrupted), frame=frame)
        start = None if keys.start is None else _read_inline_positions(arm, [keys.start], "start", keys.unit, False)[0]
        if keys.goal is not None:
            ends = _read_inline_positions(
                arm, [keys.start or [], keys.goal], "the start and the goal", keys.unit, bool(keys.unwrap)
            )
            return replace(plain, start=start, goal=ends[1])
        if keys.tool_goal is not None:
            goal = poses_of([keys.tool_goal], keys.unit, "tool_goal")[0]
            return replace(plain, start=start, tool_goal=goal, free=keys.free, tolerance=tolerance)
        if keys.tool is not None:
            job = replace(plain, path=_follow_tool_path(arm, keys, start, locate_frame(arm, frame), setting))
        else:
            waypoints = _read_inline_positions(arm, keys.joints or [], "joints", keys.unit, keys.unwrap)
            if timed and keys.times:
                if keys.blend or needs_a_program(plain):
                    raise InputError(
                        "its times are replayed as they are, so speed, blend, uninterrupted and a moving frame cannot "
                        "apply"
                    )
                job = Job(trajectory=build_trajectory(arm, keys, waypoints, start))
            else:
                job = replace(
                    plain,
                    path=_build_untimed_path(arm, keys, waypoints if start is None else np.vstack([start, waypoints])),
                )
    assert job.path is not None
    arm.check_path(job.path)
    if keys.blend and keys.tool is None:
        job = replace(job, path=round_corners(arm, job.path, keys.blend, 0, locate_frame(arm, frame)))
    return job


def _follow_tool_path(arm: Arm, keys: PathKeys, start: Array | None, frame: Mount, setting: Setting) -> JointPath:
    rows = poses_of(keys.tool or [], keys.unit, "tool")
    if keys.via is not None and len(rows) == 1 and start is not None:  # the arc begins where the tool is at the start
        pose = tool_kinematics(arm, start[None], frame).poses[0]
        rows = np.vstack([np.append(pose[:3, 3], rpy_of(pose))[: rows.shape[1]], rows])
    curve, tolerance = PoseCurve(rows, keys.shape, keys.via, keys.free), read_tolerance(keys.tolerance, keys.unit)
    index = [one.name for one in setting.cell.arms].index(arm.name)
    follower = CurveFollower(setting.cell.arms[index], curve, frame=frame, tolerance=tolerance or EXACT)
    return find_tool_path(follower, start, keys.blend, describe_obstacles(setting.cell, index, setting.clearance))


def _build_untimed_path(arm: Arm, keys: PathKeys, waypoints: Array) -> JointPath:
    if keys.times or keys.start_time is not None:
        warn(f"arm '{arm.name}': the planner times the path itself, so path.times and path.start_time are not used")
    return smoothed_path(waypoints, keys.smooth) if keys.smooth else JointPath.through(waypoints, keys.shape)
