"""Draws a `Sheet` in a second process, which loads matplotlib while the first is still starting up and running."""

import contextlib
import gc
import io
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    from experiments.plots.plot import Sheet

SaveSheet = Callable[["Sheet", Path], None]


def save_sheet_here(sheet: "Sheet", file: Path) -> None:
    from experiments.plots.sheet import save_sheet

    save_sheet(sheet, file)


@contextlib.contextmanager
def start_drawing_process() -> Iterator[SaveSheet]:
    """Give a function that saves one sheet. If a second process would gain nothing, or fails, this one draws."""
    if "numpy" in sys.modules or (os.cpu_count() or 1) < 2:
        yield save_sheet_here
        return
    # It gets this process's path and not the working folder, which may be a stranger's.
    program = f"import sys; sys.path[:] = {sys.path!r}; from {__name__} import serve; serve()"
    with subprocess.Popen(
        [sys.executable, "-P", "-c", program], stdin=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as process:

        def save_sheet_there(sheet: "Sheet", file: Path) -> None:
            process.communicate(pickle.dumps((sheet, file)))
            if process.returncode != 0:
                save_sheet_here(sheet, file)

        try:
            yield save_sheet_there
        finally:
            process.kill()


class _DiscardedPicture(io.BytesIO):
    suffix = ".png"


def serve() -> None:
    """Draw a first sheet only to load the fonts, and then the one that comes on the standard input."""
    gc.disable()
    from experiments.plots.plot import Plot, Sheet

    save_sheet_here(Sheet("Title", [], [Plot("Title", "x", "y")]), cast(Path, _DiscardedPicture()))
    save_sheet_here(*pickle.load(sys.stdin.buffer))
    os._exit(0)  # unloading matplotlib would only keep the other process waiting
