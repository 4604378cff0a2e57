"""One experiment: a scenario planned, perhaps simulated, and judged."""

import functools
import importlib
import math
import pickle
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from importlib.metadata import version
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.spatial.transform import Rotation

from experiments.formats.files import Summary, plain
from experiments.run.pickling import pickle_with_plugins
from experiments.run.plant_summary import summarise_plant
from experiments.scenario.loading import Scenario
from experiments.verdict.achieved import goal_tolerances, list_frame_spans, list_motor_speeds, peak_speed
from experiments.verdict.cut_recordings import select_recorded_steps, time_to_stop
from experiments.verdict.deviations import describe_deviation, describe_disagreement
from experiments.verdict.heat import describe_overheating, measure_effort
from experiments.verdict.idle_keys import describe_idle_keys
from experiments.verdict.judge import Judge, figures_out_of_bounds, unexpected_contacts
from experiments.verdict.lag import explain_by_lag
from experiments.verdict.plan_judge import PlanJudge
from experiments.verdict.program_judge import ProgramJudge
from experiments.verdict.shape_causes import explain_by_shapes
from experiments.verdict.tool_motion import measure_tool
from planners import Solution, StreamingController, TrackingController
from planners.checks.sizes import ANY_MOTION, INTERLOCKED_MOTION, TimeLimit
from planners.coordination.verification.lateness import compute_allowed_lateness
from planners.plan_record import Bounds, Plan, Wait, read_records
from planners.planning import plan_within
from planners.program import StepTime, find_steady_window
from sim import InputError, JointPath, RunLog, Simulation, SimulationError, Trajectory, simulate
from sim.arrays import Array
from sim.control import Controller, Fault
from sim.errors import Said, note, record_messages, warn
from sim.jit import compile_timer
from sim.mismatch import describe_unplayable_faults
from sim.motion.projection import project

if TYPE_CHECKING:
    import pandas

FORMAT = 1
_LATE = 0.02
"""Seconds."""
_LONGEST_JUDGED_PLAN = 1000.0
"""Seconds. Judging takes a sample every millisecond, which would far outweigh planning a long program."""


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """A scenario's plan, log and verdict. It can be pickled, and a notebook shows it as its report.

    Attributes:
        log: None if the scenario was only planned.
        error: why a simulation ended early.
        said: the warnings and notes so far.
        folder: where it was read from, if it was.
    """

    scenario: Scenario
    solution: Solution
    planning_seconds: float
    log: RunLog | None = None
    error: str | None = None
    said: Said | None = None
    folder: Path | None = None

    def __repr__(self) -> str:
        return f"<Run of {self.scenario.name} with {self.summary['planner']}: {self.outcome}>"

    def __reduce__(self) -> tuple[Callable[[bytes], "Run"], tuple[bytes]]:
        return _unpickle_run, (pickle_with_plugins(vars(self)),)

    def _repr_html_(self) -> str:
        return _import_exports().embed_report(self)

    def save(self, folder: str | Path, force: bool = False, report: bool = False) -> Path:
        """Write the folder that ``armduet run`` would.

        Args:
            folder: a new or empty one.
            force: whether to replace an earlier run there.
            report: whether to write ``report.html`` too.

        Returns:
            The folder.

        Raises:
            InputError: if the folder is taken, or this run was itself read from a folder.
        """
        return _import_exports().save_run(self, Path(folder), force, report)

    def to_frame(self) -> "pandas.DataFrame":
        """Make a table of the log.

        Returns:
            A row for each step, with the columns of ``log/clearance.csv``, and those of each ``log/ARM.csv`` as
            "ARM.s", "ARM.q_JOINT" and so on.

        Raises:
            InputError: if the run was only planned, or pandas is not installed.
        """
        return _import_exports().make_frame(self)

    def change(self, **changes: Any) -> "Run":
        """Return a run with other fields but the same plan, whose costly figures are then not worked out again."""
        other = replace(self, **changes)
        vars(other).update(plan=self.plan, _allowed_lateness=self._allowed_lateness)
        return other

    @functools.cached_property
    def plan(self) -> Plan | None:
        """What was planned, or None if the planner does not plan ahead."""
        return self.solution.to_plan()

    @property
    def paths(self) -> list[JointPath]:
        return self.solution.paths(self.scenario.task)

    @functools.cached_property
    def followed(self) -> Sequence[Trajectory] | None:
        """The plan as the arms were really asked to run it: held up by faults, or by interlocks."""
        plan, lags = self.solution.plan, self.scenario.keys.plant.late_start
        if plan is None or self.log is None:
            return plan
        dt, arms = self.scenario.keys.sim.dt, self.scenario.cell.arms
        laws = self.log.followed or [
            one.law.delayed(round(lags.get(arm.name, 0) / dt) * dt) for arm, one in zip(arms, plan, strict=True)
        ]
        return [Trajectory(one.path, law) for one, law in zip(plan, laws, strict=True)]

    @functools.cached_property
    def progress(self) -> list[Array]:
        """Each arm's measured s at every step."""
        assert self.log is not None
        plan, slices = self.followed, self.scenario.cell.slices
        return [
            project(path, self.log.q[:, slices[arm]], plan[arm].law.s_at(self.log.t) if plan else None)
            for arm, path in enumerate(self.paths)
        ]

    def tracking_error(self, arm: int) -> Array:
        """At every step, the largest joint error from the plan as it was `followed`, or else from the path."""
        assert self.log is not None
        plan = self.followed
        wanted = plan[arm].position(self.log.t) if plan else self.paths[arm](self.progress[arm])
        return np.abs(self.log.q[:, self.scenario.cell.slices[arm]] - wanted).max(axis=1)

    def payload_errors(self) -> tuple[Array, Array]:
        """At every step, how far the payload is from its plan: in metres and in radians."""
        assert self.log and self.log.payload and self.followed and self.scenario.task.payload_path
        planned = self.scenario.task.payload_path(self.followed[0].law.s_at(self.log.t))
        offsets = np.linalg.inv(planned) @ self.log.payload.poses
        return np.linalg.norm(offsets[:, :3, 3], axis=1), Rotation.from_matrix(offsets[:, :3, :3]).magnitude()

    @functools.cached_property
    def duration(self) -> float | None:
        """The plan's duration, unless the controller or the arms themselves took longer, or there is no plan.

        It is None for a run that ended before its controller was done.
        """
        planned = self.solution.duration
        if self.log is None:
            return planned
        if self.log.done_at is None or self.judge is None:
            return None
        done = max(self.log.done_at, self.judge.arrival() or 0.0)
        return planned if planned is not None and done <= planned + 1.001 * self.scenario.keys.sim.dt else done

    @functools.cached_property
    def judge(self) -> Judge | None:
        if self.log is None or not len(self.log.t):
            return None
        return Judge(self.scenario, self.plan, self.solution.program, self.log, self.steps_as_run)

    @functools.cached_property
    def _plan_judge(self) -> PlanJudge | None:
        """The motors cannot follow a plan that is too fast, so the log alone would not show one."""
        plan = self.solution.plan
        if not plan:
            return None
        is_long = (self.solution.duration or 0.0) > _LONGEST_JUDGED_PLAN
        if is_long and self.log is None and not any(job.trajectory for job in self.scenario.task.jobs):
            note(f"a plan of over {_LONGEST_JUDGED_PLAN:,.0f} s is checked against its limits only in a run")
            return None
        return PlanJudge(self.scenario, plan, self.steps)

    @functools.cached_property
    def _program_judge(self) -> ProgramJudge | None:
        if self.judge is None or self.log is None or self.solution.program is None or self.error:
            return None
        return ProgramJudge(self.judge, self.solution.program, [one.law for one in self.followed or ()])

    @property
    def steps(self) -> list[StepTime]:
        """When each step of a program is planned to begin and end."""
        return list(self.plan.steps) if self.plan else []

    @functools.cached_property
    def steps_as_run(self) -> list[StepTime]:
        """Likewise, as the plan was `followed`. A run that ended early has only the steps that it began."""
        program, plan = self.solution.program, self.followed
        steps = list(program.timetable([one.law for one in plan])) if program and plan else []
        if self.log is None or not self.error:
            return steps
        end = float(self.log.t.max(initial=0.0))
        return [step._replace(end=min(step.end, end)) for step in steps if step.start < end]

    @property
    def ran_late(self) -> bool:
        """Whether any step ended noticeably later than planned."""
        planned = {step[:3]: step.end for step in self.steps}
        return any(ran.end > planned.get(ran[:3], math.inf) + _LATE for ran in self.steps_as_run)

    @functools.cached_property
    def failures(self) -> list[str]:
        """Each expectation that was missed, in words. A run that ended early has its error instead."""
        if self.error:
            return [self.error]
        faults = self.judge.faults() if self.judge else []
        faults += self._program_judge.faults() if self._program_judge else ()
        faults += self._plan_judge.faults() if self._plan_judge else ()
        for arm in self.scenario.cell.arms:
            if rms := self._figures["arms"][arm.name].get("rms_torques"):
                faults += describe_overheating(arm, rms, self.scenario.keys.planner.name == "coordinate")
        faults += figures_out_of_bounds(self._figures, self.scenario.keys.expect)
        too_near = [index for index, words in enumerate(faults) if words.startswith(("contact at", "min_clearance is"))]
        if too_near and self.log:
            cause = explain_by_shapes(self.scenario, self.solution.program, self.log) or self._explain_by_lag()
            faults[too_near[0]] += f". {cause}" if cause else ""
        return faults

    def _explain_by_lag(self) -> str | None:
        """Only for a plan that goes by the clock."""
        if not (self.log and self.followed and self.judge and self.judge.follows_a_plan and self.plan):
            return None
        if self.plan.gates is not None:
            return None
        return explain_by_lag(self.scenario.cell, self.log, self.followed, self.progress)

    @functools.cached_property
    def doubts(self) -> list[str]:
        """What fell short or had no effect, in words, but does not fail this kind of run."""
        judges = [] if self.error else [self.judge, self._program_judge, self._plan_judge]
        doubts = [doubt for judge in judges if judge for doubt in judge.doubts()]
        doubts += map(describe_disagreement, (self.log.disagreements or () if self.log else ())[:1])
        if not self.error:
            doubts += self._deviations()
            doubts += describe_idle_keys(self.scenario, self.plan, self.solution.program, self.log)
        return doubts

    def _deviations(self) -> Iterator[str]:
        """Only for a run that passes, with no contact and no bound on its tracking error."""
        expect, cell, log = self.scenario.keys.expect, self.scenario.cell, self.log
        if log is None or self.followed is None or not (self.judge and self.judge.follows_a_plan):
            return
        if log.contacts or expect.max_tracking_error or self.failures:
            return
        for index, (arm, span) in enumerate(zip(cell.arms, cell.slices, strict=True)):
            steps = select_recorded_steps(self.scenario, log, index)
            planned = self.followed[index].position(log.t[steps])
            if words := describe_deviation(arm, log.t[steps], log.q[steps, span], planned, expect.max_goal_error):
                yield words

    @functools.cached_property
    def status(self) -> str:
        if self.error:
            return "error"
        if self.log is not None and unexpected_contacts(self.log, self.scenario.keys.expect):
            return "contact"
        return "missed" if self.failures else "deadlock" if self.log and self.log.report.get("deadlock") else "ok"

    @functools.cached_property
    def goal_reached(self) -> bool:
        """Whether the arms were measured to do their whole jobs. It is judged alike for every planner."""
        if self.judge is None or self.error:
            return False
        return not self.judge.undone and (self._program_judge is None or self._program_judge.is_done())

    @property
    def success(self) -> bool:
        """Whether the goal was reached, and the verdict passed."""
        return self.goal_reached and not self.failures

    @property
    def outcome(self) -> str:
        """The status, in words that do not let a job that was left undone pass for a success."""
        return describe_outcome(self.status, self.goal_reached or self.log is None)

    @functools.cached_property
    def summary(self) -> Summary:
        """The contents of ``summary.json``."""
        verdict = {"format": FORMAT, "status": self.status, "failures": self.failures}
        if self.log is not None:
            verdict |= {"goal_reached": self.goal_reached, "success": self.success}
        versions = {"armduet": _find_version("armduet"), "pybullet": _find_version("pybullet")}
        if self.log is not None and self.scenario.keys.sim.engine == "mujoco":
            versions["mujoco"] = _find_version("mujoco")
        entries = verdict | self._figures | verdict | {"versions": versions}  # ours come first, and have the last word
        return {str(key): plain(value) for key, value in entries.items()}

    def number(self, key: str) -> float | None:
        """A figure of the summary, unless it is missing or a plugin has put something else there."""
        value = self.summary.get(key)
        return value if isinstance(value, int | float) else None

    @functools.cached_property
    def known_waits(self) -> list[Wait] | None:
        """The waits that the controller measured, or else the planned ones. None if neither says who waits."""
        if self.log is not None and "waits" in self.log.report:
            waits: Sequence[Wait] | None = read_records(Wait, self.log.report["waits"])
        else:
            waits = self.plan.waits if self.plan else None
        names = {arm.name for arm in self.scenario.cell.arms}
        return None if waits is None else [wait for wait in waits if {wait.arm, wait.waits_for} <= names]

    @property
    def waits(self) -> list[Summary]:
        """`known_waits`, in the form that the summary has."""
        return [wait._asdict() for wait in self.known_waits or ()]

    @property
    def time_lost(self) -> dict[tuple[str, str], float]:
        """The seconds that each arm waited for each other one, in all."""
        lost: dict[tuple[str, str], float] = defaultdict(float)
        for wait in self.known_waits or ():
            lost[wait.arm, wait.waits_for] += wait.seconds
        return lost

    @property
    def yardsticks(self) -> dict[str, float]:
        """Seconds to compare the duration with, by what each is in words."""
        bounds = self.plan.bounds if self.plan else Bounds()
        scope = " for any assignment" if bounds.for_any_assignment else " for the paths found" * bounds.for_found_paths
        times = {
            f"lower bound{scope}": bounds.lower_bound,
            "bound for any path": bounds.any_path_bound,
            "one arm at a time": bounds.sequential_duration,
        }
        return {words: seconds for words, seconds in times.items() if seconds is not None}

    @property
    def cycle_yardsticks(self) -> dict[str, float]:
        """Likewise for the cycle time of a program that repeats."""
        bounds = self.plan.bounds if self.plan and self.scenario.task.cycles > 1 else Bounds()
        times = {"lower bound": bounds.cycle_time_bound, "one arm at a time": bounds.sequential_cycle_time}
        return {words: seconds for words, seconds in times.items() if seconds is not None}

    @functools.cached_property
    def _figures(self) -> Summary:
        """A plugin's figures come last, and never replace one of ours."""
        figures: Summary = {
            "scenario": self.scenario.name,
            "planner": self.scenario.keys.planner.name,
            "planned_duration": self.solution.duration,
            "planning_seconds": self.planning_seconds,
        }
        if self.log is not None:
            figures |= {
                "duration": self.duration,
                "simulated_duration": float(self.log.t.max(initial=0.0)),
                "min_clearance": self.log.min_clearance if math.isfinite(self.log.min_clearance) else None,
                "contacts": len(self.log.contacts),
                "contact_events": [asdict(contact) for contact in self.log.contacts],
                "nearest": self.log.nearest and asdict(self.log.nearest),
                "self_contacts": sum(contact.within_one_arm for contact in self.log.contacts),
                "hard_stops": [asdict(stop) for stop in self.log.hard_stops],
                "step_seconds": _spread(self.log.compute_seconds),
                "plant": summarise_plant(self.scenario),
            }
            figures["disturbed"] = bool(self.log.pushes)
            figures["pushes"] = [
                {"link": push.link, "start": push.start, "end": push.end, "peak_force": push.peak_force}
                for push in self.log.pushes
            ]
            if self.log.touches:
                figures["touches"] = [asdict(touch) for touch in self.log.touches]
            if self.log.disagreements is not None:
                figures["contact_disagreements"] = [asdict(one) for one in self.log.disagreements]
        if self.log and self.log.payload and self.solution.plan:
            metres, radians = self.payload_errors()
            force, moment = np.linalg.norm(self.log.payload.internal.reshape(-1, 2, 3), axis=2).max(axis=0).tolist()
            errors = {"max_tracking_error": float(metres.max()), "max_rotation_error": float(radians.max())}
            figures["payload"] = errors | {"peak_internal_force": force, "peak_internal_moment": moment}
        if self._program_judge:
            figures |= self._program_judge.figures()
        if self._plan_judge and self._plan_judge.demands.certain:
            figures["demands"] = [demand._asdict() for demand in self._plan_judge.demands.certain]
        estimates = {arm.name: arm.description.estimated for arm in self.scenario.cell.arms}
        if any(estimates.values()):
            figures["estimated"] = {
                arm: {"masses_of": one.links, "total_mass": one.mass, "total_mass_given": one.given}
                for arm, one in estimates.items()
                if one
            }
        figures["arms"] = {arm.name: self._arm_summary(index) for index, arm in enumerate(self.scenario.cell.arms)}
        return figures | {**self.solution.figures, **(self.log.report if self.log else {}), **figures}

    @functools.cached_property
    def _allowed_lateness(self) -> Array | None:
        """For arms that go by the clock, and could meet."""
        cell, solution = self.scenario.cell, self.solution
        if solution.plan is None or solution.interlocks is not None or cell.payload or len(cell.arms) < 2:
            return None
        if solution.program:  # the proof knows nothing of parts
            return None
        return compute_allowed_lateness(cell, solution.plan, self.scenario.options.clearance)

    def _find_steady_window(self, arm: int) -> tuple[float, float]:
        """The later cycles of a program that repeats. Otherwise the whole motion, without the settling after it."""
        assert self.log is not None
        program, end = self.solution.program, self.duration
        if end is None:
            return 0.0, float(self.log.t[-1])
        return (
            find_steady_window(self.followed[arm].law, program.cycles, end) if program and self.followed else (0, end)
        )

    def _arm_summary(self, index: int) -> Summary:
        arm, span = self.scenario.cell.arms[index], self.scenario.cell.slices[index]
        figures: Summary = {}
        if self.followed is not None:
            law = self.followed[index].law
            figures |= {"start_time": float(law.t[law.s <= 0][-1]), "finish_time": float(law.t[law.s >= law.s[-1]][0])}
        if self.solution.program and self.plan and self.plan.idle_shares:
            figures["idle_share"] = self.plan.idle_shares[arm.name]
        if self.solution.assignment and self.plan and self.plan.idle_shares:
            figures["targets"] = [visit.target for visit in self.solution.assignment.visits.get(arm.name, ())]
            figures["load"] = (1 - self.plan.idle_shares[arm.name]) * (self.plan.cycle_time or 0.0)
        if self._allowed_lateness is not None:
            figures["max_late_start"] = float(self._allowed_lateness[index])
        if self.log is not None and self.judge is not None:
            steps = select_recorded_steps(self.scenario, self.log, index)
            t, q, v, tau = (
                self.log.t[steps],
                self.log.q[steps, span],
                self.log.v[steps, span],
                self.log.tau[steps, span],
            )
            motor_v = list_motor_speeds(self.log)[steps, span]
            frames = list_frame_spans(arm, self.scenario.task.jobs[index], self.steps_as_run)
            ratio = arm.limits.torque_ratio(tau, motor_v)
            figures |= {
                "peak_torque_ratio": float(ratio.max()) if np.isfinite(arm.limits.torque).any() else None,
                "max_tracking_error": float(self.tracking_error(index)[steps].max()),
                "achieved_finish_time": self.judge.arrivals[index],
                "goal_error": float(self.judge.offsets(index, 1.0, self.log.q[-1]).max()),
                "peak_speed_ratio": peak_speed(arm, t, q, v, motor_v, frames).ratio,
                "peak_torques": dict(zip(arm.joints, np.abs(tau).max(axis=0), strict=True)),
            }
            figures |= measure_effort(arm, t, motor_v, tau, self._find_steady_window(index))._asdict()
            if self.followed is not None:
                has_arrived = bool((self.judge.offsets(index, 1.0, self.log.q[-1]) <= goal_tolerances(arm)).all())
                figures |= measure_tool(
                    arm, self.log.t, self.log.q[:, span], self.followed[index], steps, has_arrived
                )._asdict()
        return figures


@functools.cache
def _find_version(package: str) -> str:
    return version(package)


def describe_outcome(status: str, goal_reached: bool) -> str:
    return "goal not reached" if status == "ok" and not goal_reached else status


def _import_exports() -> ModuleType:
    """Saving a run takes the plots and the report, which are built on `Run`. So their import has to wait until now."""
    return importlib.import_module("experiments.exports")


def _unpickle_run(fields: bytes) -> Run:
    run = object.__new__(Run)
    vars(run).update(pickle.loads(fields))
    return run


def _spread(seconds: Array) -> dict[str, float]:
    return (
        dict(zip(("median", "p99", "max"), np.percentile(seconds, [50, 99, 100]), strict=True)) if len(seconds) else {}
    )


def plan_scenario(scenario: Scenario, limit: TimeLimit = ANY_MOTION) -> Run:
    """`run_scenario`, without the simulation. A motion that is longer than the ``limit`` is refused early."""
    with compile_timer() as compiling, record_messages(scenario.said) as said:
        began = time.perf_counter()
        solution = plan_within(scenario.cell, scenario.task, scenario.planner, dict(scenario.options), limit)
        seconds = time.perf_counter() - began
    return Run(scenario, solution, seconds - compiling.seconds, said=said)


def run_scenario(scenario: Scenario) -> Run:
    """Plans a scenario, drives it in the engine, and judges it. It writes nothing.

    Args:
        scenario: from `load_scenario`.

    Returns:
        The run, with its ``status``, ``failures``, ``summary``, ``solution`` and ``log``. A contact, a missed goal or a
        simulation that ended early is a status, and raises nothing.

    Raises:
        InputError: if the task or a plugin is at fault.
        InfeasibleError: if the planner finds no motion.
    """
    return simulate_plan(plan_scenario(scenario, limit_run(scenario)))


def simulate_plan(run: Run, before_step: Callable[[Simulation], bool] | None = None) -> Run:
    """Drive a planned run in the engine. ``before_step`` is as for `simulate`."""
    with record_messages(run.said) as said:
        run = _drive(run.change(said=said), before_step)
        for doubt in () if run.error else run.doubts:
            warn(doubt)
    return run


def _drive(run: Run, before_step: Callable[[Simulation], bool] | None) -> Run:
    scenario, keys = run.scenario, run.scenario.keys.sim
    mismatch = scenario.mismatch
    faults = mismatch.faults(scenario.cell)
    slowest = (run.solution.duration or 0) / min(fault.speed_override for fault in faults)
    held_up = sum(fault.late_start + sum(fault.stall or ()) for fault in faults)
    limit_run(scenario).require(_bound_run_time(run, faults), "with sim.settle and any faults, the run")
    max_time = keys.max_time or 60 + held_up + max(len(faults), 2) * slowest
    controller, start = _choose_controller_for_faults(run, faults), run.solution.start
    try:
        log = simulate(
            scenario.cell,
            controller,
            start,
            dt=keys.dt,
            settle=keys.settle + time_to_stop(scenario),
            max_time=max_time,
            mismatch=mismatch,
            clearance=scenario.options.clearance,
            engine=keys.engine,
            max_settle=keys.max_settle if run.solution.plan and keys.settle else 0.0,
            before_step=before_step,
        )
    except SimulationError as error:
        return run.change(log=error.log, error=str(error))
    return run.change(log=log)


def limit_run(scenario: Scenario) -> TimeLimit:
    limits = [TimeLimit.for_rows(scenario.keys.sim.dt, "sim.dt")]
    if any(np.isfinite([arm.limits.acceleration, arm.limits.jerk]).any() for arm in scenario.cell.arms):
        limits.append(TimeLimit.for_fine_steps("a run with acceleration or jerk limits"))
    if getattr(scenario.options, "execution", None) == "interlocked":
        limits.append(INTERLOCKED_MOTION)
    return min(limits)


def _bound_run_time(run: Run, faults: Sequence[Fault]) -> float:
    """Seconds that a run will take at least. A stall that begins after an arm's end adds nothing."""
    durations = [one.duration for one in run.solution.plan] if run.solution.plan else [0.0] * len(faults)
    ends = []
    for duration, fault in zip(durations, faults, strict=True):
        end = fault.late_start + duration / fault.speed_override
        ends.append(max(end, sum(fault.stall)) if fault.stall and fault.stall.at < end else end)
    return max(ends) + run.scenario.keys.sim.settle


def _choose_controller_for_faults(run: Run, faults: Sequence[Fault]) -> Controller:
    """Return the solution's controller. Only our own streaming one is ever replaced, by tracking of its plan."""
    controller, plan = run.solution.controller, run.solution.plan
    if plan is None or not any(fault.needs_a_path for fault in faults):
        return controller
    if type(controller) is not StreamingController:
        if type(controller).with_faults is Controller.with_faults:  # after a stop, it would rush to catch its plan up
            raise InputError(describe_unplayable_faults(controller, "plant.stall and plant.speed_override brake"))
        return controller
    warn(f"{type(controller).__name__} cannot brake along its plan, so plain tracking of that plan stands in for it")
    return TrackingController(run.scenario.cell, plan)
