"""What can go wrong, and the exit code that each kind gives on the command line."""

import contextlib
import difflib
import logging
import os
import traceback
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

NOTES = logging.getLogger("armduet")
PROGRESS = NOTES.getChild("progress")


class ArmduetError(Exception):
    """The base of every error that armduet raises on purpose. ``exit_code`` is what the command line gives for it."""

    exit_code = 2


class InputError(ArmduetError):
    """A file, key or argument is wrong."""


class InfeasibleError(ArmduetError):
    """The input is well formed, but no motion satisfies it."""

    exit_code = 3


class ArmduetWarning(UserWarning):
    """Something that deserves a look but does not stop the work."""


class Said(NamedTuple):
    """Messages in the order in which they first came."""

    warnings: list[str]
    notes: list[str]


_LISTENERS: list[Said] = []


@contextlib.contextmanager
def record_messages(earlier: Said | None = None) -> Iterator[Said]:
    """Keep the block's warnings and notes, after any ``earlier`` ones. They are given as usual too."""
    _LISTENERS.append(said := Said(*map(list, earlier or ((), ()))))
    try:
        yield said
    finally:
        _LISTENERS[:] = [other for other in _LISTENERS if other is not said]


def _record(message: str, lists: Iterable[list[str]]) -> None:
    for messages in () if NOTES.disabled else lists:
        if message not in messages:
            messages.append(message)


def warn(message: str) -> None:
    _record(message, [said.warnings for said in _LISTENERS])
    warnings.warn(message, ArmduetWarning, stacklevel=3)


def note(message: str) -> None:
    """Says what was passed over or chosen where that cannot change a verdict. Commands print it, and Python logs it."""
    _record(message, [said.notes for said in _LISTENERS])
    NOTES.info(message)


@contextlib.contextmanager
def silence() -> Iterator[None]:
    """Drops the block's warnings and notes."""
    was_silent, NOTES.disabled = NOTES.disabled, True
    try:
        with warnings.catch_warnings(action="ignore", category=ArmduetWarning):
            yield
    finally:
        NOTES.disabled = was_silent


@contextlib.contextmanager
def hold_messages() -> Iterator[Said]:
    """Keep the block's warnings and notes for `release_messages`, and show none of them. Its progress is dropped."""

    def drop(_: logging.LogRecord) -> bool:
        return False

    outer, _LISTENERS[:] = list(_LISTENERS), [said := Said([], [])]
    for logger in (NOTES, PROGRESS):
        logger.addFilter(drop)
    try:
        with warnings.catch_warnings(action="ignore", category=ArmduetWarning):
            yield said
    finally:
        _LISTENERS[:] = outer
        for logger in (NOTES, PROGRESS):
            logger.removeFilter(drop)


def release_messages(said: Said) -> None:
    for message in said.notes:
        note(message)
    for message in said.warnings:
        warn(message)


@contextlib.contextmanager
def located(place: str) -> Iterator[None]:
    """Puts ``place`` before the message of an `InputError` from the block."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def listed(names: Sequence[str], most: int = 6) -> str:
    """The first few, and how many more."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def unknown_name(kind: str, name: str, valid: Iterable[str]) -> str:
    """Says that ``name`` is no ``kind``, with the likely one and the valid ones."""
    choices = list(valid)
    likely = difflib.get_close_matches(name.lower(), choices, n=1)
    hint = f" Did you mean '{likely[0]}'?" if likely else ""
    return f"unknown {kind} '{name}'.{hint} Choose from: {', '.join(choices) or 'none'}"


def blame(error: BaseException) -> str:
    """One line on an exception from a user's code, with the last line of theirs that it passed through."""
    frames = traceback.extract_tb(error.__traceback__)
    ours = tuple(str(Path(__file__).parents[1] / package) + os.sep for package in ("sim", "planners", "experiments"))
    theirs = [f for f in frames if not f.filename.startswith((*ours, "<")) and "site-packages" not in f.filename]
    last = (theirs or frames)[-1:]
    return f"{type(error).__name__}: {error}" + "".join(f" ({f.filename}, line {f.lineno})" for f in last)
