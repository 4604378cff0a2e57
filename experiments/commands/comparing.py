"""``armduet compare``."""

import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from experiments.commands.running import choose_output
from experiments.commands.terminal import notices, print_table, say
from experiments.formats.files import write_records
from experiments.formats.plain_files import require_plain
from experiments.plots.comparison import save_comparison
from experiments.run.running import Run, describe_outcome, run_scenario
from experiments.scenario.loading import load_scenario, read_keys
from experiments.scenario.overrides import parse_overrides, parse_values
from experiments.sweeps.cases import COLUMNS, LEFT_OUT, SUCCESS_COLUMNS, TIME_COLUMNS, Row, outcome, refusal
from sim import InfeasibleError
from sim.text_files import read_text

TABLE, PICTURE = "compare.csv", "compare.png"
_DEFAULT_PLANNERS = ["independent", "coordinate", "repulsion", "safety-filter"]
_AGAINST_REPLAY = ["replay", "coordinate"]
_SHOWN = {
    "duration": ("duration", lambda value: f"{value:.4f} s"),
    "cycle_time": ("cycle time", lambda value: f"{value:.4f} s"),
    "min_clearance": ("minimum distance", lambda value: f"{1000 * value:.2f} mm"),
    "contacts": ("contacts", str),
    "peak_torque_ratio": ("peak torque", lambda value: f"{value:.0%}"),
    "max_tracking_error": ("tracking", lambda value: f"{1000 * value:.3f} mrad"),
    "planning_seconds": ("planning", lambda value: f"{value:.3f} s"),
}


def compare(
    source: str, planners: Sequence[str], varied: Sequence[str], overrides: Sequence[str], out: Path | None, force: bool
) -> None:
    output = choose_output(out, f"{Path(source).stem}-compare", force, _list_own_files)
    common = parse_overrides(overrides)
    axes = dict(map(parse_values, varied))
    names = [name for given in planners for name in given.split(",")]
    if names or not axes:
        keys = read_keys(source, common)
        default = _AGAINST_REPLAY if keys.planner.name == "replay" else _DEFAULT_PLANNERS
        has_steps = keys.target or any(arm.step for arm in keys.arm)
        default = _DEFAULT_PLANNERS[:2] if has_steps else default  # filters take no steps
        axes = {"planner.name": list(names or default), **axes}
    runs: dict[str, Run] = {}
    rows: list[Row] = []
    with notices():
        for values in itertools.product(*axes.values()):
            changes = dict(zip(axes, values, strict=True))
            label = ", ".join(
                str(v) if key == "planner.name" else f"{key.removeprefix('planner.')} = {v}"
                for key, v in changes.items()
            )
            try:
                runs[label] = run = run_scenario(load_scenario(source, common | changes))
                rows.append({"case": label, **outcome(run)})
            except InfeasibleError as error:
                rows.append({"case": label, **refusal(error)})
        with output.stage() as draft:
            of_targets = [LEFT_OUT] if any(LEFT_OUT in row for row in rows) else []
            write_records(draft / TABLE, rows, ["case", *COLUMNS, *TIME_COLUMNS, *SUCCESS_COLUMNS, *of_targets])
            if runs:
                save_comparison(runs, draft / PICTURE)
    for row in rows:
        if not row["goal_reached"]:  # a run that gives up early is not a quick one
            row |= {"duration": None, "cycle_time": None}
    columns = {key: how for key, how in _SHOWN.items() if key != "cycle_time" or any(row[key] for row in rows)}
    shown = [
        [
            row["case"],
            describe_outcome(row["status"], row["goal_reached"]),
            *("" if row.get(key) is None else form(row[key]) for key, (_, form) in columns.items()),
        ]
        for row in rows
    ]
    print_table(shown, ["", "", *(title for title, _ in columns.values())])
    for row in rows:
        if row["status"] in ("infeasible", "error") or (row["case"] == "replay" and row["message"]):
            say(f"{row['case']}:", row["message"], "bold")
    if all(name in runs and runs[name].duration for name in _AGAINST_REPLAY):
        say("coordinate", _describe_saving(runs["replay"], runs["coordinate"]), "bold")
    say("wrote", str(output.path), "bold")


def _describe_saving(replayed: Run, coordinated: Run) -> str:
    """From when the first arm sets off to when the last arrives, since a recording idles at both ends."""
    moving = [one for one in replayed.summary["arms"].values() if one["finish_time"] > one["start_time"]]
    busy = max(one["finish_time"] for one in moving) - min(one["start_time"] for one in moving)
    ratio, options = (coordinated.duration or 0.0) / busy, coordinated.scenario.options
    limited = any(np.isfinite(arm.limits.torque).any() for arm in coordinated.scenario.cell.arms)
    spare = f", with {options.torque_margin:.0%} of each torque to spare" if limited and options.torque_margin else ""
    return (
        f"does the same paths in {abs(1 - ratio):.1%} {'less' if ratio <= 1 else 'more'} time than the {busy:.4g} s "
        f"for which the replay moves, at a clearance of {1000 * options.clearance:g} mm{spare}"
    )


def _list_own_files(folder: Path) -> list[str]:
    table = read_text(require_plain(folder, TABLE))
    return [TABLE, PICTURE] if table.startswith("case,status,duration,min_clearance,") else []
