"""Text and lines at fixed places in the window. PyBullet draws only in the world, so they go before the camera."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sim.arrays import Array
from sim.engine.bullet.client import Client

Colour = tuple[float, float, float]
Pixel = Sequence[float]
"""From the window's top left corner."""

_GLASS = 0.1
"""Metres in front of the camera."""


class Camera(NamedTuple):
    """The window's ``size`` in pixels, the camera's 4 × 4 ``pose``, and the tangents of half of its field of view."""

    size: tuple[int, int]
    pose: Array
    slopes: Array

    @classmethod
    def read(cls, bullet: Client) -> "Camera":
        width, height, view, lens, *_ = bullet.getDebugVisualizerCamera()
        pose = np.linalg.inv(np.reshape(view, (4, 4)).T)
        return cls((width, height), pose, 1 / np.array([lens[0], lens[5]]))

    def find_point(self, pixel: Pixel, depth: float) -> Array:
        """Return the point in the world that a pixel shows at a depth in metres."""
        x, y = (2 * np.divide(pixel, self.size) - 1) * self.slopes * depth
        return self.pose[:3, :3] @ [x, -y, -depth] + self.pose[:3, 3]

    def find_pixel(self, point: Array) -> Pixel:
        x, y, z = (point - self.pose[:3, 3]) @ self.pose[:3, :3]
        return ((np.array([x, -y]) / (max(-z, _GLASS) * self.slopes) + 1) / 2 * self.size).tolist()

    def measure_depth(self, point: Array) -> float:
        return float((self.pose[:3, 3] - point) @ self.pose[:3, 2])


class Overlay:
    """Each item has a key. Drawing it again replaces it, and costs nothing if it is the same."""

    def __init__(self, bullet: Client) -> None:
        self._bullet = bullet
        self._items: dict[object, tuple[int, object]] = {}
        self.follow_camera()

    def follow_camera(self) -> None:
        self.camera = Camera.read(self._bullet)

    def write(self, key: object, pixel: Pixel, text: str, colour: Colour, size: float = 1.0) -> None:
        self._draw(key, "addUserDebugText", text or " ", self._locate(pixel), colour, size)

    def draw_line(self, key: object, first: Pixel, last: Pixel, colour: Colour, width: float, layer: int = 0) -> None:
        """A higher ``layer`` covers a lower one."""
        self._draw(key, "addUserDebugLine", self._locate(first, layer), self._locate(last, layer), colour, width)

    def draw_in_world(self, key: object, first: Array, last: Array, colour: Colour, width: float) -> None:
        self._draw(key, "addUserDebugLine", first.tolist(), last.tolist(), colour, width)

    def erase(self, key: object) -> None:
        if key in self._items:
            self._bullet.removeUserDebugItem(self._items.pop(key)[0])

    def _locate(self, pixel: Pixel, layer: int = 0) -> list[float]:
        return self.camera.find_point([round(value) for value in pixel], _GLASS * (1 - 0.02 * layer)).tolist()

    def _draw(self, key: object, function: str, *arguments: object) -> None:
        number, drawn = self._items.get(key, (-1, None))
        if arguments != drawn:
            number = getattr(self._bullet, function)(*arguments, replaceItemUniqueId=number)
            self._items[key] = number, arguments
