"""Programs of steps in scenario files: their keys, their run folders and their verdict."""

import csv

import pytest

from experiments import assert_scenario, load_scenario, read_run, run_scenario
from experiments.benchmarks.slides import move_time, slide_file
from experiments.plots.overview import save_overview
from experiments.run.writing import run_files, write_run
from experiments.scenario.loading import read_keys
from experiments.sweeps.inputs import Inputs
from sim import InputError
from tests.support import write

HASTY = """
from planners import Planner, retime, tracked
from sim import Trajectory

class Hasty(Planner):
    def solve(self, cell, task, options):
        return tracked(cell, [Trajectory(p, retime(p, a).law.stretched(0.98)) for a, p in zip(cell.arms, task.paths)])
"""


@pytest.fixture
def scenario(tmp_path):
    write(tmp_path, "out.csv", "x (mm)\n300\n600\n")
    arm = f'model = "{slide_file()}"\nlimits.acceleration = 2\nhome = [0]'
    text = f"""
part = [{{ name = "block", box = [0.04, 0.04, 0.04], mass = 1, pose.xyz = [0.2, 0, -0.1] }}]
obstacle = [{{ name = "bench", box = [3, 0.3, 0.1], pose.xyz = [0.5, 0, -0.17] }}]
[[arm]]
name = "a"
{arm}
step = [{{ goal = [0.2] }}, {{ pick = "block", dwell = 0.2 }}, {{ goal = [0.6] }}, {{ place = "block" }},
        {{ goal = [0] }}]
[[arm]]
name = "b"
base = {{ xyz = [1.2, 0, 0], rpy = [0, 0, 3.141592653589793] }}
{arm}
step = [{{ name = "out", file = "out.csv" }}, {{ pick = "block" }}, {{ goal = [0] }}, {{ place = "block" }}]
"""
    return write(tmp_path, "cell.toml", text)


def test_a_run_is_written_read_back_and_run_again(scenario, tmp_path):
    run, folder = run_scenario(load_scenario(scenario, {"program.cycles": 2})), tmp_path / "run"
    write_run(run, folder, 0.001, draw=save_overview)
    assert run.status == "ok" and run.summary["parts"]["block"]["places"] == 4
    rows = list(csv.DictReader((folder / "plan/steps.csv").read_text().splitlines()))
    assert [(row["arm"], row["cycle"], row["step"]) for row in rows[9:12]] == [
        ("a", "2", "5"),
        ("b", "1", "out"),
        ("b", "1", "2"),
    ]
    assert float(rows[1]["end"]) == pytest.approx(move_time(0.2) + 0.2, abs=1e-3)
    assert set(run_files(folder)) == {str(file.relative_to(folder)) for file in folder.rglob("*") if file.is_file()}
    (tmp_path / "out.csv").unlink()
    again = read_run(folder)
    assert again.steps == run.steps
    for read, ran in zip(again.log.parts, run.log.parts, strict=True):
        assert (read.name, read.cycle, read.steps) == (ran.name, ran.cycle, ran.steps)
        assert read.poses == pytest.approx(ran.poses) and (read.holders == ran.holders).all()
    assert run_scenario(load_scenario(folder / "scenario.toml")).summary["cycle_time"] == run.summary["cycle_time"]


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (
            {"plant.stall.a": {"at": 0.7, "duration": 3}},
            "part 'block' never arrived: step 2 of arm 'b' did not pick it",
        ),
        ({"plant.late_start.a": 3}, "step 2 of arm 'b' began at t = .* before step 4 of arm 'a' had ended"),
        ({"planner.name": "hasty.py:Hasty"}, "step 2 of arm 'a' stood for 0.196 s, not its dwell of 0.2 s"),
        ({"plant.position_noise": 0.03}, "part 'block' was .* mm from its place .* over expect.max_part_error"),
        ({"expect.max_cycle_time": 6, "plant.speed_override": {"a": 0.5, "b": 0.5}}, "cycle_time_as_run is"),
        ({"expect.max_cycle_time": 2}, "cycle_time is .* over expect.max_cycle_time = 2"),
    ],
)
def test_the_verdict_names_what_went_wrong(scenario, tmp_path, overrides, words):
    write(tmp_path, "hasty.py", HASTY)
    with pytest.raises(AssertionError, match=words):
        assert_scenario(scenario, overrides)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"arm.a.path.joints": [[0]]}, "in place of a path"),
        ({"arm.a.step.1.goal": [0.1]}, "step 2 of arm 'a': a step does one thing, but this has goal and pick"),
        ({"arm.b.step.out.file": "lost.csv"}, "step 'out' of arm 'b': .*lost.csv"),
        ({"arm.a.home": [0, 0]}, "the home of arm 'a'.*1 moving joints"),
        ({"part.block.ignore": ["bnech"]}, "part 'block', ignore.*Did you mean 'bench'"),
        ({"arm.a.name": "steps"}, "the name 'steps' is taken"),
    ],
)
def test_bad_keys_say_where(scenario, overrides, words):
    with pytest.raises(InputError, match=words):
        run_scenario(load_scenario(scenario, overrides))


def test_a_sweep_takes_the_files_of_steps_along(scenario):
    packed = Inputs().pack(read_keys(scenario))
    assert packed.files[packed.keys.arm[1].step[0].file].startswith(b"x (mm)")


def test_a_part_that_is_kept_was_not_set_down(scenario):
    run = assert_scenario(scenario, {"arm.b.step": [{"goal": [0.6]}, {"pick": "block"}]})
    assert run.summary["parts"]["block"]["places"] == 1  # by the first arm


def test_a_refusal_names_the_one_step_whose_goal_is_blocked(armduet):
    text = """
obstacle = [{ name = "clamp", box = [0.05, 0.05, 0.5], pose.xyz = [0.5, 0.3, 0] }]
[[arm]]
name = "a"
model = "scara"
home = [-2.2, 1.2]
step = [{ tool_goal = [0.3, -0.4] }, { name = "weld", tool_goal = [0.5, 0.3] }, { dwell = 0.6 }, { goal = [-2, 1] }]
"""
    result = armduet("plan", write(".", "cell.toml", text))
    words = " ".join(result.stderr.split())
    assert result.returncode == 3
    assert "step 'weld' of arm 'a', at its goal: a/link2 goes 65.0 mm deep into clamp, at (" in words
