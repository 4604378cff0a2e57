"""Shows a running world in PyBullet's window, in real time."""

import time

import numpy as np

from sim.arrays import Array
from sim.engine.bullet import pybullet
from sim.engine.world import World


class Viewer:
    def __init__(self, world: World) -> None:
        self.world = world
        world.call("configureDebugVisualizer", pybullet.COV_ENABLE_GUI, 0)
        corners: Array = np.array([world.call("getAABB", *link) for link in world.links.values()]).reshape(-1, 3)
        centre, size = ((corners.min(axis=0) + corners.max(axis=0)) / 2, np.linalg.norm(np.ptp(corners, axis=0)))
        world.call("resetDebugVisualizerCamera", 0.8 * size, 25, -30, centre)
        world.call("configureDebugVisualizer", pybullet.COV_ENABLE_RENDERING, 1)
        self._began = time.perf_counter()

    def show(self, t: float) -> None:
        """Waits until the clock on the wall has caught up with simulated time ``t``."""
        time.sleep(max(0.0, self._began + t - time.perf_counter()))
