"""The one picture that every run saves."""

import textwrap
from pathlib import Path

from experiments.plots.measured import distance_plot, torque_plot, wrench_plot
from experiments.plots.phase_plane import phase_plane_plot
from experiments.plots.plot import Sheet
from experiments.plots.regions import coordination_plot, region_maps
from experiments.plots.sheet import save_sheet
from experiments.plots.turns import steps_plot
from experiments.run.plant_summary import describe_plant
from experiments.run.running import Run


def save_overview(run: Run, file: Path) -> None:
    log, arms = run.log, range(len(run.scenario.cell.arms))
    assert log is not None
    left, right = [], [distance_plot(run, log), *(torque_plot(run, log, arm) for arm in arms)]
    if run.steps:
        right.insert(0, steps_plot(run))
    elif log.payload:
        plane = getattr(run.plan.trajectories[0], "phase_plane", None) if run.plan else None
        left = [*([phase_plane_plot(plane)] if plane else []), wrench_plot(run, log)]
    else:
        left = [coordination_plot(run, one) for one in region_maps(run)[: max(1, len(right) // 2)]]
    verdict = "contact, as expected" if log.contacts else "no contact"
    if run.outcome != "ok":
        letters = max(105 - len(run.scenario.name), 20)
        verdict = textwrap.shorten("; ".join(run.failures) or run.outcome, letters, placeholder=" …")
    save_sheet(Sheet(f"{run.scenario.name}: {verdict}", left, right, f"Plant: {describe_plant(run.scenario)}"), file)
