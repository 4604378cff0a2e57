import os
import shutil
import subprocess
import time
from pathlib import Path

import imageio_ffmpeg
import numpy as np
import pytest
from PIL import Image, ImageGrab, ImageSequence

from experiments import load_scenario, read_run, run_scenario
from experiments.benchmarks.measure import ARMDUET
from tests.support import summary_of


@pytest.mark.parametrize("name", ["scara-two-regions", "puma-carry"])
def test_a_folder_reads_back_as_the_run_that_made_it(name, armduet):
    armduet("run", name, "--out", "out")
    live, stored = run_scenario(load_scenario(name)), read_run("out")
    for column in ("t", "q", "v", "tau", "distance"):
        assert np.array_equal(getattr(stored.log, column), getattr(live.log, column))
    assert list(stored.log.links) == list(live.log.links)
    assert np.allclose(stored.tracking_error(0), live.tracking_error(0), atol=1e-6)
    assert stored.summary == summary_of("out")
    assert name != "puma-carry" or np.allclose(stored.log.payload.poses, live.log.payload.poses)


def test_an_animation_moves(armduet):
    armduet("run", "scara-crossing", "--out", "out")
    assert armduet("animate", "out", "--width", 200, "--speed", 1).returncode == 0
    gif = Image.open("out/animation.gif")
    first = np.array(gif.convert("RGB"))
    gif.seek(gif.n_frames - 1)
    assert gif.n_frames >= 10
    lengths = [frame.info["duration"] for frame in ImageSequence.Iterator(Image.open("out/animation.gif"))]
    assert sum(lengths) - 900 == pytest.approx(1000 * read_run("out").log.t[-1], abs=10)  # the last frame is held
    assert np.mean(np.abs(np.array(gif.convert("RGB")).astype(int) - first)[30:].max(axis=2) > 30) > 0.02


def test_a_video_lasts_as_long_as_the_run_and_moves(armduet):
    armduet("run", "scara-crossing", "--out", "out")
    assert armduet("animate", "out", "--out", "run.mp4", "--width", 201, "--speed", 0.5).returncode == 0
    facts, *frames = imageio_ffmpeg.read_frames("run.mp4")
    assert facts["codec"] == "h264" and facts["size"][0] == 200
    assert facts["duration"] == pytest.approx(2 * read_run("out").log.t[-1], abs=0.05)
    first, last = (np.frombuffer(frame, np.uint8).astype(int) for frame in (frames[0], frames[-1]))
    assert np.mean(np.abs(first - last) > 30) > 0.02


@pytest.mark.parametrize(
    "damage", ["summary.json", "log/left.csv", "log/clearance.csv", "plan/right.csv", "scenario.toml"]
)
def test_a_damaged_folder_is_refused(damage, armduet):
    armduet("run", "scara-crossing", "--out", "out")
    text = Path("out", damage).read_text()
    Path("out", damage).write_text(text[: len(text) // 2].rpartition(",")[0])
    assert (armduet("report", "out").returncode, Path("out/report.html").exists()) == (2, False)


@pytest.mark.parametrize("arguments", [["run", "scara-crossing", "--gui"], ["view", "out"]])
@pytest.mark.parametrize("display", [None, ":987"])
def test_the_gui_without_a_display_says_so(arguments, display, armduet, monkeypatch):
    armduet("run", "scara-crossing", "--out", "out")
    monkeypatch.setenv("DISPLAY", display or "")
    result = armduet(*arguments)
    assert (result.returncode, "the GUI" in result.stderr, Path("runs").exists()) == (2, True, False)


@pytest.fixture
def display():
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        pytest.skip("needs Xvfb and xdotool")
    # By default it resets when a screenshot's connection closes, which drops a window that is just opening.
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1280x800x24", "-nolisten", "tcp", "-noreset"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        yield f":{server.stdout.readline().strip()}"
        server.terminate()


def test_run_with_the_gui_ends_by_itself(display, tmp_path):
    command = [ARMDUET, "run", "puma-crossing", "--gui", "--out", tmp_path / "out"]
    subprocess.run(command, env=os.environ | {"DISPLAY": display}, check=True, timeout=200)
    assert summary_of(tmp_path / "out")["status"] == "ok"


def test_the_viewer_plays_and_its_slider_pauses_on_a_contact(display, armduet):
    def screen():
        return np.array(ImageGrab.grab((260, 30, 1020, 670), xdisplay=display)).astype(int)

    def becomes(condition):
        deadline = time.monotonic() + 90
        while time.monotonic() < deadline:
            before = screen()
            time.sleep(0.8)
            if condition(before, screen()):
                return True
        return False

    def red(image):
        return np.sum(image[..., 0] - image[..., 1:].max(axis=2) > 70)

    armduet("run", "scara-two-regions", "--set", "planner.name=independent", "--out", "out")
    environment = os.environ | {"DISPLAY": display}
    with subprocess.Popen([ARMDUET, "view", "out"], env=environment) as viewer:
        try:
            assert becomes(lambda before, after: red(before) > 50 and 0.002 < np.mean(before != after) < 0.5)
            drag = "mousemove 1050 174 sleep 0.5 mousedown 1 sleep 0.5 mousemove 1130 174 sleep 0.5 mouseup 1"
            subprocess.run(["xdotool", *drag.split()], env=environment, check=True)
            assert becomes(lambda before, after: np.array_equal(before, after) and red(after) > 1500)
        finally:
            viewer.kill()
