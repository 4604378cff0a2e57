"""The environment itself: a `Simulation`, a goal and a reward."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from experiments.environment.goals import Progress, lay_out_course
from experiments.scenario.loading import Scenario, load_scenario
from planners import SafetyFilter
from sim import Controller, InputError, RunLog, Simulation, SimulationError, State
from sim.arrays import Array, finite_array, positive
from sim.control import Fault
from sim.errors import listed, unknown_name, warn
from sim.model.motors import Motors

Observation = dict[str, Array]
Reward = Callable[[Observation, Array, dict[str, Any]], float]

FARTHEST = 10.0
"""Metres. The distance is infinite where nothing can collide, and a network cannot take that."""
_ENDING_REWARD = 10.0
_SHORTEST_EPISODE, _PLANS_IN_AN_EPISODE = 10.0, 3


class _Agent(Controller):
    """Gives a filter the agent's last action."""

    action: Array

    def torques(self, t: float, state: State) -> Array:
        return self.action

    def done(self, t: float, state: State) -> bool:
        return False


class CellEnv(gymnasium.Env[Observation, Array]):
    """`make_env` describes its arguments.

    Attributes:
        scenario: with the ``cell`` that is the agent's model.
        simulation: the plant, once `reset` has been called.
    """

    def __init__(
        self,
        scenario: str | Path | Scenario,
        overrides: Mapping[str, object] | None = None,
        reward: Reward | None = None,
        safety_filter: bool | Mapping[str, Any] = False,
        steps_per_action: int = 1,
        max_time: float | None = None,
    ) -> None:
        if isinstance(scenario, Scenario) and overrides:
            raise InputError("overrides are for a scenario that is not loaded yet. Give them to load_scenario")
        if not isinstance(steps_per_action, int) or steps_per_action < 1:
            raise InputError(f"steps_per_action must be a whole number of 1 or more, not {steps_per_action!r}")
        self.scenario = scenario if isinstance(scenario, Scenario) else load_scenario(scenario, overrides)
        self.simulation: Simulation | None = None
        _warn_of_unused_keys(self.scenario)
        self._course, self._reward, self._steps_per_action = lay_out_course(self.scenario), reward, steps_per_action
        usual = self.scenario.keys.sim.max_time or max(_SHORTEST_EPISODE, _PLANS_IN_AN_EPISODE * self._course.duration)
        self._last_step = round(
            positive(usual if max_time is None else max_time, "max_time") / self.scenario.keys.sim.dt
        )
        self._agent = _Agent()
        self._filter = None if safety_filter is False else _make_filter(self.scenario, self._agent, safety_filter)

        cell = self.scenario.cell
        least, most = Motors(cell).bounds(np.zeros(cell.dof))
        self.action_space = spaces.Box(least, most, dtype=np.float64)
        joints = {name: spaces.Box(-np.inf, np.inf, (cell.dof,), np.float64) for name in ("q", "v", "goal")}
        distance = spaces.Box(-FARTHEST, FARTHEST, (1,), np.float64)
        self.observation_space = spaces.Dict(joints | {"distance": distance})  # type: ignore[assignment]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """``seed`` becomes ``plant.seed``; with none, the next is drawn. ``options`` may have another ``start``."""
        super().reset(seed=seed)
        for name in (options or {}).keys() - {"start"}:
            raise InputError(unknown_name("option", name, ["start"]))
        plant = self._prepare_plant(int(self.np_random.integers(2**31)) if seed is None else seed)
        self._measured = plant.reset((options or {}).get("start", self._course.start))
        self._progress, self._steps = Progress(self.scenario, self._course), 0
        self._offsets = plant.true_state.q - self._progress.poses
        if self._filter:
            self._filter.reset(plant.dt)
        return self._observe(plant.distance), {"time": 0.0, "contact": False, "is_success": False}

    def step(self, action: Array) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if (plant := self.simulation) is None:
            raise InputError("this environment has no state until reset is called")
        if self._filter:
            self._agent.action = finite_array(action, "the torques", (plant.cell.dof,))
        gain, is_done, has_touched, error = 0.0, False, False, None
        for _ in range(self._steps_per_action):
            try:
                self._step_plant(plant, action)
            except SimulationError as diverged:
                distance, error = 0.0, str(diverged)
                break
            distance, truth = plant.distance, plant.true_state
            has_touched = distance <= 0 or plant.had_contact
            before, after = self._offsets, truth.q - self._progress.poses
            gain += math.sqrt(before.dot(before)) - math.sqrt(after.dot(after))
            is_done = self._progress.update(self._steps * plant.dt, after, truth) and not has_touched
            self._offsets = truth.q - self._progress.poses
            if is_done or has_touched:
                break
        observation = self._observe(distance)
        info = {"time": self._steps * plant.dt, "contact": has_touched, "is_success": is_done}
        if error:
            info["error"] = error  # type: ignore[assignment]
        has_ended = is_done or has_touched or error is not None
        if self._reward:
            reward = float(self._reward(observation, action, info))
        else:
            reward = gain + (0.0 if not has_ended else _ENDING_REWARD if is_done else -_ENDING_REWARD)
        return observation, reward, has_ended, not has_ended and self._steps >= self._last_step, info

    def log(self) -> RunLog:
        """Measure this episode so far. Unlike `step`, this sees an arm touch itself, and the parts' contacts."""
        if self.simulation is None:
            raise InputError("this environment has no log until reset is called")
        return self.simulation.log()

    def close(self) -> None:
        if self.simulation is not None:
            self.simulation.close()
        self.simulation = None

    def _prepare_plant(self, seed: int) -> Simulation:
        """Building an engine takes far longer than resetting one, so that is done only for a plant that is random."""
        scenario, mismatch = self.scenario, self.scenario.mismatch
        is_random = (
            mismatch.preset != "ideal" or mismatch.mass_spread or mismatch.position_noise or mismatch.velocity_noise
        )
        if self.simulation is None or is_random:
            self.close()
            mismatch = replace(mismatch, seed=seed, late_start={}, stall={}, speed_override={})
            keys = scenario.keys.sim
            self.simulation = Simulation(scenario.cell, keys.dt, mismatch, keys.engine, scenario.options.clearance)
        return self.simulation

    def _step_plant(self, plant: Simulation, action: Array) -> None:
        if plant.cell.workpieces:
            plant.grip(self._progress.work_grippers())
        torques = self._filter.torques(self._steps * plant.dt, self._measured) if self._filter else action
        self._measured = plant.step(torques)
        self._steps += 1

    def _observe(self, distance: float) -> Observation:
        q, v = self._measured
        if self._filter:  # it reads them in the next step, and the agent may change what it is given
            q, v = q.copy(), v.copy()
        return {"q": q, "v": v, "goal": self._progress.poses.copy(), "distance": np.array([min(distance, FARTHEST)])}


def _make_filter(scenario: Scenario, agent: Controller, given: bool | Mapping[str, Any]) -> SafetyFilter:
    if scenario.cell.workpieces or scenario.cell.payload:
        raise InputError("the safety filter knows nothing of parts or of a payload. Leave safety_filter out")
    arguments = {"clearance": scenario.options.clearance, **(given if isinstance(given, Mapping) else {})}
    known = list(inspect.signature(SafetyFilter).parameters)[2:]
    for name in arguments.keys() - set(known):
        raise InputError(unknown_name("argument of safety_filter", name, known))
    return SafetyFilter(scenario.cell, agent, **arguments)


def _warn_of_unused_keys(scenario: Scenario) -> None:
    unused = [f"plant.{key}" for key in Fault._fields if getattr(scenario.keys.plant, key)]
    unused += [f"the servo of arm '{arm.name}'" for arm in scenario.cell.arms if not arm.servo.is_default]
    if unused:
        warn(f"the agent gives the torques itself, so the environment does not use {listed(unused)}")
