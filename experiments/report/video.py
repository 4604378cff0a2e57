"""A run as an MP4 video, with no display."""

import contextlib
from pathlib import Path

from experiments.report.animation import check_width, playing_time
from sim import Cell, InputError, RunLog
from sim.arrays import even_indices
from sim.viewer.camera import frames

_RATE = 30
"""Frames a second."""
_MOST_FRAMES = 3600


def save_video(cell: Cell, log: RunLog, file: Path, width: int, speed: float | None) -> None:
    """In H.264, which every browser and player shows. ``speed`` is as for `animation`."""
    try:
        import imageio_ffmpeg
    except ImportError:
        raise InputError('an MP4 needs the extra "video": pip install imageio-ffmpeg. A GIF needs none') from None
    seconds = max(playing_time(log, speed), 1 / _RATE)
    count = min(round(seconds * _RATE), _MOST_FRAMES) + 1
    with contextlib.ExitStack() as closing:
        writer = None
        for image in frames(cell, log, even_indices(len(log.t), count).tolist(), check_width(width)):
            size = (image.width // 2 * 2, image.height // 2 * 2)  # H.264 takes only even sizes
            if writer is None:
                options = {"quality": 7, "macro_block_size": 2, "output_params": ["-movflags", "+faststart"]}
                writer = imageio_ffmpeg.write_frames(str(file), size, fps=(count - 1) / seconds, **options)
                closing.callback(writer.close)
                writer.send(None)
            writer.send(image.crop((0, 0, *size)).tobytes())
