"""Parses TOML, and refuses values that are nested too deeply to be copied or checked."""

import tomllib

from sim.errors import InputError

MAX_DEPTH = 100
TOO_DEEP = f"its lists or tables are nested more than {MAX_DEPTH} deep, which is the most that is read"


def parse_toml(text: str) -> dict[str, object]:
    """Raises a `ValueError` if the text is not TOML, and an `InputError` if it is nested too deeply."""
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise InputError(TOO_DEEP) from None
    level: list = [document]
    for _ in range(MAX_DEPTH):
        entries = (entry for one in level for entry in (one.values() if isinstance(one, dict) else one))
        level = [entry for entry in entries if isinstance(entry, dict | list)]
    if level:
        raise InputError(TOO_DEEP)
    return document
