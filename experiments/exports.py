"""What a `Run` does for users in Python: its folder, its table, and its report in a notebook."""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from experiments.formats.staging import OutputFolder
from experiments.plots.overview import save_overview
from experiments.report.markup import tag
from experiments.report.page import report_html
from experiments.run.reading import read_run
from experiments.run.running import Run
from experiments.run.writing import run_files, tabulate_arm_log, write_run
from sim import InputError
from sim.errors import silence

if TYPE_CHECKING:
    import pandas

_FRAME_STYLE = "width: 100%; height: 820px; border: 0"


def save_run(run: Run, folder: Path, force: bool = False, with_report: bool = False) -> Path:
    if run.folder is not None:
        raise InputError(f"this run was read from {run.folder}, and has only samples of its plan. Copy that folder")
    output = OutputFolder(folder, run_files, force)
    with output.stage() as draft:
        warnings, notes = run.said or ((), ())
        write_run(run, draft, run.scenario.keys.sim.dt, warnings=warnings, notes=notes, draw=save_overview)
        if with_report:
            (draft / "report.html").write_bytes(_make_report_of_folder(draft).encode(errors="replace"))
    return output.path


def embed_report(run: Run) -> str:
    """Return the report in a frame of its own, which keeps its styles and scripts apart from the notebook's."""
    if run.folder is not None:
        page = report_html(run, run.scenario.to_toml())
    else:
        with tempfile.TemporaryDirectory() as scratch:
            page = _make_report_of_folder(save_run(run, Path(scratch) / "run"))
    return tag("iframe", srcdoc=page, sandbox="allow-scripts", style=_FRAME_STYLE, title=repr(run))


def make_frame(run: Run) -> "pandas.DataFrame":
    try:
        import pandas
    except ImportError:
        raise InputError('to_frame needs pandas: pip install "armduet[pandas]"') from None
    if (log := run.log) is None:
        raise InputError("this run was only planned, so it has no log")
    columns: dict[str, object] = {"t": log.t, "distance": log.distance}
    columns |= {"link_a": [a for a, _ in log.links], "link_b": [b for _, b in log.links]}
    for index, arm in enumerate(run.scenario.cell.arms):
        header, rows = tabulate_arm_log(run, index)
        columns |= {f"{arm.name}.{name}": values for name, values in zip(header[1:], rows.T[1:], strict=True)}
    return pandas.DataFrame(columns)


def _make_report_of_folder(folder: Path) -> str:
    """By way of the folder, so that the page is the same as ``armduet report`` gives."""
    with silence():  # loading the scenario again has nothing new to say
        return report_html(read_run(folder, trust=True), (folder / "scenario.toml").read_text(encoding="utf-8"))
