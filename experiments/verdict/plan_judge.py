"""Judges a plan against its arms' limits. That needs no engine."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from experiments.scenario.loading import Scenario
from experiments.verdict.achieved import Peak, list_frame_spans, peak_speed
from experiments.verdict.demands import Demand, Demands, compute_planned_demands, has_waypoints, jerk_demands
from experiments.verdict.stamp_jitter import find_jitter
from experiments.verdict.straight_lines import describe_straight_line_contact
from planners.program import StepTime
from sim import Cell, Trajectory
from sim.motion.timed import TimedPoints

ROUNDING = 1e-12
_NOTICEABLE = 1.01
"""A ratio to a limit that a sound planner's own rounding does not reach."""


@dataclass(frozen=True, eq=False)
class PlanJudge:
    """Every plan is held to its speed, acceleration and jerk limits, but only a replayed one to its torque limits.

    The motors enforce those anyway, and a planner may mean them to saturate.
    """

    scenario: Scenario
    plan: Sequence[Trajectory]
    steps: Sequence[StepTime] = ()

    def is_replayed(self, arm: int) -> bool:
        return bool(self.plan) and self.plan[arm] is self.scenario.task.jobs[arm].trajectory

    @functools.cached_property
    def demands(self) -> Demands:
        found = Demands([], [])
        for index, (arm, trajectory) in enumerate(zip(self.scenario.cell.arms, self.plan, strict=False)):
            own = compute_planned_demands(arm, trajectory, with_torques=self.is_replayed(index))
            found.certain.extend([*own.certain, *jerk_demands(arm, trajectory)])
            found.momentary.extend(own.momentary if self.is_replayed(index) else ())
        return found

    def faults(self) -> Iterator[str]:
        expect, cell = self.scenario.keys.expect, self.scenario.cell
        for arm, peak in zip(cell.arms, self._speeds, strict=False):
            if peak.ratio > expect.max_speed_ratio + ROUNDING:
                words = describe_speed(arm.name, "is planned to reach", peak)
                yield f"{words}, over expect.max_speed_ratio = {expect.max_speed_ratio:g}{self._blame_clock(arm.name)}"
        for words, worst in describe_demands(
            cell, self._select_beyond_limits(self.demands.certain), "is planned to need"
        ):
            yield f"{words}, over expect.max_demand_ratio = {expect.max_demand_ratio:g}{self._advice(worst)}"

    def doubts(self) -> Iterator[str]:
        """What a replayed motion asks beyond its limits, or would touch on a controller, but is not failed for."""
        expect, cell, (certain, momentary) = self.scenario.keys.expect, self.scenario.cell, self.demands
        failed = {(demand.arm, demand.kind) for demand in self._select_beyond_limits(certain)}
        slight = [one for one in certain if one.ratio > _NOTICEABLE and (one.arm, one.kind) not in failed]
        for words, _ in describe_demands(cell, slight, "is planned to need"):
            yield f"{words}. That passes only because expect.max_demand_ratio is {expect.max_demand_ratio:g}"
        brief = [one for one in self._select_beyond_limits(momentary) if (one.arm, one.kind) not in failed]
        for words, worst in describe_demands(cell, brief, "briefly needs"):
            advice = self._blame_clock(worst.arm)
            yield f"{words}. That passes, since it may be only the curve between two points that rings{advice}"
        for index, peak in enumerate(self._speeds):
            if self.is_replayed(index) and _NOTICEABLE < peak.ratio <= expect.max_speed_ratio:
                words = describe_speed(cell.arms[index].name, "is planned to reach", peak)
                yield f"{words}. That passes only because expect.max_speed_ratio is {expect.max_speed_ratio:g}"
        if contact := describe_straight_line_contact(cell, self.plan):
            yield contact

    def _select_beyond_limits(self, demands: Sequence[Demand]) -> list[Demand]:
        return [demand for demand in demands if demand.ratio > self.scenario.keys.expect.max_demand_ratio]

    def _advice(self, demand: Demand) -> str:
        trajectory = self._plan_of(demand.arm)
        if not isinstance(trajectory, TimedPoints):
            return ""
        if advice := self._blame_clock(demand.arm):
            return advice
        if has_waypoints(trajectory.times):
            if not (trajectory.is_spline or trajectory.has_speeds or trajectory.corners.size):
                return ". Along straight lines the speed jumps at each point: give the points velocities"
            return ". Its points are far apart: if the curve between them is not yours, give more"
        return "" if trajectory.has_speeds else ". If it is a noisy recording, see path.smooth"

    def _blame_clock(self, arm: str) -> str:
        """Return a sentence to append if jitter in the stamps explains the arm's demands, or else nothing."""
        trajectory = self._plan_of(arm)
        jitter = find_jitter(trajectory) if isinstance(trajectory, TimedPoints) else None
        return f". {jitter}" if jitter else ""

    def _plan_of(self, arm: str) -> Trajectory:
        return self.plan[[one.name for one in self.scenario.cell.arms].index(arm)]

    @functools.cached_property
    def _speeds(self) -> list[Peak]:
        dt, peaks = self.scenario.keys.sim.dt, []
        for arm, job, trajectory in zip(self.scenario.cell.arms, self.scenario.task.jobs, self.plan, strict=False):
            t = dt * np.arange(int(trajectory.duration / dt) + 2)
            q = trajectory.position(t)
            peaks.append(
                peak_speed(arm, t[:-1], q[:-1], np.diff(q, axis=0) / dt, frames=list_frame_spans(arm, job, self.steps))
            )
        return peaks


def describe_speed(arm: str, verb: str, peak: Peak) -> str:
    return (
        f"{peak.subject} of arm '{arm}' {verb} a speed of {peak.speed:.3g} {peak.unit} at t = {peak.time:.4g} s: "
        f"{peak.ratio:.3g} times its limit of {peak.limit:.4g}"
    )


def describe_demands(cell: Cell, demands: Sequence[Demand], verb: str) -> Iterator[tuple[str, Demand]]:
    """For each arm and kind, a sentence and the worst demand, which it is about."""
    for arm in cell.arms:
        for kind in dict.fromkeys(demand.kind for demand in demands if demand.arm == arm.name):
            own = (demand for demand in demands if (demand.arm, demand.kind) == (arm.name, kind))
            worst, *others = sorted(own, key=lambda demand: -demand.ratio)
            remarks = [f"'{other.joint}' {other.ratio:.3g} times" for other in others]
            remarks += ["by estimated masses"] * bool(kind == "torque" and arm.description.estimated)
            also = f" ({', '.join(remarks)})" if remarks else ""
            yield f"joint '{worst.joint}' of arm '{arm.name}' {verb} {worst}{also}", worst
