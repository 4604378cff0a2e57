"""How far an arm's own servo lets it stray from its path, found by trying the servo on the arm's model.

Interlocks may stop an arm anywhere, so the trials have stops at full braking all along the path. This is a measurement
with a safety factor, and no proof: a servo may be a user's own, of which nothing else is known.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from planners.coordination.interlocking.chain_governor import make_governor
from planners.coordination.interlocking.rollout import STEP
from planners.coordination.interlocking.servo import PredictiveServo
from planners.coordination.interlocking.settings import ALLOWANCE
from planners.coordination.scheduling.chain_timing import ChainTiming
from planners.program import Program, Routine
from sim.arrays import Array
from sim.contact.touches import split_by_touch
from sim.control import DelayLine, State
from sim.model.arm import Arm
from sim.model.cell import Cell
from sim.model.motors import Motors
from sim.model.stepping import SteppedDynamics
from sim.motion.projection import project
from sim.motion.travel import lever_arms
from sim.proximity import Proximity, moving_pairs

_CHUNK, _SETTLING_STEPS = 20, 250
_STEPS_APART = 5
_MEASURED_POSES = 40
_RUNAWAY_SPEED = 1e3


class ServoAllowance(NamedTuple):
    """What interlocks allow for one arm's servo.

    Attributes:
        deviation: metres by which any point of the arm may be off its path.
        lag: seconds by which the arm is behind its reference while it moves.
        torque_share, speed_share: of what it could otherwise use, at which the arm is planned.
        obstacle_distance: its least, in metres, from all that is fixed and that it may not touch, in the trials.
    """

    deviation: float = 0.0
    lag: float = 0.0
    torque_share: float = 1.0
    speed_share: float = 1.0
    obstacle_distance: float = np.inf


def measure_servo(cell: Cell, index: int, program: Program, timing: ChainTiming) -> ServoAllowance:
    """Try the servo of the arm with that ``index``, along one cycle of a ``program``."""
    routine = program.routines[index]
    alone, path = Cell([cell.arms[index]]), routine.path
    levers = lever_arms(alone, 0, np.abs(path.envelope(path.knots)).max(axis=(0, 1))).max(axis=0)
    movers = [part.arm if part.body >= 0 else None for part in cell.parts]
    watched, _ = split_by_touch(cell, moving_pairs(cell), [one.touch for one in program.touches])
    fixed = Proximity(cell, [(i, j) for i, j in watched if {movers[i], movers[j]} == {index, None}])
    deviation, lags, nearest = 0.0, [], np.inf
    for s in _list_references(timing):
        if (q := _follow_reference(alone, routine, s)) is None:
            return ServoAllowance(np.inf)
        reached = np.minimum(np.maximum.accumulate(project(path, q, s)), s)
        is_moving = np.diff(reached, append=1.0) > 0
        lags.append(STEP * np.median((np.arange(len(s)) - np.searchsorted(s, reached))[is_moving].tolist() or [0]))
        q, reached = q[::_STEPS_APART], reached[::_STEPS_APART]
        on_path, stacked = path(reached), np.zeros((len(q), cell.dof))
        for row in np.argsort(np.abs(q - on_path) @ levers)[-_MEASURED_POSES:].tolist():
            loaded = routine.legs[int(_find_leg(routine, reached[row]))].arm
            deviation = max(deviation, _measure_displacement(loaded, q[row], on_path[row]))
        stacked[:, cell.slices[index]] = q
        nearest = min(nearest, float(fixed.along(stacked).distance.min()))
    return ServoAllowance(ALLOWANCE.safety_factor * deviation, max(float(lags[0]), 0.0), obstacle_distance=nearest)


def _list_references(timing: ChainTiming) -> Iterator[Array]:
    """Yield s at each step: first with no stops, and then with stops at several sets of places."""
    interval, phases = ALLOWANCE.stop_interval, ALLOWANCE.stop_phases
    first_stops = [timing.alone.duration, *(interval * (phase + 0.5) / phases for phase in range(phases))]
    for first in first_stops:
        governor, chunks = make_governor(timing), [np.zeros(1)]
        for stop in [*timing.alone.s_at(np.arange(first, timing.alone.duration, interval)), 1.0]:
            chunks.append(governor.drive(np.full(_CHUNK, stop), STEP))
            while chunks[-1][-1] > chunks[-1][-2]:
                chunks.append(governor.drive(np.full(_CHUNK, stop), STEP))
        yield np.concatenate([*chunks, np.full(_SETTLING_STEPS, chunks[-1][-1])])


def _follow_reference(alone: Cell, routine: Routine, s: Array) -> Array | None:
    """Return the (steps, joints) positions of a cell of one arm, or None if its servo is unstable."""
    reference, arm, legs = routine.path(np.append(s, s[-1])), alone.arms[0], _find_leg(routine, s).tolist()
    delay, motors = round(arm.servo.delay / STEP), Motors(alone)
    servo = PredictiveServo(alone, [routine.path], reference[0], STEP, delay)
    model, state = SteppedDynamics([arm], arm.dynamics, STEP), State(reference[0], np.zeros(arm.dof))
    commands = DelayLine(delay, arm.dynamics.inverse(state.q, state.v, state.v))
    positions = np.empty((len(s), arm.dof))
    for step, leg in enumerate(legs):
        if routine.legs[leg].arm is not arm:
            arm = routine.legs[leg].arm
            model.dynamics = arm.dynamics
            servo.bank.carry([arm])
        positions[step] = state.q
        torques = motors.saturate(commands.pass_on(servo.torques(state, reference[step + 1])), state.v)
        v = model.predict_speeds(state.q, state.v, torques / ALLOWANCE.extra_load)
        if not v @ v < _RUNAWAY_SPEED**2:
            return None
        state = State(state.q + v * STEP, v)
    return positions


def _find_leg(routine: Routine, u: Array) -> Array:
    return np.searchsorted(routine.leg_edges[1:-1], u, side="right")


def _measure_displacement(arm: Arm, q: Array, other: Array) -> float:
    """Return the metres by which any vertex of the arm moves between two poses."""
    furthest = 0.0
    for link, hulls in arm.link_parts.items():
        change = arm.link_pose(q, link) - arm.link_pose(other, link)
        for hull in hulls:
            furthest = max(furthest, np.linalg.norm(hull.points @ change[:3, :3].T + change[:3, 3], axis=1).max())
    return float(furthest)
