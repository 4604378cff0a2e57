"""A run's own methods, and the Gymnasium environment."""

import json
import pickle
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from experiments import load_scenario, make_env, read_run, run_scenario
from sim import ArmduetWarning, InputError, Simulation
from tests.experiments.test_studies import IDLE
from tests.support import write


@pytest.fixture(scope="module")
def run():
    return run_scenario(load_scenario("scara-crossing"))


def test_a_saved_run_is_the_command_s_own_folder(run, armduet, tmp_path):
    armduet("run", "scara-crossing", "--out", "theirs")
    ours = run.save("ours")
    names = sorted(file.relative_to("theirs") for file in (tmp_path / "theirs").relative_to(tmp_path).rglob("*.*"))
    assert names == sorted(file.relative_to(ours) for file in ours.rglob("*.*"))
    assert all((ours / n).read_bytes() == (tmp_path / "theirs" / n).read_bytes() for n in names if n.suffix == ".csv")
    assert read_run(ours).success and json.loads((ours / "summary.json").read_text())["goal_reached"]
    with pytest.raises(InputError, match="earlier results"):
        run.save("ours")


def test_the_frame_and_the_notebook_s_page(run):
    frame = run.to_frame()
    assert np.array_equal(frame.filter(like=".q_"), run.log.q) and np.array_equal(frame["distance"], run.log.distance)
    assert run._repr_html_().startswith("<iframe") and "No contact" in run._repr_html_()


def test_a_plugin_s_run_is_read_by_a_process_that_lacks_the_plugin(tmp_path):
    plugin = write(tmp_path, "idle.py", IDLE)
    with pytest.warns(ArmduetWarning, match="from its goal"):
        idle = run_scenario(load_scenario("scara-crossing", {"planner.name": f"{plugin}:Idle"}))
    assert (idle.status, idle.success, idle.outcome) == ("ok", False, "goal not reached")
    assert idle.summary["arms"]["left"]["achieved_finish_time"] is None
    pickled = pickle.dumps(idle)
    plugin.unlink()
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer))"
    assert (
        b"goal not reached" in subprocess.run([sys.executable, "-c", code], input=pickled, capture_output=True).stdout
    )


def pull(env, observation, gain=400):
    q, v, goal = (observation[key] for key in ("q", "v", "goal"))
    wanted = np.clip(gain**0.5 / 2 * (goal - q), -1, 1)
    return env.scenario.cell.inverse_dynamics(q, v, 2 * gain**0.5 * (wanted - v))


def play(env, seed=0, policy=pull):
    (observation, _), rewards = env.reset(seed=seed), []
    while True:
        observation, reward, terminated, truncated, info = env.step(policy(env, observation))
        rewards.append(reward)
        if terminated or truncated:
            return observation, rewards, info


@pytest.mark.filterwarnings("ignore:.*WARN.*(infinity|symmetric and normalized)")
@pytest.mark.parametrize("arguments", [{}, {"overrides": {"plant.preset": "typical"}, "safety_filter": True}])
def test_gymnasium_accepts_it(arguments):
    check_env(make_env("scara-crossing", **arguments))


def test_a_step_is_the_plant_s_own_with_the_seed_as_plant_seed():
    keys = {"plant.preset": "typical", "plant.position_noise": 1e-4}
    env, scenario = (
        make_env("scara-crossing", keys, steps_per_action=2),
        load_scenario("scara-crossing", keys | {"plant.seed": 5}),
    )
    env.reset(seed=5)
    with Simulation(scenario.cell, mismatch=scenario.mismatch) as plant:
        plant.reset(np.concatenate([path(0) for path in scenario.task.paths]))
        for torques in np.random.default_rng(0).normal(size=(20, 4)):
            observation, *_ = env.step(torques)
            plant.step(torques)
            assert np.array_equal(plant.step(torques).q, observation["q"])
        assert observation["distance"] == pytest.approx(plant.distance)


def test_an_episode_ends_at_the_goal_or_at_a_contact_that_the_filter_prevents(tmp_path):
    arm = '[[arm]]\nname = "a"\nmodel = "scara"\npath.joints = [[-0.6, 0], [0.6, 0]]\n'
    free = write(tmp_path, "free.toml", arm)
    blocked = write(
        tmp_path, "blocked.toml", arm + '[[obstacle]]\nname = "ball"\nsphere = 0.05\npose.xyz = [0.5, 0, 0]'
    )
    observation, rewards, info = play(make_env(free))
    assert info["is_success"] and sum(rewards) == pytest.approx(10 + 1.2 - np.linalg.norm(observation["q"] - [0.6, 0]))
    env = make_env(blocked, reward=lambda observation, action, info: info["contact"])
    assert play(env)[1][-2:] == [0, 1]
    env = make_env(blocked, safety_filter=True, max_time=0.8)
    assert play(env)[2] == {"time": 0.8, "contact": False, "is_success": False} and env.log().min_clearance > 0.02


def test_a_program_s_goals_come_in_turn_and_its_part_is_moved(tmp_path):
    text = """
    part = [{ name = "peg", cylinder = [0.02, 0.05], mass = 0.2, pose.xyz = [0.45, 0.2, -0.07] }]
    [[arm]]
    name = "a"
    model = "scara"
    home = [0, 1]
    step = [{ tool_goal = [0.45, 0.2] }, { pick = "peg" }, { tool_goal = [0.5, 0.1] }, { place = "peg", dwell = 0.1 }]
    """
    env = make_env(write(tmp_path, "cell.toml", text), steps_per_action=2)
    assert play(env)[2]["is_success"]
    assert env.log().parts[0].poses[-1][:2, 3] == pytest.approx([0.5, 0.1], abs=0.01)


def test_many_at_once_with_their_own_plants():
    keys = {"scenario": "scara-crossing", "overrides": {"plant.mass_spread": 0.2}}
    envs = gymnasium.make_vec("experiments.environment:armduet/Cell-v0", 2, "sync", **keys)
    envs.reset(seed=0)
    speeds = envs.step(np.ones((2, 4)))[0]["v"]
    assert speeds.shape == (2, 4) and not np.allclose(*speeds)


def test_what_it_cannot_do_is_said():
    with pytest.warns(ArmduetWarning, match="does not use plant.late_start"):
        make_env("scara-crossing", {"plant.late_start.left": 0.1})
    with pytest.raises(InputError, match="tool_mass"):
        make_env("scara-crossing", safety_filter={"toolmass": 1})
