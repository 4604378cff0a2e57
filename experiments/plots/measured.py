"""Plots of what a run measured, against time; and of a planner's own charts."""

import numpy as np

from experiments.plots.plot import DANGER, INK, MUTED, Curve, Level, Plot, colour
from experiments.run.running import Run
from experiments.run.wording import list_held_speeds
from experiments.verdict.achieved import list_frame_spans, measure_speeds_in_frames
from sim import Chart, RunLog
from sim.arrays import Array
from sim.model.ik import tool_kinematics

_LIMITS = [Level(100, DANGER), Level(-100, DANGER)]
_VISIBLE_DIFFERENCE = 2e-3
"""rad or m."""


def against_time(log: RunLog, title: str, ylabel: str, curves: list[Curve]) -> Plot:
    return Plot(title, "time (s)", ylabel, curves, xlim=(0.0, max(float(log.t[-1]), 1e-3)), place=[log.t])


def distance_plot(run: Run, log: RunLog) -> Plot:
    curves, levels, title = [], [], "Minimum distance: there is nothing else to collide with"
    if nearest := log.nearest:
        title = f"Minimum distance: {1000 * nearest.distance:.2f} mm, between {nearest.link_a} and {nearest.link_b}"
        levels = [Level(0, MUTED), Level(1000 * run.scenario.options.clearance, DANGER, "clearance", "dashed")]
        least = np.array([[nearest.time], [1000 * nearest.distance]])
        curves = [
            Curve(log.t, 1000 * log.distance, INK, "distance"),
            Curve(least[0], least[1], colour(0), "minimum", "dots"),
        ]
    if own := [contact.start for contact in log.contacts if contact.within_one_arm]:
        curves.append(Curve(np.array(own), np.zeros(len(own)), DANGER, "self-contact", "crosses"))
    bands = [(contact.start, contact.end) for contact in log.contacts]
    return against_time(log, title, "mm", curves)._replace(levels=levels, bands=bands)


def torque_plots(run: Run, log: RunLog, index: int) -> list[Plot]:
    """Return one of the joints that have a limit, as shares of it; and one of any others."""
    arm, span = run.scenario.cell.arms[index], run.scenario.cell.slices[index]
    title = f"Torques of {arm.name}" + ", by estimated masses" * bool(arm.description.estimated)
    tau, (lower, upper) = log.tau[:, span], arm.limits.torque_at(log.v[:, span])
    shares, limits = 100 * np.sign(tau) * arm.limits.torque_ratio(tau, log.v[:, span]), np.where(tau < 0, -lower, upper)
    limited, unlimited = [], []
    for k, joint in enumerate(arm.joints):
        unit = "N" if arm.prismatic[k] else "N·m"
        if np.isfinite(arm.limits.torque[:, k]).all():
            limited.append(Curve(log.t, shares[:, k], colour(k), joint, "thin", limits[:, k], unit))
        else:
            unlimited.append(Curve(log.t, tau[:, k], colour(k), joint, "thin", unit=unit))
    planned = 100 * (1 - run.scenario.options.torque_margin)
    margins = [Level(sign * planned, DANGER, style="dotted") for sign in (1, -1)]
    levels = _LIMITS + margins * (run.scenario.task.jobs[index].trajectory is None)
    units = " or ".join(sorted({curve.unit for curve in unlimited}, reverse=True))
    plots = [
        against_time(log, title, "% of limit", limited)._replace(levels=levels, ylim=(-112, 112)),
        against_time(log, title + ": joints with no limit" * bool(limited), units, unlimited),
    ]
    return [plot for plot in plots if plot.curves]


def jerk_plot(run: Run, log: RunLog, index: int) -> Plot:
    """As achieved, so with what feedback and friction add to the plan's."""
    arm, span = run.scenario.cell.arms[index], run.scenario.cell.slices[index]
    jerks, (lower, upper) = np.full((len(log.t), arm.dof), np.nan), arm.limits.jerk
    jerks[1:-2] = np.diff(log.q[:, span], 3, axis=0) / run.scenario.keys.sim.dt**3
    limits, units = np.where(jerks < 0, -lower, upper), np.where(arm.prismatic, "m/s³", "rad/s³").tolist()
    curves = [
        Curve(log.t, 100 * jerks[:, k] / limits[:, k], colour(k), arm.joints[k], "thin", limits[:, k], units[k])
        for k in np.flatnonzero(np.isfinite(upper)).tolist()
    ]
    return against_time(log, f"Achieved jerks of {arm.name}", "% of limit", curves)._replace(levels=_LIMITS)


def tool_speed_plots(run: Run, log: RunLog) -> list[Plot]:
    """Return one for each arm that has a set speed, or a limit on its tool's speed."""
    cell, plots = run.scenario.cell, []
    for index, (arm, span, job) in enumerate(zip(cell.arms, cell.slices, run.scenario.task.jobs, strict=True)):
        held = [one for one in list_held_speeds(run) if one.arm == arm.name]
        if not held and np.isinf(arm.limits.tool_speed):
            continue
        frames = list_frame_spans(arm, job, run.steps_as_run)
        speeds = measure_speeds_in_frames(arm, log.t, log.q[:, span], log.v[:, span], frames)
        plot = against_time(
            log, f"Tool speed of {arm.name}", "mm/s", [Curve(log.t, 1000 * speeds, colour(index), "achieved")]
        )
        if np.isfinite(arm.limits.tool_speed):
            plot = plot._replace(levels=[Level(1000 * arm.limits.tool_speed, DANGER, "limit", "dashed")])
        if held:
            t = np.ravel([(one.start, one.end, one.end) for one in held])
            wanted = np.ravel([(one.speed, one.speed, np.nan) for one in held])
            # Air moves are far faster, and would flatten what matters here.
            top = 1500 * max(one.speed for one in held)
            plot = plot._replace(curves=[*plot.curves, Curve(t, 1000 * wanted, INK, "set", "dashed")], ylim=(0.0, top))
        plots.append(plot)
    return plots


def wrench_plot(run: Run, log: RunLog) -> Plot:
    assert log.payload is not None
    whole, internal = (np.linalg.norm(one[:, :, :3], axis=2) for one in (log.payload.wrenches, log.payload.internal))
    curves = []
    for k, arm in enumerate(run.scenario.cell.arms):
        curves.append(Curve(log.t, whole[:, k], colour(k), arm.name))
        curves.append(Curve(log.t, internal[:, k], colour(k), f"{arm.name}, internal part", "dashed"))
    return against_time(log, "Grasp forces, measured", "N", curves)


def tracking_plot(run: Run, log: RunLog) -> Plot:
    arms = enumerate(run.scenario.cell.arms)
    curves = [Curve(log.t, 1000 * run.tracking_error(k), colour(k), arm.name, unit="mrad") for k, arm in arms]
    return _plot_errors(log, "Tracking error", "worst joint (mrad)", curves)


def tool_distance_plot(run: Run, log: RunLog, title: str, others: Array) -> Plot:
    """How far each tool is from where the stacked positions ``others``, a row for each step, have it."""
    cell, curves = run.scenario.cell, []
    for k, (arm, span) in enumerate(zip(cell.arms, cell.slices, strict=True)):
        own, other = (tool_kinematics(arm, q[:, span]).poses[:, :3, 3] for q in (log.q, others))
        curves.append(Curve(log.t, 1000 * np.linalg.norm(own - other, axis=1), colour(k), arm.name))
    return _plot_errors(log, title, "mm", curves)


def differ_visibly(planned: Array, asked: Array) -> bool:
    """Whether a plan's positions were held up by more than interlocks do in a run with no fault."""
    return bool(np.abs(planned - asked).max() > _VISIBLE_DIFFERENCE)


def _plot_errors(log: RunLog, title: str, ylabel: str, curves: list[Curve]) -> Plot:
    """The axis goes up to 0.1 at least, so that rounding does not look like error."""
    return against_time(log, title, ylabel, curves)._replace(spans=(0.0, 0.1))


def chart_plot(chart: Chart) -> Plot:
    lines = [Curve(*_xy(xy), colour(k), label) for k, (label, xy) in enumerate(chart.lines.items())]
    for k, (label, xy) in enumerate(chart.points.items(), start=len(lines)):
        lines.append(
            Curve(*_xy(xy), INK, label, "rings") if label == "switch" else Curve(*_xy(xy), colour(k), label, "dots")
        )
    return Plot(chart.title, chart.xlabel, chart.ylabel, lines)


def _xy(series: object) -> tuple[np.ndarray, np.ndarray]:
    x, y = np.array(series, dtype=float)
    return x, y
