"""The process in which xacro runs. It is a script that imports nothing of armduet, so that it starts quickly.

Each message is one line of JSON. The worker reads a job from its standard input. It may then write the requests
``["find", PACKAGE]`` and ``["read", FILE]``, and reads a string in reply to each. Its last message is
``["done", TEXT, SOURCES]``, ``["failed", MESSAGE]`` or ``["limit", KIND]``. If its time runs out, a signal ends it.
"""

import contextlib
import functools
import json
import resource
import signal
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

_WAITING_FACTOR = 6
"""The worker may live this many times its processor time, since it also waits for files and for a busy machine."""
_LONGEST_MESSAGE = 2_000
_TO_PARENT = sys.stdout


class _LimitPassed(BaseException):
    """This is not an `Exception`, because xacro catches those."""


def _send(*message: object) -> None:
    print(json.dumps(message), file=_TO_PARENT, flush=True)


@functools.cache
def _ask(request: str, name: str) -> str:
    _send(request, name)
    reply = sys.stdin.readline()
    if not reply:
        sys.exit()  # The parent has given up.
    return json.loads(reply)


def _limit_resources(seconds: float, memory_bytes: int) -> None:
    # The default action of these signals ends the process, even in the middle of one arithmetic operation.
    for ending_signal in (signal.SIGPROF, signal.SIGALRM, signal.SIGINT):
        signal.signal(ending_signal, signal.SIG_DFL)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    signal.setitimer(signal.ITIMER_REAL, _WAITING_FACTOR * seconds)
    with contextlib.suppress(ValueError, OSError):  # macOS has no such limit, and a lower one may be set already.
        resource.setrlimit(resource.RLIMIT_DATA, (memory_bytes, memory_bytes))


def _expand(job: Mapping[str, Any]) -> None:
    import xacro
    from xacro import substitution_args

    parse, handle_macro_call = xacro.parse, xacro.handle_macro_call
    calls = 0

    def count_call() -> None:
        nonlocal calls
        calls += 1
        if calls > job["max_calls"]:
            raise _LimitPassed("calls")

    def parse_through_parent(source: object, filename: str) -> object:
        count_call()
        # Xacro itself reports a missing file, or skips it if the include is optional.
        return parse(_ask("read", filename) if Path(filename).is_file() else source, filename)

    def handle_counted_macro_call(node: Any, *tables: object) -> bool:
        if node.tagName.startswith("xacro:"):
            count_call()
        return handle_macro_call(node, *tables)

    xacro.parse, xacro.handle_macro_call = parse_through_parent, handle_counted_macro_call
    # Xacro has no hook for $(find), and would ask a ROS installation.
    substitution_args._eval_find = substitution_args._eval_dict["find"] = functools.partial(_ask, "find")

    text = xacro.process_file(job["file"], mappings=job["arguments"]).documentElement.toxml()
    if len(text) > job["max_characters"]:
        raise _LimitPassed("characters")
    _send("done", text, list(set(xacro.all_includes)))


def _describe_failure(error: BaseException) -> tuple[str, str]:
    """Xacro wraps the errors of expressions in its own, so the cause may be far down the chain."""
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, _LimitPassed):
            return "limit", str(cause)
        if isinstance(cause, MemoryError):
            return "limit", "memory"
        if isinstance(cause, RecursionError):
            return "limit", "depth"
        cause = cause.__context__
    return "failed", str(error)[:_LONGEST_MESSAGE]


def main() -> None:
    sys.stdout = sys.stderr  # Whatever xacro prints must not be taken for a message.
    job = json.loads(sys.stdin.readline())
    sys.path[:] = job["import_path"]
    # Our wrapper adds a frame to each nested macro call, so xacro needs more than Python's default.
    sys.setrecursionlimit(1_500)
    _limit_resources(job["max_seconds"], job["max_bytes"])
    reserve = bytearray(10_000_000)  # It is given back to report a lack of memory.
    try:
        _expand(job)
    except (Exception, _LimitPassed) as error:  # An expression can raise anything.
        del reserve
        _send(*_describe_failure(error))


if __name__ == "__main__":
    main()
