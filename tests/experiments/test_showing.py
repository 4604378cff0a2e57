import base64
import io
import os
import re
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageGrab, ImageSequence

from experiments import load_scenario, read_run, run_scenario
from experiments.benchmarks.measure import ARMDUET
from tests.support import GANTRY, summary_of, write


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


@pytest.mark.parametrize(
    ("arguments", "verdict", "own"),
    [
        (
            ["run", "scara-crossing", "--set", "planner.name=safety-filter", "--set", "expect={}"],
            "No contact",
            "Size of the filter",
        ),
        (["run", "scara-online-line"], "No contact", "The spline of arm"),
        (["plan", "box3r-obstacles"], "Planned, not simulated", "Optima of arm"),
        (["plan", "puma-carry"], "Planned, not simulated", "Phase plane of the payload"),
    ],
)
def test_a_report_has_the_verdict_first_and_needs_no_other_file(arguments, verdict, own, armduet):
    armduet(*arguments, "--out", "out")
    assert armduet("report", "out").returncode == 0
    page = Path("out/report.html").read_text()
    assert re.search("<main><header[^>]*><h1>(.*?)<", page)[1].startswith(verdict)
    assert f'alt="{own}' in page
    sources = re.findall('src="(.*?)"', page)
    assert len(sources) >= 1 and "href=" not in page
    for source in sources:
        Image.open(io.BytesIO(base64.b64decode(source.partition("base64,")[2]))).verify()


def test_names_from_files_stay_text(armduet):
    write(".", "arm.urdf", GANTRY.replace('"slide"', '"&lt;script&gt;$x^{,&quot;$"'))
    scenario = """description = "<img src=x onerror=alert(1)>"
    arm = [{ name = "a", model = "arm.urdf", path.joints = [[-1, 0, 0], [1, 0, 0]] }]
    obstacle = [{ name = "post", cylinder = [0.02, 1], pose.xyz = [0.2, 0, 0] }]
    planner.name = "independent"
    """
    assert armduet("run", write(".", "cell.toml", scenario), "--out", "out").returncode == 1
    assert armduet("report", "out").returncode == 0
    page = Path("out/report.html").read_text()
    assert "<h1>Contact<" in page and "a/&lt;script&gt;" in page
    assert "<script" not in page and "<img src=x" not in page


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
