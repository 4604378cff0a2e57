"""``armduet retime``."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from experiments.commands.arm_flags import arm_keys, description_of, load_any_arm
from experiments.commands.terminal import notices, print_table, say
from experiments.formats import documents
from experiments.formats.columns import DEGREE
from experiments.formats.staging import OutputFiles
from experiments.formats.waypoints import Waypoints, read_waypoints
from experiments.run.writing import warn_of_efforts, write_trajectory
from experiments.scenario.keys import LimitKeys, MassKeys
from experiments.scenario.loading import arm_of
from planners import retime
from sim import Arm, ArmduetWarning, InputError
from sim.arrays import Array, positive
from sim.description.chains import chains
from sim.errors import warn
from sim.model.limits import JointLimits, Limits
from sim.motion.path import PathShape
from sim.motion.trajectory import time_grid

_NEARLY_A_TURN = 1.75 * np.pi


class LimitFlags(NamedTuple):
    """As they were typed."""

    velocity: str | None
    acceleration: str | None
    jerk: str | None


class ModelFlags(NamedTuple):
    """``--model``, and the flags that need it."""

    model: str | None
    tool: str | None
    tool_speed: float | None
    tool_load: float | None
    package_dir: Sequence[Path] | None
    torque: str | None
    xacro_arg: Sequence[str] | None
    set: Sequence[str] | None


class PathFlags(NamedTuple):
    """How the file becomes a path."""

    unit: str | None
    columns: str | None
    unwrap: bool | None
    shape: str
    smooth: float | None


def retime_file(
    file: Path,
    out: Path,
    plot: Path | None,
    dt: float,
    limits: LimitFlags,
    model: ModelFlags,
    path: PathFlags,
    torque_margin: float,
    effort: bool,
) -> None:
    output = OutputFiles(out) if plot is None else OutputFiles(out, plot)
    if out.resolve() == file.resolve():
        raise InputError(f"--out would replace the waypoints in {file}: name another file")
    velocity, acceleration, jerk = (_parse_limits(text, flag) for flag, text in limits._asdict().items())
    with notices():
        table, arm = _read(file, model, path.columns, acceleration)
        joints, waypoints = table.joints, table.in_si(path.unit, ~arm.prismatic if arm else True)
        endless = arm.continuous if arm else _guess_continuous_joints(waypoints) | bool(path.unwrap)
        waypoints = table.unwrapped(waypoints, endless, path.unwrap, ("--unwrap", "--no-unwrap"))
        if path.unit == "deg" or DEGREE in table.units:
            warn(f"{file} is in degrees, but the limits and the output are in radians")
        timing = retime(
            waypoints,
            arm,
            velocity=velocity,
            acceleration=acceleration,
            shape=cast(PathShape, path.shape),
            smooth=path.smooth,
            torque_margin=torque_margin,
            joints=joints,
            jerk=jerk,
        )
        t = time_grid(timing.duration, dt)
        if arm and effort and out.suffix.lower() in documents.SUFFIXES:
            warn_of_efforts()
        given = Limits(velocity=velocity, acceleration=acceleration, jerk=jerk)
        flag_limits = JointLimits.unlimited(len(joints)).overridden(given, joints)
        with output.stage() as drafts:
            rows = write_trajectory(drafts[0], joints, timing, t, arm, effort, [flag_limits])
            if plot is not None:
                from experiments.plots.timing import save_timing

                save_timing(timing, joints, drafts[1])

    say(f"{timing.duration:.6g} s", f"for {len(waypoints)} waypoints", "bold")
    shares: dict[str, float] = defaultdict(float)
    arcs = timing.phase_plane.arcs if timing.phase_plane else []
    for arc in arcs:
        shares[f"{arc.kind} of {arc.subject}"] += arc.end - arc.start
    longest = sorted(shares, key=shares.__getitem__, reverse=True)[:4]
    print_table([[label, f"binds on {shares[label]:.1%} of the path"] for label in longest])
    say("wrote", f"{out} ({rows} rows)", "bold")


def _read(
    file: Path, flags: ModelFlags, columns: str | None, acceleration: ArrayLike | None
) -> tuple[Waypoints, Arm | None]:
    """The waypoints, and the model with just their joints moving."""
    picks = None if columns is None else columns.split(",")
    if flags.model is None:
        if given := [flag for flag, value in flags._asdict().items() if value]:
            raise InputError(f"--{given[0].replace('_', '-')} needs --model")
        return read_waypoints(file, columns=picks), None
    keys = arm_keys(flags.model, {"tool": flags.tool}, flags.package_dir, flags.xacro_arg, flags.set)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ArmduetWarning)  # the arm that is timed says it all again
        default, has_several = load_any_arm(keys)
    known = [joint for chain in chains(description_of(keys)) for joint in chain] if has_several else default.joints
    table = read_waypoints(file, known=known, columns=picks)
    limits = {"torque": _parse_limits(flags.torque, "torque"), "tool_speed": flags.tool_speed}
    if default.description.estimated and np.isinf(default.limits.acceleration).all():
        limits["acceleration"] = acceleration  # which may have to stand in for the efforts
    keys.limits = (keys.limits or LimitKeys()).model_copy(update={k: v for k, v in limits.items() if v is not None})
    keys.tool_load = MassKeys(mass=positive(flags.tool_load, "--tool-load")) if flags.tool_load else keys.tool_load
    keys.joints, keys.group = table.joints, None
    arm = arm_of(keys)
    if idle := [f"'{name}' at {arm.description.held[name]:.3g}" for name in known if name not in table.joints]:
        warn(f"{file.name} has no column for some of the model's joints, so they are held: {', '.join(idle)}")
    return table, arm


def _guess_continuous_joints(waypoints: Array) -> Array:
    """With no model to say which joints are endless, a wrap is told from a long move by being nearly a whole turn."""
    return np.abs(np.diff(waypoints, axis=0)).max(axis=0, initial=0) > _NEARLY_A_TURN


def _parse_limits(text: str | None, flag: str) -> ArrayLike | None:
    """``1,2`` has an entry a joint, ``-1:2`` is a lower and an upper bound, and a single entry is for every joint."""
    if text is None:
        return None
    try:
        entries = [[float(end) for end in entry.split(":")] for entry in text.split(",")]
    except ValueError:
        raise InputError(f"--{flag} takes numbers such as 1,2.5 or -1:2,-3:4, not '{text}'") from None
    limits: list = [entry[0] if len(entry) == 1 else entry for entry in entries]
    return limits[0] if len(entries) == len(entries[0]) == 1 else limits
