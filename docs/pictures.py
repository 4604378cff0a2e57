"""Redraws the manual's pictures that come from its examples: ``make pictures``, or name some pages."""

import contextlib
import io
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image
from selenium.webdriver.common.by import By
from selenium.webdriver.remote.webdriver import WebDriver

from docs.examples import commands
from experiments.benchmarks.measure import ARMDUET
from tests.browser import chromium

DOCS = Path(__file__).resolve().parent


class Shot(NamedTuple):
    """Of the report of runs/``run``: its top ``height`` pixels, or else the replay beside some ``plots``."""

    run: str
    height: int = 0
    plots: tuple[str, ...] = ()
    time: float | None = None


SHOTS = {
    "tutorial": {
        "tutorial-report": Shot("first", 860),
        "tutorial-contact": Shot("crash", plots=("Coordination",)),
        "tutorial-interlocked": Shot("interlocked", plots=("Moving and waiting", "Minimum distance"), time=1.0),
    },
    "avoidance": {"safety-filter": Shot("filter", plots=("Minimum distance", "Size of the filter"))},
    "carry": {"carry": Shot("carry", plots=("Grasp", "Phase plane"), time=0.3)},
    "optimal-path": {
        "optimal-path": Shot("boxes", plots=("Minimum distance", "Optima of arm: its tool from the front"))
    },
    "online-splines": {"online-spline": Shot("line", plots=("The spline",), time=2.0)},
    "work-cycles": {"work-cycle": Shot("bench", plots=("Steps", "Minimum distance"), time=3.0)},
    "geometry": {"weld": Shot("weld", plots=("Steps", "Minimum distance"), time=0.85)},
    "targets": {"targets": Shot("plate", plots=("Targets", "Steps"), time=2.0)},
    "timing": {},
}
_ONLY = """const wanted = [...document.querySelectorAll("figure")].filter(
  (figure) => arguments[0].some((title) => figure.firstChild.textContent.startsWith(title)));
const [panel] = byId("details").children;
document.createElement("details").append(...document.querySelectorAll("figure")); // the others count as folded away
panel.open = true;
panel.replaceChildren(Object.assign(document.createElement("summary"), { style: "display: none" }), ...wanted);
panel.style.paddingTop = "16px";
for (const figure of wanted) {
  if (DATA.plots[figure.dataset.plot].is_square) figure.style = "max-width: 390px; margin: auto";
}
byId("details").replaceChildren(panel);
document.querySelector("header").remove();"""


def armduet(*arguments: str) -> None:
    print("armduet", *arguments, flush=True)
    subprocess.run([ARMDUET, *arguments], capture_output=True, check=False)  # some examples are meant to fail


def show(browser: WebDriver, run: str, width: int, height: int) -> None:
    armduet("report", f"runs/{run}")
    screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    browser.get(Path("runs", run, "report.html").resolve().as_uri())


def grab(browser: WebDriver, name: str | None = None) -> Image.Image:
    """The element with that id, or else the screen, once it has settled."""
    browser.execute_async_script("requestAnimationFrame(() => requestAnimationFrame(() => setTimeout(arguments[0])))")
    png = browser.find_element(By.ID, name).screenshot_as_png if name else browser.get_screenshot_as_png()
    return Image.open(io.BytesIO(png)).convert("RGB")


def save_shot(browser: WebDriver, shot: Shot, file: Path) -> None:
    show(browser, shot.run, 1280, shot.height or 720)
    if shot.plots:
        browser.execute_script(_ONLY, shot.plots)
    if shot.time is not None:
        browser.execute_script(f"player.goTo({shot.time})")
    grab(browser, "columns" if shot.plots else None).save(file, optimize=True)


def save_front_picture(browser: WebDriver) -> None:
    """One steady cycle, in real time."""
    armduet("run", "puma-pick-and-place", "--out", "runs/cell")
    show(browser, "cell", 1200, 680)
    hide = "byId('zoom').style.display = byId('tools').style.display = 'none';"
    browser.execute_script(_ONLY + hide, ["Steps", "Minimum distance"])
    period = json.loads(Path("runs/cell/summary.json").read_text())["cycle_time"]
    frames = []
    for time in np.arange(period, 2 * period, 0.06):
        browser.execute_script(f"player.goTo({time})")
        frames.append(grab(browser, "columns"))
    palette = frames[len(frames) // 2].quantize(255)
    first, *others = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    first.save(DOCS / "pick-and-place.gif", save_all=True, append_images=others, duration=60, loop=0, optimize=True)


def main() -> None:
    with chromium() as browser:
        for page in sys.argv[1:] or [*SHOTS, "README"]:
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                if page == "README":
                    save_front_picture(browser)
                    continue
                for command in commands(DOCS / f"{page}.md"):
                    armduet(*command.arguments)
                for name, shot in SHOTS[page].items():
                    save_shot(browser, shot, DOCS / f"{name}.png")
                for drawn in Path().glob("*.png"):
                    shutil.copy(drawn, DOCS)


if __name__ == "__main__":
    main()
