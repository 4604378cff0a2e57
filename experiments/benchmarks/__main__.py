"""``python -m experiments.benchmarks [--page FILE] [NAME...]`` prints benchmarks, or rewrites their page.

A name is a module, such as ``timing``, or one of its benchmarks, such as ``timing.speed``.
"""

import argparse
import importlib
import os
import platform
import re
from pathlib import Path

MODULES = [
    "verdict",
    "timing",
    "jerk",
    "distance",
    "meshes",
    "avoidance",
    "coordination",
    "interlocks",
    "plant",
    "cycles",
    "process",
    "targets",
    "heat",
    "strategies",
    "carry",
    "paths",
    "start_to_goal",
    "online",
    "studies",
    "sweeps",
    "startup",
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--page", type=Path, help="a Markdown page whose sections to replace")
    arguments = parser.parse_args()
    for module in MODULES:
        for benchmark in importlib.import_module(f"experiments.benchmarks.{module}").BENCHMARKS:
            if not arguments.names or {module, f"{module}.{benchmark.__name__}"} & set(arguments.names):
                section = benchmark().markdown()
                print(section, flush=True)
                if arguments.page:
                    _replace_section(arguments.page, section)


def _replace_section(page: Path, section: str) -> None:
    old = re.split(r"^(?=## )", page.read_text(encoding="utf-8"), flags=re.M)[1:] if page.exists() else []
    sections = {text.partition("\n")[0]: text.rstrip() + "\n" for text in [*old, section]}
    heading = (
        f"# Benchmarks\n\n`make benchmarks` writes this page. These figures are from {_processor()} with "
        f"{os.cpu_count()} cores and Python {platform.python_version()}.\nTimes vary by machine, so each peer is "
        "measured in the same run.\n"
    )
    page.write_text("\n".join([heading, *sections.values()]), encoding="utf-8")


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)\n(?s:.*?)cpu MHz\s*: (.*)", info.read_text()) if info.exists() else None
    return f"one {float(named[2]) / 1000:.1f} GHz {named[1]} machine" if named else f"one {platform.machine()} machine"


if __name__ == "__main__":
    main()
