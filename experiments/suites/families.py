"""The families by name, and their cells as scenario files."""

from collections.abc import Callable, Iterator

from experiments.scenario.overrides import format_toml
from experiments.suites import single_moves, work_cycles
from experiments.suites.drawing import CLEARANCE, WITNESS_CLEARANCE, DrawnCell, Stream, Table
from sim.errors import InputError, unknown_name

MARK = "# Written by: armduet suite "
FAMILIES: dict[str, Callable[[Stream], DrawnCell]] = {
    "two-pumas": single_moves.draw_two_pumas,
    "two-scaras": single_moves.draw_two_scaras,
    "four-arms": single_moves.draw_four_arms,
    "clutter": single_moves.draw_clutter,
    "swaps": single_moves.draw_swap,
    "work-cycles": work_cycles.draw_work_cycle,
}
_GOAL_TOLERANCE = 0.05
"""Radians."""


def require_family(name: str) -> None:
    if name not in FAMILIES:
        raise InputError(unknown_name("suite", name, FAMILIES))


def draw_cell(family: str, seed: int, index: int) -> DrawnCell:
    """Each cell has a stream of its own, so a larger suite begins with the cells of a smaller one."""
    drawn = FAMILIES[family](Stream(f"{family} {seed} {index}"))
    document = {
        "description": f"Cell {index} of {family}, with seed {seed}",
        **{key: value for key, value in drawn.document.items() if value},
        "planner": {"name": "coordinate", "clearance": CLEARANCE},
        "expect": {"max_goal_error": _GOAL_TOLERANCE},
    }
    return drawn._replace(document=document)


def format_cell(family: str, seed: int, drawn: DrawnCell) -> str:
    """Return the scenario file. Its first lines give the witness, so that anyone can check it."""
    names = [arm["name"] for arm in drawn.document["arm"]]
    lines = [
        f"{MARK}{family} --seed {seed}",
        f"# It is feasible: these straight joint moves, one at a time, keep {1000 * WITNESS_CLEARANCE:g} mm.",
        *(f"#   {names[move.arm]} to {format_toml(move.pose)}" for move in drawn.witness),
    ]
    for key, value in drawn.document.items():
        if isinstance(value, str):
            lines += ["", f"{key} = {format_toml(value)}"]
        elif isinstance(value, dict):
            lines += ["", f"[{key}]", *_format_entries(value)]
        else:
            lines += [line for table in value for line in ("", f"[[{key}]]", *_format_entries(table))]
    return "\n".join(lines) + "\n"


def _format_entries(table: Table) -> Iterator[str]:
    for key, value in table.items():
        if key == "step":
            yield from ("step = [", *(f"    {format_toml(step)}," for step in value), "]")
        else:
            yield f"{key} = {format_toml(value)}"
