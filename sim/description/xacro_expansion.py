"""Expands a xacro file in a process of its own, within limits on time and memory.

Xacro evaluates Python expressions. One such as ``${9**9**9}`` cannot be interrupted, except by ending its process.
``xacro_worker.py`` is that process, and describes the messages that the two exchange.
"""

import contextlib
import importlib.util
import json
import re
import signal
import subprocess
import sys
import xml.etree.ElementTree as ET
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from sim.errors import InputError

MAX_CALLS = 10_000
"""Calls of macros and inclusions of files, together."""
MAX_PROCESSOR_SECONDS = 10
MAX_MEMORY_BYTES = 500_000_000

_WORKER = Path(__file__).with_name("xacro_worker.py")
_LIMIT_ADVICE = (
    "Look for a macro or an include that repeats itself, or for a huge expression. If the robot is really so large, "
    "expand it with the xacro command and give the result"
)


class Expansion(NamedTuple):
    """The expanded XML ``text``, and the ``sources`` that were read to make it."""

    text: str
    sources: set[Path]


def expand_xacro(
    file: Path,
    arguments: Mapping[str, str],
    find_package: Callable[[str], Path],
    read_xml: Callable[[Path], ET.Element],
    max_characters: int,
) -> Expansion:
    """Expand ``file``. ``find_package`` answers ``$(find NAME)``, and ``read_xml`` opens each file.

    Raises:
        InputError: if xacro fails or passes a limit. The message does not name ``file``.
    """
    if importlib.util.find_spec("xacro") is None:
        raise InputError('it is a xacro file: install armduet with its "xacro" extra')
    job = {
        "file": str(file.absolute()),
        "arguments": dict(arguments),
        "import_path": [str(folder) for folder in sys.path],
        "max_calls": MAX_CALLS,
        "max_seconds": MAX_PROCESSOR_SECONDS,
        "max_bytes": MAX_MEMORY_BYTES,
        "max_characters": max_characters,
    }
    services = {
        "find": lambda name: str(find_package(name)),
        "read": lambda name: _serialize_for_xacro(read_xml(Path(name))),
    }
    match _run_worker(job, services):
        case ["done", text, sources]:
            return Expansion(text, {file, *map(Path, sources)})
        case ["failed", message]:
            if unset := re.search(r"Undefined substitution argument (\w+)", message):
                raise InputError(f"it needs the argument '{unset[1]}'. Say xacro_args.{unset[1]} = \"VALUE\"")
            raise InputError(f"{message}. See the arm's keys package_dirs and xacro_args")
        case ["limit", "characters"]:
            raise InputError(f"it grows past the limit of {max_characters // 10**6} MB for a robot's file")
        case ["limit", kind]:
            limits = {
                "calls": f"{MAX_CALLS:,} macro calls and includes",
                "depth": "about 350 nested macro calls and includes",
                "memory": f"{MAX_MEMORY_BYTES // 10**6} MB of memory",
                "time": f"{MAX_PROCESSOR_SECONDS} s",
            }
            raise InputError(f"it needs more than the limit of {limits[kind]}. {_LIMIT_ADVICE}")
        case outcome:
            raise InputError(f"xacro ended with status {outcome[-1]}. {_LIMIT_ADVICE}")


def _run_worker(job: Mapping[str, object], services: Mapping[str, Callable[[str], str]]) -> list:
    """Answer the worker's requests, and return its last message."""
    # With -P, the modules beside the worker cannot hide those that xacro imports.
    command = [sys.executable, "-P", str(_WORKER)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as worker:
        assert worker.stdin is not None and worker.stdout is not None
        try:
            with contextlib.suppress(BrokenPipeError):  # The worker has ended, and its status says why.
                reply: object = job
                while True:
                    worker.stdin.write(json.dumps(reply).encode() + b"\n")
                    worker.stdin.flush()
                    line = worker.stdout.readline()
                    if not line.endswith(b"\n"):
                        break
                    message = json.loads(line)
                    if message[0] not in services:
                        return message
                    reply = services[message[0]](message[1])
            status = worker.wait()
        finally:
            worker.kill()
            with contextlib.suppress(BrokenPipeError):
                worker.stdin.close()
    return ["limit", "time"] if -status in (signal.SIGPROF, signal.SIGALRM) else ["ended", status]


def _serialize_for_xacro(root: ET.Element) -> str:
    # Xacro would carry each blank between two elements through every level of macros, which takes most of its time.
    for element in root.iter():
        element.text = element.text if element.text and element.text.strip() else None
        element.tail = element.tail if element.tail and element.tail.strip() else None
    # Its parser refuses a prefix that is not declared, but it never looks at what a prefix stands for.
    names = {name for element in root.iter() for name in (element.tag, *element.attrib)}
    for prefix in {name.partition(":")[0] for name in names if ":" in name} - {"xml"}:
        root.set(f"xmlns:{prefix}", f"urn:{prefix}")
    return ET.tostring(root, encoding="unicode")
