"""``armduet view``, ``animate`` and ``report``."""

from pathlib import Path

from experiments.commands.terminal import notices, say
from experiments.formats.staging import staged
from experiments.report.animation import animation
from experiments.run.reading import read_run
from sim import Cell, InputError, RunLog
from sim.engine.viewer import replay
from sim.text_files import read_text


def view(folder: Path, once: bool) -> None:
    with notices():
        replay(*_motion(folder), once)


def animate(folder: Path, out: Path | None, width: int, speed: float | None) -> None:
    file = out or folder / "animation.gif"
    if file.suffix.lower() != ".gif":
        raise InputError(f"an animation is a .gif file, not '{file.suffix}'")
    with notices():
        _save(animation(*_motion(folder), width, speed), file)


def report(folder: Path) -> None:
    from experiments.report.page import report_html

    with notices():
        _save(report_html(read_run(folder), read_text(folder / "scenario.toml")).encode(), folder / "report.html")


def _motion(folder: Path) -> tuple[Cell, RunLog]:
    run = read_run(folder)
    if run.log is None or not len(run.log.t):
        raise InputError(f"{folder} has no log to show: make one with armduet run")
    return run.scenario.cell, run.log


def _save(content: bytes, file: Path) -> None:
    with staged(file) as draft:
        draft.write_bytes(content)
    say("wrote", str(file), "bold")
