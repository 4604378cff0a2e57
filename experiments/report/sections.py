"""What the page says, in the order in which a reader needs it."""

import json
from collections.abc import Iterable, Iterator

import numpy as np

from experiments.plots import measured
from experiments.plots.plot import Plot
from experiments.plots.regions import coordination_plot, region_maps
from experiments.plots.turns import steps_plot, waits_plot
from experiments.report.markup import Html, folded, joined, moment, table, tag
from experiments.report.moments import moment_of
from experiments.run.plant_summary import describe_plant
from experiments.run.programs import describe_bottleneck
from experiments.run.running import Run
from sim import RunLog

_VERDICTS = {
    "contact": ("bad", "Contact"),
    "missed": ("bad", "An expectation was missed"),
    "error": ("bad", "The run ended early"),
    "deadlock": ("wary", "No contact, but a deadlock"),
    "goal not reached": ("wary", "The goal was not reached"),
}
_ARM_COLUMNS = {
    "start_time": ("starts", "{:.3f} s"),
    "finish_time": ("finishes", "{:.3f} s"),
    "max_late_start": ("may start late by", "{:.2g} s"),
    "idle_share": ("idle", "{:.0%}"),
    "peak_torque_ratio": ("peak torque", "{:.1%}"),
    "peak_speed_ratio": ("peak speed", "{:.1%}"),
    "max_tracking_error": ("tracking error", "{:.2g} rad"),
    "max_tool_deviation": ("tool off its plan", "{:.2g} m"),
    "settling_time": ("settles in", "{:.3f} s"),
    "goal_error": ("goal error", "{:.2g} rad"),
}
_MOST_ROWS = 50
_PHASE_PLANE = "Phase plane of "


class Sections:
    """Of a ``run``'s page.

    Attributes:
        plots: all that have been given a place so far.
        moments: the seconds that a click can go to, the most telling first.
    """

    def __init__(self, run: Run) -> None:
        self.run, self.log = run, run.log if run.log and len(run.log.t) else None
        self.plots: list[Plot] = []
        self.moments: list[float] = []

    def verdict(self) -> Html:
        run, summary = self.run, self.run.summary
        fine = (
            "Planned, not simulated"
            if run.log is None
            else "Contact, as expected"
            if run.log.contacts
            else "No contact"
        )
        tone, verdict = _VERDICTS.get(run.outcome, ("good", fine))
        failures = [
            self._moment(one, moment_of(one, run, self.log)) if self.log else one for one in summary["failures"]
        ]
        about = f"{run.scenario.name}, with {summary['planner']}. {run.scenario.keys.description}".rstrip(". ")
        notes = summary.get("notes", ())
        return tag(
            "header",
            tag("h1", verdict),
            tag("p", about),
            _bullets(failures, "failures"),
            tag(
                "dl",
                *(
                    tag("div", tag("dt", name), tag("dd", value, tag("small", aside)))
                    for name, value, aside in self._figures()
                ),
            ),
            tag("div", f"Plant: {describe_plant(run.scenario)}", class_="plant") if run.log else "",
            _bullets((f"Warning: {warning}" for warning in summary.get("warnings", ())), "warnings"),
            tag("details", tag("summary", f"Notes ({len(notes)})"), _bullets(notes, "notes")) if notes else "",
            class_=tone,
        )

    def details(self, scenario_text: str) -> Html:
        run, log, charts = self.run, self.log, self.run.solution.charts
        files = {"scenario.toml": scenario_text, "summary.json": json.dumps(run.summary, indent=2, ensure_ascii=False)}
        regions = region_maps(run)
        shown = [one for one in regions if one.too_near.any()] or regions[:1]
        return joined(
            [
                self._turns(),
                folded("Distance", self._plot(measured.distance_plot(run, log)), self._contacts(log), is_open=True)
                if log
                else "",
                folded("Coordination", self._grid(coordination_plot(run, one) for one in shown), is_open=not run.steps),
                *(self._measurements(log) if log else ()),
                folded("Arms", self._arms()),
                folded(
                    "Phase planes",
                    *(
                        self._plot(self._phase_plane(measured.chart_plot(one)))
                        for one in charts
                        if one.title.startswith(_PHASE_PLANE)
                    ),
                ),
                folded(
                    "From the planner",
                    *(
                        self._plot(self._add_time_cursor(measured.chart_plot(one)))
                        for one in charts
                        if not one.title.startswith(_PHASE_PLANE)
                    ),
                ),
                *(folded(name, tag("pre", text)) for name, text in files.items()),
            ]
        )

    def _figures(self) -> Iterator[tuple[str, str, str]]:
        """Each with its name, and a line to set it beside."""

        def beside(comparisons: dict[str, float]) -> str:
            return "\n".join(f"{words} {seconds:.3f} s" for words, seconds in comparisons.items())

        run = self.run
        if run.plan and run.plan.steps and run.scenario.task.cycles > 1:
            yield "Cycle time", f"{run.plan.cycle_time:.3f} s", beside(run.cycle_yardsticks)
            if run.ran_late and (as_run := run.number("cycle_time_as_run")) is not None:
                yield "Cycle time as run", f"{as_run:.3f} s", ""
        if run.duration is not None:
            yield "Duration", f"{run.duration:.3f} s", beside(run.yardsticks)
        if self.log and (least := self.log.nearest):
            where = f"at {least.time:.3f} s\n{least.link_a} and {least.link_b}"
            yield "Minimum distance", self._moment(f"{1000 * least.distance:.2f} mm", least.time), where
        if self.log:
            yield "Contacts", str(len(self.log.contacts)), ""
        if run.steps and (
            errors := [one["max_error"] for one in run.summary.get("parts", {}).values() if one["places"]]
        ):
            yield "Parts set down within", f"{1000 * max(errors):.3f} mm", ""
        for arm, estimate in run.summary.get("estimated", {}).items():
            yield f"Estimated masses: {arm}", f"{estimate['total_mass']:.4g} kg", ""
        yield "Planning", f"{run.summary['planning_seconds']:.2g} s", ""

    def _turns(self) -> Html:
        run, is_shared = self.run, len(self.run.scenario.cell.arms) > 1 and not self.run.scenario.cell.payload
        if not (run.steps or (is_shared and run.plan)):
            return Html()
        lost = [f"{arm} waited for {other}: {seconds:.3f} s" for (arm, other), seconds in run.time_lost.items()]
        if is_shared and not lost:
            lost = ["The plan does not say who waits." if run.known_waits is None else "No arm waits for another."]
        if not run.steps:
            return folded(
                "Who waits for whom",
                self._plot(waits_plot(run)._replace(title="Moving and waiting")),
                _bullets(lost, "plain"),
                is_open=True,
            )
        held_up = describe_bottleneck(run.plan)
        words = [tag("h3", "What holds the cycle up"), _bullets(held_up, "plain")] if held_up else []
        words += [tag("h3", "Over the whole run"), _bullets(lost, "plain")] if lost else []
        return folded("Who waits for whom", self._plot(steps_plot(run)), *words, is_open=True)

    def _contacts(self, log: RunLog) -> Html:
        rows = [
            [
                f"{c.link_a} and {c.link_b}",
                self._moment(f"{c.start:.3f} s", c.start),
                f"{c.end:.3f} s",
                f"{1000 * c.depth:.2f} mm",
                f"{c.force:.0f} N",
            ]
            for c in log.contacts[:_MOST_ROWS]
        ]
        return table(["contact between", "from", "to", "depth", "force"], rows) if rows else Html()

    def _measurements(self, log: RunLog) -> Iterator[Html]:
        run, arms = self.run, self.run.scenario.cell.arms
        if log.payload:
            yield folded("Grasps", self._plot(measured.wrench_plot(run, log)), is_open=True)
        yield folded("Torques", *(self._plot(measured.torque_plot(run, log, arm)) for arm in range(len(arms))))
        limited = [index for index, arm in enumerate(arms) if np.isfinite(arm.limits.jerk).any()]
        yield folded("Jerks", *(self._plot(measured.jerk_plot(run, log, arm)) for arm in limited))
        if run.plan or not run.scenario.task.has_steps:
            yield folded("Tracking", self._plot(measured.tracking_plot(run, log)), tag("p", self._describe_plant()))

    def _describe_plant(self) -> str:
        words = f"The plant: {describe_plant(self.run.scenario)}."
        if not words.startswith("The plant: ideal"):
            return words
        return (
            f"{words} So a tracking error such as 1e-13 rad is only rounding, and says nothing of a real arm. To see "
            'how the plan stands up to one, set plant.preset = "typical".'
        )

    def _arms(self) -> Html:
        arms = self.run.summary["arms"]
        keys = [key for key in _ARM_COLUMNS if any(own.get(key) is not None for own in arms.values())]
        rows = [
            [name, *("" if own.get(key) is None else _ARM_COLUMNS[key][1].format(own[key]) for key in keys)]
            for name, own in arms.items()
        ]
        words = tag("p", self._describe_plant()) if self.log else ""
        return joined([table(["arm", *(_ARM_COLUMNS[key][0] for key in keys)], rows), words])

    def _phase_plane(self, plot: Plot) -> Plot:
        names = [arm.name for arm in self.run.scenario.cell.arms]
        whose = plot.title.removeprefix(_PHASE_PLANE)
        return (
            plot._replace(place=[self.run.progress[names.index(whose) if whose in names else 0]]) if self.log else plot
        )

    def _add_time_cursor(self, plot: Plot) -> Plot:
        if self.log and plot.xlabel == "time (s)":
            return measured.against_time(self.log, plot.title, plot.ylabel, list(plot.curves))
        return plot

    def _plot(self, plot: Plot) -> Html:
        self.plots.append(plot)
        return tag("figure", tag("figcaption", plot.title), data_plot=len(self.plots) - 1)

    def _grid(self, plots: Iterable[Plot]) -> Html:
        figures = list(map(self._plot, plots))
        return tag("div", *figures, class_="grid") if figures else Html()

    def _moment(self, text: str, time: float) -> Html:
        self.moments.append(time)
        return moment(text, time)


def _bullets(items: Iterable[str], kind: str) -> Html:
    bullets = [tag("li", item) for item in items]
    return tag("ul", *bullets, class_=kind) if bullets else Html()
