"""The one picture that every run saves."""

import textwrap
from pathlib import Path

from experiments.plots.drawing_process import SaveSheet, save_sheet_here
from experiments.plots.lettering import choose_aliases, explain_aliases, relabel, replace_names
from experiments.plots.measured import distance_plot, torque_plots, wrench_plot
from experiments.plots.phase_plane import phase_plane_plot
from experiments.plots.plot import Sheet
from experiments.plots.regions import coordination_plot, region_maps
from experiments.plots.targets import list_target_marks, plot_targets
from experiments.plots.turns import steps_plot
from experiments.run.plant_summary import describe_plant
from experiments.run.running import Run


def save_overview(run: Run, file: Path, save_sheet: SaveSheet = save_sheet_here) -> None:
    log, arms = run.log, range(len(run.scenario.cell.arms))
    assert log is not None
    left, right = [], [distance_plot(run, log), *(plot for arm in arms for plot in torque_plots(run, log, arm))]
    if run.steps:
        right.insert(0, steps_plot(run))
        left = [plot_targets(marks)] if (marks := list_target_marks(run)) else []
    elif log.payload:
        plane = getattr(run.plan.trajectories[0], "phase_plane", None) if run.plan else None
        left = [*([phase_plane_plot(plane)] if plane else []), wrench_plot(run, log)]
    else:
        left = [coordination_plot(run, one) for one in region_maps(run)[: max(1, len(right) // 2)]]
    cell = run.scenario.cell
    aliases = choose_aliases([arm.name for arm in cell.arms], "arm")
    aliases |= choose_aliases([one.name for one in cell.obstacles], "obstacle")
    aliases |= choose_aliases([one.name for one in cell.workpieces], "part")
    verdict = "contact, as expected" if log.contacts else "no contact"
    if run.outcome != "ok":
        verdict = "; ".join(run.failures) or run.outcome
    title = replace_names(f"{run.scenario.name}{', disturbed' * bool(log.pushes)}: {verdict}", aliases)
    notes = [replace_names(f"Plant: {describe_plant(run.scenario)}", aliases), explain_aliases(aliases)]
    left, right = ([relabel(plot, aliases) for plot in column] for column in (left, right))
    save_sheet(Sheet(textwrap.shorten(title, 107, placeholder=" …"), left, right, ". ".join(filter(None, notes))), file)
