"""The window that the replay and the live run share: the cell, its ghost, the gauges and the controls."""

import contextlib
import itertools
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sim.arrays import Array
from sim.control import State
from sim.engine.bullet.client import pybullet
from sim.engine.bullet.engine import BulletEngine
from sim.motion.trajectory import Trajectory
from sim.proximity import Closest
from sim.viewer.ghost import Ghost
from sim.viewer.labels import place_obstacle_labels
from sim.viewer.overlay import Overlay
from sim.viewer.playback import PITCH, TRACE_COLOURS, YAW, Playback, describe_closest, spell_label

INK, MUTED, TRACK = (0.1, 0.13, 0.17), (0.36, 0.41, 0.46), (0.8, 0.83, 0.87)
ACCENT, WARY, DANGER = (0.08, 0.4, 0.66), (0.9, 0.55, 0.0), (0.8, 0.05, 0.1)
MARGIN = 20
SPEEDS = (0.01, 0.02, 0.05, 0.1, 0.25, 0.5, 1.0, 2.0)

_BUTTONS = {"pause": "Pause", "step": "Step", "slower": "Slower", "faster": "Faster"}
_KEYS = {
    ord(" "): "pause",
    pybullet.B3G_RIGHT_ARROW: "step",
    pybullet.B3G_LEFT_ARROW: "back",
    pybullet.B3G_DOWN_ARROW: "slower",
    pybullet.B3G_UP_ARROW: "faster",
}
_MOVE_EVENT, _LEFT_BUTTON = 1, 0
_BUTTON_WIDTH, _GAUGE_WIDTH, _ROW_HEIGHT = 78, 120, 20
_TRACE_LINES = 60
_AXIS_COLOURS = ((0.85, 0.15, 0.15), (0.1, 0.6, 0.2), (0.15, 0.3, 0.9))
_AXIS_SHARE = 0.025
"""Of the cell's size: the length of each axis of a tool's frame."""
_FRAME = 1 / 40
"""Seconds."""


class Input(NamedTuple):
    """What the user did since the last frame: ``commands`` such as "pause", and where they ``pressed`` the mouse.

    ``mouse`` is where it is while its button is held, and otherwise None. Both are in pixels.
    """

    commands: list[str]
    pressed: tuple[float, float] | None
    mouse: tuple[float, float] | None


class Window:
    """In a ``world`` that has one. Rows of a ``motion`` give the tools' traces, and a ``plan`` the ghost.

    Attributes:
        speed: the share of real time that the user has chosen.
        was_touched: whether the user has used any control.
    """

    def __init__(self, world: BulletEngine, motion: Array, plan: Sequence[Trajectory] | None, fastest: float) -> None:
        self.world, self.bullet, self.cell, self._plan = world, world.bullet, world.cell, plan
        self.speed, self.is_paused, self.was_touched, self._fastest = 1.0, False, False, fastest
        for feature in (pybullet.COV_ENABLE_GUI, pybullet.COV_ENABLE_MOUSE_PICKING, pybullet.COV_ENABLE_SHADOWS):
            self.bullet.configureDebugVisualizer(feature, 0)
        self.playback = Playback(world, motion)
        self._ghosts = [Ghost(self.bullet, arm) for arm in self.cell.arms] if plan else []
        distance, yaw = self.playback.camera_distance(78, 1.15), np.radians(YAW)
        target = self.playback.centre - 0.2 * distance * np.array([np.cos(yaw), np.sin(yaw), 0])  # room for the gauges
        self.bullet.resetDebugVisualizerCamera(distance, YAW, PITCH, target)
        self._draw_traces()
        self._label_obstacles()
        self.bullet.configureDebugVisualizer(pybullet.COV_ENABLE_RENDERING, 1)
        self.overlay = self._await_first_frame()
        self._mouse: tuple[float, float] | None = None
        self._is_down, self._frame_began = False, time.perf_counter()

    @contextlib.contextmanager
    def make_frame(self) -> Iterator[float]:
        """Wait until the next frame is due, and yield the seconds since the last. Use the window only in this block.

        Rendering is off in it, or else each call to PyBullet would wait for a whole picture to be drawn.
        """
        time.sleep(max(self._frame_began + _FRAME - time.perf_counter(), 0.003))
        self.bullet.configureDebugVisualizer(pybullet.COV_ENABLE_RENDERING, 0)
        began, self._frame_began = self._frame_began, time.perf_counter()
        self.overlay.follow_camera()
        yield self._frame_began - began
        self.bullet.configureDebugVisualizer(pybullet.COV_ENABLE_RENDERING, 1)

    def read_input(self) -> Input:
        """Pausing and the speed are dealt with here."""
        # A tap or a click between two frames shows only its release.
        keys = self.bullet.getKeyboardEvents()
        commands = [_KEYS[key] for key, state in keys.items() if key in _KEYS and state & pybullet.KEY_WAS_RELEASED]
        orbits = any(key in keys for key in (pybullet.B3G_CONTROL, pybullet.B3G_ALT))
        pressed = None
        for kind, x, y, button, state in self.bullet.getMouseEvents():
            if kind == _MOVE_EVENT:
                self._mouse = self._mouse and (x, y)
            elif button == _LEFT_BUTTON:
                is_new, self._is_down = not self._is_down and not orbits, not state & pybullet.KEY_WAS_RELEASED
                if is_new and (command := self._find_button(x, y)):
                    commands.append(command)
                elif is_new:
                    pressed = self._mouse = (x, y)
                self._mouse = self._mouse if self._is_down else None
        for command in commands:
            self._obey(command)
        self.was_touched |= bool(commands or pressed)
        return Input(commands, pressed, self._mouse)

    def draw(self, t: float, state: State, torques: Array, closest: Closest | None, status: str, hint: str) -> None:
        """Draw all but the cell itself, which `playback` poses."""
        overlay = self.overlay
        for ghost, one, span in zip(self._ghosts, self._plan or (), self.cell.slices, strict=False):
            ghost.pose(one.position(t), state.q[span])
        is_touching = closest is not None and closest.distance <= 0
        overlay.write("time", (MARGIN, 34), f"t = {t:.3f} s    {status}", INK, 1.5)
        overlay.write(
            "closest", (MARGIN, 62), describe_closest(self.cell, closest), DANGER if is_touching else INK, 1.2
        )
        if closest is not None:
            overlay.draw_in_world("gap", closest.point_a, closest.point_b, DANGER, 4)
        self._draw_tool_frames(state.q)
        self._draw_gauges(state.v, torques)
        bottom = overlay.camera.size[1] - MARGIN
        for number, (command, words) in enumerate(_BUTTONS.items()):
            words = "Play" if command == "pause" and self.is_paused else words
            overlay.write(command, (MARGIN + number * _BUTTON_WIDTH, bottom), f"[ {words} ]", ACCENT, 1.1)
        ghost_words = " The blue ghost is the plan." * bool(self._ghosts)
        overlay.write("hint", (2 * MARGIN + len(_BUTTONS) * _BUTTON_WIDTH, bottom), hint + ghost_words, MUTED)

    def _obey(self, command: str) -> None:
        if command in ("slower", "faster"):
            index = SPEEDS.index(self.speed) + (1 if command == "faster" else -1)
            self.speed = min(SPEEDS[min(max(index, 0), len(SPEEDS) - 1)], self._fastest)
        else:
            self.is_paused = command != "pause" or not self.is_paused

    def _find_button(self, x: float, y: float) -> str | None:
        number = int((x - MARGIN) // _BUTTON_WIDTH)
        is_on_one = y > self.overlay.camera.size[1] - 2 * MARGIN and 0 <= number < len(_BUTTONS)
        return list(_BUTTONS)[number] if is_on_one else None

    def _draw_gauges(self, v: Array, torques: Array) -> None:
        """A bar for each joint, which is full at its limit. Arms that do not fit below go in another column."""
        overlay, top = self.overlay, 104
        left, y, rows = MARGIN, top, (overlay.camera.size[1] - top - 4 * MARGIN) // _ROW_HEIGHT
        overlay.write("gauges", (left, y), "Torque, as a share of each limit", MUTED)
        for index, (arm, span) in enumerate(zip(self.cell.arms, self.cell.slices, strict=True)):
            if y > top and (y - top) // _ROW_HEIGHT + arm.dof + 1 > rows:
                left, y = left + 2 * _GAUGE_WIDTH + MARGIN, top
            y += _ROW_HEIGHT + 6
            colour = TRACE_COLOURS[index % len(TRACE_COLOURS)]
            overlay.write(("arm", index), (left, y), spell_label(self.cell, arm.name), colour, 1.1)
            shares = arm.limits.torque_ratio(torques[span], v[span]).clip(max=1.0).tolist()
            for k, (joint, share) in enumerate(zip(arm.joints, shares, strict=True)):
                y, key = y + _ROW_HEIGHT, (index, k)
                name = joint if joint.isascii() and len(joint) <= 18 else f"joint {k + 1}"
                overlay.write((key, "name"), (left + _GAUGE_WIDTH + 8, y), name, MUTED)
                if np.isinf(arm.limits.torque[:, k]).any():
                    overlay.write((key, "bar"), (left, y), f"{torques[span][k]:.3g}, no limit", INK)
                    continue
                overlay.draw_line((key, "track"), (left, y - 7), (left + _GAUGE_WIDTH, y - 7), TRACK, 9)
                shade = DANGER if share > 0.99 else WARY if share > 0.8 else colour
                end = left + max(share * _GAUGE_WIDTH, 1)
                overlay.draw_line((key, "bar"), (left, y - 7), (end, y - 7), shade, 9, layer=1)

    def _await_first_frame(self) -> Overlay:
        """The camera has no matrices until the window has been drawn."""
        while not self.bullet.getDebugVisualizerCamera()[3][0]:
            time.sleep(_FRAME)
        return Overlay(self.bullet)

    def _draw_tool_frames(self, q: Array) -> None:
        length = _AXIS_SHARE * float(np.linalg.norm(np.ptp(self.playback.corners, axis=0)))
        for index, (arm, span) in enumerate(zip(self.cell.arms, self.cell.slices, strict=True)):
            *axes, origin = arm.link_pose(q[span])[:3].T
            for axis, colour in zip(axes, _AXIS_COLOURS, strict=True):
                self.overlay.draw_in_world(("tool", index, colour), origin, origin + length * axis, colour, 3)

    def _label_obstacles(self) -> None:
        for name, place in place_obstacle_labels(self.cell).items():
            self.bullet.addUserDebugText(spell_label(self.cell, name), place.tolist(), INK)

    def _draw_traces(self) -> None:
        for trace, colour in zip(self.playback.traces, itertools.cycle(TRACE_COLOURS), strict=False):
            gone = np.append(0, np.linalg.norm(np.diff(trace, axis=0), axis=1).cumsum())
            for ends in itertools.pairwise(trace[np.searchsorted(gone, np.linspace(0, gone[-1], _TRACE_LINES))]):
                self.bullet.addUserDebugLine(*ends, colour, 2)
