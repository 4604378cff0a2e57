"""The plots that show a run."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from experiments.plots.style import COLOURS, DANGER, INK, MUTED, REGION
from experiments.run.running import Run
from planners.coordination.mapping.collision_map import CollisionMap
from planners.coordination.mapping.space import Axis, coordination_spaces
from sim import Chart, RunLog
from sim.arrays import runs


def collision_maps(run: Run) -> list[CollisionMap]:
    """The run's pairs of arms, those with the most to avoid first."""
    cell, details = run.scenario.cell, run.solution.details
    if cell.payload is not None or run.scenario.task.has_steps:  # the arms share one s, or a timetable says more
        return []
    if not (isinstance(details, list) and details and all(isinstance(one, CollisionMap) for one in details)):
        axes = [Axis.of(cell, arm, path) for arm, path in enumerate(run.paths)]
        details = [CollisionMap(space, run.scenario.options.clearance) for space in coordination_spaces(cell, axes)]
    return sorted(details, key=lambda one: -np.mean(one.labels > 0))


def draw_regions(axes: Axes, collisions: CollisionMap) -> list[Patch]:
    """Returns the legend's entry, if there is any region."""
    first, second = collisions.space.axes
    axes.set(
        xlabel=f"s of {first.name}", ylabel=f"s of {second.name}", xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), aspect=1
    )
    if not collisions.labels.any():
        return []
    axes.contourf(first.s, second.s, collisions.labels.T > 0, levels=[0.5, 1.5], colors=[REGION])
    meaning = f"nearer than {1000 * collisions.clearance:g} mm" if collisions.clearance else "in contact"
    return [Patch(color=REGION, label=meaning)]


def draw_coordination(axes: Axes, run: Run, collisions: CollisionMap) -> None:
    axes.set_title("Coordination space")
    handles: list = draw_regions(axes, collisions)
    handles += _draw_gates(axes, run, collisions.arms)[:1]
    if run.solution.plan is not None:
        t = np.linspace(0, run.solution.duration or 0, 1000)
        planned = [run.solution.plan[arm].law.s_at(t) for arm in collisions.arms]
        handles += axes.plot(*planned, color=COLOURS[0], linewidth=5, alpha=0.35, label="planned")
    if run.log is not None:
        achieved = [run.progress[arm] for arm in collisions.arms]
        handles += axes.plot(*achieved, color=INK, label="achieved")
        if steps := [np.searchsorted(run.log.t, contact.start) for contact in run.log.contacts]:
            handles += axes.plot(*(s[steps] for s in achieved), "X", color=DANGER, markersize=9, label="contact")
    rows, columns = (size // 2 for size in collisions.labels.shape)
    corners = collisions.labels[:rows, columns:], collisions.labels[rows:, :columns]
    upper_left, lower_right = (np.mean(corner > 0) for corner in corners)
    axes.legend(handles=handles, loc="upper left" if upper_left <= lower_right else "lower right")


def _draw_gates(axes: Axes, run: Run, arms: tuple[int, int]) -> list[Line2D]:
    """Each as the staircase that the arms may not cross."""
    lines = []
    for gates in run.solution.interlocks or ():
        if {gates.leader, gates.follower} == set(arms):
            leader, follower = np.append(0, gates.release.repeat(2)), np.append(gates.stop.repeat(2), 1)
            corners = (leader, follower) if gates.leader == arms[0] else (follower, leader)
            lines += axes.plot(*corners, color=DANGER, linewidth=1, linestyle="--", label="interlocks")
    return lines


def draw_waits(axes: Axes, run: Run) -> None:
    """A row for each arm: when it moved, and when it was held back and by whom."""
    assert run.log is not None
    names, t = [arm.name for arm in run.scenario.cell.arms], run.log.t
    axes.set(title="Who waited for whom", xlabel="time (s)", yticks=range(len(names)), yticklabels=names)
    for row, trajectory in enumerate(run.followed or ()):
        moving = runs(np.diff(trajectory.law.s_at(t)) > 0)
        axes.broken_barh(
            [(t[steps.start], t[steps.stop] - t[steps.start]) for steps in moving], (row - 0.3, 0.3), color=MUTED
        )
    handles = {"moving": Patch(color=MUTED)}
    for wait in run.summary.get("waits", ()):
        colour, row = COLOURS[names.index(wait["waits_for"]) % len(COLOURS)], names.index(wait["arm"])
        axes.broken_barh([(wait["start"], wait["end"] - wait["start"])], (row, 0.3), color=colour)
        handles[f"held back by {wait['waits_for']}"] = Patch(color=colour)
    axes.set(xlim=(0, t[-1]), ylim=(len(names) - 0.5, -0.5))
    axes.legend(handles.values(), handles.keys(), loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1.2)


def draw_distance(axes: Axes, log: RunLog, clearance: float) -> None:
    axes.set(title="Least distance", xlabel="time (s)", ylabel="mm")
    for contact in log.contacts:
        axes.axvspan(contact.start, contact.end, color=REGION, zorder=0)
    if own := next((contact for contact in log.contacts if contact.within_one_arm), None):
        axes.axvline(own.start, color=DANGER, label=f"self-contact: {own.link_a} and {own.link_b}")
        axes.legend(loc="best")
    if (nearest := log.nearest) is None:
        axes.text(0.5, 0.5, "nothing else to collide with", ha="center", color=MUTED, transform=axes.transAxes)
        return
    axes.plot(log.t, 1000 * log.distance, color=INK)
    axes.axhline(0, color=MUTED, linewidth=0.8)
    axes.axhline(1000 * clearance, color=DANGER, linestyle="--", linewidth=1, label="clearance")
    label = f"{1000 * nearest.distance:.2f} mm: {nearest.link_a} and {nearest.link_b}"
    axes.plot(nearest.time, 1000 * nearest.distance, "o", color=COLOURS[0], label=label)
    axes.legend(loc="best")


def draw_torques(axes: Axes, run: Run, log: RunLog, index: int) -> None:
    arm, span = run.scenario.cell.arms[index], run.scenario.cell.slices[index]
    tau, estimated = log.tau[:, span], ", by estimated masses" if arm.description.estimated else ""
    axes.set(title=f"Torques of {arm.name}{estimated}", xlabel="time (s)")
    if np.isinf(arm.limits.torque).any():
        axes.set_ylabel("N·m or N" if arm.prismatic.any() else "N·m")
        lines = axes.plot(log.t, tau, linewidth=1.1)
    else:
        axes.set(ylabel="% of limit", ylim=(-112, 112))
        lines = axes.plot(log.t, 100 * np.sign(tau) * arm.limits.torque_ratio(tau, log.v[:, span]), linewidth=1.1)
        for sign in (100, -100):
            axes.axhline(sign, color=DANGER, linewidth=1)
            if run.scenario.task.jobs[index].trajectory is None:
                axes.axhline(sign * (1 - run.scenario.options.torque_margin), color=DANGER, linestyle=":", linewidth=1)
    axes.legend(lines, arm.joints, loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1.2, labelspacing=0.3)


def draw_jerks(axes: Axes, run: Run, log: RunLog, index: int) -> None:
    """As achieved, so with what feedback and friction add to the plan's."""
    arm, span = run.scenario.cell.arms[index], run.scenario.cell.slices[index]
    limited = np.flatnonzero(np.isfinite(arm.limits.jerk[1]))
    jerks = np.diff(log.q[:, span][:, limited], 3, axis=0) / run.scenario.keys.sim.dt**3
    lower, upper = arm.limits.jerk[:, limited]
    lines = axes.plot(log.t[1:-2], 100 * jerks / np.where(jerks < 0, -lower, upper), linewidth=1.1)
    axes.set(title=f"Achieved jerks of {arm.name}", xlabel="time (s)", ylabel="% of limit")
    for sign in (100, -100):
        axes.axhline(sign, color=DANGER, linewidth=1)
    names = [arm.joints[joint] for joint in limited]
    axes.legend(lines, names, loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1.2, labelspacing=0.3)


def draw_wrenches(axes: Axes, run: Run, log: RunLog) -> None:
    assert log.payload is not None
    axes.set(title="Grasp forces, measured", xlabel="time (s)", ylabel="N")
    for index, arm in enumerate(run.scenario.cell.arms):
        (line,) = axes.plot(log.t, np.linalg.norm(log.payload.wrenches[:, index, :3], axis=1), label=arm.name)
        internal = np.linalg.norm(log.payload.internal[:, index, :3], axis=1)
        axes.plot(log.t, internal, "--", color=line.get_color(), label=f"{arm.name}, internal part")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1.5)


def draw_tracking(axes: Axes, run: Run, log: RunLog) -> None:
    axes.set(title="Tracking error", xlabel="time (s)", ylabel="worst joint (mrad)")
    for index, arm in enumerate(run.scenario.cell.arms):
        axes.plot(log.t, 1000 * run.tracking_error(index), label=arm.name)
    axes.set_ylim(0, max(axes.get_ylim()[1], 0.1))  # so that rounding does not look like error
    axes.legend(loc="best")


def draw_chart(axes: Axes, chart: Chart) -> None:
    axes.set(title=chart.title, xlabel=chart.xlabel, ylabel=chart.ylabel)
    for series, form in ((chart.lines, "-"), (chart.points, ".")):
        for label, xy in series.items():
            axes.plot(*np.array(xy, dtype=float), form, label=label)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1.2, labelspacing=0.3)
