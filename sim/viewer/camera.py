"""Pictures of a run with no display, by PyBullet's software renderer."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from sim.arrays import Array
from sim.engine.bullet.client import pybullet
from sim.engine.bullet.engine import BulletEngine
from sim.log import RunLog
from sim.model.cell import Cell
from sim.native_output import silenced
from sim.viewer.playback import PITCH, TRACE_COLOURS, YAW, Playback, describe_closest

_FIELD_OF_VIEW = 30.0
_OVERSAMPLING = 1.5


def frames(cell: Cell, log: RunLog, steps: Sequence[int], width: int) -> Iterator[Image.Image]:
    """A picture of each step, with the tools' traces so far and the closest pair."""
    size = (width, width * 5 // 8)
    large = [round(side * _OVERSAMPLING) for side in size]
    with BulletEngine(cell, 0.001, visible=True) as world:
        playback, font = Playback(world, log.q), ImageFont.load_default(max(size[0] // 45, 10))
        distance = playback.camera_distance(_FIELD_OF_VIEW, size[0] / size[1])
        view = pybullet.computeViewMatrixFromYawPitchRoll(playback.centre, 1.05 * distance, YAW, PITCH, 0, 2)
        lens = pybullet.computeProjectionMatrixFOV(_FIELD_OF_VIEW, size[0] / size[1], distance / 20, 3 * distance)
        clip_from_world = np.reshape(view, (4, 4)) @ np.reshape(lens, (4, 4))

        def pixels(points: Array) -> list[float]:
            clip = points @ clip_from_world[:3] + clip_from_world[3]
            return ((clip[:, :2] / clip[:, 3:] * (1, -1) + 1) / 2 * large).ravel().tolist()

        for step in steps:
            closest = playback.show_step(log, step)
            with silenced():
                light = {"lightDirection": (1, -2, 3), "lightAmbientCoeff": 0.6, "lightDiffuseCoeff": 0.45}
                _, _, rgba, _, _ = world.bullet.getCameraImage(
                    *large, view, lens, flags=pybullet.ER_NO_SEGMENTATION_MASK, **light
                )
            image = Image.fromarray(np.array(rgba, dtype=np.uint8).reshape(large[1], large[0], 4)[:, :, :3].copy())
            pen = ImageDraw.Draw(image)
            for trace, colour in zip(playback.traces, itertools.cycle(TRACE_COLOURS), strict=False):
                if step > 0:
                    points = trace[np.linspace(0, step, min(step + 1, 300)).astype(int)]
                    pen.line(pixels(points), tuple(round(255 * c) for c in colour), 2)
            if closest is not None:
                pen.line(pixels(np.array([closest.point_a, closest.point_b])), (200, 12, 25), 3)
            image = image.resize(size, Image.Resampling.LANCZOS)
            caption = f"t = {log.t[step]:.3f} s    {describe_closest(cell, closest)}"
            ImageDraw.Draw(image).text((10, 8), caption, (31, 41, 51), font)
            yield image
