"""A run's times in words that the terminal and the report share. What was only planned says so."""

from collections import defaultdict
from typing import NamedTuple

from experiments.run.running import Run
from experiments.verdict.process import HeldSpeed
from planners.plan_record import read_records
from sim.errors import listed


class Figure(NamedTuple):
    """So many ``seconds``, their ``name``, and other times to compare them with, by name."""

    name: str
    seconds: float
    beside: dict[str, float]


def describe_duration(run: Run) -> Figure | None:
    """A run that did not do its job has no duration, only a time at which it was stopped."""
    planned = run.plan.duration if run.plan else None
    if run.log is None:
        return None if planned is None else Figure("planned duration", planned, run.yardsticks)
    if run.goal_reached and run.duration is not None:
        is_late = planned is not None and run.duration > planned + run.scenario.keys.sim.dt
        return Figure("duration", run.duration, ({"planned": planned} if planned and is_late else {}) | run.yardsticks)
    return Figure("ended at", float(run.log.t.max(initial=0.0)), {"planned duration": planned} if planned else {})


def list_cycle_times(run: Run) -> list[Figure]:
    """Return the planned one; and the one that was run, if arms were held up and still finished."""
    if run.plan is None or not run.plan.steps or run.plan.cycle_time is None:
        return []
    figures = [Figure("planned cycle time", run.plan.cycle_time, run.cycle_yardsticks)]
    if (slowest := run.number("slowest_cycle_time")) is not None:
        figures = [figures[0]._replace(name="planned mean cycle time"), Figure("planned slowest cycle", slowest, {})]
    if run.ran_late and not run.error and (as_run := run.number("cycle_time_as_run")) is not None:
        figures.append(Figure("cycle time as run", as_run, {}))
    return figures


def describe_assignment(run: Run) -> list[str]:
    """Return a line for each arm that shares the targets, and one for those that are left out."""
    if (assignment := run.solution.assignment) is None:
        return []
    lines = []
    for arm, visits in assignment.visits.items():
        names, load = [visit.target for visit in visits], run.summary["arms"][arm].get("load")
        planned = "" if load is None else f", a planned load of {load:.3f} s"
        lines.append(f"{arm} takes {len(names)}{planned}: {listed(names, 10)}" if names else f"{arm} takes none")
    return lines + [f"left out: {listed(list(assignment.left_out), 10)}"] * bool(assignment.left_out)


def describe_touches(run: Run) -> str:
    """Say how near the links came to what they were allowed to touch. It is empty if nothing was allowed."""
    if not (run.log and run.log.touches):
        return ""
    nearest = min(run.log.touches, key=lambda touch: touch.min_distance)
    gap = 1000 * nearest.min_distance
    how_near = f"{gap:.2f} mm apart"
    if gap < 0:
        or_more = " or more" if nearest.min_distance <= -nearest.depth else ""
        how_near = f"{-gap:.2f} mm deep{or_more}, where {1000 * nearest.depth:g} mm is allowed"
    return f"at the nearest, {nearest.link} and {nearest.obstacle} were {how_near}"


def describe_set_speeds(run: Run) -> list[str]:
    """Return a line for each arm and each speed that was set for its tool, with what was measured."""
    groups = defaultdict(list)
    for held in list_held_speeds(run):
        groups[held.arm, held.speed].append(held)
    return [
        f"{arm} held {1000 * min(one.least for one in own):.4g} to {1000 * max(one.greatest for one in own):.4g} mm/s, "
        f"where {1000 * speed:g} mm/s is set"
        for (arm, speed), own in groups.items()
    ]


def list_held_speeds(run: Run) -> list[HeldSpeed]:
    return read_records(HeldSpeed, run.summary.get("set_speeds")) or []


def has_measured_waits(run: Run) -> bool:
    """Only interlocks measure them. For arms that go by the clock, the waits are the plan's."""
    return run.log is not None and bool(run.plan and run.plan.gates is not None) and run.log.followed is not None


def describe_time_lost(run: Run) -> list[str]:
    """Return a sentence for each arm that waits for another. An arm that is held back may still move, but slowly."""
    held: dict[tuple[str, str], float] = defaultdict(float)
    for wait in run.known_waits or ():
        held[wait.arm, wait.waits_for] += max(wait.end - wait.start, wait.seconds)  # the ends are found only to a step
    verb = "was delayed" if has_measured_waits(run) else "is planned to be delayed"
    return [
        f"{arm} {verb} {seconds:.3f} s by {other} (slowed or stopped for {held[arm, other]:.3f} s)"
        for (arm, other), seconds in run.time_lost.items()
    ]


def describe_arrival(run: Run, index: int) -> str:
    """Say when an arm was measured to come to its goal, or how far from it it ended."""
    arm = run.scenario.cell.arms[index]
    figures = run.summary["arms"][arm.name]
    if figures.get("achieved_finish_time") is not None:
        return f"within the goal tolerance from {figures['achieved_finish_time']:.3f} s"
    return f"ended {figures['goal_error']:.3g} {'rad or m' if arm.prismatic.any() else 'rad'} from its goal"
