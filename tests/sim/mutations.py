"""Seeded changes to a valid file. Each function takes the file's bytes and a `random.Random`, and returns new bytes."""

import copy
import re
import struct
import xml.etree.ElementTree as ET

NUMBER = re.compile(rb"(?<![\w.])-?\d+(\.\d*)?(e-?\d+)?(?![\w.])")
ODD_NUMBERS = ["nan", "inf", "-inf", "", "0", "-0", "-1", "1", "2", "7", "1e-320", "1e-150", "1e-12", "1e9", "-1e9"]
ODD_NUMBERS += ["1e18", "1e154", "1.7e308", "-1.7e308", "1e999", "4294967296", "9" * 30, "0x10", "1,5", "1 1", "x"]
ODD_WORDS = ["floating", "planar", "fixed", "continuous", "prismatic", "universe", " ", "x" * 300, "é/..", "#", "/"]
ODD_WORDS += ["package://", "file://", "package://%00/%00", "a\nb"]
ODD_YAML = ["[]", "{}", "~", "true", "false", "[1, [2]]", "{a: 1}", ".nan", ".inf", "2001-13-45", "&a [*a]", "*gone"]
ODD_YAML += [
    "!degrees x",
    "!degrees [1]",
    "!!bool x",
    "!!timestamp x",
    "!!float x",
    "!!int [1]",
    "!!binary =",
    "!!set {a}",
]


def change_bytes(content, random):
    start = random.randrange(len(content) + 1)
    end = start + random.choice([1, 1, 2, 8, 60])
    replacement = random.choice([b"", random.randbytes(end - start), 2 * content[start:end], b"\0", b"\n", b"<", b"&"])
    return content[:start] if random.random() < 0.1 else content[:start] + replacement + content[end:]


def change_number(content, random):
    """Replace one number, or every number that is written in the same way."""
    numbers = list(NUMBER.finditer(content))
    if not numbers:
        return content
    chosen, odd = random.choice(numbers), random.choice(ODD_NUMBERS).encode()
    if random.random() < 0.2:
        return NUMBER.sub(lambda match: odd if match[0] == chosen[0] else match[0], content)
    return content[: chosen.start()] + odd + content[chosen.end() :]


def change_lines(content, random):
    """Drop, double or swap lines."""
    lines = content.split(b"\n")
    first, second = random.randrange(len(lines)), random.randrange(len(lines))
    match random.randrange(3):
        case 0:
            del lines[first]
        case 1:
            lines.insert(second, lines[first])
        case 2:
            lines[first], lines[second] = lines[second], lines[first]
    return b"\n".join(lines)


def change_yaml_value(content, random):
    values = list(re.finditer(rb"(?<=: )[^\n]+|\w+(?=:)", content))
    if not values:
        return content
    chosen = random.choice(values)
    return content[: chosen.start()] + random.choice(ODD_YAML).encode() + content[chosen.end() :]


def change_binary_number(content, random):
    """Replace the triangle count or one float of a binary STL."""
    if random.random() < 0.15:
        return content[:80] + struct.pack("<I", random.choice([0, 1, 11, 13, 2**31, 2**32 - 1])) + content[84:]
    start = 84 + 50 * random.randrange(12) + 4 * random.randrange(12)
    odd = random.choice([float("nan"), float("inf"), 3e38, -1e9, 1e8, 1e-40, 0.0])
    return content[:start] + struct.pack("<f", odd) + content[start + 4 :]


def change_elements(content, random):
    """Drop, double, move or rename an element or an attribute. Reusing the file's own names makes cycles."""
    try:
        root = ET.fromstring(content)
    except (ET.ParseError, ValueError, LookupError):
        return content
    pairs = [(parent, child) for parent in root.iter() for child in parent]
    if not pairs:
        return content
    (parent, element), (_, other) = random.choice(pairs), random.choice(pairs)
    key = random.choice(list(element.attrib) or ["name"])
    own_values = [one.attrib[key] for one in root.iter() if key in one.attrib]
    match random.randrange(9):
        case 0:
            parent.remove(element)
        case 1:
            parent.append(copy.deepcopy(element))
        case 2:
            other.append(copy.deepcopy(element))
        case 3:
            element.tag, other.tag = other.tag, element.tag
        case 4:
            element.attrib, other.attrib = other.attrib, element.attrib
        case 5:
            element.attrib.pop(key, None)
        case 6:
            element.set(key, random.choice(ODD_NUMBERS + ODD_WORDS))
        case 7:
            element.set(key, random.choice(own_values or [""]))
        case 8:
            element.text, other.text = other.text, element.text
    return ET.tostring(root)


def mutate(content, changes, random):
    """Apply one to three of the functions in ``changes``."""
    for _ in range(random.choice([1, 1, 2, 3])):
        content = random.choice(changes)(content, random)
    return content
