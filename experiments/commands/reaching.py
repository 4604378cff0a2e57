"""``armduet reach``."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from experiments.commands.running import choose_output
from experiments.commands.terminal import notices, print_table, say
from experiments.formats.files import write_records
from experiments.formats.plain_files import require_plain
from experiments.scenario.loading import load_scenario
from experiments.scenario.overrides import parse_overrides
from planners.assignment.problem import TargetProblem
from planners.assignment.reach import Reach, ReachRow
from planners.budget import Budget
from sim import InputError
from sim.text_files import read_text

TABLE = "reach.csv"


def check_reach(source: str, overrides: Sequence[str], out: Path | None, force: bool) -> None:
    output = choose_output(out, f"{Path(source).stem}-reach", force, _list_own_files)
    with notices():
        scenario = load_scenario(source, parse_overrides(overrides))
        if not (targets := scenario.task.targets):
            raise InputError(f"{source} has no [[target]], so there is nothing to reach")
        reach = Reach(TargetProblem(scenario.cell, scenario.task, scenario.options), Budget())
        rows, reasons = list(reach.list_rows()), reach.explain_unreachable()
        with output.stage() as draft:
            records = (row._asdict() | {"reachable": str(row.reachable).lower()} for row in rows)
            write_records(draft / TABLE, records, ReachRow._fields)
    _print_arms(rows)
    for index, words in reasons.items():
        target = targets[index]
        say(f"no arm can do '{target.name}'{' (optional)' * target.optional}:", words, "bold red")
    say("reachable:", f"{len(targets) - len(reasons)} of {len(targets)} targets", "bold")
    say("wrote", str(output.path / TABLE), "bold")


def _print_arms(rows: Sequence[ReachRow]) -> None:
    arms_at, lines = Counter(row.target for row in rows if row.reachable), []
    for arm in dict.fromkeys(row.arm for row in rows):
        done = [row.target for row in rows if row.arm == arm and row.reachable]
        causes = Counter(row.reason.partition(":")[0] for row in rows if row.arm == arm and not row.reachable)
        failures = ", ".join(f"{count} {cause}" for cause, count in causes.most_common())
        lines.append([arm, str(len(done)), str(sum(arms_at[target] == 1 for target in done)), failures])
    print_table(lines, ["arm", "can do", "as the only one", "the rest"])


def _list_own_files(folder: Path) -> list[str]:
    return [TABLE] if read_text(require_plain(folder, TABLE)).startswith(",".join(ReachRow._fields)) else []
