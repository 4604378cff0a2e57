"""Tables in which a logger gives each joint several columns: PlotJuggler's, and Universal Robots' RTDE recorder's."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from experiments.formats.columns import Column, as_picked, by_name, names_a_column, select_model_joints
from experiments.formats.recording import Picks, choose_source
from sim.errors import InputError, note, warn

_NAMED = re.compile(r"(?P<source>/?.*joint_states[^/]*|/.+)/(?P<joint>.+)/position", re.IGNORECASE)
_NUMBERED = re.compile(r"(?P<source>(?:target|actual)_q|/.+/positions?)[_.\[](?P<joint>\d+)\]?", re.IGNORECASE)
_RTDE = ("target_q", "actual_q")


def is_log(header: Sequence[str]) -> bool:
    return bool(_sources(header))


def log_columns(
    file: Path, header: Sequence[str], joints: Sequence[str] | None, known: Sequence[str], picks: Picks | None
) -> list[Column]:
    """The joints' positions. ``picks`` may name whole columns, or a topic or an RTDE field, or joints under that."""
    if picks and all(names_a_column(header, pick) for pick in picks):
        return as_picked(file, header, picks, joints, known)
    sources = _sources(header)
    if set(_RTDE) <= sources.keys() and not picks:
        warn(f"{file.name}: target_q is used, and not actual_q. path.columns or --columns picks either")
        sources = {"target_q": sources["target_q"]}
    source, picks = choose_source(file, {name: list(own) for name, own in sources.items()}, joints or known, picks)
    names, places = list(sources[source]), list(sources[source].values())
    if picks is None and all(name.isdecimal() for name in names):
        chosen = as_picked(
            file, header, [header[sources[source][name]] for name in sorted(names, key=int)], joints, known
        )
    else:
        wanted = joints or select_model_joints(names, known)
        own = as_picked(file, names, picks, joints, known) if picks else by_name(file, names, wanted, known or names)
        chosen = [column._replace(place=places[column.place]) for column in own]
    used = ", ".join(f"'{header[column.place]}' as {column.joint}" for column in chosen)
    note(f"{file.name}: the only joint columns used are {used}")
    return chosen


def _sources(header: Sequence[str]) -> dict[str, dict[str, int]]:
    """For each topic or field, the place of each joint's column by its name or number."""
    sources: dict[str, dict[str, int]] = defaultdict(dict)
    for place, cell in enumerate(header):
        if found := _NAMED.fullmatch(cell) or _NUMBERED.fullmatch(cell):
            source, joint = found["source"], found["joint"]
            own = sources[source.lower() if source.lower() in _RTDE else source]
            if joint in own:
                raise InputError(f"there are two columns named '{cell}'. Delete one")
            own[joint] = place
    return sources
