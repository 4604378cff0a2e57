"""The one picture that every run saves."""

from pathlib import Path

from experiments.plots.panels import coordination_spaces, draw_coordination, draw_distance, draw_torques, draw_wrenches
from experiments.plots.phase_plane import draw_phase_plane
from experiments.plots.style import picture
from experiments.run import Run


def save_overview(run: Run, file: Path) -> None:
    assert run.log is not None
    rows = 1 + len(run.scenario.cell.arms)
    spaces = coordination_spaces(run)[: max(1, rows // 2)]
    verdict = (run.error or "; ".join(run.failures) or "deadlock")[:90] if run.status != "ok" else ""
    verdict = verdict or ("contact, as expected" if run.log.contacts else "no contact")
    with picture(
        file, 13 if spaces or run.log.payload else 9, 0.4 + 2.1 * rows, f"{run.scenario.name}: {verdict}"
    ) as figure:
        columns = (
            figure.add_gridspec(1, 2, width_ratios=[5, 6]) if spaces or run.log.payload else figure.add_gridspec(1, 1)
        )
        left = columns[0].subgridspec(len(spaces) or 2, 1)
        if run.log.payload:
            if run.solution.plan and (plane := getattr(run.solution.plan[0], "phase_plane", None)):
                draw_phase_plane(figure.add_subplot(left[0]), plane)
            draw_wrenches(figure.add_subplot(left[1]), run, run.log)
        for index, space in enumerate(spaces):
            draw_coordination(figure.add_subplot(left[index]), run, space)
        right = columns[-1].subgridspec(rows, 1)
        distance = figure.add_subplot(right[0])
        draw_distance(distance, run.log, run.scenario.options.clearance)
        for index in range(rows - 1):
            figure.axes[-1].set_xlabel("")
            draw_torques(figure.add_subplot(right[index + 1], sharex=distance), run, run.log, index)
