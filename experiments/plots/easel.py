"""Draws a `Sheet` in a second process, which imports matplotlib while the first is still importing and running."""

import contextlib
import io
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from experiments.plots.plot import Sheet

Painter = Callable[["Sheet", Path], None]


def paint_here(sheet: "Sheet", file: Path) -> None:
    from experiments.plots.sheet import save_sheet

    save_sheet(sheet, file)


@contextlib.contextmanager
def easel() -> Iterator[Painter]:
    """Gives a function that saves one sheet as a PNG. If the second process is no gain, or fails, this one draws."""
    if "numpy" in sys.modules or (os.cpu_count() or 1) < 2:
        yield paint_here
        return
    program = f"import sys; sys.path[:] = {sys.path!r}; from {__name__} import _serve; _serve()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as helper:  # type: ignore[call-overload]

        def paint(sheet: "Sheet", file: Path) -> None:
            picture, _ = helper.communicate(pickle.dumps(sheet))
            if helper.returncode == 0:
                file.write_bytes(picture)
            else:
                paint_here(sheet, file)

        try:
            yield paint
        finally:
            helper.kill()


def _serve() -> None:
    """A pickled sheet comes in, and its PNG goes out."""
    import gc

    gc.disable()
    from experiments.plots.plot import Plot, Sheet
    from experiments.plots.sheet import save_sheet

    save_sheet(Sheet("Fonts load", [], [Plot("while", "we", "wait")]), io.BytesIO())
    save_sheet(pickle.load(sys.stdin.buffer), picture := io.BytesIO())
    sys.stdout.buffer.write(picture.getvalue())
    sys.stdout.flush()
    os._exit(0)  # unloading matplotlib would only keep the other process waiting
