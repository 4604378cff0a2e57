"""The realistic plant: against closed forms, on two engines, under interlocks, and by what each effect does."""

import copy
import functools
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from experiments.benchmarks import drives
from experiments.benchmarks.coordination import CLEARANCE, attempt, on_all_cores, random_cell
from experiments.benchmarks.interlocks import Faulted, faulted
from experiments.benchmarks.measure import Result
from experiments.benchmarks.peers import PeerCell
from experiments.papers.stopwatch import best_time
from experiments.run.running import Run, run_scenario
from experiments.scenario.loading import builtin_scenarios, load_scenario
from sim import ArmduetWarning, Cell, InfeasibleError, Mismatch, Servo, Simulation, Stall
from sim.engine.bullet.client import pybullet
from sim.engine.bullet.engine import BulletEngine
from sim.engine.mujoco.engine import MujocoEngine, mujoco
from sim.simulation import ENGINES

_ARRIVED = 5e-3
"""rad. A flexible arm ends below its goal, by its sag."""


def closed_forms() -> Result:
    cases: dict[str, Callable[[str], drives.Comparison]] = {
        "Frequency of a soft gear, rad/s": lambda engine: drives.measure_vibration(engine, 500, 1)[0],
        "Its decay, 1/s": lambda engine: drives.measure_vibration(engine, 500, 1)[1],
        "Frequency of a stiff gear, rad/s": lambda engine: drives.measure_vibration(engine, 15_000, 2)[0],
        "That gear's decay, 1/s": lambda engine: drives.measure_vibration(engine, 15_000, 2)[1],
        "Sag at 2,000 N·m/rad, rad": lambda engine: drives.measure_sag(engine, 2e3),
        "Sag at 10⁹ N·m/rad, rad": lambda engine: drives.measure_sag(engine, 1e9),
        "Lost motion, from backlash alone, rad": lambda engine: drives.measure_lost_motion(engine, 0.01),
        "Lost motion, with elasticity, rad": lambda engine: drives.measure_lost_motion(engine, 0.002, 5e3),
        "Following error, with no feed-forward, rad": lambda engine: drives.measure_following_error(engine, 15, 0),
        "Following error, with 80%, rad": lambda engine: drives.measure_following_error(engine, 30, 0.8),
    }
    rows = []
    for name, measure in cases.items():
        found = [measure(engine) for engine in ENGINES]
        rows.append([name, f"{found[0].exact:.5g}", *(f"{one.error:.3%}" for one in found)])
    method = "One joint with a rotor of 0.2 and a link of 0.3 kg·m², in steps of 1 ms. The figures are errors."
    return Result("Drives beside closed forms", method, ["", "Exact", "PyBullet", "MuJoCo"], rows)


def _run_quietly(name: str, overrides: Mapping[str, object]) -> Run:
    with warnings.catch_warnings(action="ignore", category=ArmduetWarning):
        return run_scenario(load_scenario(name, overrides))


def _compare_engines(case: int) -> list[float]:
    """Return whether the statuses differ; the differences of position, distance and torque; and disagreements."""
    name, preset = list(builtin_scenarios())[case // 2], ("ideal", "typical")[case % 2]
    first, second = (_run_quietly(name, {"sim.engine": engine, "plant.preset": preset}) for engine in ENGINES)
    assert first.log and second.log
    steps = min(len(first.log.t), len(second.log.t))
    position = np.abs(first.log.q[:steps] - second.log.q[:steps]).max()
    distance = abs(first.log.min_clearance - second.log.min_clearance) if first.log.nearest else 0.0
    arms = zip(first.summary["arms"].values(), second.summary["arms"].values(), strict=True)
    torque = max(abs(a["peak_torque_ratio"] - b["peak_torque_ratio"]) for a, b in arms)
    return [first.status != second.status, position, distance, torque, len(second.log.disagreements or ())]


def engines() -> Result:
    names = list(builtin_scenarios())
    found, rows = np.array(on_all_cores(_compare_engines, range(2 * len(names)))), []
    for preset, own in (("Ideal", found[::2]), ("Typical", found[1::2])):
        worst = [
            f"{own[:, column].max() * scale:.2g} {unit} (`{names[own[:, column].argmax()]}`)"
            for column, scale, unit in ((1, 1000, "mrad"), (2, 1000, "mm"), (3, 100, "% of the limit"))
        ]
        rows.append([preset, f"{own[:, 0].sum():.0f}", *worst, f"{own[:, 4].sum():.0f}"])
    method = (
        f"The worst differences between PyBullet and MuJoCo, over all {len(names)} built-in scenarios on each preset."
    )
    header = ["Plant", "Statuses that differ", "A joint, at any step", "Minimum distance", "Peak torque"]
    return Result("The two engines", method, [*header, "Disagreements on contact"], rows)


def give_random_servos(cell: Cell, seed: int) -> Cell:
    """Three arms in four get a cascade, and the rest computed torque."""
    generator, arms = np.random.default_rng([seed, 29]), []
    for arm in map(copy.copy, cell.arms):
        period = float(generator.choice([0.001, 0.002]))
        cascade = Servo("cascade", None, generator.uniform(12, 35), float(generator.choice([0, 0.5, 1])), period)
        arm.servo = cascade if generator.random() < 0.75 else Servo(bandwidth=generator.uniform(30, 70), period=period)
        arms.append(arm)
    return Cell(arms, cell.obstacles, None, cell.workpieces)


class ServoOutcome(NamedTuple):
    """The ``interlocked`` and the ``timed`` run, and the plan's duration over that with no allowance for servos."""

    interlocked: Faulted
    timed: Faulted
    cost: float
    was_slowed: bool


def run_with_servos(seed: int) -> ServoOutcome | str:
    """Return what is lacking, in a word, if there is no such run."""
    plain, task = random_cell([2, 3, 4], seed)
    cell = give_random_servos(plain, seed)
    if isinstance(timed := attempt(cell, task), InfeasibleError):
        return "timing"
    if isinstance(ideal := attempt(plain, task, execution="interlocked"), InfeasibleError):
        return "interlock"
    if isinstance(interlocked := attempt(cell, task, execution="interlocked"), InfeasibleError):
        return "allowance"
    generator, peer = np.random.default_rng([seed, 31]), PeerCell(cell, tolerance=None)
    stalled = [arm.name for arm in cell.arms if generator.random() < 0.5]
    stalls = {name: Stall(generator.uniform(0, timed.duration or 0.0), generator.uniform(0.1, 1)) for name in stalled}
    mismatch = Mismatch(seed=seed, preset="typical", stall=stalls)
    return ServoOutcome(
        faulted(cell, interlocked, mismatch, peer, _ARRIVED),
        faulted(cell, timed, replace(mismatch, stall={}), peer, _ARRIVED),
        (interlocked.duration or 0.0) / (ideal.duration or math.nan),
        any(own["speed_share"] < 1 for own in interlocked.figures["servo_allowance"].values()),
    )


def servo_safety(cells: int = 280) -> Result:
    found = on_all_cores(run_with_servos, range(cells))
    outcomes, rows = [one for one in found if isinstance(one, ServoOutcome)], []
    for name, column in (("Interlocked, with stalls", 0), ("Timed, with no stalls", 1)):
        least, contact, arrived = np.array([one[column] for one in outcomes]).T
        counts = [contact.sum(), (least < CLEARANCE - 5e-3).sum(), ((1 - arrived) * (1 - contact)).sum()]
        rows.append([name, *(f"{count:.0f}" for count in counts), f"{1000 * max(least.min(), 0):.1f} mm"])
    costs = np.percentile([one.cost - 1 for one in outcomes], [50, 90, 100])
    slowed = sum(one.was_slowed for one in outcomes)
    method = (
        f"{len(outcomes)} runs on the typical plant, whose numbers are assumed: {cells} random cells of two to four "
        f"SCARAs, PUMAs and UR5s, less {found.count('timing')} that have no timing, {found.count('interlock')} with no "
        f"interlock, and {found.count('allowance')} with none that allows for its servos. Three arms in four have a "
        "cascade, with a position gain of 12 to 35 /s and a feed-forward of 0, 0.5 or 1. The rest have computed torque "
        "at 30 to 70 rad/s. Periods are 1 or 2 ms, and half of the arms stall. The clearance is 20 mm, and coal "
        f"measures it. The allowance makes the interlocked plan {costs[0]:.1%} longer at the median, {costs[1]:.1%} at "
        f"the 90th percentile and {costs[2]:.0%} at worst. It slows an arm in {slowed} cells."
    )
    header = ["Execution", "Contacts", "Over 5 mm inside the clearance", "Goal missed otherwise", "Minimum distance"]
    return Result("Interlocks under real servos", method, header, rows)


def _list_effects() -> dict[str, dict[str, object]]:
    scenario = load_scenario("puma-crossing", {"plant.preset": "typical"})
    values = scenario.mismatch.resolve_drives(scenario.cell)[0]._asdict()

    def set_drives(*keys: str) -> dict[str, object]:
        return {f"plant.drive.{arm}.{key}": values[key].tolist() for arm in ("left", "right") for key in keys}

    def set_servos(left: float, right: float, feedforward: float) -> dict[str, object]:
        servos = [{"kind": "cascade", "position_gain": gain, "feedforward": feedforward} for gain in (left, right)]
        return {f"arm.{index}.servo": servo for index, servo in enumerate(servos)}

    return {
        "None": {},
        "Elasticity": set_drives("stiffness", "damping"),
        "Backlash": set_drives("backlash"),
        "Torque lag": set_drives("torque_lag"),
        "Encoder steps": set_drives("encoder_step"),
        "Friction, 3% of the limits": {"plant.coulomb_share": 0.03},
        "Errors of mass": {"plant.mass_spread": 0.05},
        "All: the typical plant": {"plant.preset": "typical"},
        "Cascades at 30 /s, with feed-forward": set_servos(30.0, 30.0, 1.0),
        "Cascades at 30 /s, with none": set_servos(30.0, 30.0, 0.0),
        "The same, but left at 15 /s": set_servos(15.0, 30.0, 0.0),
        "The same, but right at 15 /s": set_servos(30.0, 15.0, 0.0),
    }


def effects(jerk: float = 200.0) -> Result:
    rows, durations = [], []
    for name, overrides in _list_effects().items():
        rows.append([name])
        for limits in ({}, {"arm.0.limits.jerk": jerk, "arm.1.limits.jerk": jerk}):
            summary = _run_quietly("puma-crossing", {**overrides, **limits, "expect": {}}).summary
            arms, nearest = summary["arms"].values(), summary["min_clearance"]
            settling = [arm["settling_time"] for arm in arms]
            rows[-1].append(f"{1000 * max(arm['max_tool_deviation'] for arm in arms):.2f} mm")
            rows[-1].append("never" if None in settling else f"{max(settling):.3f} s")
            rows[-1].append("contact" if summary["contacts"] else f"{1000 * nearest:.1f} mm")
            durations.append(summary["planned_duration"])
    method = (
        "`puma-crossing`, timed, with each of the typical plant's assumed effects alone, and with cascades on the "
        f"ideal plant. The last three columns are with a jerk limit of {jerk:g} rad/s³, for which the plan takes "
        f"{durations[1]:.3f} s and not {durations[0]:.3f} s. The clearance is 20 mm."
    )
    figures = ["Tool deviation", "Settling", "Minimum distance"]
    return Result("What each effect does", method, ["Effect", *figures, *figures], rows)


def stepping(steps: int = 1500) -> Result:
    run = _run_quietly("puma-crossing", {})
    assert run.log is not None
    cell, start, torques = run.scenario.cell, run.log.q[0], run.log.tau[:steps]
    net = torques - cell.dynamics.viscous * run.log.v[:steps]

    def step_bare_bullet(engine: BulletEngine) -> None:
        engine.place(start)
        client, mode = engine.client, pybullet.TORQUE_CONTROL
        for row in net.tolist():
            for body, span in zip(engine.bodies, cell.slices, strict=True):
                pybullet.getJointStates(body.id, body.joints, client)
                pybullet.setJointMotorControlArray(body.id, body.driven, mode, forces=row[span], physicsClientId=client)
            pybullet.stepSimulation(client)

    def step_bare_mujoco(engine: MujocoEngine) -> None:
        engine.place(start, 0 * start)
        for row in net:
            engine.data.qfrc_applied[:] = row
            mujoco.mj_step(engine.model, engine.data)
            engine.data.qpos.copy(), engine.data.qvel.copy()

    def step_plant(plant: Simulation) -> None:
        plant.reset(start)
        for row in torques:
            plant.step(row)

    rows = []
    with BulletEngine(cell, 0.001) as bullet:
        bare = [
            functools.partial(step_bare_bullet, bullet),
            functools.partial(step_bare_mujoco, MujocoEngine(cell, 0.001)),
        ]
        for engine, step_bare in zip(ENGINES, bare, strict=True):
            for preset in ("ideal", "typical"):
                with Simulation(cell, mismatch=Mismatch(preset=preset), engine=engine) as plant:
                    works = (step_bare, functools.partial(step_plant, plant))
                    theirs, ours = np.min([[best_time(work, 1) for work in works] for _ in range(7)], axis=0) / steps
                    reset = best_time(functools.partial(plant.reset, start), 50)
                times = [f"{1e6 * seconds:.0f} µs" for seconds in (reset, theirs, ours)]
                rows.append([engine, preset, *times, f"{ours / theirs:.2f}×"])
    method = "Two PUMAs under the torques of `puma-crossing`. The bare loop sets torques, steps and reads the state."
    return Result("Stepping a Simulation", method, ["Engine", "Plant", "`reset`", "Bare step", "`step`", "Ratio"], rows)


BENCHMARKS = [closed_forms, engines, servo_safety, effects, stepping]
