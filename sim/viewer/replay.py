"""Replays a run in PyBullet's window."""

import contextlib
import itertools
import time
from typing import NamedTuple

import numpy as np

from sim.engine.bullet.client import pybullet, silenced
from sim.engine.bullet.engine import BulletEngine
from sim.log import RunLog
from sim.model.cell import Cell
from sim.viewer.playback import PITCH, YAW, Playback, caption

TRACE_COLOURS = [(0.08, 0.4, 0.66), (0.88, 0.48, 0.0), (0.16, 0.55, 0.33), (0.54, 0.31, 0.69)]
_INK, _LINE = (0.1, 0.13, 0.17), (0.8, 0.05, 0.1)
_HOLD = 0.7
"""Seconds for which the last pose stays before the replay starts again or ends."""
_TRACE_LINES = 80
_FRAME = 1 / 60


def replay(cell: Cell, log: RunLog, once: bool = False) -> None:
    """Loops until the window is closed. With ``once`` it returns at the end, unless a control was touched."""
    with BulletEngine(cell, 0.001, window=True) as world, silenced(), contextlib.suppress(pybullet.error):
        _Viewer(world, log).play(once)  # closing the window makes the next call fail


class _Settings(NamedTuple):
    """The panel: how often the pause button was pressed, and where its two sliders stand."""

    presses: float
    speed: float
    time: float


class _Viewer:
    def __init__(self, world: BulletEngine, log: RunLog) -> None:
        self.bullet, self.log, self.playback = world.bullet, log, Playback(world, log)
        previews = (pybullet.COV_ENABLE_RGB_BUFFER_PREVIEW, pybullet.COV_ENABLE_DEPTH_BUFFER_PREVIEW)
        for feature in (*previews, pybullet.COV_ENABLE_SEGMENTATION_MARK_PREVIEW, pybullet.COV_ENABLE_MOUSE_PICKING):
            self.bullet.configureDebugVisualizer(feature, 0)
        distance, yaw = self.playback.camera_distance(70, 1.1), np.radians(YAW)
        self.bullet.resetDebugVisualizerCamera(distance, YAW, PITCH, self.playback.centre)
        self.caption_place = self.playback.centre + distance * np.array([-0.5 * np.cos(yaw), -0.5 * np.sin(yaw), 0.55])
        self._add_controls(speed=1.0, time=0.0)
        for trace, colour in zip(self.playback.traces, itertools.cycle(TRACE_COLOURS), strict=False):
            # Lines, since debug points overwrite the panel's lettering.
            gone = np.append(0, np.linalg.norm(np.diff(trace, axis=0), axis=1).cumsum())
            for ends in itertools.pairwise(trace[np.searchsorted(gone, np.linspace(0, gone[-1], _TRACE_LINES))]):
                self.bullet.addUserDebugLine(*ends, colour, 2)
        self.items: dict[str, int] = {}
        self.bullet.configureDebugVisualizer(pybullet.COV_ENABLE_RENDERING, 1)

    def play(self, once: bool) -> None:
        first = last = self._read()
        t, paused, shown, clock = 0.0, False, -1, time.perf_counter()
        while True:
            settings = self._read()
            # A tap between two frames shows only its release.
            keys = {key for key, state in self.bullet.getKeyboardEvents().items() if state & pybullet.KEY_WAS_RELEASED}
            if settings.presses != last.presses or ord(" ") in keys:
                paused = not paused
                if paused:
                    # PyBullet cannot move a slider. A new panel does it, but would drop a drag if made while playing.
                    self.bullet.removeAllUserParameters()
                    self._add_controls(settings.speed, min(t, self.log.t[-1]))
                    once, settings = False, (last := self._read())
            if settings.time != last.time:
                t, paused = settings.time, True
            once, last = once and settings == first and not keys, settings
            before, clock = clock, time.perf_counter()
            t += 0 if paused else settings.speed * (clock - before)
            if t > self.log.t[-1] + _HOLD * settings.speed and shown == len(self.log.t) - 1:
                if once:
                    return
                t = 0.0
            if (step := min(int(np.searchsorted(self.log.t, t)), len(self.log.t) - 1)) != shown:
                self._show(shown := step)
            # PyBullet draws between our calls, so leave it at least as long as they took.
            time.sleep(min(max(_FRAME, time.perf_counter() - clock), 0.1))

    def _add_controls(self, speed: float, time: float) -> None:
        self.controls = [
            self.bullet.addUserDebugParameter(" pause / play (space)", 1, 0, 0),
            self.bullet.addUserDebugParameter(" speed", 0.02, 2, speed),
            self.bullet.addUserDebugParameter(" go to time (s)", 0, max(self.log.t[-1], 1e-3), time),
        ]

    def _read(self) -> _Settings:
        return _Settings(*map(self.bullet.readUserDebugParameter, self.controls))

    def _show(self, step: int) -> None:
        self.bullet.configureDebugVisualizer(pybullet.COV_ENABLE_RENDERING, 0)  # no frame shows half a change
        closest = self.playback.pose(step)
        self._draw("addUserDebugText", caption(self.log.t[step], closest), self.caption_place, _INK, 1.3)
        if closest is not None:
            self._draw("addUserDebugLine", closest.point_a, closest.point_b, _LINE, 4)
        self.bullet.configureDebugVisualizer(pybullet.COV_ENABLE_RENDERING, 1)

    def _draw(self, function: str, *arguments: object) -> None:
        self.items[function] = getattr(self.bullet, function)(
            *arguments, replaceItemUniqueId=self.items.get(function, -1)
        )
