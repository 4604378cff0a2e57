"""A run as an animated GIF, with no display."""

import io

import numpy as np
from PIL import Image

from experiments.run.writing import ANIMATION_MARK
from sim import Cell, InputError, RunLog
from sim.arrays import even_indices, positive
from sim.viewer.camera import frames

_FRAME_MS = 70
_SHORTEST_FRAME_MS = 20
"""Browsers slow a GIF with shorter frames down."""
_SMOOTH_FRAMES = 24
_MOST_FRAMES = 400
_LAST_FRAME_MS = 900


def playing_time(log: RunLog, speed: float | None) -> float:
    return 3.0 if speed is None else float(log.t[-1]) / positive(speed, "the speed")


def check_width(width: int) -> int:
    if not 64 <= width <= 4096:
        raise InputError(f"the width must be from 64 to 4096 pixels, not {width}")
    return width


def animation(cell: Cell, log: RunLog, width: int = 640, speed: float | None = None) -> bytes:
    """``speed`` is a multiple of real time. By default it is whatever makes the animation last three seconds."""
    seconds = playing_time(log, speed)
    frame_ms = np.clip(seconds * 1000 / _SMOOTH_FRAMES, _SHORTEST_FRAME_MS, _FRAME_MS)
    count = int(np.clip(np.round(seconds * 1000 / frame_ms), 2, _MOST_FRAMES))
    steps = even_indices(len(log.t), count).tolist()
    images = list(frames(cell, log, steps, check_width(width)))
    # One palette for all frames keeps still areas from flickering, and the file small.
    samples = Image.fromarray(np.vstack([np.array(image) for image in images[:: 1 + count // 8]]))
    palette = samples.quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=1)
    first, *rest = (image.quantize(palette=palette, dither=Image.Dither.NONE) for image in images)
    # A GIF counts in hundredths of a second. Rounding when frames begin, not their lengths, keeps the speed true.
    lengths = 10 * np.diff(np.linspace(0, 100 * seconds, count).round()).astype(int)
    durations = [*np.maximum(lengths, _SHORTEST_FRAME_MS).tolist(), _LAST_FRAME_MS]
    first.save(
        stream := io.BytesIO(),
        "GIF",
        save_all=True,
        append_images=rest,
        duration=durations,
        loop=0,
        comment=ANIMATION_MARK,
    )
    return stream.getvalue()
