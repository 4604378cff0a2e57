"""Opens PyBullet's window, or says why it cannot."""

import os
import subprocess
import sys

from sim.engine.bullet import pybullet
from sim.errors import InputError

_OPTIONS = "--width=1280 --height=800 --background_color_red=0.93 --background_color_green=0.94 --background_color_blue=0.96"


def open_window() -> int:
    """Returns the client's id."""
    if sys.platform == "linux":
        advice = "Run without the GUI, or under xvfb-run"
        if not os.environ.get("DISPLAY"):
            raise InputError(f"the GUI needs a display, but DISPLAY is not set. {advice}")
        # When it cannot open a window PyBullet ends the whole process, so another process tries first.
        trial = "import os, pybullet; os._exit(7 * (pybullet.connect(pybullet.GUI, options='--width=64 --height=64') >= 0))"
        if subprocess.run([sys.executable, "-c", trial], capture_output=True, check=False).returncode != 7:
            raise InputError(
                f"the GUI cannot open an OpenGL window on display {os.environ['DISPLAY']}. {advice}"
            )
    client = pybullet.connect(pybullet.GUI, options=_OPTIONS)
    if client < 0:
        raise InputError("the GUI cannot open a window")
    return client
