"""Keys of a scenario that had no effect. A run that passes says nothing about what they describe."""

from collections.abc import Iterator, Sequence

import numpy as np

from experiments.scenario.keys import ExpectKeys, PartKeys, PlantKeys, Section
from experiments.scenario.loading import Scenario
from planners import Plan
from planners.program import Program
from sim import RunLog, Trajectory

_JUDGED_IN_A_PLAN = {"max_duration", "max_cycle_time", "max_speed_ratio", "max_demand_ratio", "tolerance"}
_SEARCH_KEYS = ("seed", "guesses", "optima", "spans", "jerk")


def describe_idle_keys(scenario: Scenario, plan: Plan | None, program: Program | None, log: RunLog | None) -> list[str]:
    """A sentence for each key that was given, but could not change this plan, or this run if there is a ``log``."""
    idle = dict(_explain_arms(scenario))
    idle |= dict(_explain_parts(scenario))
    changed = scenario.options.model_dump(exclude_defaults=True)
    idle |= {f"planner.{key}": reason for key, reason in _explain_planner(scenario) if key in changed}
    if log is None and scenario.keys.planner.name != "coordinate":
        rated = [arm.name for arm in scenario.cell.arms if np.isfinite(arm.limits.rms_torque).any()]
        reason = "only the planner coordinate keeps it, and only a run judges it"
        idle |= {f"arm.{name}.limits.rms_torque": reason for name in rated}
    if log is not None:
        reasons = {f"plant.{key}": reason for key, reason in _explain_plant(scenario, program)}
        reasons |= {f"expect.{key}": reason for key, reason in _explain_expectations(scenario, program, log)}
        idle |= {key: reasons[key] for key in list_given_keys(scenario) if key in reasons}
        idle |= dict(_explain_touches(scenario, program, log))
        idle |= dict(_explain_faults(scenario, plan.trajectories if plan else None, log))
    return [f"{key} had no effect, since {reason}" for key, reason in idle.items()]


def list_given_keys(scenario: Scenario) -> list[str]:
    """The dotted keys of ``[plant]`` and ``[expect]`` that differ from their defaults."""

    def list_changed(section: Section, defaults: Section) -> list[str]:
        return [key for key, value in section if value != getattr(defaults, key)]

    plant = [f"plant.{key}" for key in list_changed(scenario.keys.plant, PlantKeys())]
    return plant + [f"expect.{key}" for key in list_changed(scenario.keys.expect, ExpectKeys())]


def list_keys_for_a_run(scenario: Scenario) -> list[str]:
    """The given keys that only a simulation uses."""
    return [key for key in list_given_keys(scenario) if key.removeprefix("expect.") not in _JUDGED_IN_A_PLAN]


def _explain_arms(scenario: Scenario) -> Iterator[tuple[str, str]]:
    keys_by_name = {keys.name: keys for keys in scenario.keys.arm}
    for arm in scenario.cell.arms:
        if (keys := keys_by_name.get(arm.name)) is None:  # a program may have put another cell in the scenario
            continue
        own_links = arm.link_parts.keys() - (arm.description.tooling.links if arm.description.tooling else set())
        has_meshes = any(part.source for link in own_links for part in arm.link_parts[link])
        if keys.decompose > 1 and not has_meshes and not keys.fixtures:
            yield f"arm.{arm.name}.decompose", "none of its collision shapes is a mesh"
        if keys.collide == "triangles" and not has_meshes and not keys.fixtures:
            yield f"arm.{arm.name}.collide", "none of its collision shapes is a mesh"
        if keys.limits and keys.limits.corner_speed is not None and keys.limits.no_load_speed is None:
            yield f"arm.{arm.name}.limits.corner_speed", "the torque falls with speed only if no_load_speed is given"


def _explain_parts(scenario: Scenario) -> Iterator[tuple[str, str]]:
    picked = {step.pick for job in scenario.task.jobs for step in job.steps or ()}
    for part in scenario.keys.part or ():
        if part.name not in picked and part.reach != PartKeys.model_fields["reach"].default:
            yield f"part.{part.name}.reach", "no step picks that part"
        if part.stays and part.name not in picked:
            yield f"part.{part.name}.stays", "no step picks that part"
    moves = [move for arm in scenario.keys.arm for move in (arm.path, *(arm.step or ())) if move]
    for frame in scenario.keys.frame or ():
        if not any(move.frame == frame.name for move in (*moves, *(scenario.keys.target or ()))):
            yield f"frame.{frame.name}", "no move names it as its frame"


def _explain_planner(scenario: Scenario) -> Iterator[tuple[str, str]]:
    task, name = scenario.task, scenario.keys.planner.name
    has_only_paths = not task.has_steps and all(job.path is not None for job in task.jobs)
    if has_only_paths and name in ("independent", "replay", "online-spline", "repulsion"):
        yield "clearance", f"the planner {name} keeps no clearance. To have one checked, set expect.min_clearance"
    if name == "replay":
        yield "torque_margin", "a replay keeps its own times. See expect.max_demand_ratio"
    has_goals = task.targets or any(
        any(step.has_only_a_goal for step in job.steps) if job.steps is not None else job.path is None
        for job in task.jobs
    )
    if name == "coordinate" and not has_goals:
        yield from ((key, "no move has only a goal, so no path is searched for") for key in _SEARCH_KEYS)


def _explain_plant(scenario: Scenario, program: Program | None) -> Iterator[tuple[str, str]]:
    plant, cell, dt = scenario.keys.plant, scenario.cell, scenario.keys.sim.dt
    if cell.payload is None and not _carries_parts(program):
        yield "payload_scale", "no arm carries a payload or a part"
    if not any(arm.viscous.any() or arm.coulomb.any() for arm in cell.arms):
        yield "friction_scale", "no joint has any friction to scale. See the arm's viscous and coulomb"
    if not (plant.mass_spread or plant.position_noise or plant.velocity_noise):
        yield "seed", "nothing in the plant is random. See mass_spread, position_noise and velocity_noise"
    if round(plant.control_delay / dt) == 0:
        yield "control_delay", f"it is less than half of a step of {dt:g} s"


def _explain_expectations(scenario: Scenario, program: Program | None, log: RunLog) -> Iterator[tuple[str, str]]:
    arms = scenario.cell.arms
    if not _carries_parts(program):
        yield "max_part_error", "no step picks a part"
    if not (program and any(step.speed for routine in program.routines for step in routine.steps)):
        yield "max_tool_speed_error", "no move has a speed"
    if "deadlock" not in log.report:
        yield "deadlock", "only a filter reports a deadlock"
    if log.nearest is None:
        yield "min_clearance", "there is no other arm, obstacle or part to keep a distance from"
    has_limits = any(np.isfinite([arm.limits.acceleration, arm.limits.jerk]).any() for arm in arms)
    if not has_limits and not any(job.trajectory for job in scenario.task.jobs):
        yield "max_demand_ratio", "nothing is replayed, and no joint has an acceleration limit or a jerk limit"


def _explain_touches(scenario: Scenario, program: Program | None, log: RunLog) -> Iterator[tuple[str, str]]:
    """A touch that names a whole scene is for each of its objects, so it is enough that the link comes near one."""
    needed = {one.link for one in log.touches if one.min_distance <= scenario.options.clearance}
    for link in dict.fromkeys(touch.link for _, touch in program.touches) if program and not log.contacts else ():
        if link not in needed:
            reason = "it never came within the clearance of what it may touch in those steps, or that ignores it"
            yield f"the touch of {link}", reason


def _explain_faults(scenario: Scenario, plan: Sequence[Trajectory] | None, log: RunLog) -> Iterator[tuple[str, str]]:
    plant, dt = scenario.keys.plant, scenario.keys.sim.dt
    for index, arm in enumerate(scenario.cell.arms):
        stall, lag = plant.stall.get(arm.name), plant.late_start.get(arm.name)
        if plan is not None and not plan[index].duration:
            given = (key for key in ("late_start", "stall", "speed_override") if arm.name in getattr(plant, key))
            yield from ((f"plant.{key}.{arm.name}", "that arm has nothing to do") for key in given)
            continue
        if lag and log.followed is None and round(lag / dt) == 0:
            yield f"plant.late_start.{arm.name}", f"it is less than half of a step of {dt:g} s"
        if stall is not None and log.followed is None and len(log.t) and stall.at > log.t[-1]:
            yield f"plant.stall.{arm.name}", f"it begins at {stall.at:g} s, and the run was over by {log.t[-1]:.4g} s"
        if stall is not None and log.followed is not None:
            law = log.followed[index]
            finish = float(law.t[law.s >= law.s[-1]][0])
            if stall.at >= finish:
                yield f"plant.stall.{arm.name}", f"it begins at {stall.at:g} s, and the arm was done by {finish:.4g} s"


def _carries_parts(program: Program | None) -> bool:
    return bool(program and program.carries)
