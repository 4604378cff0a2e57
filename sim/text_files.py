"""Reads text and YAML, however an editor saved them."""

import codecs
import math
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from sim.errors import InputError

MAX_FILE_BYTES = 1_000_000_000
_MAX_YAML_DEPTH = 100
_MAX_ALIAS_GROWTH, _ALWAYS_EXPANDED = 20, 1_000_000
"""Aliases may make YAML this many times its own length, or this many characters long if that is more."""
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(file: Path) -> str:
    """Decodes by the byte-order mark, or as UTF-8, or else as the Windows code page. Lines end in "\\n"."""
    try:
        if file.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{file} is over {MAX_FILE_BYTES // 10**6} MB, which is the most that is read")
        content = file.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {file}: {getattr(error, 'strerror', error)}") from None
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:200]:  # UTF-16 with no mark: its ASCII has a zero on one side
        encoding = "utf-16-le" if content[1:200:2].count(0) > content[0:200:2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{file} is not text. Save a spreadsheet as CSV first") from None
        # Numbers are the same in every code page. Only a run of high bytes suggests a two-byte one, where the second
        # byte of a letter may look like a backslash.
        text = content.decode("cp932" if re.search(rb"[\x81-\xff]{3}", content) else "cp1252", errors="replace")
    return text.lstrip("\ufeff").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def require_distinct(keys: Iterable[str]) -> None:
    """Both parsers would keep a repeated key's last value, and so drop one of two messages that were joined."""
    for key, count in Counter(keys).most_common(1):
        if count > 1:
            raise ValueError(f"the key '{key}' is given {count} times in one message")


def yaml_documents(text: str) -> list[object]:
    """Raises `ValueError` if it is not YAML. Angles may be tagged ``!degrees`` or ``!radians``, as in ROS."""
    import yaml

    # libyaml parses several times sooner. Its own composer would crash on deep nesting, where Python's raises.
    bases = (yaml.composer.Composer, yaml.CSafeLoader) if yaml.__with_libyaml__ else (yaml.SafeLoader,)

    class Loader(*bases):  # type: ignore[misc]
        def __init__(self, stream: str) -> None:
            bases[-1].__init__(self, stream)
            self.anchors: dict[str, object] = {}
            self.allowed_length = max(_ALWAYS_EXPANDED, _MAX_ALIAS_GROWTH * len(stream))

        def construct_document(self, node: yaml.Node) -> object:
            if "*" in text:
                self.allowed_length -= _measure_expansion(node, {}, 0)[0]
                if self.allowed_length < 0:
                    raise ValueError(f"its aliases expand it to over {_MAX_ALIAS_GROWTH} times its length")
            return super().construct_document(node)

        def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[object, object]:
            require_distinct(key.value for key, _ in node.value if isinstance(key, yaml.ScalarNode))
            return super().construct_mapping(node, deep)

        def construct_number(self, node: yaml.ScalarNode) -> int | str:
            """YAML 1.1 reads 010 in base 8, and 1:30 in base 60. Nobody who writes an angle means that."""
            return int(node.value) if node.value.lstrip("+-").isdecimal() else str(node.value)

    Loader.add_constructor("tag:yaml.org,2002:int", Loader.construct_number)
    Loader.add_constructor("!degrees", lambda _, node: math.radians(float(str(node.value))))
    Loader.add_constructor("!radians", lambda _, node: float(str(node.value)))

    try:
        return list(yaml.load_all(text, Loader))
    except yaml.YAMLError as error:
        raise ValueError(error) from None
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    except (AttributeError, LookupError, TypeError, OverflowError):
        raise ValueError("a value does not fit its tag, such as !!int or !!bool") from None


def _measure_expansion(node: Any, known: dict[int, tuple[int, int]], depth: int) -> tuple[int, int]:
    """Return a YAML node's length in characters and its levels of nesting, with every alias written out.

    ``known`` has both for each node that was measured before, by its id. ``depth`` is this node's own level.
    """
    if isinstance(node.value, str):
        return 1 + len(node.value), 0
    if id(node) not in known and depth <= _MAX_YAML_DEPTH:
        children = [child for entry in node.value for child in (entry if isinstance(entry, tuple) else [entry])]
        sizes = [_measure_expansion(child, known, depth + 1) for child in children]
        known[id(node)] = 1 + sum(length for length, _ in sizes), 1 + max((levels for _, levels in sizes), default=0)
    if depth > _MAX_YAML_DEPTH or depth + known[id(node)][1] > _MAX_YAML_DEPTH:
        raise ValueError(f"it is nested over {_MAX_YAML_DEPTH} levels deep, or an alias refers to itself")
    return known[id(node)]
