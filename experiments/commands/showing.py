"""``armduet view``, ``animate`` and ``report``."""

from pathlib import Path

from experiments.commands.terminal import notices, say
from experiments.formats.staging import staged
from experiments.run.reading import read_run
from sim import Cell, InputError, RunLog
from sim.text_files import read_text


def view(folder: Path, once: bool) -> None:
    from sim.engine.viewer import replay

    with notices():
        replay(*_motion(folder), once)


def animate(folder: Path, out: Path | None, width: int, speed: float | None) -> None:
    from experiments.report.animation import animation
    from experiments.report.video import save_video

    file = out or folder / "animation.gif"
    if file.suffix.lower() not in (".gif", ".mp4"):
        raise InputError(f"an animation is a .gif or .mp4 file, not '{file.suffix}'")
    with notices():
        cell, log = _motion(folder)
        with staged(file) as draft:
            if file.suffix.lower() == ".mp4":
                save_video(cell, log, draft, width, speed)
            else:
                draft.write_bytes(animation(cell, log, width, speed))
    say("wrote", str(file), "bold")


def report(folder: Path) -> None:
    from experiments.report.page import report_html

    with notices():
        page = report_html(read_run(folder), read_text(folder / "scenario.toml"))
    with staged(file := folder / "report.html") as draft:
        draft.write_bytes(page.encode())
    say("wrote", str(file), "bold")


def _motion(folder: Path) -> tuple[Cell, RunLog]:
    run = read_run(folder)
    if run.log is None or not len(run.log.t):
        raise InputError(f"{folder} has no log to show: make one with armduet run")
    return run.scenario.cell, run.log
