"""The report, driven in a browser that has no network."""

import io
import re
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import trimesh
from PIL import Image
from selenium.webdriver import ActionChains
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.ui import Select, WebDriverWait

from experiments import read_run
from experiments.plots.sheet import save_sheet
from experiments.plots.turns import waits_plot
from experiments.report import series
from tests.browser import chromium
from tests.support import GANTRY, summary_of, write, write_bin

needs_browser = pytest.mark.skipif(not shutil.which("chromedriver"), reason="needs Chromium and its driver")
COLLIDING = ["scara-two-regions", "--set", "planner.name=independent"]


@pytest.fixture(scope="module")
def browser():
    with chromium() as driver:
        yield driver


def report(armduet, *arguments, command="run"):
    armduet(command, *arguments, "--out", "out")
    assert armduet("report", "out").returncode == 0
    return Path("out/report.html").resolve()


def picture(page):
    return np.array(Image.open(io.BytesIO(page.find_element(By.ID, "view").screenshot_as_png)).convert("RGB"), int)


def changed(before, after):
    return np.mean(np.abs(before - after).max(axis=2) > 30)


def scrub(page, time):
    page.execute_script(f"const s = byId('scrub'); s.value = {time}; s.dispatchEvent(new Event('input'))")


def clock(page):
    return float(page.find_element(By.ID, "clock").text.split()[0])


def open_all(page):
    page.execute_script("""for (const one of document.querySelectorAll("#details > details")) one.open = true;
        for (const view of plotViews) view.update()""")


def read_values(page, title):
    """By label: the numbers that are shown under the plot with this title."""
    texts = page.execute_script(
        """const figure = [...document.querySelectorAll("figure")]
            .find((one) => one.firstChild.textContent.startsWith(arguments[0]));
        return [...figure.querySelectorAll(".value")].map((one) => [one.previousSibling.textContent, one.innerText])""",
        title,
    )
    return {label: [float(one) for one in re.findall(r"-?[\d.]+", text.replace("−", "-"))] for label, text in texts}


def cursors(page):
    """By each plot's title: what its cursor stands on, read back from the screen through the plot's axes."""
    open_all(page)
    return page.execute_script("""return Object.fromEntries(plotViews.filter((view) => view.hasCursor).map((view) => {
        const { e, f } = view.cursor.transform.baseVal[0].matrix;
        return [view.plot.title, [view.plot.is_timed, view.x.back(e), view.y.back(f)]];
    }))""")


def assert_quiet(page):
    assert [entry["message"] for entry in page.get_log("browser") if entry["level"] == "SEVERE"] == []
    assert page.execute_script("return performance.getEntriesByType('resource').length") == 0


@needs_browser
def test_a_tool_its_tcp_an_exact_mesh_and_its_name_are_drawn(browser, armduet, tmp_path):
    write_bin(tmp_path, [0.4, 0.4, 0.2])
    text = """sim.dt = 0.01
obstacle = [{ name = "crate", mesh = "bin.stl", collide = "triangles", pose.xyz = [0.5, 0.5, -0.4] }]
[[arm]]
name = "a"
model = "scara"
path.joints = [[0, 0], [0.2, 0]]
tooling = { mass = 1, tcp.xyz = [0.1, 0, 0], shape = [{ name = "tip", sphere = 0.03 }] }"""
    browser.get(report(armduet, write(tmp_path, "cell.toml", text)).as_uri())
    scrub(browser, 0)
    tcp, items = browser.execute_script("""const { toolFrames, replay } = player.view;
        const shown = replay.items.map((item) => [item.label, replay.meshes[item.mesh]?.faces.length / 3]);
        return [toolFrames[0].getWorldPosition(new THREE.Vector3()).toArray(), shown]""")
    assert tcp == pytest.approx(read_run("out").scenario.cell.arms[0].link_pose([0, 0])[:3, 3], abs=1e-3)
    assert {count for label, count in items if label == "crate"} == {10} and "a/tip" in dict(items)
    name = browser.find_element(By.CSS_SELECTOR, "#names .obstacle")
    assert name.text == "crate"
    browser.find_element(By.ID, "labels").click()
    assert not name.is_displayed()
    assert_quiet(browser)


@needs_browser
def test_one_cursor_moves_the_replay_and_every_plot(browser, armduet):
    browser.get(report(armduet, "scara-two-regions").as_uri())
    run, pictures = read_run("out"), []
    assert browser.execute_script("return player.view.hasWebGl")
    for step in (300, 1100):
        time = run.log.t[step]
        scrub(browser, time)
        pictures.append(picture(browser))
        found = cursors(browser)
        timed = [x for is_timed, x, _ in found.values() if is_timed]
        assert len(timed) >= 5 and timed == pytest.approx([time] * len(timed), abs=1e-4)
        assert clock(browser) == pytest.approx(time, abs=1e-3)
        (place,) = (place for title, (_, *place) in found.items() if title.lower().startswith("coordination"))
        assert place == pytest.approx([run.progress[0][step], run.progress[1][step]], abs=0.005)
        shown = float(browser.find_element(By.ID, "closest").text.split()[0])
        assert shown == pytest.approx(1000 * run.log.distance[step], abs=0.006)
    assert changed(*pictures) > 0.01
    titles = [caption.get_attribute("textContent") for caption in browser.find_elements(By.TAG_NAME, "figcaption")]
    assert len(set(titles)) == len(titles)
    assert_quiet(browser)


@needs_browser
def test_it_orbits_zooms_plays_and_pauses(browser, armduet):
    browser.get(report(armduet, "scara-crossing").as_uri())
    view, play, first = browser.find_element(By.ID, "view"), browser.find_element(By.ID, "play"), picture(browser)
    ActionChains(browser, duration=50).drag_and_drop_by_offset(view, 120, 20).perform()
    turned = picture(browser)
    browser.execute_script("arguments[0].dispatchEvent(new WheelEvent('wheel', {deltaY: -300}))", view)
    assert changed(first, turned) > 0.01 and changed(turned, picture(browser)) > 0.01

    scrub(browser, 0)
    Select(browser.find_element(By.ID, "speed")).select_by_value("0.05")
    play.click()
    WebDriverWait(browser, 30, 0.05).until(lambda page: clock(page) > 0)
    play.click()
    paused, still = clock(browser), picture(browser)
    assert changed(still, picture(browser)) == 0 and clock(browser) == paused
    assert_quiet(browser)


@needs_browser
@pytest.mark.parametrize("webgl", [True, False])
def test_a_click_on_a_failure_goes_to_it_and_the_links_redden(webgl, browser, armduet, request):
    def red(image):
        return np.sum(image[..., 0] - image[..., 1:].max(axis=2) > 90)

    page = browser if webgl else chromium(webgl=False)
    request.addfinalizer(lambda: webgl or page.quit())
    page.get(report(armduet, *COLLIDING).as_uri())
    assert page.execute_script("return player.view.hasWebGl") == webgl
    scrub(page, 0)
    apart, summary = picture(page), summary_of("out")
    page.find_element(By.CSS_SELECTOR, ".failures button").click()
    assert clock(page) == pytest.approx(summary["contact_events"][0]["start"], abs=1e-3)
    assert page.find_element(By.ID, "closest").text.startswith("Contact: left/")
    assert red(picture(page)) > red(apart) + 500
    page.find_element(By.CSS_SELECTOR, "header dl button").click()
    assert clock(page) == pytest.approx(summary["nearest"]["time"], abs=1e-3)
    assert_quiet(page)


@needs_browser
def test_names_from_files_stay_text(browser, armduet):
    link = "</script><img src=x onerror=alert(1)>$x^{"
    write(".", "arm.urdf", GANTRY.replace('"slide"', f'"{link.replace("<", "&lt;")}"'))
    scenario = """description = "<img src=x onerror=alert(1)> <!--"
    arm = [{ name = "a", model = "arm.urdf", path.joints = [[-1, 0, 0], [1, 0, 0]] }]
    obstacle = [{ name = "post", cylinder = [0.02, 1], pose.xyz = [0.2, 0, 0] }]
    planner.name = "independent"
    """
    browser.get(report(armduet, write(".", "cell.toml", scenario)).as_uri())
    assert link in browser.find_element(By.ID, "closest").text
    assert "<img src=x onerror=alert(1)> <!--" in browser.find_element(By.TAG_NAME, "header").text
    assert not browser.find_elements(By.TAG_NAME, "img")
    assert_quiet(browser)


@needs_browser
@pytest.mark.parametrize(
    ("command", "scenario", "verdict", "own"),
    [
        ("run", "puma-safety-filter", "No contact", "Size of the filter"),
        ("run", "scara-online-line", "No contact", "The spline of arm"),
        ("plan", "box3r-obstacles", "Planned, not simulated", "Optima of arm"),
        ("plan", "puma-carry", "Planned, not simulated", "Phase plane of the payload"),
    ],
)
def test_the_verdict_comes_first_and_a_planner_has_its_own_plots(command, scenario, verdict, own, browser, armduet):
    browser.get(report(armduet, scenario, command=command).as_uri())
    assert browser.find_element(By.TAG_NAME, "main").text.startswith(verdict)
    open_all(browser)
    assert browser.find_elements(By.XPATH, f"//figure[starts-with(figcaption, '{own}')]//*[name()='path']")
    assert_quiet(browser)


@needs_browser
@pytest.mark.parametrize("most_bytes", [series.MOST_BYTES, 60_000], ids=["exact", "rounded"])
def test_values_at_the_cursor_are_the_log_s_zoomed_in_and_out(most_bytes, browser, armduet, monkeypatch):
    monkeypatch.setattr(series, "MOST_BYTES", most_bytes)
    limits = "arm.left.limits={torque=[[-20,25],inf],acceleration=[inf,60],no_load_speed=8,corner_speed=1}"
    browser.get(report(armduet, "scara-two-regions", "--set", limits).as_uri())
    run = read_run("out")
    assert browser.execute_script("return SERIES.some((one) => one.quantum > 0)") == (most_bytes == 60_000)
    open_all(browser)
    for step in (137, 500, 1001):
        scrub(browser, run.log.t[step] + 2e-4)
        tau, (lower, upper) = run.log.tau[step], run.scenario.cell.arms[0].limits.torque_at(run.log.v[step, :2])
        limit = upper[0] if tau[0] >= 0 else -lower[0]
        assert read_values(browser, "Torques of left") == {"j1": pytest.approx([tau[0], limit], abs=0.006)}
        assert read_values(browser, "Torques of left: joints with no") == {"j2": pytest.approx([tau[1]], abs=0.006)}
        distance = pytest.approx([1000 * run.log.distance[step]], abs=0.011)
        assert read_values(browser, "Minimum distance") == {"distance": distance}
        browser.find_element(By.ID, "zoom-in").click()
    ranges = browser.execute_script("return plotViews.filter((view) => view.plot.is_timed).map((view) => view.xlim)")
    (start, end), *others = ranges
    assert start < run.log.t[1001] < end == pytest.approx(start + run.log.t[-1] / 27) and others == [
        [start, end]
    ] * len(others)
    assert_quiet(browser)


@needs_browser
def test_events_keys_legends_and_themes(browser, armduet):
    stall = ["--set", "planner.execution=interlocked", "--set", "plant.stall.right={at=0.1,duration=0.3}"]
    browser.get(report(armduet, "scara-crossing", *stall, "--set", "expect={}").as_uri())
    wait = max(summary_of("out")["waits"], key=lambda one: one["seconds"])
    words = f"{wait['arm']} waits for {wait['waits_for']}, and loses {wait['seconds']:.3f} s"
    browser.find_element(By.XPATH, f"//ol[@id='events']//button[contains(., '{words}')]").click()
    assert clock(browser) == pytest.approx(wait["start"], abs=1e-3)
    browser.find_element(By.CSS_SELECTOR, "#events [data-kind=stall] button").click()
    assert clock(browser) == 0.1

    entry = browser.find_element(By.CSS_SELECTOR, "[data-label=distance]")
    curves = entry.find_elements(By.XPATH, "ancestor::figure//*[name()='path'][@class='line']")
    for count, control in enumerate([entry, *(browser.find_element(By.ID, one) for one in ("hulls", "recentre"))], 1):
        ActionChains(browser, duration=0).click(control).send_keys(Keys.ARROW_RIGHT).perform()
        assert clock(browser) == pytest.approx(0.1 + 0.001 * count)
    assert len(entry.find_elements(By.XPATH, "ancestor::figure//*[name()='path'][@class='line']")) == len(curves) - 1
    ActionChains(browser, duration=0).click(browser.find_element(By.ID, "hulls")).send_keys(" ").perform()
    assert (
        browser.find_element(By.ID, "play").text == "Pause" and not browser.find_element(By.ID, "hulls").is_selected()
    )

    scrub(browser, 0.4)
    with_ghost = picture(browser)
    Select(browser.find_element(By.ID, "ghost")).select_by_visible_text("no ghost")
    assert changed(with_ghost, picture(browser)) > 0.003
    browser.find_element(By.ID, "theme").click()
    assert picture(browser).mean() < 100 < with_ghost.mean()
    assert_quiet(browser)


@needs_browser
def test_two_runs_share_one_cursor(browser, armduet):
    armduet("run", "scara-crossing", "--out", "a")
    armduet("run", "scara-crossing", "--set", "plant.preset=typical", "--set", "sim.dt=0.002", "--out", "b")
    assert armduet("report", "a", "b").returncode == 0
    browser.get(Path("a/report.html").resolve().as_uri())
    open_all(browser)
    scrub(browser, 0.2)
    shown, (a, b) = read_values(browser, "Torques of right"), (read_run(one).log for one in "ab")
    assert [shown["A: j2"][0], shown["B: j2"][0]] == pytest.approx([a.tau[200, 3], b.tau[100, 3]], abs=0.006)
    assert "plant.preset ideal typical" in browser.find_element(By.ID, "details").text
    assert_quiet(browser)
    armduet("run", "scara-crossing", "--set", "arm.right.base.xyz.2=0.5", "--out", "c")
    assert "are not runs of one cell: arm 'right'" in armduet("report", "a", "c").stderr


def test_a_run_that_was_cut_off_does_not_show_its_plan_as_done(armduet):
    stall = ["--set", "planner.execution=interlocked", "--set", "plant.stall.right={at=0.05,duration=1}"]
    result = armduet("run", "scara-crossing", *stall, "--set", "sim.max_time=0.4", "--out", "out")
    assert re.search(r"ended at +0.4000 s \(planned duration", result.stdout) and "from its goal" in result.stdout
    assert summary_of("out")["duration"] is None and armduet("report", "out").returncode == 0
    assert "<dt>Duration" not in Path("out/report.html").read_text()
    moving = [bar for bar in waits_plot(read_run("out")).bars if bar.label == "moving" and round(bar.top) == 1]
    assert moving and max(bar.end for bar in moving) < 0.2


def test_long_names_and_other_scripts_stay_apart(armduet, monkeypatch):
    names, sheets = ["बायाँ हाथ", "the second arm of the third station"], []
    monkeypatch.setattr(
        "experiments.plots.sheet.save_sheet", lambda sheet, file: sheets.append(sheet) or save_sheet(sheet, file)
    )
    renaming = [word for k, name in enumerate(names) for word in ("--set", f"arm.{k}.name={name}")]
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        assert report(armduet, "scara-crossing", *renaming).read_text().count(names[0]) > 3
    assert sheets[0].left[0].ylabel == "s of arm 2" and f"Arm 2 is {names[1]}" in sheets[0].footnote
    assert Path(f"out/log/{names[0]}.csv").exists()


def test_a_folder_can_be_shown_without_the_files_that_made_it(armduet):
    Path("mine").mkdir()
    trimesh.creation.icosphere(1, 0.04).export("mine/hand.stl")
    trimesh.creation.box((0.1, 0.1, 0.5)).export("mine/post.obj")
    urdf = GANTRY.replace('<sphere radius="0.04"/>', '<mesh filename="hand.stl"/>')
    write("mine", "arm.urdf", urdf.replace("</robot>", "<transmission/></robot>"))
    scenario = """arm = [{ name = "a", model = "arm.urdf", path.joints = [[-1, 0, 0], [1, 0, 0]] }]
    obstacle = [{ name = "post", mesh = "post.obj", pose.xyz = [0.7, 0, 0] }]
    """
    page = report(armduet, write("mine", "cell.toml", scenario)).read_text()
    shutil.rmtree("mine")
    Path("out").rename("sent")
    shown = armduet("report", "sent")
    assert shown.returncode == armduet("animate", "sent", "--width", 100).returncode == 0
    assert "&lt;transmission&gt;" in page and shown.stderr == ""
    data = re.compile('id="data">(.*?)</script>')
    assert data.search(Path("sent/report.html").read_text())[1] == data.search(page)[1]

    shutil.rmtree("sent/models")
    refused = armduet("report", "sent")
    assert refused.returncode == 2 and "arm.urdf" in refused.stderr
