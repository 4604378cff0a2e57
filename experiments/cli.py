"""The command line. Each command imports what it needs when it runs, so that ``--help`` answers at once."""

import sys
from pathlib import Path
from typing import Annotated

import typer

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
