"""Parses the XML of robot and mesh files as ROS does, within limits on its size.

ROS's parsers know nothing of XML namespaces. So a default ``xmlns`` changes no tag, a prefix needs no declaration, and
a prefixed name such as ``drake:capsule`` is kept as it is written.
"""

import re
import xml.etree.ElementTree as ET
from collections import Counter
from xml.parsers import expat

MAX_ELEMENTS = 1_000_000
MAX_DEPTH = 250
MAX_ENTITY_CHARACTERS = 1_000_000

_DECLARED_ENCODING = re.compile(rb"""<\?xml[^>]{0,100}encoding\s*=\s*["']([\w.-]+)""")
_ENTITY_REFERENCE = re.compile(r"&([^\s&;#]+);")
_PREDEFINED_ENTITIES = ("amp", "apos", "gt", "lt", "quot")
_COMMENT_OR_DECLARATION = re.compile(r"<!--.*?(?:-->|\Z)|<\?xml\s[^<>]*>", re.DOTALL)
_BARE_AMPERSAND = re.compile(r"&(?![#\w.-]+;)")


def parse_xml(content: bytes, max_elements: int = MAX_ELEMENTS) -> ET.Element:
    """Return the root element. If it has a prefix, that prefix is removed from every tag.

    Raises:
        ValueError: if the content is not XML, or passes a limit. The message can follow the name of the file.
    """
    text = _decode(content)
    try:
        root = _Parser(text, max_elements).parse()
    except expat.ExpatError:
        try:
            root = _Parser(_repair_syntax(text), max_elements).parse()
        except expat.ExpatError as error:
            raise ValueError(f"it is not valid XML: {error}") from None
    prefix, colon, _ = root.tag.rpartition(":")
    if colon and prefix != "xacro":
        for element in root.iter():
            element.tag = element.tag.removeprefix(prefix + colon)
    return root


def _decode(content: bytes) -> str:
    """Decode by the byte-order mark, by the declared encoding, as UTF-8, or else as the Windows code page."""
    if content[:2] in (b"\xff\xfe", b"\xfe\xff"):
        # Editors save UTF-16 that still declares UTF-8.
        return content.decode("utf-16", errors="replace").lstrip()
    content = content.removeprefix(b"\xef\xbb\xbf").lstrip()
    declared = _DECLARED_ENCODING.match(content)
    for encoding in (declared[1].decode(), "utf-8") if declared else ("utf-8",):
        try:
            text = content.decode(encoding)
        except (ValueError, LookupError):
            continue
        if text.startswith("<"):
            return text
    return content.decode("cp1252", errors="replace")


def _repair_syntax(text: str) -> str:
    """Repair what ROS accepts and XML forbids: "--" in a comment, a comment before ``<?xml``, and a bare "&".

    No element or value changes, and the lines keep their numbers.
    """
    without_comments = _COMMENT_OR_DECLARATION.sub(lambda match: "\n" * match[0].count("\n"), text)
    return _BARE_AMPERSAND.sub("&amp;", without_comments)


class _Parser:
    """Builds the tree, and stops as soon as a limit is passed."""

    def __init__(self, text: str, max_elements: int) -> None:
        self._text = text
        self._max_elements = max_elements
        self._builder = ET.TreeBuilder()
        self._element_count = 0
        self._depth = 0
        self._entity_lengths = dict.fromkeys(_PREDEFINED_ENTITIES, 1)
        self._entity_uses: Counter[str] | None = None
        self._entity_characters = 0

    def parse(self) -> ET.Element:
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.specified_attributes = True  # ROS does not apply the default values of a DTD.
        parser.StartElementHandler = self._start_element
        parser.EndElementHandler = self._end_element
        parser.CharacterDataHandler = self._builder.data
        parser.EntityDeclHandler = self._declare_entity
        parser.SkippedEntityHandler = self._refuse_entity
        parser.Parse(self._text, True)
        return self._builder.close()

    def _start_element(self, tag: str, attributes: dict[str, str]) -> None:
        self._element_count += 1
        self._depth += 1
        if self._element_count > self._max_elements:
            raise ValueError(f"it has more than the limit of {self._max_elements:,} XML elements")
        if self._depth > MAX_DEPTH:
            raise ValueError(f"its XML elements are nested deeper than the limit of {MAX_DEPTH} levels")
        self._builder.start(tag, {key: value for key, value in attributes.items() if key.partition(":")[0] != "xmlns"})

    def _end_element(self, tag: str) -> None:
        self._depth -= 1
        self._builder.end(tag)

    def _declare_entity(self, name: str, _is_parameter: bool, value: str | None, *_source: str | None) -> None:
        """Add up what the entity will expand to, before any of it is expanded."""
        if self._entity_uses is None:
            self._entity_uses = Counter(match[1] for match in _ENTITY_REFERENCE.finditer(self._text))
        if value is None:
            if self._entity_uses[name]:
                self._refuse_entity(name)
            return
        inner_names = _ENTITY_REFERENCE.findall(value)
        for inner in inner_names:
            if inner not in self._entity_lengths:
                self._refuse_entity(inner)
        length = len(value) + sum(self._entity_lengths[inner] for inner in inner_names)
        self._entity_lengths[name] = max(length, self._entity_lengths.get(name, 0))
        self._entity_characters += length * max(self._entity_uses[name], 1)
        if self._entity_characters > MAX_ENTITY_CHARACTERS:
            raise ValueError(f"its XML entities expand to more than the limit of {MAX_ENTITY_CHARACTERS:,} characters")

    def _refuse_entity(self, name: str, _is_parameter: bool = False) -> None:
        raise ValueError(
            f"the text of the XML entity '&{name};' is not given earlier in the file. Write it in its place"
        )
