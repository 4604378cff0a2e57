"""Plots with a line of time for each arm: who waited for whom, and a program's steps."""

from collections.abc import Iterator, Sequence

import numpy as np

from experiments.plots.plot import DANGER, Bar, Curve, Plot, colour
from experiments.run.events import find_moving_steps
from experiments.run.running import Run
from experiments.run.wording import has_measured_waits
from planners.program import StepTime
from sim import RunLog, TimeLaw
from sim.arrays import runs

_KINDS = {"move": "#a9cbe8", "dwell": "#cdd3d9", "pick": "#f5c389", "place": "#a8d8b9"}
_MOVING, _PLANNED, _STANDING = "#9fb0c2", "#c9dcef", "#eef1f4"
_SHORTEST_WAIT = 0.01
"""Seconds."""

Span = tuple[float, float]


def waits_plot(run: Run) -> Plot:
    """When each arm was planned to move, when it did, and when it was held back and by whom."""
    names, bars, log = [arm.name for arm in run.scenario.cell.arms], [], _get_log(run)
    for row, trajectory in enumerate(run.plan.trajectories if run.plan else ()):
        planned = _list_planned_spans(trajectory.law, is_moving=True)
        bars += [Bar(*span, row - 0.36, row - (0.2 if log else -0.1), _PLANNED, "planned to move") for span in planned]
    for row in range(len(names)) if log else ():
        for is_moving, shade, label in ((True, _MOVING, "moving"), (False, _STANDING, "standing")):
            spans = _list_measured_spans(run, row, is_moving)
            bars += [Bar(*span, row - 0.18, row + 0.1, shade, label) for span in spans]
    return _make_timeline(run, "Moving and waiting", names, [*bars, *_make_wait_bars(run, 0.12, 0.36)])


def steps_plot(run: Run) -> Plot:
    """A Gantt chart, with the plan's critical chain. If the run differs from the plan, it is shown under it."""
    assert run.plan is not None
    names, bars = [arm.name for arm in run.scenario.cell.arms], list[Bar]()
    planned = [_list_planned_spans(one.law, is_moving=False) for one in run.plan.trajectories]
    lanes, title = [(run.steps, planned, "planned ")], "Steps, as planned"
    if _get_log(run) and run.steps_as_run:
        as_run = (run.steps_as_run, [_list_measured_spans(run, row, is_moving=False) for row in range(len(names))], "")
        differs = run.ran_late or not run.goal_reached
        lanes, title = (
            ([*lanes, as_run], "Steps: as planned above, and as run below") if differs else ([as_run], "Steps")
        )
    for lane, (steps, standing, prefix) in enumerate(lanes):
        for row, name in enumerate(names):
            top, bottom = row - 0.32 + 0.52 * np.array([lane, lane + 1]) / len(lanes)
            bars += _make_step_bars([step for step in steps if step.arm == name], standing[row], top, bottom, prefix)
    chain = run.plan.critical_chain or ()
    corners = np.reshape([(t, names.index(link.arm) - 0.37) for link in chain for t in (link.start, link.end)], (-1, 2))
    rows = [f"{name}\nplanned idle {max((run.plan.idle_shares or {}).get(name, 0), 0):.0%}" for name in names]
    curves = [Curve(corners[:, 0], corners[:, 1], DANGER, "planned critical chain", "bold")] if chain else []
    return _make_timeline(run, title, rows, [*bars, *_make_wait_bars(run, 0.22, 0.34)])._replace(curves=curves)


def _get_log(run: Run) -> RunLog | None:
    return run.log if run.log and len(run.log.t) else None


def _make_wait_bars(run: Run, top: float, bottom: float) -> Iterator[Bar]:
    """``top`` and ``bottom`` are from the middle of each arm's row."""
    names = [arm.name for arm in run.scenario.cell.arms]
    verb = "waits for" if has_measured_waits(run) else "planned to wait for"
    for wait in run.known_waits or ():
        row, shade, label = names.index(wait.arm), colour(names.index(wait.waits_for)), f"{verb} {wait.waits_for}"
        yield Bar(
            wait.start, wait.end, row + top, row + bottom, shade, label, "", f"{label}, losing {wait.seconds:.3f} s"
        )


def _make_step_bars(
    steps: Sequence[StepTime], standing: Sequence[Span], top: float, bottom: float, prefix: str
) -> Iterator[Bar]:
    """A move in which the arm stands on its way is drawn in pieces."""
    waits = np.reshape(standing, (-1, 2))
    for step in steps:
        own = waits[(waits[:, 1] > step.start) & (waits[:, 0] < step.end)].clip(step.start, step.end)
        own = own[(own[:, 1] - own[:, 0] > 2 * _SHORTEST_WAIT) & (step.kind == "move")]
        edges = [step.start, *own.ravel().tolist(), step.end]
        longest, words = 2 * int(np.diff(edges)[::2].argmax()), f"{prefix}step “{step.step}” of cycle {step.cycle}"
        for k in range(len(edges) - 1):
            shade, label = (_STANDING, "standing") if k % 2 else (_KINDS[step.kind], step.kind)
            yield Bar(
                edges[k], edges[k + 1], top, bottom, shade, label, step.step * (k == longest), f"{words} ({label})"
            )


def _list_planned_spans(law: TimeLaw, is_moving: bool) -> list[Span]:
    t = np.linspace(0, law.duration, int(law.duration / min(_SHORTEST_WAIT, law.duration / 500 + 1e-9)) + 2)
    return [(float(t[one.start]), float(t[one.stop])) for one in runs((np.diff(law.s_at(t)) > 0) == is_moving)]


def _list_measured_spans(run: Run, arm: int, is_moving: bool) -> list[Span]:
    assert run.log is not None
    t, stretches = run.log.t, runs(find_moving_steps(run, run.log, arm) == is_moving)
    return [(float(t[one.start]), float(t[min(one.stop, len(t) - 1)])) for one in stretches]


def _make_timeline(run: Run, title: str, rows: Sequence[str], bars: Sequence[Bar]) -> Plot:
    times = [log.t] if (log := _get_log(run)) else []
    end = float(times[0][-1]) if times else run.plan.duration if run.plan else 0.0
    limits = {"xlim": (0.0, max(end, 1e-3)), "ylim": (len(rows) - 0.5, -0.6)}
    return Plot(title, "time (s)", "", bars=bars, rows=rows, place=times)._replace(**limits)  # type: ignore[arg-type]
