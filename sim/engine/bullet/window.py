"""Opens PyBullet's window, or says why it cannot."""

import functools
import os
import subprocess
import sys

from sim.engine.bullet.client import pybullet
from sim.errors import InputError

_OPTIONS = "--width=1280 --height=800 " + " ".join(f"--background_color_{c}=0.94" for c in ("red", "green", "blue"))
_TRIAL = "import os, pybullet as p; os._exit(7 * (p.connect(p.GUI, options='--width=64 --height=64') >= 0))"


@functools.cache
def _opens_on(display: str) -> bool:
    """When it cannot open a window PyBullet ends the whole process, so another process tries first."""
    return subprocess.run([sys.executable, "-c", _TRIAL], capture_output=True, check=False).returncode == 7


def require_display() -> None:
    display, advice = os.environ.get("DISPLAY"), "Use xvfb-run, or make a GIF of the run with armduet animate"
    if sys.platform == "linux" and not display:
        raise InputError(f"the GUI needs a display, but DISPLAY is not set. {advice}")
    if sys.platform == "linux" and not _opens_on(display):
        raise InputError(f"the GUI cannot open an OpenGL window on display {display}. {advice}")


def open_window() -> int:
    """Returns the client's id."""
    require_display()
    client = pybullet.connect(pybullet.GUI, options=_OPTIONS)
    if client < 0:
        raise InputError("the GUI cannot open a window")
    return client
