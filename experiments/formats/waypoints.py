"""Reads joint waypoints from a table, a log, ROS messages or a bag, and says what else the file holds."""

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from experiments.formats import bags, documents
from experiments.formats.array_columns import expand_array_column
from experiments.formats.clock import no_times, seconds_of
from experiments.formats.columns import (
    DEGREE,
    Column,
    as_picked,
    by_name,
    is_clock,
    is_clock_or_rate,
    is_our_output,
    names_a_column,
    select_model_joints,
    select_non_joints,
)
from experiments.formats.echo import read_echoed_messages
from experiments.formats.flat_messages import read_state_rows
from experiments.formats.log_rows import complete_rows
from experiments.formats.logs import is_log, log_columns
from experiments.formats.messages import has_controller_states, read_motion
from experiments.formats.recording import Picks, Times
from experiments.formats.state_messages import CONTROLLER_FIELDS
from experiments.formats.table import Table, read_lines, table_of
from experiments.formats.topics import choose_topic
from sim.arrays import Array
from sim.errors import InputError, listed, note, unknown_name, warn

_TURN = 2 * np.pi
_SAME_TIME = 1e-12
"""Seconds. No clock tells nearer times apart, and the speed between them could overflow."""


class Waypoints(NamedTuple):
    """``values`` are rows × ``joints``, as written. ``units`` are the factors to SI that the columns declare, or NaN.

    ``place`` says where a row, counted from 0, stands in its source. ``times`` are there only if they were asked for.
    """

    joints: list[str]
    values: Array
    units: Array
    place: Callable[[int], str] = lambda row: f"row {row + 1}"
    times: Times | None = None

    def in_si(self, unit: str | None, turning: Array | bool = True) -> Array:
        return self.values * self.factors(unit, turning)

    def factors(self, unit: str | None, turning: Array | bool) -> Array:
        """To SI, for each joint. ``unit`` is that of the ``turning`` joints, for the columns that declare none."""
        if unit not in (None, "rad", "deg"):
            raise InputError(unknown_name("unit", str(unit), ("rad", "deg")))
        if not isinstance(turning, bool):
            angles, lengths = self.units == DEGREE, (self.units < 1) & (self.units != DEGREE)
            for odd in np.flatnonzero(np.where(turning, lengths, angles)).tolist():
                motion, kind = ("turns", "a length") if turning[odd] else ("slides", "an angle")
                raise InputError(f"joint '{self.joints[odd]}' {motion}, but its column's unit is that of {kind}")
        stated = np.where(turning, DEGREE if unit == "deg" else 1.0, 1.0) * np.ones(len(self.joints))
        contradicted = (self.units != stated) & ~np.isnan(self.units) & turning
        if unit and contradicted.any():
            joint = self.joints[int(contradicted.argmax())]
            raise InputError(f"the unit is given as {unit}, but the column of joint '{joint}' says otherwise")
        return np.where(np.isnan(self.units), stated, self.units)

    def unwrapped(self, radians: Array, endless: Array, unwrap: bool | None, advice: Sequence[str]) -> Array:
        """``radians`` with whole turns taken out of the ``endless`` joints, if ``unwrap`` says so.

        If it says nothing, a step that looks like a wrap gets a warning, with the ``advice`` for yes and for no.
        """
        if unwrap:
            if not endless.any():
                warn(f"{advice[0]} changes nothing, since no joint is continuous")
            return np.where(endless, np.unwrap(radians, axis=0), radians)
        if unwrap is not None:
            return radians
        steps = np.diff(radians, axis=0)
        wraps = endless & (np.abs(steps) > np.pi) & (np.ptp(radians, axis=0) <= _TURN * (1 + 1e-3))
        for joint in np.flatnonzero(wraps.any(axis=0)).tolist():
            row = int(wraps[:, joint].argmax())
            step = abs(steps[row, joint])
            warn(
                f"joint '{self.joints[joint]}' turns {step:.3g} rad to reach {self.place(row + 1)}, where the other "
                f"way round is {abs(_TURN - step):.3g} rad. If its angle only wrapped, say {advice[0]}; if the turn is "
                f"meant, {advice[1]}"
            )
        return radians


class _Wish(NamedTuple):
    """The arguments of `read_waypoints`."""

    joints: Sequence[str] | None
    known: Sequence[str]
    picks: Picks | None
    timed: bool


def read_waypoints(
    file: Path,
    joints: Sequence[str] | None = None,
    known: Sequence[str] = (),
    columns: Picks | None = None,
    timed: bool = False,
) -> Waypoints:
    """A file's waypoints, for ``joints`` in that order.

    Without ``joints`` they are all the columns but those of time, with the spelling of the ``known`` joints.
    ``columns`` picks them instead, by name or by number from 1, or picks a topic. If it is to be ``timed``, a file
    that moves must have times.
    """
    waypoints = _read(file, _Wish(joints, known, columns, timed))
    return _with_rising_times(file, waypoints) if timed else waypoints


class Content(NamedTuple):
    """A file's table or its messages; and the ``picks`` that are left once a bag's topic is chosen."""

    source: Table | list[object]
    picks: Picks | None


def load_content(file: Path, joints: Sequence[str], picks: Picks | None) -> Content:
    if bags.is_bag(file):
        return _choose_messages(file, bags.read_bag(file), joints, picks)
    if file.suffix.lower() in documents.SUFFIXES:
        found = documents.read_documents(file)
        if found and (bag := bags.from_json(found[0])):
            return _choose_messages(file, bag, joints, picks)
        return Content(found, picks)
    lines = read_lines(file)
    by_number = picks and all(str(pick).isdecimal() for pick in picks)
    if not by_number and (messages := read_echoed_messages(file, lines)) is not None:
        return Content(messages, picks)
    return Content(table_of(lines), picks)


def convert_content(file: Path, source: Table | list[object], joints: Sequence[str], picks: Picks | None) -> Waypoints:
    """`read_waypoints` with times, which need not rise, from what `load_content` gave."""
    return _convert(file, source, _Wish(joints, (), picks, True))


def _read(file: Path, wish: _Wish) -> Waypoints:
    source, picks = load_content(file, wish.joints or wish.known, wish.picks)
    return _convert(file, source, wish._replace(picks=picks))


def _convert(file: Path, source: Table | list[object], wish: _Wish) -> Waypoints:
    if not isinstance(table := source, Table):
        return _convert_messages(file, table, wish)
    picks_columns = wish.picks and all(names_a_column(table.header or [], pick) for pick in wish.picks)
    if not picks_columns and (messages := read_state_rows(table, wish.timed)) is not None:
        return _convert_messages(file, messages, wish)
    if expanded := expand_array_column(table, wish.joints or wish.known, wish.picks):
        return _convert_table(expanded[0], wish._replace(picks=expanded[1]))
    if table.header and is_log(table.header):
        return _convert_log(table, table.header, wish)
    return _convert_table(table, wish)


def _convert_table(table: Table, wish: _Wish) -> Waypoints:
    file, (joints, known, picks, timed) = table.file, wish
    header = table.header or [f"j{number}" for number in range(1, table.width + 1)]
    if picks is not None:
        labels = table.header or [f"column {number}" for number in range(1, table.width + 1)]
        chosen = as_picked(file, labels if joints or known else header, picks, joints, known)
        used = (f"'{labels[column.place]}' as {column.joint}" for column in chosen)
        note(f"{file.name}: the only joint columns used are {', '.join(used)}")
    elif table.header is not None:
        chosen = by_name(file, header, joints, known)
    else:
        chosen = _choose_columns_by_position(table, list(joints or known) or header)

    names, places, units = map(list, zip(*chosen, strict=True))
    values = np.transpose([table.column(place) for place in places])
    in_degrees = [any(row.cells[place].endswith("°") for row in table.rows) for place in places]
    times, more_places = _times_of(table, places) if timed else (None, [])
    if table.header is not None and picks is None:
        _report_passed_over(file, header, places + more_places, table.column)
    if picks is None and not (joints or known):
        _report_guess(file, [header[place] for place in places], values)
    return Waypoints(names, values, np.where(in_degrees, DEGREE, units), lambda row: _place(table, row), times)


def _place(table: Table, row: int) -> str:
    return f"row {row + 1} (line {table.rows[row].line} of {table.file.name})"


def _times_of(table: Table, places: Sequence[int]) -> tuple[Times | None, list[int]]:
    """With the places of their columns. A plan of ours has its speeds and accelerations too."""
    if (found := seconds_of(table, places)) is None:
        return None, []
    (seconds, used), header = found, table.header or []
    # Our logs have no accelerations, and their speeds are the engine's: half a step behind their positions.
    cells = [[prefix + header[place].removeprefix("q_") for place in places] for prefix in ("v_", "a_") if header]
    if not is_our_output(header) or not set(header).issuperset(cells[0] + cells[1]):
        return Times(seconds), used
    rates = [[header.index(cell) for cell in own] for own in cells]
    speeds, accelerations = (np.transpose([table.column(place) for place in own]) for own in rates)
    return Times(seconds, speeds, accelerations), used + rates[0] + rates[1]


def _convert_log(table: Table, header: Sequence[str], wish: _Wish) -> Waypoints:
    chosen = log_columns(table.file, header, wish.joints, wish.known, wish.picks)
    names, places, units = map(list, zip(*chosen, strict=True))
    times, _ = _times_of(table, places) if wish.timed else (None, [])
    values = np.transpose([table.column(place, may_be_blank=True) for place in places])
    rows, values = complete_rows(table.file, names, values, times and times.seconds)
    times = times and times._replace(origin="log")
    return Waypoints(names, values, np.array(units), lambda row: _place(table, rows[row]), times and times.of(rows))


def _choose_messages(file: Path, bag: bags.Bag, joints: Sequence[str], picks: Picks | None) -> Content:
    topic, picks = choose_topic(file, bag, joints, picks)
    return Content(bag.topics[topic], picks)


def _convert_messages(file: Path, messages: list[object], wish: _Wish) -> Waypoints:
    header, positions, times, place, is_a_log = read_motion(file, messages, wish.timed, wish.picks)
    picks = wish.picks
    if picks and has_controller_states(messages):
        picks = [pick for pick in picks if pick not in CONTROLLER_FIELDS] or None
    if picks is not None:
        chosen = as_picked(file, header, picks, wish.joints, wish.known)
    else:
        if wish.joints and not is_a_log:
            _require_every_joint(file, header, wish.joints)
        wanted = wish.joints or (select_model_joints(header, wish.known) if is_a_log else None)
        chosen = by_name(file, header, wanted, wish.known or header)
        places = [column.place for column in chosen]
        _report_passed_over(file, header, places, lambda place: np.nan_to_num(positions[:, place]).tolist())
    names, places, units = map(list, zip(*chosen, strict=True))
    respelt = [header[place] for place, name in zip(places, names, strict=True) if header[place] != name]
    if respelt and wish.timed and wish.joints and picks is None and not is_a_log:
        warn(f"{file.name}: the trajectory controller would reject these spellings of the joints: {listed(respelt)}")
    stamps = times.seconds if times and is_a_log else None  # a trajectory's points are never sorted
    rows, values = complete_rows(file, names, positions[:, places], stamps)
    return Waypoints(names, values, np.array(units), lambda row: place(rows[row]), times and times.of(rows, places))


def _require_every_joint(file: Path, named: Sequence[str], joints: Sequence[str]) -> None:
    """Refuse a trajectory that names some of the arm's joints and no others, as the controller does by default."""
    if set(named) < set(joints):
        missing = next(joint for joint in joints if joint not in named)
        raise InputError(
            f"{file} has no column for joint '{missing}'. The trajectory controller rejects that too, unless "
            f"allow_partial_joints_goal has it hold the joint. To hold it here, give the arm joints = {list(named)}, "
            "and say where in held"
        )


def _with_rising_times(file: Path, waypoints: Waypoints) -> Waypoints:
    """Less any row that only repeats the one before."""
    times, moves = waypoints.times, np.diff(waypoints.values, axis=0).any(axis=1)
    if times is None or (moves.any() and np.ptp(times.seconds) == 0):
        if moves.any():
            raise no_times(f"{file} has no times" if times is None else f"all the times in {file} are the same")
        return waypoints
    steps = np.diff(times.seconds)
    steps[np.abs(steps) < _SAME_TIME] = 0.0
    for row in np.flatnonzero((steps < 0) | ((steps == 0) & moves)).tolist():
        raise InputError(
            f"{file}: the time of {waypoints.place(row + 1)}, {times.seconds[row + 1]:.12g} s, is not after that of "
            f"the row before, {times.seconds[row]:.12g} s. Fix or delete it"
        )
    rows = np.flatnonzero(np.append(True, steps > 0))
    return waypoints._replace(
        values=waypoints.values[rows], times=times.of(rows), place=lambda row: waypoints.place(rows[row])
    )


def _choose_columns_by_position(table: Table, wanted: Sequence[str]) -> list[Column]:
    skipped = table.width - len(wanted)
    if skipped == 1 and len(table.rows) > 1 and np.all(np.diff(table.column(0)) > 0):
        warn(f"{table.file} has no header and one column too many, so the first, which only rises, is taken to be time")
    elif skipped:
        raise InputError(
            f"{table.file} has {table.width} columns and no header, for the joints {', '.join(wanted)}. Add a header, "
            "or pick them by number with path.columns or --columns"
        )
    return [Column(name, place) for place, name in enumerate(wanted, start=skipped)]


def _report_passed_over(
    file: Path, header: Sequence[str], taken: Sequence[int], values_of: Callable[[int], list[float]]
) -> None:
    """A column of changing numbers may be a motion that the run will lack. Times, rates and words are only noted."""
    harmless, doubtful = list[str](), list[str]()
    for place in range(len(header)):
        if place not in taken:
            name, may_be_motion = header[place] or f"column {place + 1}", False
            with contextlib.suppress(InputError):
                if is_clock(header[place]) and not is_our_output(header):
                    may_be_motion = bool((np.diff(values_of(place)) < 0).any())
                elif not is_clock_or_rate(header[place], header):
                    may_be_motion = bool(np.any(values_of(place)))
            (doubtful if may_be_motion else harmless).append(name)
    if harmless:
        note(f"{file.name}: columns that are not used: {', '.join(harmless)}")
    if doubtful:
        warn(
            f"{file.name}: columns of numbers that are not used: {', '.join(doubtful)}. path.columns or --columns picks"
        )


def _report_guess(file: Path, names: Sequence[str], values: Array) -> None:
    note(f"{file.name}: the columns taken as joints are {', '.join(names)}")
    if odd := select_non_joints(names, values):
        warn(
            f"{file.name}: these columns look like counters or flags, but are timed as joints: {', '.join(odd)}. "
            "Pick the joints with --columns"
        )
