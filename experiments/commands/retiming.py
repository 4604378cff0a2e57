"""``armduet retime``."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from experiments.commands.terminal import notices, print_table, say
from experiments.formats.columns import DEGREE
from experiments.formats.staging import staged
from experiments.formats.waypoints import read_waypoints
from experiments.run.writing import write_trajectory
from planners import retime
from sim import InputError, Limits, Mass, load_arm
from sim.arrays import Array
from sim.errors import warn

_NEARLY_A_TURN = 1.75 * np.pi


def retime_file(
    file: Path,
    out: Path,
    plot: Path | None,
    dt: float,
    model: str | None,
    limits: dict[str, str | None],
    arm_keys: dict[str, Any],
    unit: str | None,
    columns: str | None,
    unwrap: bool | None,
    **options: Any,
) -> None:
    """``limits`` are the flags' texts, and ``arm_keys`` the flags that need a model."""
    if out.resolve() == file.resolve():
        raise InputError(f"--out would replace the waypoints in {file}: name another file")
    bounds = {flag: _parse_limits(text, flag) for flag, text in limits.items()}
    with notices():
        arm, folders = None, arm_keys["package_dir"] or ()
        known = () if model is None else load_arm(model, tool=arm_keys["tool"], package_dirs=folders).joints
        table = read_waypoints(file, known=known, columns=None if columns is None else columns.split(","))
        joints = table.joints
        if model is not None:
            own = Limits(torque=bounds["torque"], tool_speed=arm_keys["tool_speed"])
            load = Mass(arm_keys["tool_load"]) if arm_keys["tool_load"] else None
            arm = load_arm(
                model, joints=joints, tool=arm_keys["tool"], limits=own, tool_load=load, package_dirs=folders
            )
        elif given := [flag for flag, value in (arm_keys | {"torque": limits["torque"]}).items() if value]:
            raise InputError(f"--{given[0].replace('_', '-')} needs --model")
        if arm is not None and (idle := [name for name in known if name not in joints]):
            held = ", ".join(f"'{name}' at {arm.description.held[name]:.3g}" for name in idle)
            warn(f"{file.name} has no column for some of the model's joints, so they are held: {held}")
        waypoints = table.in_si(unit, ~arm.prismatic if arm else True)
        endless = arm.continuous if arm else _maybe_endless(waypoints) | bool(unwrap)
        waypoints = table.unwrapped(waypoints, endless, unwrap, ("--unwrap", "--no-unwrap"))
        if unit == "deg" or DEGREE in table.units:
            warn(f"{file} is in degrees, but the limits and the output are in radians")
        timing = retime(
            waypoints, arm, velocity=bounds["velocity"], acceleration=bounds["acceleration"], joints=joints, **options
        )
        samples = timing.sample(dt)
    with staged(out) as draft:
        write_trajectory(draft, joints, samples, arm)
        if plot is not None:
            from experiments.plots.phase_plane import save_timing

            with staged(plot) as image:
                save_timing(timing, joints, image)

    say(f"{timing.duration:.6g} s", f"for {len(waypoints)} waypoints", "bold")
    shares: dict[str, float] = defaultdict(float)
    for arc in timing.phase_plane.arcs if timing.phase_plane else ():
        shares[f"{arc.kind} of {arc.subject}"] += arc.end - arc.start
    longest = sorted(shares, key=shares.__getitem__, reverse=True)[:4]
    print_table([[label, f"binds on {shares[label]:.1%} of the path"] for label in longest])
    say("wrote", f"{out} ({len(samples.t)} rows)", "bold")


def _maybe_endless(waypoints: Array) -> Array:
    """With no model to say which joints are endless, a wrap is told from a long move by being nearly a whole turn."""
    return np.abs(np.diff(waypoints, axis=0)).max(axis=0, initial=0) > _NEARLY_A_TURN


def _parse_limits(text: str | None, flag: str) -> Any:
    """``1,2`` has an entry a joint, ``-1:2`` is a lower and an upper bound, and a single entry is for every joint."""
    if text is None:
        return None
    try:
        entries = [[float(end) for end in entry.split(":")] for entry in text.split(",")]
    except ValueError:
        raise InputError(f"--{flag} takes numbers such as 1,2.5 or -1:2,-3:4, not '{text}'") from None
    limits = [entry[0] if len(entry) == 1 else entry for entry in entries]
    return limits[0] if len(entries) == len(entries[0]) == 1 else limits
