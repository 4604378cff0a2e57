"""The command line. Each command imports what it needs when it runs, so that ``--help`` answers at once."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from experiments.papers import PAPERS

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
Force = Annotated[bool, typer.Option("--force", help="Replace earlier results at --out.")]
Step = Annotated[float, typer.Option(help="Seconds between rows.")]


@app.command("list")
def list_builtins() -> None:
    """Show the built-in scenarios, robots and planners."""
    from experiments.commands import listing

    listing.list_builtins()


@app.command()
def plan(scenario: Scenario, out: Out = None, dt: Step = 0.001, overrides: Set = None, force: Force = False) -> None:
    """Plan a scenario without simulating it."""
    from experiments.commands import running

    raise typer.Exit(running.plan(scenario, overrides or [], out, force, dt))


@app.command()
def run(
    scenario: Scenario,
    out: Out = None,
    gui: Annotated[bool, typer.Option("--gui", help="Watch it in PyBullet's window.")] = False,
    overrides: Set = None,
    force: Force = False,
) -> None:
    """Plan a scenario, drive it by torque in the engine, and log what happens."""
    from experiments.commands import running

    raise typer.Exit(running.run(scenario, overrides or [], out, force, gui))


@app.command()
def retime(
    file: Annotated[Path, typer.Argument(help="A header of joint names, then a waypoint a row.", metavar="FILE.csv")],
    out: Annotated[Path, typer.Option(help="The CSV file to write.")],
    velocity: Annotated[str | None, typer.Option(help="Limits: 2 for all joints, 1,2 for each, or -1:2,-3:4.")] = None,
    acceleration: Annotated[str | None, typer.Option(help="Limits, likewise. Required without a model.")] = None,
    model: Annotated[str | None, typer.Option(help="A URDF or built-in robot, whose limits apply too.")] = None,
    dt: Step = 0.001,
    shape: Annotated[str, typer.Option(help="spline, or linear, which stops at each corner.")] = "spline",
    smooth: Annotated[float | None, typer.Option(help="Pass within this of each waypoint, not through it.")] = None,
    torque: Annotated[str | None, typer.Option(help="Limits that replace the model's.")] = None,
    torque_margin: Annotated[float, typer.Option(help="The share of each torque limit to leave unused.")] = 0.0,
    tool: Annotated[str | None, typer.Option(help="The tool's link.")] = None,
    tool_speed: Annotated[float | None, typer.Option(help="The tool's greatest speed, in m/s.")] = None,
    tool_load: Annotated[float | None, typer.Option(help="A mass at the tool, in kg.")] = None,
    package_dir: Annotated[list[Path] | None, typer.Option(help="Where package:// is found.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Also draw the phase plane, as a PNG, SVG or PDF.")] = None,
) -> None:
    """Time one joint path as fast as its limits allow."""
    from experiments.commands.retiming import retime_file

    limits = {"velocity": velocity, "acceleration": acceleration, "torque": torque}
    arm_keys = {"tool": tool, "tool_speed": tool_speed, "tool_load": tool_load, "package_dir": package_dir}
    retime_file(file, out, plot, dt, model, limits, arm_keys, shape=shape, smooth=smooth, torque_margin=torque_margin)


@app.command()
def reproduce(
    paper: Annotated[str, typer.Argument(help=f"One of {', '.join(PAPERS)}.", metavar="PAPER")],
    out: Out = None,
    force: Force = False,
) -> None:
    """Redo a paper's tables and figures."""
    from experiments.commands import reproducing

    reproducing.reproduce(paper, out, force)


def main() -> None:
    try:
        app()
    except Exception as error:
        from experiments.terminal import say
        from sim import ArmduetError

        if not isinstance(error, ArmduetError):
            raise
        say("error:", str(error), "bold red", error=True)
        sys.exit(error.exit_code)
