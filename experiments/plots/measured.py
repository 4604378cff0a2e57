"""Plots of what a run measured, against time; and of a planner's own charts."""

import numpy as np

from experiments.plots.plot import DANGER, INK, MUTED, Curve, Level, Plot, colour
from experiments.run.running import Run
from sim import Chart, RunLog

_LIMITS = [Level(100, DANGER), Level(-100, DANGER)]


def against_time(log: RunLog, title: str, ylabel: str, curves: list[Curve]) -> Plot:
    return Plot(title, "time (s)", ylabel, curves, xlim=(0.0, max(float(log.t[-1]), 1e-3)), place=[log.t])


def distance_plot(run: Run, log: RunLog) -> Plot:
    curves, levels, title = [], [], "Minimum distance: there is nothing else to collide with"
    if nearest := log.nearest:
        title = f"Minimum distance: {1000 * nearest.distance:.2f} mm, between {nearest.link_a} and {nearest.link_b}"
        levels = [Level(0, MUTED), Level(1000 * run.scenario.options.clearance, DANGER, "clearance", "dashed")]
        least = np.array([[nearest.time], [1000 * nearest.distance]])
        curves = [Curve(log.t, 1000 * log.distance, INK), Curve(least[0], least[1], colour(0), "least", "dots")]
    if own := [contact.start for contact in log.contacts if contact.within_one_arm]:
        curves.append(Curve(np.array(own), np.zeros(len(own)), DANGER, "self-contact", "crosses"))
    bands = [(contact.start, contact.end) for contact in log.contacts]
    return against_time(log, title, "mm", curves)._replace(levels=levels, bands=bands)


def torque_plot(run: Run, log: RunLog, index: int) -> Plot:
    arm, span = run.scenario.cell.arms[index], run.scenario.cell.slices[index]
    title = f"Torques of {arm.name}" + ", by estimated masses" * bool(arm.description.estimated)
    tau, is_limited = log.tau[:, span], np.isfinite(arm.limits.torque).all()
    values = 100 * np.sign(tau) * arm.limits.torque_ratio(tau, log.v[:, span]) if is_limited else tau
    curves = [Curve(log.t, values[:, k], colour(k), joint, "thin") for k, joint in enumerate(arm.joints)]
    if not is_limited:
        return against_time(log, title, "N·m or N" if arm.prismatic.any() else "N·m", curves)
    planned = 100 * (1 - run.scenario.options.torque_margin)
    margins = [Level(sign * planned, DANGER, style="dotted") for sign in (1, -1)]
    levels = _LIMITS + margins * (run.scenario.task.jobs[index].trajectory is None)
    return against_time(log, title, "% of limit", curves)._replace(levels=levels, ylim=(-112, 112))


def jerk_plot(run: Run, log: RunLog, index: int) -> Plot:
    """As achieved, so with what feedback and friction add to the plan's."""
    arm, span = run.scenario.cell.arms[index], run.scenario.cell.slices[index]
    jerks, (lower, upper) = np.diff(log.q[:, span], 3, axis=0) / run.scenario.keys.sim.dt**3, arm.limits.jerk
    shares = 100 * jerks / np.where(jerks < 0, -lower, upper)
    limited = np.flatnonzero(np.isfinite(upper)).tolist()
    curves = [Curve(log.t[1:-2], shares[:, k], colour(k), arm.joints[k], "thin") for k in limited]
    return against_time(log, f"Achieved jerks of {arm.name}", "% of limit", curves)._replace(levels=_LIMITS)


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
    curves = [Curve(log.t, 1000 * run.tracking_error(k), colour(k), arm.name) for k, arm in arms]
    top = max(0.1, *(1.05 * curve.y.max() for curve in curves))  # so that rounding does not look like error
    return against_time(log, "Tracking error", "worst joint (mrad)", curves)._replace(ylim=(0, top))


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
