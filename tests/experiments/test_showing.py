import os
import re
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
from tests.support import bar_xml, summary_of, write


@pytest.mark.parametrize("name", ["scara-two-regions", "puma-carry"])
def test_a_folder_reads_back_as_the_run_that_made_it(name, armduet):
    armduet("run", name, "--set", "sim.dt=0.004", "--out", "out")
    live, stored = run_scenario(load_scenario(name, {"sim.dt": 0.004})), read_run("out")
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
    result = armduet("report", "out")
    assert (result.returncode, Path("out/report.html").exists()) == (2, False) and damage in result.stderr
    if damage.endswith(".csv"):
        assert "it was cut short" in result.stderr
        Path("out", damage).write_text("".join(text.splitlines(keepends=True)[:100]))
        assert re.search(f"{damage} (has 99 rows|ends at 0.098 s)", armduet("report", "out").stderr)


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


def grab(display):
    """The cell, without the gauges and the controls."""
    return np.array(ImageGrab.grab((260, 80, 1280, 720), xdisplay=display)).astype(int)


def becomes(display, condition):
    deadline = time.monotonic() + 90
    while time.monotonic() < deadline:
        before = grab(display)
        time.sleep(0.4)
        if condition(before, grab(display)):
            return True
    return False


def count_red(image):
    return np.sum(image[..., 0] - image[..., 1:].max(axis=2) > 70)


def use_mouse(display, commands):
    subprocess.run(["xdotool", *commands.split()], env=os.environ | {"DISPLAY": display}, check=True)


def test_a_live_run_that_nobody_touches_is_the_same_as_one_with_no_window(display, tmp_path):
    command = [ARMDUET, "run", "scara-crossing", "--gui", "--live", "--out", tmp_path / "out"]
    subprocess.run(command, env=os.environ | {"DISPLAY": display}, check=True, timeout=200)
    assert summary_of(tmp_path / "out")["disturbed"] is False
    assert np.array_equal(read_run(tmp_path / "out").log.q, run_scenario(load_scenario("scara-crossing")).log.q)


def test_dragging_a_link_in_the_live_window_pushes_it(display, tmp_path):
    material = '<material name="green"><color rgba="0 1 0 1"/></material>'
    look = f'<visual><origin xyz="0.2 0 0"/><geometry><box size="0.4 0.1 0.1"/></geometry>{material}</visual>'
    solid = look.replace("visual", "collision").replace(material, "")
    write(tmp_path, "arm.urdf", bar_xml().replace('<link name="bar">', f'<link name="bar">{look}{solid}'))
    text = 'arm = [{ name = "a", model = "arm.urdf", path.joints = [[0]] }]\nsim.settle = 1.5'
    command = [ARMDUET, "run", write(tmp_path, "cell.toml", text), "--gui", "--live", "--out", tmp_path / "out"]

    def find_green(image):
        return np.argwhere(image[..., 1] - image[..., ::2].max(axis=2) > 80)

    with subprocess.Popen(command, env=os.environ | {"DISPLAY": display}) as live:
        try:
            # The buttons are drawn with the first frame. Pausing then leaves the test all the time that it needs.
            while np.ptp(np.array(ImageGrab.grab((20, 760, 300, 790), xdisplay=display))[..., 0]) < 100:
                assert live.poll() is None
                time.sleep(0.05)
            use_mouse(display, "mousemove 50 775 click 1")
            assert becomes(
                display, lambda before, after: np.array_equal(before, after) and len(find_green(after)) > 500
            )
            y, x = np.median(find_green(grab(display)), axis=0).astype(int) + np.array([80, 260])
            drag = f"mousemove {x} {y} sleep 0.2 mousedown 1 sleep 0.3 mousemove {x + 120} {y - 120} sleep 0.2"
            use_mouse(display, f"{drag} key space sleep 1 mouseup 1")
            live.wait(60)
        finally:
            live.kill()
    run = read_run(tmp_path / "out")
    (push,) = run.log.pushes
    assert run.summary["disturbed"] is True and push.link == "a/bar" and "(disturbed)" in run._repr_html_()
    # The motor must hold the force's moment about the joint, by the arm's statics.
    step, arm = int(np.searchsorted(run.log.t, push.end)), run.scenario.cell.arms[0]
    frame, jacobian = arm.link_pose(run.log.q[step], "bar"), arm.jacobian(run.log.q[step], "bar")
    moment = np.cross(frame[:3, :3] @ push.points[-1], push.forces[-1]) @ jacobian[3:] + push.forces[-1] @ jacobian[:3]
    assert abs(moment[0]) > 0.1 and run.log.tau[step] - run.log.tau[0] == pytest.approx(-moment, rel=0.05)


def test_the_replay_plays_and_its_time_bar_pauses_on_a_contact(display, armduet):
    armduet("run", "scara-two-regions", "--set", "planner.name=independent", "--out", "out")
    log = read_run("out").log
    across = round(20 + 1240 * log.t[log.distance.argmin()] / log.t[-1])
    with subprocess.Popen([ARMDUET, "view", "out"], env=os.environ | {"DISPLAY": display}) as viewer:
        try:
            assert becomes(
                display, lambda before, after: count_red(before) > 50 and 0.002 < np.mean(before != after) < 0.5
            )
            use_mouse(
                display, f"mousemove 30 748 sleep 0.3 mousedown 1 sleep 0.3 mousemove {across} 748 sleep 0.3 mouseup 1"
            )
            assert becomes(display, lambda before, after: np.array_equal(before, after) and count_red(after) > 1500)
        finally:
            viewer.kill()


def test_run_with_the_gui_ends_by_itself(display, tmp_path):
    command = [ARMDUET, "run", "scara-crossing", "--gui", "--out", tmp_path / "out"]
    subprocess.run(command, env=os.environ | {"DISPLAY": display}, check=True, timeout=200)
    assert summary_of(tmp_path / "out")["status"] == "ok"
