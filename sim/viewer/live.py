"""Shows a run while it is simulated, and lets the mouse push its arms.

The window has a world of its own, which is only posed. So the plant may be in either engine, and a run that nobody
pushes is the same as one with no window.
"""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sim.arrays import Array
from sim.engine.bullet.client import pybullet
from sim.engine.bullet.engine import BulletEngine
from sim.errors import note
from sim.model.arm import Arm
from sim.model.cell import Cell
from sim.model.chain import WORLD
from sim.motion.path import JointPath
from sim.motion.trajectory import Trajectory
from sim.native_output import silenced
from sim.plant.drive_settings import estimate_working_torques
from sim.simulation import Simulation
from sim.viewer.overlay import Pixel
from sim.viewer.window import WARY, Window

_HINT = "Drag a link to push it. Space pauses, and the arrows step or change the speed. Ctrl-drag orbits."
_HOLD = 1.0
"""Seconds for which the first pose is shown, so that there is time to pause."""
_LONGEST_WORK = 0.05
"""Seconds of simulating between two frames. A plant that cannot keep up runs slower than real time."""
_STRETCH, _MOST_STRETCHES = 0.15, 6.0
"""A drag of so many metres takes all of one joint's torque. The force grows no more after so many times that."""
_RAY_LENGTH, _SHORTEST_LEVER = 100.0, 0.05
"""Metres."""


@contextlib.contextmanager
def watch_live(
    cell: Cell, paths: Sequence[JointPath], plan: Sequence[Trajectory] | None
) -> Iterator[Callable[[Simulation], bool]]:
    """Open the window, and yield what `simulate` takes as ``before_step``."""
    motion = np.hstack([path(np.linspace(0, 1, 500)) for path in paths])
    with contextlib.ExitStack() as cleanup:
        with silenced():
            world = cleanup.enter_context(BulletEngine(cell, 0.001, window=True))
            view = _LiveView(Window(world, motion, plan, fastest=1.0))
        yield view.before_step


class _Grip(NamedTuple):
    """A spring from a ``point`` in the frame of an ``arm``'s ``link``, to the mouse at a ``depth`` from the camera."""

    arm: int
    link: str
    point: Array
    depth: float
    stiffness: float


class _LiveView:
    def __init__(self, window: Window) -> None:
        self._window, self._is_open = window, True
        self._pressed: Pixel | None = None
        self._chosen: _Grip | None = None
        self._grip: _Grip | None = None
        self._target, self._force = np.zeros(3), 0.0
        self._due_at, self._shown_at, self._deadline, self._pace = 0.0, 0.0, 0.0, 1.0
        self._starts_at = time.perf_counter() + _HOLD

    def before_step(self, plant: Simulation) -> bool:
        """Hold the plant back to the chosen speed. Return whether a link is being dragged."""
        if self._is_open and (plant.time >= self._due_at - 1e-9 or time.perf_counter() > self._deadline):
            try:
                self._show_frames(plant)
            except pybullet.error:
                self._is_open, self._grip = False, None
                note(f"the window was closed at t = {plant.time:.3f} s, and the run goes on without it")
        if self._grip:
            stretch = self._target - self._locate_grip(plant, self._grip)
            force = self._grip.stiffness * stretch / max(np.linalg.norm(stretch) / (_MOST_STRETCHES * _STRETCH), 1.0)
            plant.push(f"{plant.cell.arms[self._grip.arm].name}/{self._grip.link}", force, self._grip.point)
            self._force = float(np.linalg.norm(force))
        return self._grip is not None

    def _show_frames(self, plant: Simulation) -> None:
        """Draw until the next step is due."""
        window, self._due_at = self._window, min(self._due_at, plant.time + plant.dt)
        while True:
            with window.make_frame() as elapsed:
                commands, pressed, mouse = window.read_input()
                self._follow_mouse(plant, pressed, mouse)
                self._draw(plant)
            if "step" in commands:
                self._due_at = plant.time + plant.dt
            elif window.is_paused or time.perf_counter() < self._starts_at:
                self._due_at = plant.time
            else:
                if plant.time > 0:
                    self._pace += min(2 * elapsed, 1) * ((plant.time - self._shown_at) / elapsed - self._pace)
                self._due_at += window.speed * min(elapsed, 0.5)
            self._shown_at = plant.time
            if self._due_at >= plant.time + plant.dt - 1e-9:
                self._deadline = time.perf_counter() + _LONGEST_WORK
                return

    def _draw(self, plant: Simulation) -> None:
        window, state = self._window, plant.true_state
        closest = window.playback.pose(state.q, plant.part_poses, plant.touches)
        status = "paused" if window.is_paused else f"live at {window.speed:g}x"
        if not window.is_paused and self._pace < 0.8 * window.speed:
            status += f", but this machine manages {self._pace:.1g}x"
        if self._grip:
            status += f"    pushing with {self._force:.0f} N"
            first, last = map(window.overlay.camera.find_pixel, (self._locate_grip(plant, self._grip), self._target))
            window.overlay.draw_line("spring", first, last, WARY, 4)
        else:
            window.overlay.erase("spring")
        window.draw(plant.time, state, plant.torques, closest, status, _HINT)

    def _follow_mouse(self, plant: Simulation, pressed: Pixel | None, mouse: Pixel | None) -> None:
        """A click that does not move the mouse pushes nothing."""
        if pressed:
            self._pressed, self._chosen, self._grip = pressed, self._take_hold(plant, pressed), None
        if mouse is None:
            self._chosen, self._grip, self._force = None, None, 0.0
        elif self._chosen and (self._grip or mouse != self._pressed):
            self._grip, self._target = self._chosen, self._window.overlay.camera.find_point(mouse, self._chosen.depth)

    def _take_hold(self, plant: Simulation, pixel: Pixel) -> _Grip | None:
        """Return None unless the pixel shows a link that can move."""
        window, camera = self._window, self._window.overlay.camera
        window.bullet.performCollisionDetection()  # which brings the links' bounding boxes up to date
        ((body, link, _, hit, _),) = window.bullet.rayTest(camera.pose[:3, 3], camera.find_point(pixel, _RAY_LENGTH))
        for index, (arm, span) in enumerate(zip(window.cell.arms, window.cell.slices, strict=True)):
            for name, mount in arm.mounts.items():
                if mount.body != WORLD and window.world.links[f"{arm.name}/{name}"] == (body, link):
                    q = plant.true_state.q[span]
                    point = (np.linalg.inv(arm.link_pose(q, name)) @ [*hit, 1])[:3]
                    stiffness = _find_saturating_force(arm, q, name, point) / _STRETCH
                    return _Grip(index, name, point, camera.measure_depth(np.array(hit)), stiffness)
        return None

    def _locate_grip(self, plant: Simulation, grip: _Grip) -> Array:
        q = plant.true_state.q[plant.cell.slices[grip.arm]]
        return (plant.cell.arms[grip.arm].link_pose(q, grip.link) @ [*grip.point, 1])[:3]


def _find_saturating_force(arm: Arm, q: Array, link: str, point: Array) -> float:
    """Return the least force at a point, in newtons, that can take all of a joint's torque."""
    jacobian, offset = arm.jacobian(q, link), arm.link_pose(q, link)[:3, :3] @ point
    levers = np.linalg.norm(jacobian[:3] + np.cross(jacobian[3:].T, offset).T, axis=0)
    limits = arm.limits.torque[1]
    strengths = np.where(np.isfinite(limits), limits, estimate_working_torques(arm))
    forces = strengths[levers > 0] / np.maximum(levers[levers > 0], _SHORTEST_LEVER)
    return float(forces.min()) if len(forces) else 0.0
