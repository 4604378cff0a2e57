"""One run of a sweep, and its row in the table."""

from typing import NamedTuple

from experiments.formats.files import Summary
from experiments.run.running import Run, simulate_plan
from experiments.scenario.keys import ScenarioKeys
from experiments.sweeps.plan_cache import PlanCache, name_plan
from planners.targets import UnreachableTargetsError
from sim import ArmduetError, InfeasibleError
from sim.errors import blame, hold_messages, listed, silence

Row = Summary
COLUMNS = ["status", "duration", "min_clearance", "contacts", "peak_torque_ratio", "max_tracking_error", "message"]
COLUMNS += ["goal_error", "peak_speed_ratio", "cycle_time"]
SUCCESS_COLUMNS = ["goal_reached", "success"]
TIME_COLUMNS = ["planning_seconds", "step_seconds"]
"""The only ones that depend on the machine."""
LEFT_OUT = "targets_left_out"
"""How many targets no arm does. Only a cell with targets has this column."""
NO_RESULT = ("invalid", "crashed")
"""The statuses that say nothing of the cell. A sweep that is resumed makes such runs again."""
ATTEMPTS = 3
DIED = "its process died"
_PLANS = PlanCache()


class Case(NamedTuple):
    """A run to make. Cases with the same ``plan_name`` have the same cell and plan."""

    number: int
    keys: ScenarioKeys
    plan_name: str

    @classmethod
    def of(cls, number: int, keys: ScenarioKeys) -> "Case":
        return cls(number, keys, name_plan(keys))


def outcome(run: Run) -> Row:
    summary, arms = run.summary, run.summary["arms"].values()
    doubts = [doubt for doubt in run.doubts if not doubt.startswith("plant.seed ")]  # the sweep sets that key itself
    left_out = list(run.solution.assignment.left_out) if run.solution.assignment else []
    doubts += [f"optional targets are left out: {listed(left_out)}"] * bool(left_out)
    row = {key: summary.get(key) for key in COLUMNS} | {"message": "; ".join([*summary["failures"], *doubts])}
    row |= {LEFT_OUT: len(left_out)} if run.solution.assignment else {}
    for key in ("peak_torque_ratio", "max_tracking_error", "goal_error", "peak_speed_ratio"):
        row[key] = max((figures[key] for figures in arms if figures.get(key) is not None), default=None)
    times = {"planning_seconds": run.planning_seconds, "step_seconds": summary["step_seconds"].get("median")}
    return row | {"goal_reached": run.goal_reached, "success": run.success} | times


def refusal(error: BaseException | str) -> Row:
    if isinstance(error, ArmduetError) and _is_the_machines_fault(error):
        status, message = "crashed", str(error)
    elif isinstance(error, ArmduetError):
        status, message = "infeasible" if isinstance(error, InfeasibleError) else "invalid", str(error)
    else:
        status, message = "crashed", error if isinstance(error, str) else blame(error)
    verdict = {"status": status, "message": " ".join(message.split()), "goal_reached": False, "success": False}
    verdict |= {LEFT_OUT: error.count} if isinstance(error, UnreachableTargetsError) else {}
    return dict.fromkeys([*COLUMNS, *TIME_COLUMNS]) | verdict


def run_case(case: Case) -> Row:
    with hold_messages(), silence():  # a planner's progress would break up the sweep's own
        try:
            return outcome(simulate_plan(_PLANS.plan(case.keys, case.plan_name)))
        except Exception as error:  # one run must not end the sweep
            return refusal(error)


def _is_the_machines_fault(error: BaseException | None) -> bool:
    """A missing library or a full disk, say, which another worker or another try may not meet."""
    while error is not None and not isinstance(error, ImportError | MemoryError | OSError):
        error = error.__cause__
    return error is not None
