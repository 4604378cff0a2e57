"""Plots with a line of time for each arm: who waited for whom, and a program's steps."""

from collections.abc import Iterator, Sequence

import numpy as np

from experiments.plots.plot import DANGER, Bar, Curve, Plot, colour
from experiments.run.running import Run
from planners.program import StepTime
from sim import TimeLaw
from sim.arrays import runs

_KINDS = {"move": "#a9cbe8", "dwell": "#cdd3d9", "pick": "#f5c389", "place": "#a8d8b9"}
_MOVING, _STANDING = "#b8c4d0", "#eef1f4"
_SHORTEST_WAIT = 0.01
"""Seconds."""


def waits_plot(run: Run) -> Plot:
    """When each arm moved; and under that, when it was held back and by whom."""
    names, bars = [arm.name for arm in run.scenario.cell.arms], []
    for row, trajectory in enumerate(run.followed or ()):
        moving = _stretches(trajectory.law, standing=False)
        bars += [Bar(*span, row - 0.34, row, _MOVING, "moving") for span in moving]
    for wait in run.known_waits or ():
        row, shade = names.index(wait.arm), colour(names.index(wait.waits_for))
        bars.append(Bar(wait.start, wait.end, row, row + 0.34, shade, f"held back by {wait.waits_for}"))
    return _timeline(run, "Who waits for whom", names, bars)


def steps_plot(run: Run) -> Plot:
    """A Gantt chart of the plan, with its critical chain. If faults made the run differ, that is shown under it."""
    names, bars = [arm.name for arm in run.scenario.cell.arms], list[Bar]()
    assert run.plan is not None
    lanes = [(run.plan.steps, run.plan.trajectories), (run.steps_as_run, run.followed)][: 1 + run.ran_late]
    for lane, (steps, plan) in enumerate(lanes):
        for row, (name, trajectory) in enumerate(zip(names, plan or (), strict=True)):
            top, bottom = row - 0.32 + 0.64 * np.array([lane, lane + 1]) / len(lanes)
            bars += _step_bars([step for step in steps if step.arm == name], trajectory.law, top, bottom)
    chain = run.plan.critical_chain or ()
    corners = np.reshape([(t, names.index(link.arm) - 0.37) for link in chain for t in (link.start, link.end)], (-1, 2))
    rows = [f"{name}\nidle {max((run.plan.idle_shares or {}).get(name, 0), 0):.0%}" for name in names]
    title = f"Steps: a cycle takes {run.plan.cycle_time:.3f} s" + ". Lower bars are as run" * run.ran_late
    curves = [Curve(corners[:, 0], corners[:, 1], DANGER, "critical chain", "bold")] if chain else []
    return _timeline(run, title, rows, bars)._replace(curves=curves)


def _step_bars(steps: Sequence[StepTime], law: TimeLaw, top: float, bottom: float) -> Iterator[Bar]:
    """A step in which the arm waits on its way is drawn in pieces."""
    waits = np.reshape(_stretches(law, standing=True), (-1, 2))
    for step in steps:
        own = waits[(waits[:, 1] > step.start) & (waits[:, 0] < step.end)].clip(step.start, step.end)
        edges = [step.start, *own[own[:, 1] - own[:, 0] > _SHORTEST_WAIT].ravel().tolist(), step.end]
        longest = 2 * int(np.diff(edges)[::2].argmax())
        for k in range(len(edges) - 1):
            shade, label = (_STANDING, "waiting") if k % 2 else (_KINDS[step.kind], step.kind)
            yield Bar(edges[k], edges[k + 1], top, bottom, shade, label, step.step * (k == longest))


def _stretches(law: TimeLaw, standing: bool) -> list[tuple[float, float]]:
    """When a motion gets no further, or else when it does."""
    t = np.linspace(0, law.duration, int(law.duration / min(_SHORTEST_WAIT, law.duration / 500 + 1e-9)) + 2)
    return [(float(t[one.start]), float(t[one.stop])) for one in runs((np.diff(law.s_at(t)) <= 0) == standing)]


def _timeline(run: Run, title: str, rows: Sequence[str], bars: Sequence[Bar]) -> Plot:
    times = [run.log.t] if run.log and len(run.log.t) else []
    end = float(times[0][-1]) if times else run.plan.duration if run.plan else 0.0
    limits = {"xlim": (0.0, max(end, 1e-3)), "ylim": (len(rows) - 0.5, -0.6)}
    return Plot(title, "time (s)", "", bars=bars, rows=rows, place=times)._replace(**limits)  # type: ignore[arg-type]
