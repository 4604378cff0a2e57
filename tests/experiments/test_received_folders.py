"""A folder from a stranger is only data. Nothing outside it is read or written, and nothing in it is evaluated."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import trimesh

from experiments import load_scenario, read_run, run_scenario
from experiments.run.writing import write_run
from sim import ArmduetWarning, InputError
from tests.support import bar_xml, link_xml, write

SHAPE = '<mesh filename="bar.obj"/>'
SCENARIO = """arm = [{ name = "a", model = "arm.urdf", path.joints = [[0], [0.1]] }]
obstacle = [{ name = "post", mesh = "post.stl", pose.xyz = [0, 2, 0] }]
"""
XACRO = '<xacro:property xmlns:xacro="http://www.ros.org/wiki/xacro" name="p" value="${1/0}" lazy_eval="false"/>'


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """A project, with a run that has copies of a URDF and two meshes."""
    project = tmp_path_factory.mktemp("project")
    link = link_xml("bar", SHAPE).replace("</link>", f"<visual><geometry>{SHAPE}</geometry></visual></link>")
    write(project, "arm.urdf", bar_xml(link=link))
    for name in ("bar.obj", "post.stl"):
        trimesh.creation.box((0.4, 0.05, 0.05)).export(project / name)
    write_run(run_scenario(load_scenario(write(project, "cell.toml", SCENARIO))), project / "run", 0.001)
    return project


@pytest.fixture
def got(original, armduet):
    """A copy of that run. Beside it is ``mine``, with files of the user's own that would serve in place of its."""
    shutil.copytree(original / "run", "got")
    shutil.copytree(original / "run", "mine")
    return Path("got")


def model(folder, suffix):
    return next(Path(folder, "models").glob(f"*{suffix}"))


def edit(file, old, new, count=-1):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new, count))


def replace_by_link(name):
    shutil.rmtree(f"got/{name}") if Path("got", name).is_dir() else Path("got", name).unlink(missing_ok=True)
    Path("got", name).symlink_to(Path("mine", name).absolute())


def contents(folder):
    return {file: file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


@pytest.mark.parametrize("name", ["summary.json", "scenario.toml", "charts.json", "log", "plan/a.csv", "models"])
def test_a_link_is_followed_only_with_trust_and_never_by_force(name, got, armduet):
    replace_by_link(name)
    before = contents("mine")
    for command in (
        ["report", got],
        ["animate", got],
        ["view", got],
        ["plan", "scara-crossing", "--out", got, "--force"],
    ):
        result = armduet(*command)
        assert (result.returncode, f"{got / name} is a symbolic link" in result.stderr) == (2, True)
    assert contents("mine") == before
    assert read_run(got, trust=True).status == "ok"


@pytest.mark.parametrize("name", ["summary.json", "log/a.csv", "followed.csv", "report.html"])
def test_a_pipe_is_not_opened(name, got, armduet):
    (got / name).unlink(missing_ok=True)
    os.mkfifo(got / name)
    assert "is a pipe" in armduet("report", got).stderr


@pytest.mark.parametrize(
    ("name", "command"),
    [("report.html", ["report"]), ("animation.gif", ["animate"]), ("a.gif", ["animate", "--out", "mine/../got/a.gif"])],
)
def test_nothing_is_written_through_a_link(name, command, got, armduet):
    replace_by_link(name)
    assert "is a symbolic link" in armduet(*command, got, "--trust").stderr
    assert not Path("mine", name).exists()


@pytest.mark.parametrize("prefix", ["{cwd}/mine/models/", "../../mine/models/"])
@pytest.mark.parametrize(("holder", "suffix"), [(".toml", ".urdf"), (".toml", ".stl"), (".urdf", ".obj")])
def test_a_path_cannot_leave_the_folder(holder, suffix, prefix, got):
    name = model(got, suffix).name
    edit(model(got, holder), name, prefix.format(cwd=Path.cwd()) + name)
    edit(got / "summary.json", json.loads((got / "summary.json").read_text())["versions"]["armduet"], "0.1.0")
    with pytest.raises(InputError, match=r"outside.*--trust"):
        read_run(got)


@pytest.mark.parametrize("key", ['srdf = "{}"', 'limits.file = "{}"'])
def test_nor_can_the_other_files_of_an_arm(key, got):
    outside = write(".", "mine/other.txt", "<robot/>").absolute()
    edit(got / "models/scenario.toml", 'name = "a"', 'name = "a"\n' + key.format(outside))
    with pytest.raises(InputError, match="outside"):
        read_run(got)


def test_a_visual_mesh_outside_is_not_drawn(got):
    outside = model("mine", ".obj").absolute()
    edit(model(got, ".urdf"), "</link>", f'<visual><geometry><mesh filename="{outside}"/></geometry></visual></link>')
    assert len(read_run(got).scenario.cell.arms[0].description.links["bar"].visuals) == 1


def test_a_mesh_cannot_name_other_files(got):
    edit(model(got, ".obj"), "\nv ", "\nmtllib ../../mine/paint.mtl\nv ", 1)
    (visual,) = read_run(got).scenario.cell.arms[0].description.links["bar"].visuals
    assert "mtllib" not in Path(visual.shape.file).read_text()

    write(got, "models/post.gltf", '{"buffers": [{"uri": "../../mine/post.bin"}]}')
    edit(got / "models/scenario.toml", model(got, ".stl").name, "post.gltf")
    with pytest.raises(InputError, match="may name other files"):
        read_run(got)


def test_xacro_is_not_expanded(got):
    write(got, "models/a.srdf", f"<robot>{XACRO}</robot>")
    edit(got / "models/scenario.toml", 'name = "a"', 'name = "a"\nsrdf = "a.srdf"')
    with pytest.raises(InputError, match=r"a\.srdf is a xacro file"):
        read_run(got)
    edit(model(got, ".urdf"), "</robot>", XACRO + "</robot>")
    with pytest.raises(InputError, match=r"\.urdf is a xacro file"):
        read_run(got)


def test_a_plugin_is_not_run_and_markup_stays_text(got, armduet):
    write(got, "models/p.py", "raise SystemExit(7)")
    edit(got / "models/scenario.toml", '"coordinate"', '"p.py:P"')
    markup = "</script><script>alert(1)</script>"
    summary = json.loads((got / "summary.json").read_text())
    summary |= {"scenario": markup, "planner": markup, "failures": [markup], "warnings": [markup], "notes": [markup]}
    write(got, "summary.json", json.dumps(summary))
    edit(got / "charts.json", "limit curve", markup)
    assert armduet("report", got).returncode == 0
    assert "<script>alert" not in (got / "report.html").read_text()


def test_an_arm_s_name_is_not_a_path(got):
    edit(got / "models/scenario.toml", 'name = "a"', 'name = "../../mine/plan/a"')
    with pytest.raises(InputError, match="cannot name an arm"):
        read_run(got)


def test_a_folder_without_copies_needs_trust_unless_it_is_the_first_release_s(got, original, monkeypatch):
    shutil.rmtree(got / "models")
    folder = got.absolute()
    monkeypatch.chdir(original)
    with pytest.raises(InputError, match=r"arm\.urdf, which is outside it\. .*--trust"):
        read_run(folder)
    assert read_run(folder, trust=True).status == "ok"

    summary = json.loads((folder / "summary.json").read_text())
    del summary["models"]
    write(folder, "summary.json", json.dumps(summary | {"versions": {"armduet": "0.1.0"}}))
    with pytest.warns(ArmduetWarning, match=r"shown with your files: .*arm\.urdf, .*bar\.obj, .*post\.stl"):
        assert read_run(folder).status == "ok"
    monkeypatch.setenv("HOME", str(original))
    with pytest.raises(InputError, match="outside your project's folder"):
        read_run(folder)


def test_compiling_inside_the_folder_runs_nothing_of_it(tmp_path):
    write(tmp_path, "got/multiprocessing.py", "open('was-run', 'w')")
    write(tmp_path, "got/.numba_config.yaml", "cache_dir: its-cache")
    program = """
from experiments.compiling.ahead import compile_kernels
if __name__ == "__main__":
    list(compile_kernels(["sim.motion.path._evaluate"]))
"""
    subprocess.run([sys.executable, write(tmp_path, "main.py", program)], cwd=tmp_path / "got", check=True)
    assert sorted(file.name for file in (tmp_path / "got").iterdir()) == [".numba_config.yaml", "multiprocessing.py"]


def test_a_sweep_is_not_resumed_through_links_or_from_odd_rows(armduet):
    sweep = ["sweep", "scara-online-line", "--workers", 1, "--out"]
    assert armduet(*sweep, "mine").returncode == 0
    before = contents("mine")
    for name in ("journal.jsonl", "sweep.csv", "sweep.png"):
        shutil.copytree("mine", "got")
        replace_by_link(name)
        for flags in ([], ["--force"]):
            assert "is a symbolic link" in armduet(*sweep, "got", *flags).stderr
        shutil.rmtree("got")
    assert contents("mine") == before
    edit(Path("mine/journal.jsonl"), '"status"', '"other": 1, "status"')
    assert "has unknown columns" in armduet(*sweep, "mine").stderr
