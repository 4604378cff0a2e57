"""Judges a run: did the arms do their jobs, within their speeds, and touch nothing? Each fault is a sentence."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from experiments.formats.files import Summary
from experiments.scenario.keys import ExpectKeys
from experiments.scenario.loading import Scenario
from experiments.verdict.achieved import (
    GOAL_METRES,
    GOAL_RADIANS,
    goal_tolerances,
    list_frame_spans,
    list_motor_speeds,
    offsets_from_job,
    peak_speed,
    worst_miss,
)
from experiments.verdict.cut_recordings import select_recorded_steps
from experiments.verdict.demands import compute_measured_demands
from experiments.verdict.metrics import metrics
from experiments.verdict.plan_judge import ROUNDING, describe_demands, describe_speed
from experiments.verdict.turning_points import find_shortfalls
from planners import Plan
from planners.checks.clearance import advise_on_self_contact
from planners.checks.own_links import describe_near_fixed_links, describe_unwatched_links
from planners.program import Program, StepTime
from sim import JointPath, RunLog
from sim.arrays import Array
from sim.contact.events import join_steps
from sim.log import Contact
from sim.motion.path import subdivide

_PATH_SAMPLES, _SAMPLES_IN_A_PIECE = 512, 4
_FAILING_SHORTFALL = 0.5
"""Of a joint's way out and back. An arm that only lags behind a quick reversal falls less short."""
_GOAL_ADVICE = "To fail such a run, set expect.max_goal_error"
_CEILINGS = {
    "duration": "max_duration",
    "cycle_time": "max_cycle_time",
    "peak_torque_ratio": "max_torque_ratio",
    "max_tracking_error": "max_tracking_error",
}


def unexpected_contacts(log: RunLog, expect: ExpectKeys) -> list[Contact]:
    if expect.contact:
        return []
    return [contact for contact in log.contacts if not (expect.self_contact and contact.within_one_arm)]


def figures_out_of_bounds(figures: Summary, expect: ExpectKeys) -> Iterator[str]:
    """A run that was only planned has just its duration."""
    for arm, own in figures["arms"].items():
        if expect.max_torque_ratio is not None and own.get("peak_torque_ratio", 0) is None:
            yield f"arm '{arm}' has no torque limit, so expect.max_torque_ratio cannot be checked. See limits.torque"
    if expect.max_cycle_time is not None and "idle_share" not in figures:
        yield "there is no plan of steps, so expect.max_cycle_time cannot be checked. See expect.max_duration"
    for name, value in metrics({"duration": figures["planned_duration"], **figures}).items():
        key = _CEILINGS.get(name.rpartition(".")[2], "")
        if (ceiling := getattr(expect, key, None)) is not None and value > ceiling + ROUNDING:
            yield f"{name} is {value:.5g}, over expect.{key} = {ceiling:g}"
        if name == "min_clearance" and expect.min_clearance is not None and value < expect.min_clearance - ROUNDING:
            yield f"{name} is {value:.5g}, under expect.{name} = {expect.min_clearance:g}"


@dataclass(frozen=True, eq=False)
class Judge:
    """The faults in the ``log`` of a run, which has at least one step. A ``program`` may be run with no ``plan``."""

    scenario: Scenario
    plan: Plan | None
    program: Program | None
    log: RunLog
    steps_as_run: Sequence[StepTime] = ()

    def faults(self) -> list[str]:
        """What fails the run, in words."""
        faults = [*self._contacts(), *self._deadlock(), *self._hard_stops(), *self._speeds(), *self._accelerations()]
        is_excused = self.log.report.get("deadlock") or self.first_crash < np.inf
        if self._expect.max_goal_error is not None or (self.is_held_to_the_job and not is_excused):
            faults += self.undone
        return faults

    def doubts(self) -> list[str]:
        """What fell short, in words, but does not fail the run."""
        undone = [] if self.is_held_to_the_job else self.undone
        doubts = [*map(advise_goal_error, undone), *self._check_own_links()]
        if self.follows_a_plan and self.first_crash == np.inf and not self.faults():
            advice = "That passes, since it went over half of the way. See expect.max_tracking_error"
            doubts += [f"{words}. {advice}" for words in self._list_missed_turning_points(share=0.0)]
        return doubts

    @functools.cached_property
    def undone(self) -> list[str]:
        """What the arms left undone of their jobs, in words, whether or not this run is held to them."""
        return [*self._list_unfinished_jobs(), *self._list_missed_turning_points(_FAILING_SHORTFALL)]

    @property
    def follows_a_plan(self) -> bool:
        """A filter that stepped in has left its plan on purpose."""
        return self.plan is not None and not self.log.report.get("corrected_steps")

    @property
    def is_held_to_the_job(self) -> bool:
        """A controller with no plan may not have meant to do the job, so missing it is no fault unless asked."""
        return self.plan is not None or self._expect.max_goal_error is not None

    def offsets(self, arm: int, s: float, q: Array) -> Array:
        """How far rows of the cell's joint positions have one arm from its start (``s`` = 0) or its goal (1)."""
        cell, job = self.scenario.cell, self.scenario.task.jobs[arm]
        return offsets_from_job(cell.arms[arm], job, self._planned_path(arm), s, q[..., cell.slices[arm]])

    def arrival(self) -> float | None:
        """When the last joint came near its goal for good, or None if one never did."""
        times = [time for time in self.arrivals if time is not None]
        return max(times) if len(times) == len(self.arrivals) else None

    @functools.cached_property
    def arrivals(self) -> list[float | None]:
        """The same for each arm."""
        times = []
        for index, arm in enumerate(self.scenario.cell.arms):
            away = np.any(self.offsets(index, 1.0, self.log.q) > goal_tolerances(arm), axis=1)
            times.append(None if away[-1] else float(self.log.t[np.flatnonzero(away).max(initial=-1) + 1]))
        return times

    @property
    def _expect(self) -> ExpectKeys:
        return self.scenario.keys.expect

    @property
    def first_crash(self) -> float:
        """An expected contact throws the arms off their plans, so what follows it is not judged."""
        crashes: Sequence[Contact] = self.log.contacts if self._expect.contact else ()
        return min((contact.start for contact in crashes if not contact.within_one_arm), default=np.inf)

    def _planned_path(self, arm: int) -> JointPath | None:
        """The plan's; or for steps that a controller runs with no plan, the program's."""
        if self.plan is not None:
            return self.plan.trajectories[arm].path
        return self.program.paths[arm] if self.program else None

    def _contacts(self) -> Iterator[str]:
        unexpected = unexpected_contacts(self.log, self._expect)
        for own in dict.fromkeys(contact.within_one_arm for contact in unexpected):
            first = next(contact for contact in unexpected if contact.within_one_arm == own)
            advice = f": the arm touches itself. {advise_on_self_contact(first.link_a, first.link_b)}" if own else ""
            advice += ", which are parts of two cycles" * (first.link_a == first.link_b)
            yield f"contact at t = {first.start:.4g} s between {first.link_a} and {first.link_b}{advice}"
        if self._expect.contact and not self.log.contacts:
            yield "a contact was expected, but there was none"
        if self._expect.self_contact and not any(contact.within_one_arm for contact in self.log.contacts):
            yield "a self-contact was expected, but there was none"

    def _deadlock(self) -> Iterator[str]:
        if self._expect.deadlock not in (None, bool(self.log.report.get("deadlock"))):
            yield "the expected deadlock did not occur" if self._expect.deadlock else "the arms ended in a deadlock"

    def _hard_stops(self) -> Iterator[str]:
        if self._expect.hard_stop:
            if not self.log.hard_stops:
                yield "a hard stop was expected, but none was hit"
            return
        for stop in self.log.hard_stops:
            if stop.time < self.first_crash:
                joint = f"joint '{stop.joint}' of arm '{stop.arm}'"
                yield f"{joint} hit its hard stop, {stop.position:.5g}, at t = {stop.time:.4g} s"

    def _speeds(self) -> Iterator[str]:
        cell, log, most = self.scenario.cell, self.log, self._expect.max_speed_ratio
        motor_v = list_motor_speeds(log)
        judged = slice(max(int(np.searchsorted(log.t, self.first_crash, side="right")), 1))
        for index, (arm, span) in enumerate(zip(cell.arms, cell.slices, strict=True)):
            recorded = select_recorded_steps(self.scenario, log, index)[judged, None]
            link_speeds, motor_speeds = (v[judged, span] * recorded for v in (log.v, motor_v))
            frames = list_frame_spans(arm, self.scenario.task.jobs[index], self.steps_as_run)
            peak = peak_speed(arm, log.t[judged], log.q[judged, span], link_speeds, motor_speeds, frames)
            if peak.ratio > most + ROUNDING:
                is_flexible = any(span.start <= column < span.stop for column in log.motor_q)
                advice = ". A flexible drive rings after each jump in torque, which limits.jerk prevents" * is_flexible
                yield f"{describe_speed(arm.name, 'reached', peak)}, over expect.max_speed_ratio = {most:g}{advice}"

    def _accelerations(self) -> Iterator[str]:
        """A replay's are judged from its file."""
        cell, most = self.scenario.cell, self._expect.max_demand_ratio
        before = self.log.t <= min((contact.start for contact in self.log.contacts), default=np.inf)
        for arm, span, job in zip(cell.arms, cell.slices, self.scenario.task.jobs, strict=True):
            measured = (
                [] if job.trajectory else compute_measured_demands(arm, self.log.t[before], self.log.q[before, span])
            )
            for words, _ in describe_demands(cell, [one for one in measured if one.ratio > most], "reached"):
                yield f"{words}, over expect.max_demand_ratio = {most:g}"

    def _list_unfinished_jobs(self) -> Iterator[str]:
        given = self._expect.max_goal_error
        for step, s, verb, place in ((0, 0.0, "began", "start"), (-1, 1.0, "ended", "goal")):
            when = f"from its {place} at t = {self.log.t[step]:.4g} s"
            for index, arm in enumerate(self.scenario.cell.arms):
                if miss := worst_miss(arm, self.offsets(index, s, self.log.q[step]), goal_tolerances(arm, given)):
                    yield (
                        f"joint '{miss.joint}' of arm '{arm.name}' {verb} {miss.error:.3g} {miss.unit} {when}, "
                        f"over expect.max_goal_error = {miss.allowed:g}"
                    )
            if self.log.payload and (curve := self.scenario.task.payload_path):
                offset = np.linalg.solve(curve(np.array([s]))[0], self.log.payload.poses[step])
                metres, radians = np.linalg.norm(offset[:3, 3]), Rotation.from_matrix(offset[:3, :3]).magnitude()
                if metres > (given or GOAL_METRES) or radians > (given or GOAL_RADIANS):
                    yield f"the payload {verb} {metres:.3g} m and {radians:.3g} rad {when}: see expect.max_goal_error"

    def _list_missed_turning_points(self, share: float) -> Iterator[str]:
        """For each arm, the joint that fell furthest short of a turning point, if by over that ``share`` of its way."""
        cell = self.scenario.cell
        for index, (arm, job) in enumerate(zip(cell.arms, self.scenario.task.jobs, strict=True)):
            planned = self._planned_path(index)
            path = planned if self.program or job.path is None else job.path
            if path is None:
                continue
            # A planner that draws its own curve owes only the waypoints, and not the swings of ours between them.
            s = _sample_densely(path) if planned is path else np.asarray(path.waypoints)
            tolerances = goal_tolerances(arm, self._expect.max_goal_error)
            found = find_shortfalls(s, path(s), self.log.q[:, cell.slices[index]], tolerances, share)
            if worst := max(found, key=lambda one: one.error / tolerances[one.joint], default=None):
                unit = "m" if arm.prismatic[worst.joint] else "rad"
                yield (
                    f"joint '{arm.joints[worst.joint]}' of arm '{arm.name}' skipped part of its path: up to the end "
                    f"at t = {self.log.t[-1]:.4g} s, it stayed {worst.error:.3g} {unit} short of where the path turns "
                    f"back, {path.place(worst.s)}"
                )

    def _check_own_links(self) -> Iterator[str]:
        """`plan` has said this of a planned path, at the planner's clearance."""
        cell, clearance = self.scenario.cell, self.scenario.options.clearance
        expected = self._expect.min_clearance or 0.0
        if self.follows_a_plan and expected <= clearance:
            return
        for index, span in enumerate(cell.slices):
            path = join_steps(self.log.q[:, span], self.scenario.keys.sim.dt)
            if not self.follows_a_plan:
                yield from describe_unwatched_links(cell, index, path)
            yield from describe_near_fixed_links(cell, index, path, max(clearance, expected))


def advise_goal_error(words: str) -> str:
    return f"{words}. {_GOAL_ADVICE}"


def tells_of_a_missed_goal(doubts: str) -> bool:
    """Release 0.2 did not record whether the goal was reached, but its warnings say so."""
    return _GOAL_ADVICE in doubts


def _sample_densely(path: JointPath) -> Array:
    """Values of s: the knots, and enough between them to show each turning point."""
    counts = np.maximum(np.ceil(np.diff(path.knots) * _PATH_SAMPLES), _SAMPLES_IN_A_PIECE)
    return subdivide(path.knots, counts.astype(int))
