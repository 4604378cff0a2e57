"""What the commands print."""

import contextlib
import logging
import math
import sys
import warnings
from collections.abc import Iterator, Sequence

import numpy as np
from rich.console import Console
from rich.table import Table
from rich.text import Text

from experiments.run.plant_summary import describe_plant
from experiments.run.programs import describe_bottleneck
from experiments.run.running import Run
from experiments.run.wording import (
    Figure,
    describe_arrival,
    describe_assignment,
    describe_duration,
    describe_set_speeds,
    describe_time_lost,
    describe_touches,
    list_cycle_times,
)
from sim.errors import NOTES, PROGRESS, ArmduetWarning
from sim.jit import on_first_miss
from sim.kernel_cache.location import cache_root

_NOTICEABLE_DEVIATION = 1e-5
"""Metres."""
_MOST_PUSHES = 5
_ASSIGNMENT = "planners.assignment"


def say(label: str, message: str, style: str, *, error: bool = False) -> None:
    Console(stderr=error, soft_wrap=True).print(Text.assemble((label, style), f" {message}".rstrip()))


def print_table(rows: Sequence[Sequence[str]], header: Sequence[str] = ()) -> None:
    table = Table(*header, box=None, show_header=bool(header), padding=(0, 0, 0, 2), header_style="dim")
    for row in rows:
        table.add_row(*map(Text, row))
    console = Console(width=None if sys.stdout.isatty() else 200)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


class Notices(logging.Handler):
    """The ``warnings`` and ``notes`` so far. Each is printed once, as it comes."""

    def __init__(self) -> None:
        super().__init__()
        self.warnings: list[str] = []
        self.notes: list[str] = []

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            say("warning:", message, "bold yellow", error=True)

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.name == PROGRESS.name:
            say("planning:", message, "dim", error=True)
        elif message not in self.notes:
            self.notes.append(message)
            say("note:", message, "bold", error=True)


def compile_missing(everything: bool = True) -> None:
    """Unless it compiles ``everything``, it leaves out the search for assignments if this command has no targets."""
    from experiments.compiling.ahead import compile_kernels, list_missing_kernels

    is_wanted = everything or f"{_ASSIGNMENT}.search" in sys.modules  # the listing below imports it in any case
    if not (names := [name for name in list_missing_kernels() if is_wanted or not name.startswith(_ASSIGNMENT)]):
        return
    say(
        "compiling:",
        f"{len(names)} kernels for this machine, once. All of them take about a minute",
        "bold",
        error=True,
    )
    for done, _ in enumerate(compile_kernels(names), 1):
        if done % 5 == 0 or done == len(names):
            say("compiling:", f"{done} of {len(names)}", "dim", error=True)


@contextlib.contextmanager
def notices() -> Iterator[Notices]:
    """Shows and collects our warnings and notes. If a kernel is not compiled yet, compiles them all."""
    collected = Notices()
    if cache_root() is None:
        say(
            "note:",
            "no folder can keep compiled code, so every command is slow. Set NUMBA_CACHE_DIR",
            "bold",
            error=True,
        )

    def show(message: Warning | str, category: type[Warning], file: str, line: int, *_: object) -> None:
        if issubclass(category, ArmduetWarning):
            collected.warn(str(message))
        else:
            original(message, category, file, line)

    with warnings.catch_warnings(), contextlib.ExitStack() as undo:
        undo.enter_context(on_first_miss(compile_missing))  # for a second miss, once targets have come up
        undo.enter_context(on_first_miss(lambda: compile_missing(everything=False)))
        original, warnings.showwarning = warnings.showwarning, show  # type: ignore[assignment]
        warnings.simplefilter("always", ArmduetWarning)
        undo.callback(NOTES.setLevel, NOTES.level)
        undo.callback(NOTES.removeHandler, collected)
        NOTES.setLevel(logging.INFO)
        NOTES.addHandler(collected)
        yield collected


def print_run(run: Run) -> None:
    summary = run.summary
    say(run.scenario.name, f"with {summary['planner']}, planned in {run.planning_seconds:.3g} s", "bold")
    rows = [_format_figure(figure) for figure in (describe_duration(run), *list_cycle_times(run)) if figure]
    rows += _program_rows(run)
    if run.log is not None:
        if nearest := run.log.nearest:
            where = f"at t = {nearest.time:.4g} s, between {nearest.link_a} and {nearest.link_b}"
            rows.append(["minimum distance", f"{1000 * nearest.distance:.2f} mm {where}"])
        rows.append(["contacts", str(summary["contacts"])])
        rows += [["allowed touches", f"{len(run.log.touches)}; {describe_touches(run)}"]] if run.log.touches else []
        rows += [] if run.goal_reached else [["goal", "not reached"]]
        rows += [
            [
                "disturbed",
                f"{push.link} was pushed from {push.start:.3f} to {push.end:.3f} s, with up to {push.peak_force:.1f} N",
            ]
            for push in run.log.pushes[:_MOST_PUSHES]
        ]
        rows.append(["plant", describe_plant(run.scenario)])
    for arm, costs in summary.get("local_optima", {}).items():
        rows.append(["path costs", f"{arm}: {', '.join(f'{cost:.4f}' for cost in costs)}"])
    if run.log and run.log.payload and (payload := summary.get("payload")):
        error = f"{1000 * payload['max_tracking_error']:.3f} mm and {math.degrees(payload['max_rotation_error']):.3f}°"
        rows.append(
            ["payload", f"within {error} of its plan; internal force up to {payload['peak_internal_force']:.3g} N"]
        )
    if "corrected_steps" in summary and summary.get("step_seconds"):
        step = f"99% of steps took under {1000 * summary['step_seconds']['p99']:.2f} ms"
        rows.append(["filter", f"corrected {summary['corrected_steps']} steps; {step}"])
    for index, (name, figures) in enumerate(summary["arms"].items()):
        measured = [describe_arrival(run, index), *_describe_measurements(figures)] if "goal_error" in figures else []
        lines = filter(None, [_describe_planned_motion(run, index), ", ".join(measured)])
        rows += [["" if number else name, line] for number, line in enumerate(lines)]
    rows += _delay_rows(run)
    for arm in run.scenario.cell.arms:
        if np.isinf(arm.limits.torque).any() and (peaks := summary["arms"][arm.name].get("peak_torques")):
            units = dict(zip(arm.joints, np.where(arm.prismatic, "N", "N·m"), strict=True))
            needs = ", ".join(f"{joint} {torque:.4g} {units[joint]}" for joint, torque in peaks.items())
            rows.append([f"{arm.name} needs", needs + " (by estimated masses)" * bool(arm.description.estimated)])
        elif arm.description.estimated:
            rows.append([f"{arm.name} weighs", f"{arm.description.estimated.mass:.4g} kg, with estimated masses"])
        if arm.description.held:
            rows.append(
                [f"{arm.name} holds", ", ".join(f"{joint} at {q:.3g}" for joint, q in arm.description.held.items())]
            )
    print_table(rows)
    if not run.error:
        for failure in run.failures:
            say("failed:", failure, "bold red")


def _format_figure(figure: Figure) -> list[str]:
    beside = ", ".join(f"{name} {seconds:.4f} s" for name, seconds in figure.beside.items())
    return [figure.name, f"{figure.seconds:.4f} s" + (f" ({beside})" if beside else "")]


def _program_rows(run: Run) -> Iterator[list[str]]:
    summary = run.summary
    if run.plan is None or not run.plan.steps:
        return
    for number, line in enumerate(describe_assignment(run)):
        yield ["" if number else "targets", line]
    for number, line in enumerate(describe_bottleneck(run.plan)):
        yield ["" if number else "bottleneck", line]
    for number, line in enumerate(describe_set_speeds(run)):
        yield ["" if number else "tool speed", line]
    for name, part in summary.get("parts", {}).items():
        times = "once" if part["places"] == 1 else f"{part['places']} times"
        placed = f"placed {times}, within {1000 * part['max_error']:.3f} mm" if part["places"] else "not placed"
        yield [name, placed + f"; missed {part['missed']}" * bool(part["missed"])]


def _delay_rows(run: Run) -> Iterator[list[str]]:
    summary = run.summary
    if run.plan and run.plan.gates is not None:
        yield [
            "interlocks",
            f"{summary['interlocks']} in {summary['regions']} region" + "s" * (summary["regions"] != 1),
        ]
        if (seconds := run.number("time_with_signals")) is not None and summary.get("signals"):
            subject = "a cycle" if run.scenario.task.cycles > 1 else "the motion"
            yield ["signals", f"{summary['signals']} would do, with which {subject} is planned to take {seconds:.3f} s"]
    for number, line in enumerate(describe_time_lost(run)):
        yield ["" if number else "waiting", line]
    allowed = {name: own["max_late_start"] for name, own in summary["arms"].items() if "max_late_start" in own}
    if "corrected_steps" not in summary and any(seconds is not None for seconds in allowed.values()):
        words = ", ".join(
            f"{name} {'any' if late is None else f'{1000 * late:.1f} ms'}" for name, late in allowed.items()
        )
        yield ["safe start delay", words if any(late != 0 for late in allowed.values()) else "none"]


def _describe_planned_motion(run: Run, index: int) -> str:
    if run.plan is None:
        return ""
    law, name = run.plan.trajectories[index].law, run.scenario.cell.arms[index].name
    words = f"planned to move from {law.t[law.s <= 0][-1]:.3f} to {law.t[law.s >= law.s[-1]][0]:.3f} s"
    idle = run.summary["arms"][name].get("idle_share")
    return words if idle is None else f"{words}, and to be idle for {max(idle, 0):.0%} of a cycle"


def _describe_measurements(figures: dict[str, float]) -> Iterator[str]:
    if figures.get("peak_torque_ratio") is not None:
        yield f"peak torque {figures['peak_torque_ratio']:.0%}"
    if "peak_speed_ratio" in figures:
        yield f"peak speed {figures['peak_speed_ratio']:.0%}"
        yield f"tracking error {1000 * figures['max_tracking_error']:.3f} mrad"
    if figures.get("max_tool_deviation", 0.0) >= _NOTICEABLE_DEVIATION:
        yield f"tool off its plan by {1000 * figures['max_tool_deviation']:.2f} mm"
        settling = figures["settling_time"]
        yield "does not settle at its goal" if settling is None else f"settles in {settling:.3f} s"
