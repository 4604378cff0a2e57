"""Replays a run in PyBullet's window."""

import contextlib
from collections.abc import Sequence

import numpy as np

from sim.control import State
from sim.engine.bullet.client import pybullet
from sim.engine.bullet.engine import BulletEngine
from sim.log import RunLog
from sim.model.cell import Cell
from sim.motion.trajectory import Trajectory
from sim.native_output import silenced
from sim.viewer.window import ACCENT, MARGIN, SPEEDS, TRACK, Window

_HOLD = 0.7
"""Seconds for which the last pose stays before the replay starts again or ends."""
_HINT = "Space pauses, and the arrows step or change the speed. Ctrl-drag orbits."


def replay(cell: Cell, log: RunLog, once: bool = False, plan: Sequence[Trajectory] | None = None) -> None:
    """Loop until the window is closed. With ``once``, return at the end, unless a control was touched."""
    with BulletEngine(cell, 0.001, window=True) as world, silenced(), contextlib.suppress(pybullet.error):
        window = Window(world, log.q, plan, max(SPEEDS))
        player = _Player(window, log)
        while not (once and player.has_looped and not window.was_touched):  # closing the window makes a call fail
            with window.make_frame() as elapsed:
                player.advance(elapsed)
                player.draw()


class _Player:
    def __init__(self, window: Window, log: RunLog) -> None:
        self._window, self._log, self._end = window, log, max(float(log.t[-1]), 1e-3)
        self._t, self._step, self._is_scrubbing, self.has_looped = 0.0, 0, False, False

    def advance(self, elapsed: float) -> None:
        window, log, (left, right, level) = self._window, self._log, self._locate_track()
        commands, pressed, mouse = window.read_input()
        self._is_scrubbing = abs(pressed[1] - level) < 12 if pressed else self._is_scrubbing and mouse is not None
        if self._is_scrubbing and (pixel := mouse or pressed):
            self._t, window.is_paused = self._end * float(np.clip((pixel[0] - left) / (right - left), 0, 1)), True
        elif moves := commands.count("step") - commands.count("back"):
            self._t = float(log.t[np.clip(self._step + moves, 0, len(log.t) - 1)])
        elif self._t > self._end + _HOLD * window.speed and not window.is_paused:
            self._t, self.has_looped = 0.0, True
        elif not window.is_paused:
            self._t += window.speed * min(elapsed, 0.5)
        self._step = min(int(np.searchsorted(log.t, self._t)), len(log.t) - 1)

    def draw(self) -> None:
        window, log, step, (left, right, level) = self._window, self._log, self._step, self._locate_track()
        closest, t = window.playback.show_step(log, step), float(log.t[step])
        status = "paused" if window.is_paused else f"replay at {window.speed:g}x"
        window.draw(t, State(log.q[step], log.v[step]), log.tau[step], closest, status, _HINT)
        window.overlay.draw_line("track", (left, level), (right, level), TRACK, 8)
        reached = left + 1 + (right - left) * t / self._end
        window.overlay.draw_line("played", (left, level), (reached, level), ACCENT, 8, layer=1)

    def _locate_track(self) -> tuple[int, int, int]:
        """Return the time bar's two ends and its height, in pixels."""
        width, height = self._window.overlay.camera.size
        return MARGIN, width - MARGIN, height - 3 * MARGIN + 8
