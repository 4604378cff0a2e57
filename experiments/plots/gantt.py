"""A program's steps on a line of time for each arm, with the critical chain picked out."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from experiments.plots.style import DANGER, INK
from experiments.run.running import Run
from sim.arrays import runs

KINDS = {"move": "#a9cbe8", "dwell": "#d5d9de", "pick": "#f5c389", "place": "#a8d8b9"}
_SHORTEST_WAIT = 0.01
"""Seconds."""
_LETTERS_ACROSS = 165
"""Of a step's name, that fit the whole axis."""


def standing(run: Run, arm: int, as_run: bool) -> list[tuple[float, float]]:
    """When an arm gets no further in its program: the start and the length of each wait, in seconds."""
    plan = run.followed if as_run else run.solution.plan
    assert plan is not None
    t = np.arange(0, plan[arm].duration, _SHORTEST_WAIT)
    return [(t[one.start], t[one.stop] - t[one.start]) for one in runs(np.diff(plan[arm].law.s_at(t)) == 0)]


def draw_gantt(axes: Axes, run: Run) -> None:
    """As planned, and under that as it ran, if faults made that differ."""
    names = [arm.name for arm in run.scenario.cell.arms]
    rows = [run.steps, run.steps_as_run] if run.ran_late else [run.steps]
    end, height = max(step.end for steps in rows for step in steps) or 1.0, 0.64 / len(rows)
    for lane, steps in enumerate(rows):
        for row, arm in enumerate(names):
            own, top = [step for step in steps if step.arm == arm], row - 0.32 + lane * height
            spans, colours = [(step.start, step.end - step.start) for step in own], [KINDS[step.kind] for step in own]
            axes.broken_barh(spans, (top, height), facecolors=colours, edgecolor="white", alpha=1 - 0.45 * lane)
            axes.broken_barh(standing(run, row, as_run=lane > 0), (top, height), color="white", alpha=0.65, linewidth=0)
            for step in own if lane == 0 else ():
                if len(step.step) <= _LETTERS_ACROSS * (step.end - step.start) / end:
                    middle = ((step.start + step.end) / 2, top + height / 2)
                    axes.text(*middle, step.step, ha="center", va="center", fontsize=7, color=INK)
    chain = run.summary.get("critical_chain", ())
    corners = [(link[when], names.index(link["arm"]) - 0.36) for link in chain for when in ("start", "end")]
    axes.plot(*zip(*corners, strict=True), color=DANGER, linewidth=2)
    idle = [f"{name}\nidle {max(run.summary['arms'][name].get('idle_share', 0), 0):.0%}" for name in names]
    title = f"Steps: a cycle takes {run.summary['cycle_time']:.3f} s" + ". Paler bars are as run" * (len(rows) > 1)
    axes.set(title=title, xlabel="time (s)", yticks=range(len(names)), yticklabels=idle, ylim=(len(names) - 0.5, -0.6))
    axes.set_xlim(-0.005 * end, 1.015 * end)
    axes.grid(visible=False, axis="y")
    handles: list = [Patch(color=colour, label=kind) for kind, colour in KINDS.items()]
    handles += [Patch(color=KINDS["move"], alpha=0.35, label="waiting")]
    handles += [Line2D([], [], color=DANGER, linewidth=2, label="critical chain")] * bool(chain)
    axes.legend(handles=handles, loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1.2, labelspacing=0.3)
