"""``armduet identify``."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from experiments.calibration.identification import Identification, identify
from experiments.commands.terminal import notices, print_table, say
from experiments.formats.staging import OutputFiles
from experiments.plots.plot import COLOURS, INK, MUTED
from experiments.plots.style import picture
from experiments.scenario.keys import ArmKeys
from experiments.scenario.loading import arm_of
from sim import InputError
from sim.errors import listed, note, warn

_MOST_POINTS = 6000


class LogFlags(NamedTuple):
    """How to read the logs, as the command line gives it."""

    torque_constants: str | None
    unit: str | None
    columns: str | None
    cutoff: float | None


def identify_arm(
    keys: ArmKeys, logs: Sequence[Path], validate: Sequence[Path], out: Path, payload: bool, flags: LogFlags
) -> None:
    if out.suffix != ".toml":
        raise InputError(f"a calibration is a .toml file, not '{out.suffix}'")
    output = OutputFiles(out, out.with_suffix(".png"))
    options: dict = {"cutoff": flags.cutoff, "unit": flags.unit, "columns": flags.columns and flags.columns.split(",")}
    with notices():
        arm = arm_of(keys)
        options["torque_constants"] = _parse_constants(flags.torque_constants, arm.dof)
        if payload and keys.calibration is None and len(logs) > 1:
            note(f"the arm is fitted to {listed([log.name for log in logs[:-1]])}, and its load to {logs[-1].name}")
            arm, logs = identify(arm, logs[:-1], **options).arm, logs[-1:]
        elif payload and keys.calibration is None:
            warn(
                "the payload's mass takes in every error of the model's own masses. Give a log with no load before "
                "this one, or --set calibration=FILE.toml"
            )
        found = identify(arm, logs, validate, payload=payload, **options)
        with output.stage() as (calibration, plot):
            calibration.write_text(found.to_toml(), encoding="utf-8")
            _draw_torques(found, plot)
    _print_errors(found)
    say("wrote", f'{out} and {out.with_suffix(".png")}. To use it, give the arm calibration = "{out}"', "bold")


def _parse_constants(text: str | None, dof: int) -> list[float] | None:
    try:
        values = None if text is None else [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"--torque-constants takes numbers, such as 12,12,9.8, not '{text}'") from None
    return values * dof if values and len(values) == 1 else values


def _print_errors(found: Identification) -> None:
    held_out, calibration = found.held_out, found.calibration
    (whole_before, before), (whole_after, after) = map(held_out.compute_errors, (held_out.before, held_out.after))
    say("RMS torque errors,", f"below {found.cutoff:g} Hz, on {found.held_out_words}", "bold")
    rows = [
        [
            name,
            *("not moved" if np.isnan(one) else f"{one:.1%}" for one in errors),
            *(f"{value:.4g}" for value in values),
        ]
        for (name, values), *errors in zip(calibration.joints.items(), before, after, strict=True)
    ]
    header = ["joint", "before", "after", "rotor inertia", "viscous", "coulomb", "offset"]
    print_table([*rows, ["all", f"{whole_before:.1%}", f"{whole_after:.1%}"]], header)
    for motor in calibration.coupled_motors:
        first, (second, gear) = next(iter(motor.gears)), list(motor.gears.items())[1]
        say("coupled motor:", f"one turns with {first} {'+' if gear > 0 else '−'} {second}", "bold")
    if load := calibration.payload:
        centre = ", ".join(f"{1000 * x:.0f}" for x in load.centre)
        say(
            "payload:",
            f"{load.mass:.3f} kg, with its centre at ({centre}) mm in the frame of {found.arm.flange}",
            "bold",
        )
    owners = defaultdict(list)
    for name in found.unexcited:
        owner = max(
            (one for one in ("payload", *calibration.links, *calibration.joints) if name.startswith(f"{one}.")), key=len
        )
        owners[owner].append(name.removeprefix(f"{owner}.").replace(".", " "))
    if owners:
        say("not shown by the log,", "and so left near the model's values:", "bold")
        print_table([[owner, ", ".join(names)] for owner, names in owners.items()])
    if found.torque_margin is not None:
        say(
            "suggested",
            f"planner.torque_margin = {found.torque_margin:g} or more, which covers 99% of the errors",
            "bold",
        )


def _draw_torques(found: Identification, file: Path) -> None:
    arm, held_out = found.arm, found.held_out
    rows = slice(None, None, 1 + len(held_out.t) // _MOST_POINTS)
    curves = {"measured": (INK, 2.0), "before": (MUTED, 0.9), "after": (COLOURS[1], 1.1)}
    with picture(
        file, 13, 1 + 1.9 * arm.dof, f"{arm.name}: measured and predicted torques, on motion that was not fitted"
    ) as figure:
        plots = figure.subplots(arm.dof, 2, squeeze=False, width_ratios=[6, 1])
        errors = [held_out.compute_errors(one)[1] for one in (held_out.before, held_out.after)]
        for joint, (in_time, against) in enumerate(plots):
            for label, (colour, width) in curves.items():
                values = getattr(held_out, label)[rows, joint]
                in_time.plot(held_out.t[rows], values, color=colour, linewidth=width, label=label)
                if label != "measured":
                    against.plot(held_out.measured[rows, joint], values, ".", color=colour, markersize=1)
            against.axline((0, 0), slope=1, color=INK, linewidth=0.6)
            before, after = (one[joint] for one in errors)
            outcome = "it does not move" if np.isnan(after) else f"the error goes from {before:.1%} to {after:.1%}"
            in_time.set(
                title=f"{arm.joints[joint]}: {outcome}", ylabel="N" if arm.prismatic[joint] else "N·m", xmargin=0
            )
            against.set_ylabel("predicted")
        in_time.set_xlabel("time (s). The curves have gaps where a joint stands")
        against.set_xlabel("measured")
        figure.legend(*in_time.get_legend_handles_labels(), loc="outside lower left", ncols=3)
