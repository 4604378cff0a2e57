"""Table cells that hold a whole list, as pandas and numpy print them: ``[0.1 0.2]`` or ``['j1', 'j2']``."""

import re
from collections.abc import Iterator

_SEPARATOR = "\ue000"
_LINE_BREAK = "\ue001"
"""Two characters from Unicode's private range, which no table uses as a delimiter."""
_LIST = re.compile(
    r"""(?<![^\s,;|"])(?<![^\W\d]\ )(?:array\((?:'\w',\ )?|tensor\()?  # at the start of a cell, and not after a word
    [\[(]  ((?:[-+.,\s\d]|(?<=[\d.])[eE]|nan|'[^'\n\[(]*+'|np\.float\d\d\([^()\n]*+\))*+)  [\])]
    (?:,\ dtype=[\w.]++)?\)?(?![^\s,;|"])""",
    re.VERBOSE,
)
_ENTRY = re.compile(r"'([^']*)'|np\.float\d\d\(([^()]*)\)|([^\s,]+)")


def pack_lists(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line with its number from 1, rewritten so that no list has a delimiter or a line break inside."""

    def pack(found: re.Match[str]) -> str:
        entries = ["".join(groups) for groups in _ENTRY.findall(found[1])]
        if len(entries) == 1 and not re.search(r"[.,']", found[1]):
            return found[0]  # a header's unit or number, such as [-] or (1)
        return f"[{_SEPARATOR.join(entries)}{_SEPARATOR}]" + _LINE_BREAK * found[0].count("\n")

    number = 1
    for line in (_LIST.sub(pack, text) if "[" in text or "(" in text else text).split("\n"):
        yield number, line.replace(_LINE_BREAK, "")
        number += 1 + line.count(_LINE_BREAK)


def is_list(cell: str) -> bool:
    return cell.endswith(f"{_SEPARATOR}]") and cell.startswith("[")


def unpack_list(cell: str) -> list[str]:
    """Return the entries of a cell from `pack_lists`. A plain cell has one entry, and a blank cell has none."""
    return list(filter(None, cell[1:-1].split(_SEPARATOR) if is_list(cell) else [cell]))


def show_cell(cell: str) -> str:
    """Return a cell as a message should quote it."""
    return cell.replace(f"{_SEPARATOR}]", "]").replace(_SEPARATOR, " ")
