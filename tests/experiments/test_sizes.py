"""A job that is too large is refused, by a limit that the manual states, before it takes any memory."""

import re
import tracemalloc
from pathlib import Path

import pytest

from tests.support import bar_xml, write

SIZES = (Path(__file__).parents[2] / "docs/your-files.md").read_text().partition("## Sizes")[2]
ARM = 'arm = [{{ name = "a", model = "scara", {} }}]\n'
PATH = ARM.format("path.joints = [[0, 0], [0.2, 0]]")
REPLAY = ARM.format("path = { joints = [[0, 0], [0.2, 0]], times = [0, 1] }") + 'planner.name = "replay"'
CYCLE = ARM.format("home = [0, 0], step = [{ dwell = 1 }, { joints = [[1, 0], [0, 0]] }]")
MANY_STEPS = ARM.format(f"home = [0, 0], step = [{'{ dwell = 0 }, ' * 101}]")
SPIN = 'arm = [{ name = "a", model = "spin.urdf", path.joints = [[0], [1e9]] }]'
INTERLOCKED = "planner.execution=interlocked"


@pytest.mark.parametrize(
    ("command", "text", "overrides", "limit"),
    [
        ("run", CYCLE, ["arm.a.step.0.dwell=1e9"], "100,000 s"),
        ("run", CYCLE, ["program.cycles=3000", INTERLOCKED], "5,000,000"),
        ("plan", CYCLE, ["program.cycles=3000"], "5,000,000"),
        ("plan --dt 1", CYCLE, ["program.cycles=9000", INTERLOCKED], "10,000 s"),
        ("plan", MANY_STEPS, ["program.cycles=10000"], "1,000,000"),
        ("plan", REPLAY, ["arm.a.path.times=[0,1e9]"], "100,000 s"),
        ("plan --dt 1", REPLAY, ["arm.a.path.times=[0,5e4]"], "10,000 s"),
        ("plan --dt 1", PATH, ["arm.a.limits.velocity=1e-5", INTERLOCKED], "10,000 s"),
        ("run", PATH, ["arm.a.path.duration=1e9"], "100,000 s"),
        ("run", PATH, ["arm.a.limits.velocity=1e-320"], "100,000 s"),
        ("run", PATH, ["arm.a.limits.acceleration=1", "arm.a.path.duration=5e4", "sim.dt=0.1"], "10,000 s"),
        ("run", PATH, ["plant.late_start.a=9000"], "5,000,000"),
        ("run", PATH, ["plant.stall.a={at=0.1,duration=9000}"], "5,000,000"),
        ("run", PATH, ["sim.settle=9000"], "5,000,000"),
        ("plan", SPIN, [], "10,000"),
        ("run", f"description = {'[' * 5000}{']' * 5000}", [], "100"),
        ("run", f"{'a.' * 2000}a = 1", [], "100"),
        ("run", PATH, [f"description={'[' * 5000}{']' * 5000}"], "100"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_large_job_is_refused_by_a_stated_limit(command, text, overrides, limit, armduet):
    write(".", "spin.urdf", bar_xml(kind="continuous"))
    arguments = [*command.split(), write(".", "cell.toml", text), *(f"--set={one}" for one in overrides)]
    tracemalloc.start()
    try:
        result = armduet(*arguments)
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert result.returncode == 2
    assert re.search(f"(at most|over|more than) {limit}\\b", " ".join(result.stderr.split()))
    assert f"| {limit} " in SIZES
    assert peak_bytes < 200e6
