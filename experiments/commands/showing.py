"""``armduet view``, ``animate`` and ``report``."""

import os
from pathlib import Path

from experiments.commands.terminal import notices, say
from experiments.formats.plain_files import NotPlainError, Version, require_plain, version_of
from experiments.formats.staging import OutputFiles
from experiments.run.reading import read_run, refuse_damage
from experiments.run.running import Run
from experiments.run.writing import SUMMARY
from sim import InputError, RunLog
from sim.text_files import read_text


def view(folder: Path, once: bool, trust: bool = False) -> None:
    from sim.viewer.replay import replay

    with notices():
        run, log = _read_motion(folder, trust)
        replay(run.scenario.cell, log, once, run.solution.plan)


def animate(folder: Path, out: Path | None, width: int, speed: float | None, trust: bool = False) -> None:
    from experiments.report.animation import animation
    from experiments.report.video import save_video

    file = out or folder / "animation.gif"
    if file.suffix.lower() not in (".gif", ".mp4"):
        raise InputError(f"an animation is a .gif or .mp4 file, not '{file.suffix}'")
    output, summary_version = _choose_output(folder, file), version_of(folder / SUMMARY)
    with notices():
        run, log = _read_motion(folder, trust)
        cell = run.scenario.cell
        with output.stage() as (draft,):
            if file.suffix.lower() == ".mp4":
                save_video(cell, log, draft, width, speed)
            else:
                draft.write_bytes(animation(cell, log, width, speed))
            _require_same_run(folder, summary_version)
    say("wrote", str(file), "bold")


def report(folder: Path, trust: bool = False, other: Path | None = None, out: Path | None = None) -> None:
    from experiments.report.page import report_html

    file, folders = out or folder / "report.html", [folder, other] if other else [folder]
    output, versions = _choose_output(folder, file), [version_of(one / SUMMARY) for one in folders]
    with notices():
        run, *others = (read_run(one, trust) for one in folders)
        with refuse_damage(" or ".join(map(str, folders))):
            page = report_html(run, read_text(folder / "scenario.toml"), *others)
    with output.stage() as (draft,):
        draft.write_bytes(page.encode(errors="replace"))
        for one, version in zip(folders, versions, strict=True):
            _require_same_run(one, version)
    say("wrote", str(file), "bold")


def _choose_output(folder: Path, file: Path) -> OutputFiles:
    """Refuse a file that is reached through a link in the run's folder, however the two were spelled."""
    real_folder = os.path.realpath(folder)
    for parent in file.absolute().parents:
        if os.path.realpath(parent) == real_folder:
            names = file.absolute().relative_to(parent).parts
            inside = names[: names.index("..")] if ".." in names else names
            try:
                require_plain(folder, Path(*inside))
            except NotPlainError as error:
                raise InputError(f"{error}. Remove it first") from None
    return OutputFiles(file)


def _require_same_run(folder: Path, summary_version: Version | None) -> None:
    """A picture of one run must not be left among the files of another."""
    if version_of(folder / SUMMARY) != summary_version:
        raise InputError(f"the run in {folder} was replaced while it was being read. Run this command again")


def _read_motion(folder: Path, trust: bool) -> tuple[Run, RunLog]:
    run = read_run(folder, trust)
    if run.log is None or not len(run.log.t):
        raise InputError(f"{folder} has no log to show: make one with armduet run")
    return run, run.log
