"""A Gymnasium environment for any scenario. Importing this registers it as ``armduet/Cell-v0``."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from experiments.scenario.loading import Scenario
from sim import InputError

try:
    import gymnasium
except ImportError:
    raise InputError('make_env needs Gymnasium: pip install "armduet[gymnasium]"') from None

from experiments.environment.cell_env import CellEnv, Reward

ENV_ID = "armduet/Cell-v0"
gymnasium.register(ENV_ID, f"{CellEnv.__module__}:{CellEnv.__name__}")


def make_env(
    scenario: str | Path | Scenario,
    overrides: Mapping[str, object] | None = None,
    reward: Reward | None = None,
    safety_filter: bool | Mapping[str, Any] = False,
    steps_per_action: int = 1,
    max_time: float | None = None,
) -> CellEnv:
    """Make a Gymnasium environment, in which an agent gives the torques in place of the scenario's planner.

    Args:
        scenario: a TOML file, a built-in name, or the result of `load_scenario`.
        overrides: values by dotted key, as for `load_scenario`.
        reward: called with the observation, the action and the info after each action. Default: the progress toward
            the goal in rad, with 10 more for a success and 10 less for a contact.
        safety_filter: whether `planners.SafetyFilter` corrects the torques; or that filter's arguments, by name.
        steps_per_action: for how many steps of ``sim.dt`` each action is held.
        max_time: seconds after which an episode is cut off. Default: ``sim.max_time``, or else 10 s or three times
            as long as a program takes, whichever is longer.

    Returns:
        The environment. An action is the (dof,) stacked torques in N·m or N. An observation has the measured ``q`` and
        ``v``, the ``goal``, each (dof,), and the true minimum ``distance`` in metres, (1,).

    Raises:
        InputError: if the scenario or an argument is wrong, or Gymnasium is not installed.
    """
    arguments = {"overrides": overrides, "reward": reward, "safety_filter": safety_filter, "max_time": max_time}
    env = gymnasium.make(ENV_ID, scenario=scenario, steps_per_action=steps_per_action, **arguments).unwrapped  # type: ignore[arg-type]
    assert isinstance(env, CellEnv)
    return env
