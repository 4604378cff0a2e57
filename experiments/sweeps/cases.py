"""One run of a sweep, and its row in the table."""

import warnings
from typing import NamedTuple

from experiments.formats.files import Summary
from experiments.run.running import Run, run_scenario
from experiments.scenario.keys import ScenarioKeys
from experiments.scenario.loading import build_scenario
from sim import ArmduetError, ArmduetWarning, InfeasibleError
from sim.errors import blame

Row = Summary
COLUMNS = ["status", "duration", "min_clearance", "contacts", "peak_torque_ratio", "max_tracking_error", "message"]
COLUMNS += ["goal_error", "peak_speed_ratio", "cycle_time"]
NO_RESULT = ("invalid", "crashed")
"""The statuses that say nothing of the cell. A sweep that is resumed makes such runs again."""
ATTEMPTS = 3
DIED = "its process died"


class Case(NamedTuple):
    number: int
    keys: ScenarioKeys


def outcome(run: Run) -> Row:
    """What is the same wherever and whenever it ran, so no compute times."""
    summary, arms = run.summary, run.summary["arms"].values()
    doubts = [doubt for doubt in run.doubts if not doubt.startswith("plant.seed ")]  # the sweep sets that key itself
    row = {key: summary.get(key) for key in COLUMNS} | {"message": "; ".join([*summary["failures"], *doubts])}
    for key in ("peak_torque_ratio", "max_tracking_error", "goal_error", "peak_speed_ratio"):
        row[key] = max((figures[key] for figures in arms if figures.get(key) is not None), default=None)
    return row


def refusal(error: BaseException | str) -> Row:
    if isinstance(error, ArmduetError) and _is_the_machines_fault(error):
        status, message = "crashed", str(error)
    elif isinstance(error, ArmduetError):
        status, message = "infeasible" if isinstance(error, InfeasibleError) else "invalid", str(error)
    else:
        status, message = "crashed", error if isinstance(error, str) else blame(error)
    return dict.fromkeys(COLUMNS) | {"status": status, "message": " ".join(message.split())}


def run_case(keys: ScenarioKeys) -> Row:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ArmduetWarning)
        try:
            return outcome(run_scenario(build_scenario("sweep", keys)))
        except Exception as error:  # one run must not end the sweep
            return refusal(error)


def _is_the_machines_fault(error: BaseException | None) -> bool:
    """A missing library or a full disk, say, which another worker or another try may not meet."""
    while error is not None and not isinstance(error, ImportError | MemoryError | OSError):
        error = error.__cause__
    return error is not None
