"""The one picture that every run saves."""

import textwrap
from pathlib import Path

from experiments.plots.gantt import draw_gantt
from experiments.plots.phase_plane import draw_phase_plane
from experiments.plots.run_plots import collision_maps, draw_coordination, draw_distance, draw_torques, draw_wrenches
from experiments.plots.style import picture
from experiments.run.running import Run


def save_overview(run: Run, file: Path) -> None:
    assert run.log is not None
    rows = 1 + len(run.scenario.cell.arms)
    spaces = collision_maps(run)[: max(1, rows // 2)]
    wide, height = bool(spaces or run.log.payload or run.steps), 0.5 + 2.2 * rows
    verdict = "contact, as expected" if run.log.contacts else "no contact"
    if run.status != "ok":
        letters = max((105 if wide else 68) - len(run.scenario.name), 20)
        verdict = textwrap.shorten("; ".join(run.failures) or "deadlock", letters, placeholder=" …")
    if run.steps:
        _save_program(run, file, f"{run.scenario.name}: {verdict}")
        return
    with picture(file, 13 if wide else 9, height, f"{run.scenario.name}: {verdict}") as figure:
        figure.set_layout_engine(None)  # every run waits for this picture, and a computed layout doubles that wait
        longest = max(len(joint) for arm in run.scenario.cell.arms for joint in arm.joints)
        inches = {"left": 0.8, "right": 0.65 + 0.07 * min(longest, 30)}
        margins = {"left": inches["left"] / figure.get_figwidth(), "right": 1 - inches["right"] / figure.get_figwidth()}
        margins |= {"top": 1 - 0.75 / height, "bottom": 0.55 / height, "wspace": 0.75 if run.log.payload else 0.18}
        columns = figure.add_gridspec(1, 1 + wide, width_ratios=[5, 6] if wide else None, **margins)
        left = columns[0].subgridspec(len(spaces) or 2, 1, hspace=0.25)
        if run.log.payload:
            if run.solution.plan and (plane := getattr(run.solution.plan[0], "phase_plane", None)):
                draw_phase_plane(figure.add_subplot(left[0]), plane)
            draw_wrenches(figure.add_subplot(left[1]), run, run.log)
        for index, space in enumerate(spaces):
            draw_coordination(figure.add_subplot(left[index]), run, space)
        right = columns[-1].subgridspec(rows, 1, hspace=0.36)
        distance = figure.add_subplot(right[0])
        draw_distance(distance, run.log, run.scenario.options.clearance)
        for index in range(rows - 1):
            figure.axes[-1].set_xlabel("")
            draw_torques(figure.add_subplot(right[index + 1], sharex=distance), run, run.log, index)


def _save_program(run: Run, file: Path, title: str) -> None:
    """Everything shares one axis of time."""
    assert run.log is not None
    arms = len(run.scenario.cell.arms)
    heights = [0.5 + 0.5 * arms, *[1.3] * (1 + arms)]
    with picture(file, 13, 1.2 + 1.35 * sum(heights), title) as figure:
        gantt, distance, *torques = figure.subplots(len(heights), sharex=True, height_ratios=heights)
        draw_gantt(gantt, run)
        draw_distance(distance, run.log, run.scenario.options.clearance)
        for index, axes in enumerate(torques):
            draw_torques(axes, run, run.log, index)
        for axes in figure.axes[:-1]:
            axes.set_xlabel("")
