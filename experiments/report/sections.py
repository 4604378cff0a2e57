"""What the page says beside the replay, in the order in which a reader needs it."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from experiments.plots import measured
from experiments.plots.plot import Plot, colour
from experiments.plots.regions import coordination_plot, make_achieved_curve, region_maps
from experiments.plots.targets import list_target_marks, plot_targets
from experiments.plots.turns import steps_plot, waits_plot
from experiments.report import comparison
from experiments.report.markup import Html, bullets, folded, joined, moment, table, tag
from experiments.run.events import Event, list_events
from experiments.run.plant_summary import describe_plant
from experiments.run.programs import describe_bottleneck
from experiments.run.running import Run
from experiments.run.wording import describe_time_lost
from planners.tracking import stack_positions
from sim import RunLog

_ARM_ROWS = {
    "achieved_finish_time": ("within the goal tolerance from", "{:.3f} s"),
    "goal_error": ("distance from its goal at the end", "{:.2g} rad"),
    "peak_torque_ratio": ("peak torque", "{:.1%}"),
    "peak_speed_ratio": ("peak speed", "{:.1%}"),
    "peak_power": ("peak mechanical power", "{:.4g} W"),
    "energy": ("positive mechanical work", "{:.4g} J"),
    "max_tracking_error": ("tracking error", "{:.2g} rad"),
    "max_tool_deviation": ("tool deviation", "{:.2g} m"),
    "settling_time": ("settling time", "{:.3f} s"),
    "start_time": ("asked to start at", "{:.3f} s"),
    "finish_time": ("asked to finish at", "{:.3f} s"),
    "idle_share": ("planned idle time", "{:.0%}"),
    "max_late_start": ("in the plan, may start late by", "{:.2g} s"),
}
_MOST_EVENTS = 400
_COMMON_EVENTS = ("wait", "planned wait", "near miss")
_PHASE_PLANE = "Phase plane of "


class Sections:
    """Of a ``run``'s page, on which an ``other`` run of the same cell may be shown too.

    Attributes:
        plots: all that have been given a place so far.
        moments: the seconds that a click can go to.
    """

    def __init__(self, run: Run, other: Run | None = None) -> None:
        self.run, self.other, self.log = run, other, run.log if run.log and len(run.log.t) else None
        self.plots: list[Plot] = []
        self.moments: list[float] = []
        self._runs = [run, other] if other else [run]
        self._prefixes = [f"{letter}: " for letter in comparison.LETTERS] if other else [""]

    def make_details(self, scenario_text: str) -> Html:
        run, log = self.run, self.log
        files = {"scenario.toml": scenario_text, "summary.json": json.dumps(run.summary, indent=2, ensure_ascii=False)}
        planes = [one for one in run.solution.charts if one.title.startswith(_PHASE_PLANE)]
        charts = [one for one in run.solution.charts if not one.title.startswith(_PHASE_PLANE)]
        of_first = " of A" * bool(self.other)
        return joined(
            [
                self._describe_differences(),
                folded("Targets", *self._describe_targets(), is_open=True),
                folded("Who waits for whom", *self._describe_turns(), is_open=True),
                folded("Distance", *self._plot_each_run(_plot_distance, "Minimum distance"), is_open=True),
                folded("Events", self._list_events(), is_open=True) if log else "",
                folded("Coordination", self._plot_coordination(), is_open=not run.steps),
                *(self._list_measurements() if log else ()),
                folded("Arms", self._tabulate_arms(), self._tabulate_rms_torques()),
                folded(
                    "Phase planes" + of_first,
                    *(self._place(self._follow_progress(measured.chart_plot(one))) for one in planes),
                ),
                folded(
                    "From the planner" + of_first,
                    *(self._place(self._follow_time(measured.chart_plot(one))) for one in charts),
                ),
                *(folded(name + of_first, tag("pre", text)) for name, text in files.items()),
            ]
        )

    def _describe_differences(self) -> Html:
        if self.other is None or self.other.log is None or self.log is None:
            return Html()
        longer, shorter = sorted((self.log, self.other.log), key=lambda log: -log.t[-1])
        others = comparison.resample(shorter, longer.t)
        plot = measured.tool_distance_plot(self.run, longer, "Distance between each tool in A and in B", others)
        words = tag("p", "In the replay, B is the ghost. In the plots, its curves are dashed.")
        keys = comparison.tabulate_differences(self.run, self.other)
        return folded("What differs", keys, self._place(plot), words, is_open=True)

    def _describe_targets(self) -> Iterator[Html]:
        for run, prefix in zip(self._runs, self._prefixes, strict=True):
            if (assignment := run.solution.assignment) is None:
                continue
            if marks := list_target_marks(run):
                plot = plot_targets(marks)
                yield self._place(plot._replace(title=prefix + plot.title))
            rows = []
            for arm, visits in assignment.visits.items():
                load = _format_figure(run.summary["arms"][arm], "load", "{:.3f} s")
                rows.append([prefix + arm, load, ", ".join(visit.target for visit in visits) or "none"])
            yield table(["arm", "planned load", "targets, in order"], rows)
            yield bullets((f"{name} is left out. {words}" for name, words in assignment.left_out.items()), "plain")

    def _describe_turns(self) -> Iterator[Html]:
        for run, prefix in zip(self._runs, self._prefixes, strict=True):
            is_shared = len(run.scenario.cell.arms) > 1 and not run.scenario.cell.payload
            if not (run.steps or (is_shared and (run.plan or self.log))):
                continue
            plot = steps_plot(run) if run.steps else waits_plot(run)
            yield self._place(plot._replace(title=prefix + plot.title))
            lost = describe_time_lost(run)
            if is_shared and not lost:
                lost = [
                    "The planner does not say who waits." if run.known_waits is None else "No arm waits for another."
                ]
            yield bullets(lost, "plain")
            if run.steps and (bottleneck := describe_bottleneck(run.plan)):
                yield tag(
                    "details", tag("summary", "The bottleneck of the planned cycle"), bullets(bottleneck, "plain")
                )

    def _list_events(self) -> Html:
        events = [
            event._replace(words=prefix + event.words)
            for run, prefix in zip(self._runs, self._prefixes, strict=True)
            if run.log
            for event in list_events(run, run.log)
        ]
        if not events:
            return tag("p", "There was no contact, near miss, wait, stall or deadlock.")
        shown = sorted(sorted(events, key=lambda event: (event.kind in _COMMON_EVENTS, event.start))[:_MOST_EVENTS])
        self.moments += [event.time for event in shown]
        filters = [
            tag("button", f"{kind} ({count})", type="button", data_kind=kind, aria_pressed="true")
            for kind, count in Counter(event.kind for event in shown).items()
        ]
        rest = f"{len(events) - len(shown)} later events are not listed." if len(events) > len(shown) else ""
        rows = tag("ol", *map(_describe_event, shown), id="events")
        return joined([tag("div", *filters, id="kinds"), rows, tag("p", rest) if rest else ""])

    def _plot_coordination(self) -> Html:
        regions, plots = region_maps(self.run), []
        other = self.other if self.other and regions and comparison.have_same_paths(self.run, self.other) else None
        for one in [*regions[:1], *(one for one in regions[1:] if one.too_near.any())]:
            plot = coordination_plot(self.run, one)
            if other:
                curve = make_achieved_curve(other, one)._replace(
                    colour=colour(1), label="achieved in B", style="dashed"
                )
                plot = plot._replace(curves=[*plot.curves, curve])
            plots.append(self._place(plot))
        words = tag("p", "These are A's alone, since B has other paths.") if self.other and plots and not other else ""
        return joined([tag("div", *plots, class_="grid"), words]) if plots else Html()

    def _list_measurements(self) -> Iterator[Html]:
        yield folded("Grasps", *self._plot_each_run(_plot_grasps), is_open=True)
        yield folded("Tool speeds", *self._plot_each_run(measured.tool_speed_plots), is_open=True)
        yield folded("Torques", *self._plot_each_run(_plot_torques))
        yield folded("Jerks", *self._plot_each_run(_plot_jerks))
        if plots := self._plot_each_run(_plot_deviations):
            yield folded("Deviation from the plan", *plots, tag("p", self._describe_plant()))

    def _plot_each_run(self, make: Callable[[Run, RunLog], Iterable[Plot]], title: str = "") -> list[Html]:
        """Two runs' plots are laid over each other if they have the same title, or are to be given this ``title``."""
        if self.log is None:
            return []
        own = list(make(self.run, self.log))
        if self.other is None or self.other.log is None:
            return list(map(self._place, own))
        others, plots = {title or one.title: one for one in make(self.other, self.other.log)}, []
        for plot in own:
            match = others.pop(title or plot.title, None)
            is_alike = match is not None and match.ylabel == plot.ylabel
            plots += (
                [comparison.overlay(plot, match, title or plot.title)]
                if match and is_alike
                else [plot._replace(title=f"A: {plot.title}")]
            )
            plots += [match._replace(title=f"B: {match.title}")] if match and not is_alike else []
        plots += [one._replace(title=f"B: {one.title}") for one in others.values()]
        return list(map(self._place, plots))

    def _describe_plant(self) -> str:
        if self.other:
            return ""
        words = f"The plant is {describe_plant(self.run.scenario)}."
        if not words.startswith("The plant is ideal"):
            return words
        return (
            f"{words} So a tracking error such as 1e-13 rad is only rounding, and says nothing of a real arm. To see "
            'how the plan does on one, set plant.preset = "typical".'
        )

    def _tabulate_arms(self) -> Html:
        arms = {
            prefix + name: figures
            for run, prefix in zip(self._runs, self._prefixes, strict=True)
            for name, figures in run.summary["arms"].items()
        }
        rows = [
            [words, *(_format_figure(own, key, form) for own in arms.values())]
            for key, (words, form) in _ARM_ROWS.items()
            if any(_format_figure(own, key, form) for own in arms.values())
        ]
        return table(["", *arms], rows) if rows else Html()

    def _tabulate_rms_torques(self) -> Html:
        rows = []
        for run, prefix in zip(self._runs, self._prefixes, strict=True):
            for arm in run.scenario.cell.arms:
                rms = run.summary["arms"].get(arm.name, {}).get("rms_torques") or {}
                for joint, slides, most in zip(arm.joints, arm.prismatic, arm.limits.rms_torque, strict=True):
                    if isinstance(value := rms.get(joint), int | float):
                        unit = "N" if slides else "N·m"
                        rating = f"{most:.4g} {unit}, {value / most:.0%} used" if np.isfinite(most) else "not given"
                        rows.append([f"{prefix}{arm.name}", joint, f"{value:.4g} {unit}", rating])
        return table(["arm", "joint", "RMS torque", "rating"], rows) if rows else Html()

    def _follow_progress(self, plot: Plot) -> Plot:
        names, whose = [arm.name for arm in self.run.scenario.cell.arms], plot.title.removeprefix(_PHASE_PLANE)
        arm = names.index(whose) if whose in names else 0
        return plot._replace(place=[self.run.progress[arm]]) if self.log else plot

    def _follow_time(self, plot: Plot) -> Plot:
        if self.log and plot.xlabel == "time (s)":
            return measured.against_time(self.log, plot.title, plot.ylabel, list(plot.curves))
        return plot

    def _place(self, plot: Plot) -> Html:
        self.plots.append(plot)
        return tag("figure", tag("figcaption", plot.title), data_plot=len(self.plots) - 1)


def _plot_distance(run: Run, log: RunLog) -> Sequence[Plot]:
    return [measured.distance_plot(run, log)]


def _plot_grasps(run: Run, log: RunLog) -> Sequence[Plot]:
    return [measured.wrench_plot(run, log)] if log.payload else []


def _plot_torques(run: Run, log: RunLog) -> Sequence[Plot]:
    return [plot for arm in range(len(run.scenario.cell.arms)) for plot in measured.torque_plots(run, log, arm)]


def _plot_jerks(run: Run, log: RunLog) -> Sequence[Plot]:
    arms = enumerate(run.scenario.cell.arms)
    return [measured.jerk_plot(run, log, index) for index, arm in arms if np.isfinite(arm.limits.jerk).any()]


def _plot_deviations(run: Run, log: RunLog) -> Iterator[Plot]:
    if run.plan and run.followed:
        planned, asked = (stack_positions(one, log.t) for one in (run.plan.trajectories, run.followed))
        yield measured.tool_distance_plot(run, log, "Distance of each tool from its plan", planned)
        if measured.differ_visibly(planned, asked):
            yield measured.tool_distance_plot(run, log, "The same, from the motion as it was held up", asked)
    if run.plan or not run.scenario.task.has_steps:
        yield measured.tracking_plot(run, log)


def _describe_event(event: Event) -> Html:
    lasts = f" (lasts {event.end - event.start:.3f} s)" if event.end > event.start else ""
    parts = [tag("time", f"{event.time:.3f} s"), tag("b", event.kind), tag("span", event.words + lasts)]
    button = moment(joined(parts), event.time, data_start=event.start, data_end=event.end)
    return tag("li", button, data_kind=event.kind)


def _format_figure(figures: dict[str, float | None], key: str, form: str) -> str:
    if figures.get(key) is not None:
        return form.format(figures[key])
    return "never" if key == "achieved_finish_time" and key in figures else ""
