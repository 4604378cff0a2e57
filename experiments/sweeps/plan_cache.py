"""Keeps a worker's last few cells and plans, for runs that differ only in their ``[plant]``."""

import hashlib
import io
import pickle
import uuid
from collections import OrderedDict
from dataclasses import replace
from typing import NamedTuple

from experiments.run.running import Run, limit_run, plan_scenario
from experiments.scenario.keys import ScenarioKeys
from experiments.scenario.loading import build_scenario, change_plant
from planners.program import Program
from sim import Arm, Cell, Controller, InfeasibleError, JointPath, TimeLaw, Trajectory
from sim.model.dynamics import Dynamics

PLANS_KEPT = 8
_COMMAND_ID = uuid.uuid4().hex
"""A cluster's workers outlive a command, and files that a plugin reads may change before the next one."""
_NEVER_CHANGED = (Arm, Cell, Dynamics, JointPath, Program, TimeLaw, Trajectory)


def name_plan(keys: ScenarioKeys) -> str:
    """Return a name that two runs of this command share only if they can share their cell and plan."""
    has_servos = any(arm.servo for arm in keys.arm)  # a plan allows for its servos' delay
    described = (_COMMAND_ID, keys.model_dump(exclude={"plant"}), has_servos and keys.plant.control_delay)
    return hashlib.sha256(repr(described).encode()).hexdigest()


class _SavedController:
    """A controller as it was before any run. A plugin's ``reset`` cannot be relied on to clear all its state."""

    def __init__(self, controller: Controller) -> None:
        self._shared: list[object] = []
        stream = io.BytesIO()
        pickler = pickle.Pickler(stream)
        pickler.persistent_id = self._share  # type: ignore[method-assign]
        pickler.dump(controller)
        self._bytes = stream.getvalue()

    def make_copy(self) -> Controller:
        unpickler = pickle.Unpickler(io.BytesIO(self._bytes))
        unpickler.persistent_load = self._shared.__getitem__  # type: ignore[method-assign]
        return unpickler.load()

    def _share(self, value: object) -> int | None:
        if not isinstance(value, _NEVER_CHANGED):
            return None
        self._shared.append(value)
        return len(self._shared) - 1


class _Planned(NamedTuple):
    run: Run
    controller: _SavedController


class PlanCache:
    """A plan whose controller cannot be copied is not kept, and so is made again for each run."""

    def __init__(self) -> None:
        self._entries: OrderedDict[str, _Planned | InfeasibleError] = OrderedDict()

    def plan(self, keys: ScenarioKeys, name: str) -> Run:
        """Return a planned run of the ``keys``, whose ``name`` is from `name_plan`."""
        if (entry := self._entries.get(name)) is None:
            return self._plan_afresh(keys, name)
        self._entries.move_to_end(name)
        if isinstance(entry, InfeasibleError):
            raise InfeasibleError(str(entry))
        solution = replace(entry.run.solution, controller=entry.controller.make_copy())
        return entry.run.change(scenario=change_plant(entry.run.scenario, keys.plant), solution=solution)

    def _plan_afresh(self, keys: ScenarioKeys, name: str) -> Run:
        try:
            scenario = build_scenario("sweep", keys)
            run = plan_scenario(scenario, limit_run(scenario))
        except InfeasibleError as error:
            self._keep(name, error)
            raise
        try:
            saved = _SavedController(run.solution.controller)
            saved.make_copy()
        except Exception:  # pickling a plugin's object can raise anything
            return run
        self._keep(name, _Planned(run, saved))
        return run

    def _keep(self, name: str, entry: _Planned | InfeasibleError) -> None:
        self._entries[name] = entry
        if len(self._entries) > PLANS_KEPT:
            self._entries.popitem(last=False)
