"""The command line. Each command imports what it needs when it runs, so that ``--help`` answers at once."""

import atexit
import contextlib
import gc
import os
import signal
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from experiments.formats.command_start import note_command_start
from experiments.papers import PAPERS
from experiments.plots.drawing_process import start_drawing_process

app = typer.Typer(
    help="How fast can robot arms that share a workspace go without touching?",
    epilog="Exit codes: 0 fine, 1 a contact or a missed expectation, 2 bad input, 3 no feasible plan.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Scenario = Annotated[str, typer.Argument(help="A TOML file or a built-in name.", metavar="SCENARIO")]
Out = Annotated[Path | None, typer.Option(help="A new or empty folder. Default: one under runs/.")]
Set = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a scenario key.")]
Force = Annotated[bool, typer.Option("--force", help="Replace earlier results at --out. Other files there stay.")]
PackageDirs = Annotated[list[Path] | None, typer.Option(help="Where packages are, at any depth; or NAME=FOLDER.")]
ArmSet = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Any key of an [[arm]].")]
XacroArgs = Annotated[list[str] | None, typer.Option(metavar="NAME=VALUE", help="An argument of a xacro file.")]
NoEffort = Annotated[bool, typer.Option("--no-effort", help="Leave the torques out of a ROS trajectory.")]
Folder = Annotated[Path, typer.Argument(help="A run's folder.", metavar="DIR")]
Trust = Annotated[
    bool, typer.Option("--trust", help="The folder is your own: follow its links and paths, and expand xacro.")
]
Workers = Annotated[int | None, typer.Option(min=1, help="Local processes. Default: one a core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster.")]
Wait = Annotated[float, typer.Option(min=0, help="Seconds to wait while the cluster has no workers.")]
Step = Annotated[float, typer.Option(help="Seconds between rows.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"armduet {version('armduet')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


@app.command("list")
def list_builtins() -> None:
    """Show the built-in scenarios, robots, planners and suites."""
    from experiments.commands import listing

    listing.list_builtins()


@app.command()
def init(folder: Annotated[Path, typer.Argument(metavar="[DIR]")] = Path()) -> None:
    """Write a commented scenario and a planner plugin to start from."""
    from experiments.commands import starting

    starting.init(folder)


@app.command("compile")
def compile_all() -> None:
    """Compile for this machine now, as for an image or before tests. Otherwise the first command does it."""
    from experiments.commands import terminal

    terminal.compile_missing()
    terminal.say("compiled", "for this machine", "bold")


@app.command()
def schema() -> None:
    """Print the scenario file's JSON Schema, for editors."""
    from experiments.commands import starting

    print(starting.schema_text(), end="")


@app.command()
def inspect(
    model: Annotated[str, typer.Argument(help="A URDF, xacro or MJCF file, or a built-in robot.", metavar="MODEL")],
    package_dir: PackageDirs = None,
    root: Annotated[str | None, typer.Option(help="The link to take as the base.")] = None,
    joints: Annotated[str | None, typer.Option(metavar="A,B", help="The joints that move.")] = None,
    tool: Annotated[str | None, typer.Option(help="The tool's link.")] = None,
    srdf: Annotated[str | None, typer.Option(help="MoveIt's SRDF.")] = None,
    group: Annotated[str | None, typer.Option(help="A group of it, as the joints that move.")] = None,
    xacro_arg: XacroArgs = None,
    overrides: ArmSet = None,
) -> None:
    """Show a model's chains, groups, joints, limits and frames, and what is wrong with it."""
    from experiments.commands import inspecting
    from experiments.commands.arm_flags import arm_keys

    flags = {"root": root, "joints": joints and joints.split(","), "tool": tool, "srdf": srdf, "group": group}
    inspecting.inspect_model(arm_keys(model, flags, package_dir, xacro_arg, overrides))


@app.command()
def plan(
    scenario: Scenario,
    out: Out = None,
    dt: Step = 0.001,
    ros: Annotated[str | None, typer.Option(metavar="yaml|json", help="Also write ROS JointTrajectory files.")] = None,
    overrides: Set = None,
    force: Force = False,
    no_effort: NoEffort = False,
) -> None:
    """Plan a scenario without simulating it."""
    from experiments.commands import running

    raise typer.Exit(running.plan(scenario, overrides or [], out, force, dt, ros, not no_effort))


@app.command()
def run(
    scenario: Scenario,
    out: Out = None,
    gui: Annotated[bool, typer.Option("--gui", help="Replay it in PyBullet's window afterwards.")] = False,
    overrides: Set = None,
    force: Force = False,
    live: Annotated[
        bool, typer.Option("--live", help="Simulate in the window as you watch, where dragging a link pushes it.")
    ] = False,
) -> None:
    """Plan a scenario, drive it by torque in the engine, and log what happens."""
    with start_drawing_process() as save_sheet:
        from experiments.commands import running

        raise typer.Exit(running.run(scenario, overrides or [], out, force, gui, live, save_sheet))


@app.command()
def retime(
    file: Annotated[Path, typer.Argument(help="A CSV of waypoints, ROS messages, a log or a bag.", metavar="FILE.csv")],
    out: Annotated[Path, typer.Option(help="A .csv file, or .yaml or .json for a ROS JointTrajectory.")],
    velocity: Annotated[str | None, typer.Option(help="Limits: 2 for all joints, 1,2 for each, or -1:2,-3:4.")] = None,
    acceleration: Annotated[str | None, typer.Option(help="Limits, likewise. Required without a model.")] = None,
    model: Annotated[str | None, typer.Option(help="A URDF or built-in robot, whose limits apply too.")] = None,
    dt: Step = 0.001,
    unit: Annotated[
        str | None, typer.Option(metavar="rad|deg", help="Of the waypoints, if their header has none.")
    ] = None,
    shape: Annotated[str, typer.Option(help="spline, or linear, which stops at each corner.")] = "spline",
    smooth: Annotated[float | None, typer.Option(help="Pass within this of each waypoint, not through it.")] = None,
    torque: Annotated[str | None, typer.Option(help="Limits that replace the model's.")] = None,
    torque_margin: Annotated[float, typer.Option(help="The share of each torque limit to leave unused.")] = 0.0,
    tool: Annotated[str | None, typer.Option(help="The tool's link.")] = None,
    tool_speed: Annotated[float | None, typer.Option(help="The tool's greatest speed, in m/s.")] = None,
    tool_load: Annotated[float | None, typer.Option(help="A mass at the tool, in kg.")] = None,
    package_dir: PackageDirs = None,
    plot: Annotated[Path | None, typer.Option(help="Also draw the phase plane, as a PNG, SVG or PDF.")] = None,
    columns: Annotated[
        str | None, typer.Option(metavar="A,B", help="The joints' columns: names, or numbers from 1; or a topic.")
    ] = None,
    unwrap: Annotated[
        bool | None,
        typer.Option("--unwrap/--no-unwrap", help="Take whole turns out of continuous joints, or keep them."),
    ] = None,
    no_effort: NoEffort = False,
    xacro_arg: XacroArgs = None,
    overrides: ArmSet = None,
    jerk: Annotated[str | None, typer.Option(help="Limits, as for --velocity.")] = None,
) -> None:
    """Time one joint path as fast as its limits allow."""
    from experiments.commands.retiming import LimitFlags, ModelFlags, PathFlags, retime_file

    limits, path = LimitFlags(velocity, acceleration, jerk), PathFlags(unit, columns, unwrap, shape, smooth)
    arm = ModelFlags(model, tool, tool_speed, tool_load, package_dir, torque, xacro_arg, overrides)
    retime_file(file, out, plot, dt, limits, arm, path, torque_margin, not no_effort)


@app.command()
def identify(
    model: Annotated[str, typer.Argument(help="A URDF, xacro or MJCF file, or a built-in robot.", metavar="MODEL")],
    logs: Annotated[list[Path], typer.Argument(help="Tables, ROS messages or bags, with torques.", metavar="LOG...")],
    out: Annotated[Path, typer.Option(help="The .toml file to write. A .png goes beside it.")],
    validate: Annotated[
        list[Path] | None, typer.Option(metavar="LOG", help="Measure the error on this. Default: each log's last 30%.")
    ] = None,
    payload: Annotated[bool, typer.Option("--payload", help="Weigh the load at the tool in the last log.")] = False,
    torque_constants: Annotated[
        str | None, typer.Option(metavar="A,B", help="N·m/A at each joint, for currents.")
    ] = None,
    cutoff: Annotated[float | None, typer.Option(help="Of the filter, in Hz. Default: chosen from the motion.")] = None,
    unit: Annotated[str | None, typer.Option(metavar="rad|deg", help="Of the angles, if the header has none.")] = None,
    columns: Annotated[
        str | None, typer.Option(metavar="A,B", help="The log's names for the joints; or a topic.")
    ] = None,
    package_dir: PackageDirs = None,
    xacro_arg: XacroArgs = None,
    overrides: ArmSet = None,
) -> None:
    """Fit a robot's inertias and friction to its logs, for an arm's calibration."""
    from experiments.commands.arm_flags import arm_keys
    from experiments.commands.identifying import LogFlags, identify_arm

    keys = arm_keys(model, {}, package_dir, xacro_arg, overrides)
    identify_arm(keys, logs, validate or [], out, payload, LogFlags(torque_constants, unit, columns, cutoff))


@app.command()
def reproduce(
    paper: Annotated[str, typer.Argument(help=f"One of {', '.join(PAPERS)}.", metavar="PAPER")],
    out: Out = None,
    force: Force = False,
) -> None:
    """Redo a paper's tables and figures."""
    from experiments.commands import reproducing

    reproducing.reproduce(paper, out, force)


@app.command()
def view(
    folder: Folder,
    once: Annotated[bool, typer.Option("--once", help="Close after one showing.")] = False,
    trust: Trust = False,
) -> None:
    """Replay a run in PyBullet's window."""
    from experiments.commands import showing

    showing.view(folder, once, trust)


@app.command()
def animate(
    folder: Folder,
    out: Annotated[Path | None, typer.Option(help="A .gif or .mp4 file. Default: DIR/animation.gif.")] = None,
    width: Annotated[int, typer.Option(help="In pixels.")] = 640,
    speed: Annotated[float | None, typer.Option(help="1 is real time. Default: three seconds in all.")] = None,
    trust: Trust = False,
) -> None:
    """Make a GIF or an MP4 of a run, with no display."""
    from experiments.commands import showing

    showing.animate(folder, out, width, speed, trust)


@app.command()
def report(
    folder: Folder,
    trust: Trust = False,
    other: Annotated[
        Path | None, typer.Argument(help="Another run of the same cell, to show with it.", metavar="[OTHER]")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="An .html file. Default: DIR/report.html.")] = None,
) -> None:
    """Write one page with a 3D replay and plots, which works offline."""
    from experiments.commands import showing

    showing.report(folder, trust, other, out)


@app.command()
def check(
    scenarios: Annotated[list[str], typer.Argument(help="TOML files or built-in names.", metavar="SCENARIO...")],
    junit: Annotated[Path | None, typer.Option(help="Also write JUnit XML.")] = None,
    baselines: Annotated[Path | None, typer.Option(help="Their folder. Default: beside each scenario.")] = None,
    update: Annotated[bool, typer.Option("--update", help="Record these runs as the baselines.")] = False,
    overrides: Set = None,
) -> None:
    """Run scenarios as regression tests, against their expectations and baselines."""
    from experiments.commands import checking

    raise typer.Exit(checking.check(scenarios, overrides or [], junit, baselines, update))


@app.command()
def compare(
    scenario: Scenario,
    planner: Annotated[
        list[str] | None, typer.Option(help="Planners to try. Default: the four for paths, or a replay and coordinate.")
    ] = None,
    vary: Annotated[list[str] | None, typer.Option(metavar="KEY=A,B", help="Values of a key to try.")] = None,
    out: Out = None,
    overrides: Set = None,
    force: Force = False,
) -> None:
    """Run one cell under several planners or options, side by side."""
    from experiments.commands import comparing

    comparing.compare(scenario, planner or [], vary or [], overrides or [], out, force)


@app.command()
def sweep(
    scenarios: Annotated[
        list[str], typer.Argument(help="TOML files, folders of them, or built-in names.", metavar="SCENARIO...")
    ],
    grid: Annotated[list[str] | None, typer.Option(metavar="KEY=A,B", help="Or KEY=FIRST:LAST:COUNT.")] = None,
    random: Annotated[list[str] | None, typer.Option(metavar="KEY=uniform(A,B)", help="Or normal(MEAN,SD).")] = None,
    draws: Annotated[int, typer.Option(help="Runs at each grid point, each with its own plant.seed.")] = 1,
    seed: Annotated[int, typer.Option(help="Of the draws.")] = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Out = None,
    overrides: Set = None,
    force: Force = False,
    wait: Wait = 20.0,
) -> None:
    """Make many runs over scenarios, a grid and random draws, and compare them. The same command resumes a sweep."""
    from experiments.commands import sweeping
    from experiments.sweeps.design import Design
    from experiments.sweeps.sweep import list_sources

    sources = list_sources(scenarios)
    design = Design(grid or [], random or [], draws, seed, len(sources))
    sweeping.sweep(sources, overrides or [], design, out, force, sweeping.Workers(workers, scheduler, wait))


@app.command()
def suite(
    name: Annotated[str, typer.Argument(help="A family of cells, as armduet list shows them.", metavar="NAME")],
    count: Annotated[int, typer.Option(min=1, max=10_000, help="How many cells.")] = 20,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same cells in every release.")] = 0,
    out: Out = None,
    force: Force = False,
) -> None:
    """Write seeded cells as scenario files, each proved feasible, for a sweep."""
    from experiments.commands import suites

    suites.write_suite(name, count, seed, out, force)


@app.command()
def margins(
    scenario: Scenario,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=FROM:TO", help="Default: lateness, mass error, friction, delay and servo gains."),
    ] = None,
    scan: Annotated[int, typer.Option(min=1, max=10_000, help="Even intervals of each range to try first.")] = 16,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Out = None,
    overrides: Set = None,
    force: Force = False,
    wait: Wait = 20.0,
) -> None:
    """Find how far each key can go before the run fails, and name the weakest."""
    from experiments.commands import margins, sweeping

    where = sweeping.Workers(workers, scheduler, wait)
    margins.find_margins(scenario, vary or [], overrides or [], scan, out, force, where)


@app.command()
def reach(scenario: Scenario, out: Out = None, overrides: Set = None, force: Force = False) -> None:
    """Try every target with every arm, and say why where it fails."""
    from experiments.commands import reaching

    reaching.check_reach(scenario, overrides or [], out, force)


@app.command()
def layout(
    scenario: Scenario,
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=FROM:TO", help="A key to search, such as arm.left.base.xyz.0=0:1.")
    ] = None,
    runs: Annotated[int, typer.Option(min=1, max=10_000, help="How many layouts to plan and run.")] = 32,
    seed: Annotated[int, typer.Option(min=0, help="Of the search.")] = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Out = None,
    overrides: Set = None,
    force: Force = False,
    wait: Wait = 20.0,
) -> None:
    """Search base poses or other keys for the shortest cycle that does every target. The same command resumes."""
    from experiments.commands import laying_out, sweeping

    where = sweeping.Workers(workers, scheduler, wait)
    laying_out.search_layouts(scenario, vary or [], overrides or [], runs, seed, out, force, where)


@contextlib.contextmanager
def _unwind_on_signals() -> Iterator[None]:
    """SIGTERM and SIGHUP unwind the stack as Ctrl-C does, so that no draft is left behind."""

    def leave(number: int, _frame: object) -> None:
        sys.exit(128 + number)

    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    may_listen = threading.current_thread() is threading.main_thread()
    with contextlib.ExitStack() as undo:
        for number in numbers:
            if may_listen and signal.getsignal(number) == signal.SIG_DFL:  # nohup's wish to ignore it stands
                undo.callback(signal.signal, number, signal.signal(number, leave))
        yield


def main() -> None:
    # Our matrices are small: BLAS threads would only slow them, and fight a sweep's workers for the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing makes a million objects that never die. Searching them for garbage would take a fifth of a short run.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    try:
        with note_command_start(), _unwind_on_signals():
            app()
    except Exception as error:
        from experiments.commands.terminal import say
        from sim import ArmduetError

        if not isinstance(error, ArmduetError):
            raise
        say("error:", str(error), "bold red", error=True)
        sys.exit(error.exit_code)
