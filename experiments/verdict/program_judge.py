"""Judges a program of steps as it ran: was each done, in order and in full, and did each part arrive?"""

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from experiments.formats.files import Summary
from experiments.verdict.achieved import goal_tolerances, worst_miss
from experiments.verdict.judge import Judge, advise_goal_error
from experiments.verdict.measured_steps import measure_steps
from experiments.verdict.process import ProcessJudge
from planners.program import PartTransfer, Program, StepId
from planners.steps import is_implied
from planners.timing.legs import ProgramTiming
from sim import TimeLaw
from sim.arrays import Array, runs
from sim.geometry.poses import apply

PART_METRES = 0.002
"""How far any point of a part may be from its place, unless the scenario says."""
_HELD_UP = 1.005
"""Times the plan's period. Less is only the difference between one run's steps and another's."""
_SLACK_STEPS = 1.001
"""Of the engine, by which two times that it goes by may differ."""


class _Arrival(NamedTuple):
    """How one ``carry`` of a ``cycle`` ended: at a ``time``, with an ``error`` in metres; or it never began."""

    carry: PartTransfer
    cycle: int
    time: float | None
    error: float | None


@dataclass(frozen=True, eq=False)
class ProgramJudge:
    """``laws`` are what the arms were really asked to follow. A controller with no plan has none."""

    judge: Judge
    program: Program
    laws: Sequence[TimeLaw]

    def faults(self) -> list[str]:
        """The first of each kind, since the later ones mostly follow from it."""
        if self.judge.first_crash < np.inf:
            return []
        kinds = [self._check_part_positions()]
        if self.laws:
            kinds += [self._check_step_order(), self._check_dwells(), self._check_step_ends(), self._check_cycle_time()]
            kinds += [self._process.list_interruptions(), self._process.list_speed_faults()] if self._process else []
        elif self.judge.is_held_to_the_job:
            kinds += [self._list_unseen_steps()]
        return [fault for kind in kinds for fault in itertools.islice(kind, 1)]

    def doubts(self) -> list[str]:
        """What would be a fault, if the run were held to its job."""
        if self.judge.is_held_to_the_job or self.judge.first_crash < np.inf:
            return []
        return [advise_goal_error(words) for words in itertools.islice(self._list_unseen_steps(), 1)]

    def is_done(self) -> bool:
        """Whether every step was made and every part got to its place, whether or not this run is held to that."""
        steps = self._check_step_ends() if self.laws else self._list_unseen_steps()
        return not any(itertools.chain(self._check_part_positions(), steps))

    def figures(self) -> Summary:
        figures: Summary = {}
        if self.laws:
            figures["cycle_time_as_run"] = self.program.compute_cycle_time(self.laws)
        if self.laws and self.program.written_cycles > 1:
            figures["slowest_cycle_time_as_run"] = float(self.program.measure_cycles(self.laws).max())
        if self._process and self._process.held_speeds:
            figures["set_speeds"] = [held._asdict() for held in self._process.held_speeds]
        parts: Summary = {}
        for name in dict.fromkeys(carry.part.name for carry in self.program.carries):
            arrivals = [arrival for arrival in self._arrivals if arrival.carry.part.name == name]
            errors = [one.error for one in arrivals if one.error is not None]
            parts[name] = {
                "places": sum(one.error is not None and self._is_a_place(one.carry) for one in arrivals),
                "missed": len(arrivals) - len(errors),
                "max_error": max(errors, default=None),
            }
        return figures | {"parts": parts}

    def _is_a_place(self, carry: PartTransfer) -> bool:
        """The end of a ride on a link is none."""
        place = carry.release or carry.place
        return place is not None and not is_implied(self.program.routines[place.arm].steps[place.step])

    @functools.cached_property
    def _process(self) -> ProcessJudge | None:
        trajectories = self.judge.plan.trajectories if self.judge.plan else ()
        timings = [one for one in trajectories if isinstance(one, ProgramTiming)]
        return ProcessJudge(self.judge.scenario, self.judge.log, timings, self.laws) if timings else None

    @functools.cached_property
    def _times(self) -> list[tuple[Array, Array]]:
        return [self.program.times(arm, law) for arm, law in enumerate(self.laws)]

    @property
    def _slack(self) -> float:
        return _SLACK_STEPS * self.judge.scenario.keys.sim.dt

    def _words(self, step: StepId, cycle: int) -> str:
        return self.program.words(step) + f" in cycle {cycle + 1}" * (self.program.cycles > 1)

    @functools.cached_property
    def _arrivals(self) -> list[_Arrival]:
        """From the engine's log alone: an arm's nth carry of a part ends as it lets go of it for the nth time."""
        log, arrivals = self.judge.log, []
        copies = {(part.name, part.cycle): part for part in log.parts}
        for carry, cycle in itertools.product(self.program.carries, range(self.program.cycles)):
            part, arm = copies.get((carry.part.name, cycle + carry.cycle)), carry.pick.arm
            holds = runs(part.holders == arm) if part else []
            turn = _turn_of_arm(self.program, carry)
            if part is None or turn >= len(holds):
                arrivals.append(_Arrival(carry, cycle, None, None))
                continue
            row = min(holds[turn].stop, len(part.poses) - 1)
            wanted = carry.destination
            if wanted is None:
                wanted = (
                    self.judge.scenario.cell.arms[arm].link_pose(self.program.paths[arm](1.0)) @ carry.tool_from_part
                )
            points = np.vstack([hull.points for hull in carry.part.hulls])
            error = np.linalg.norm(apply(part.poses[row], points) - apply(wanted, points), axis=1).max()
            arrivals.append(_Arrival(carry, cycle, float(log.t[part.first_step + row]), float(error)))
        return arrivals

    def _check_part_positions(self) -> Iterator[str]:
        allowed = self.judge.scenario.keys.expect.max_part_error or PART_METRES
        for carry, cycle, time, error in sorted(
            self._arrivals, key=lambda one: (one.cycle + one.carry.cycle, one.carry.turn)
        ):
            if error is None:
                step = self._words(carry.grip or carry.pick, cycle)
                yield f"part '{carry.part.name}' never arrived: {step} did not pick it"
            elif error > allowed:
                yield (
                    f"part '{carry.part.name}' was {1000 * error:.3g} mm from its place at t = {time:.4g} s, after "
                    f"{self._words(carry.place or carry.pick, cycle)}, over expect.max_part_error = {allowed:g}"
                )

    def _check_cycle_time(self) -> Iterator[str]:
        """The plan's own cycle time is judged with the other figures."""
        most, plan = self.judge.scenario.keys.expect.max_cycle_time, self.judge.plan
        planned_laws = [trajectory.law for trajectory in plan.trajectories] if plan else []
        planned, as_run = map(self.program.compute_cycle_time, (planned_laws, self.laws))
        if most is not None and as_run > max(most, planned * _HELD_UP):
            yield f"cycle_time_as_run is {as_run:.5g}, over expect.max_cycle_time = {most:g}"

    def _check_step_order(self) -> Iterator[str]:
        for cycle, (before, after, _) in itertools.product(range(self.program.cycles), self.program.precedences):
            ended, began = self._times[before.arm][1][cycle, before.step], self._times[after.arm][0][cycle, after.step]
            if began < ended - self._slack:
                yield (
                    f"{self._words(after, cycle)} began at t = {began:.4g} s, before {self.program.words(before)} "
                    f"had ended at {ended:.4g} s"
                )

    def _check_dwells(self) -> Iterator[str]:
        for arm, (routine, (starts, ends)) in enumerate(zip(self.program.routines, self._times, strict=True)):
            for cycle, index in np.ndindex(self.program.cycles, len(routine.steps)):
                seconds, dwell = ends[cycle, index] - starts[cycle, index], routine.steps[index].dwell or 0.0
                if seconds < dwell - self._slack:
                    words = self._words(StepId(arm, index), cycle)
                    yield f"{words} stood for {seconds:.4g} s, not its dwell of {dwell:g} s"

    def _check_step_ends(self) -> Iterator[str]:
        """An arm must really be where a step ends, when that is taken to have ended."""
        scenario, log = self.judge.scenario, self.judge.log
        for index, (arm, span) in enumerate(zip(scenario.cell.arms, scenario.cell.slices, strict=True)):
            routine, (_, ends) = self.program.routines[index], self._times[index]
            tolerances = goal_tolerances(arm, scenario.keys.expect.max_goal_error)
            for cycle, step in np.ndindex(self.program.cycles, len(routine.steps)):
                row = min(round(ends[cycle, step] / scenario.keys.sim.dt), len(log.t) - 1)
                wanted = routine.path(routine.edges[step + 1]) + cycle * routine.whole_turns
                if miss := worst_miss(arm, np.abs(log.q[row, span] - wanted), tolerances):
                    yield (
                        f"joint '{miss.joint}' was {miss.error:.3g} {miss.unit} from where "
                        f"{self._words(StepId(index, step), cycle)} ends, at t = {log.t[row]:.4g} s, over "
                        f"expect.max_goal_error = {miss.allowed:g}"
                    )

    def _list_unseen_steps(self) -> Iterator[str]:
        """With no laws to say when each step ran, only what the log proves is a fault."""
        scenario, log, cycles = self.judge.scenario, self.judge.log, self.program.cycles
        measured, are_all_done = [], True
        for index, (arm, span) in enumerate(zip(scenario.cell.arms, scenario.cell.slices, strict=True)):
            routine = self.program.routines[index]
            tolerances = goal_tolerances(arm, scenario.keys.expect.max_goal_error)
            measured.append(measure_steps(routine, cycles, log.q[:, span], scenario.keys.sim.dt, tolerances))
            if (done := len(measured[-1].earliest_ends)) < cycles * len(routine.steps):
                cycle, step = divmod(done, len(routine.steps))
                dwell = routine.steps[step].dwell
                lack = f"did not stand there for its dwell of {dwell:g} s" if dwell else "never came to where it ends"
                yield f"{self._words(StepId(index, step), cycle)} was not done: the arm {lack}"
            are_all_done &= len(measured[-1].latest_starts) == cycles * len(routine.steps)
        if not are_all_done:
            return
        counts = [len(routine.steps) for routine in self.program.routines]
        for cycle, (before, after, _) in itertools.product(range(cycles), self.program.precedences):
            ended = log.t[measured[before.arm].earliest_ends[cycle * counts[before.arm] + before.step]]
            began = log.t[measured[after.arm].latest_starts[cycle * counts[after.arm] + after.step]]
            if began < ended - self._slack:
                yield (
                    f"{self._words(after, cycle)} had begun by t = {began:.4g} s, and {self.program.words(before)} "
                    f"did not end before {ended:.4g} s"
                )


def _turn_of_arm(program: Program, carry: PartTransfer) -> int:
    """How often its arm has let go of that part before."""
    earlier = [one for one in program.carries if one.part is carry.part and one.pick.arm == carry.pick.arm]
    return sum(one.turn < carry.turn for one in earlier)
