"""Experiments on one joint, whose results have closed forms. Each returns what it measured, and that form's value."""

import functools
import math
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import curve_fit

from planners import TrackingController
from sim import Arm, Cell, Drive, JointPath, Mismatch, Servo, Simulation, TimeLaw, Trajectory, load_arm, simulate
from sim.arrays import Array
from sim.description.records import GRAVITY

MASS, LEVER, LINK_INERTIA, ROTOR_INERTIA = 4.0, 0.25, 0.3, 0.2
"""In SI units. The link's inertia is about the joint."""
_URDF = """<robot name="joint"><link name="base"/>
  <link name="bar"><inertial><origin xyz="0.25 0 0"/><mass value="4"/>
    <inertia ixx="0.01" iyy="0.05" izz="0.05" ixy="0" ixz="0" iyz="0"/></inertial>
    <collision><origin xyz="0.25 0 0"/><geometry><box size="0.5 0.05 0.05"/></geometry></collision></link>
  <joint name="j" type="revolute"><parent link="base"/><child link="bar"/><axis xyz="AXIS"/>
    <limit lower="-9" upper="9" effort="100" velocity="10"/></joint>
  <link name="tip"/>
  <joint name="end" type="fixed"><parent link="bar"/><child link="tip"/><origin xyz="0.5 0 0"/></joint>
</robot>"""


class Comparison(NamedTuple):
    measured: float
    exact: float

    @property
    def error(self) -> float:
        return abs(self.measured / self.exact - 1)


@functools.cache
def _make_folder() -> tempfile.TemporaryDirectory:
    return tempfile.TemporaryDirectory(prefix="armduet-")


def load_joint(bears_gravity: bool = False, servo: Servo | None = None, coulomb: float = 0.0) -> Arm:
    """Return an arm named "a" of one bar, which lies level at q = 0."""
    file = Path(_make_folder().name) / f"joint-{bears_gravity}.urdf"
    file.write_text(_URDF.replace("AXIS", "0 -1 0" if bears_gravity else "0 0 1"), encoding="utf-8")
    return load_arm(file, "a", rotor_inertia=[ROTOR_INERTIA], servo=servo, coulomb=[coulomb])


def measure_vibration(engine: str, stiffness: float, damping: float) -> tuple[Comparison, Comparison]:
    """Return the frequency in rad/s and the rate of decay in 1/s of the free two-mass joint, after a torque pulse."""
    reduced = LINK_INERTIA * ROTOR_INERTIA / (LINK_INERTIA + ROTOR_INERTIA)
    decay = damping / (2 * reduced)
    frequency = math.sqrt(stiffness / reduced - decay**2)
    mismatch = Mismatch(drive={"a": Drive(stiffness, damping)})
    with Simulation(Cell([load_joint()]), mismatch=mismatch, engine=engine) as plant:
        plant.reset([0.0])
        for step in range(600):
            plant.step([10.0 * (step == 0)])
        log = plant.log()

    def ring(t: Array, size: float, rate: float, decay: float, phase: float) -> Array:
        return size * np.exp(-decay * t) * np.sin(rate * t + phase)

    twist = (log.motor_q[0] - log.q[:, 0])[2:]
    (_, found_frequency, found_decay, _), _ = curve_fit(ring, log.t[2:], twist, [twist.max(), frequency, decay, 0.0])
    return Comparison(found_frequency, frequency), Comparison(found_decay, decay)


def measure_sag(engine: str, stiffness: float) -> Comparison:
    """Return the radians by which the level bar hangs below its motor, which a servo holds still."""
    cell = Cell([load_joint(bears_gravity=True, servo=Servo("cascade"))])
    holding = TrackingController(cell, [Trajectory(JointPath.through([[0.0]]), TimeLaw.standing())])
    mismatch = Mismatch(drive={"a": Drive(stiffness, damping=0.3 * math.sqrt(stiffness))})
    log = simulate(cell, holding, [0.0], settle=1.5, mismatch=mismatch, engine=engine)
    return Comparison(-log.q[-1, 0], MASS * GRAVITY * LEVER / stiffness)


def measure_lost_motion(engine: str, backlash: float, stiffness: float | None = None) -> Comparison:
    """Return the radians by which the bar moves when a force on it turns round, while the motor is held."""
    force, ends = 2.0, []
    mismatch = Mismatch(drive={"a": Drive(stiffness, stiffness and 0.3 * math.sqrt(stiffness), backlash)})
    with Simulation(Cell([load_joint()]), mismatch=mismatch, engine=engine) as plant:
        state = plant.reset([0.0])
        for direction in (-1, 1):
            for _ in range(2000):
                plant.push("a/tip", [0.0, direction * force, 0.0])
                state = plant.step(-5000 * state.q - 60 * state.v)
            ends.append(float(plant.true_state.q[0] - state.q[0]))
    return Comparison(ends[1] - ends[0], backlash + 2 * force * 2 * LEVER / (stiffness or math.inf))


def measure_following_error(engine: str, gain: float, feedforward: float) -> Comparison:
    """Return the radians by which a cascade is behind a reference that moves at a steady speed."""
    cell, speed = Cell([load_joint(servo=Servo("cascade", position_gain=gain, feedforward=feedforward))]), 0.5
    plan = [Trajectory(JointPath.through([[0.0], [2 * speed]]), TimeLaw.steady(2.0))]
    log = simulate(cell, TrackingController(cell, plan), [0.0], engine=engine)
    return Comparison(speed * log.t[1500] - log.q[1500, 0], speed * (1 - feedforward) / gain)
