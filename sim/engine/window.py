"""Opens PyBullet's window, or says why it cannot."""

import os
import subprocess
import sys

from sim.engine.bullet import pybullet
from sim.errors import InputError

_OPTIONS = "--width=1280 --height=800 " + " ".join(f"--background_color_{c}=0.94" for c in ("red", "green", "blue"))
_TRIAL = "import os, pybullet as p; os._exit(7 * (p.connect(p.GUI, options='--width=64 --height=64') >= 0))"


def open_window() -> int:
    """Returns the client's id."""
    if sys.platform == "linux":
        advice = "Run without the GUI, or under xvfb-run"
        if not os.environ.get("DISPLAY"):
            raise InputError(f"the GUI needs a display, but DISPLAY is not set. {advice}")
        # When it cannot open a window PyBullet ends the whole process, so another process tries first.
        if subprocess.run([sys.executable, "-c", _TRIAL], capture_output=True, check=False).returncode != 7:
            raise InputError(f"the GUI cannot open an OpenGL window on display {os.environ['DISPLAY']}. {advice}")
    client = pybullet.connect(pybullet.GUI, options=_OPTIONS)
    if client < 0:
        raise InputError("the GUI cannot open a window")
    return client
