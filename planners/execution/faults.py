"""A timed plan as arms with faults run it: each keeps to its own clock, which a stall or an override slows.

With the clock τ(t) running at the rate r, a planned motion q(τ) has the speed q′·r and the acceleration q′·ṙ + q″·r².
That is the problem of timing a path over again, and a stall changes r as fast as the limits allow.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from planners.timing.constraints import Constraints
from planners.timing.jerk.clock import Clock
from planners.timing.jerk.headroom import headroom
from planners.timing.legs import ProgramTiming
from planners.timing.solver import describe_overload
from sim.arrays import Array
from sim.control import Fault
from sim.errors import InfeasibleError, warn
from sim.model.arm import Arm
from sim.motion.chained_law import ChainedLaw
from sim.motion.clocked_law import ClockedLaw
from sim.motion.path_dynamics import path_dynamics
from sim.motion.trajectory import TimeLaw, Trajectory

_STEP = 0.001
_TORQUE_SHARE = 0.9
"""Of each limit. The rest is for feedback."""
_QUICKEST_CHANGE, _SLOWEST_CHANGE = 0.01, 5.0
"""Seconds for the clock's rate to change by 1. A plan that is over its limits would otherwise never stop."""


def apply_faults(arms: Sequence[Arm], plan: Sequence[Trajectory], faults: Sequence[Fault]) -> list[Trajectory]:
    """Each arm's trajectory under its own fault."""
    return [
        replace(one, law=apply_fault([arm], [one], fault)) for arm, one, fault in zip(arms, plan, faults, strict=True)
    ]


def apply_fault(arms: Sequence[Arm], together: Sequence[Trajectory], fault: Fault) -> TimeLaw:
    """The law that some ``arms`` share, under a ``fault`` that they share too."""
    law, pace = together[0].law, fault.speed_override
    if fault == Fault() or not law.duration:
        return law
    if isinstance(together[0], ProgramTiming) and isinstance(law, ChainedLaw):
        return _apply_fault_leg_by_leg(together[0], law, fault)
    profile = getattr(together[0], "profile", None)
    if fault.needs_a_path and profile and profile.smooth:
        if describe_overload(profile.constraints) is None:
            return _apply_fault_within_jerk(law, profile.constraints, fault)
        warn(f"arm '{arms[0].name}' could not stop everywhere on its path, so its fault ignores its jerk limit")
    t, time, rate = [0.0, fault.late_start, fault.late_start], [0.0] * 3, [0.0, 0.0, pace]

    def go_on(seconds: float, new_rate: float) -> None:
        t.append(t[-1] + seconds)
        time.append(time[-1] + seconds * (rate[-1] + new_rate) / 2)
        rate.append(new_rate)

    def change_to(wanted: float) -> None:
        while rate[-1] != wanted and time[-1] < law.duration:
            sign = math.copysign(1.0, wanted - rate[-1])
            change = min(
                _find_greatest_change(*both, time[-1], rate[-1], sign) for both in zip(arms, together, strict=True)
            )
            needed = abs(wanted - rate[-1]) / change
            go_on(min(needed, _STEP), wanted if needed <= _STEP else rate[-1] + sign * change * _STEP)

    if fault.stall and fault.stall.at <= fault.late_start:
        t[1] = t[2] = max(fault.late_start, fault.stall.at + fault.stall.duration)
    elif fault.stall and (fault.stall.at - fault.late_start) * pace < law.duration:
        go_on(fault.stall.at - fault.late_start, pace)
        change_to(0.0)
        if time[-1] < law.duration:
            go_on(fault.stall.duration, 0.0)
            change_to(pace)
    go_on(max(law.duration - time[-1], 0.0) / pace, rate[-1])
    time[-1] = max(time[-1], law.duration)
    return ClockedLaw.of(law, TimeLaw(*map(np.array, (t, time, rate))))


def _apply_fault_leg_by_leg(timing: ProgramTiming, law: ChainedLaw, fault: Fault) -> TimeLaw:
    """Each leg brakes within the limits that its own load leaves."""
    pace, stall = fault.speed_override, fault.stall
    clock, planned, laws, starts = fault.late_start, 0.0, [], []
    for leg, alone, own, start in zip(timing.path.legs, itertools.cycle(timing.legs), law.laws, law.starts):
        clock, planned, usual = clock + (start - planned) / pace, start + own.duration, own.duration / pace
        if stall and stall.at <= clock:
            clock, stall = clock + stall.duration, None
        within = stall._replace(at=stall.at - clock) if stall and stall.at < clock + usual else None
        laws.append(apply_fault([leg.arm], [replace(alone, law=own)], Fault(0.0, within, pace)))
        starts.append(clock)
        clock += laws[-1].duration
        if (
            within and laws[-1].duration >= usual + within.duration
        ):  # or else it stopped at the leg's end, and stands there
            stall = None
    return ChainedLaw.of(laws, law.edges, np.array(starts))


def _apply_fault_within_jerk(law: TimeLaw, constraints: Constraints, fault: Fault) -> TimeLaw:
    """Within the jerk limits too."""
    clock = Clock(headroom(law, constraints), fault.speed_override, keeps_record=True)
    start, stall = fault.late_start, fault.stall

    def drive(limit: float, seconds: float) -> None:
        if seconds > 0:
            clock.drive(np.array([limit]), seconds)

    if stall and stall.at <= start:
        start, stall = max(start, stall.at + stall.duration), None
    drive(0.0, start)
    if stall:
        drive(math.inf, stall.at - start)
        clock.nearest_stop()
        while not clock.is_at_rest:
            drive(0.0, _STEP)
        drive(0.0, stall.duration)
    while not clock.has_ended:
        before = clock.state["time"][0]
        drive(math.inf, max(law.duration, 1.0))
        if clock.state["time"][0] == before:
            raise InfeasibleError("after its stall, an arm found no way to set off again within its limits")
    return ClockedLaw.of(law, clock.record())


def _find_greatest_change(arm: Arm, trajectory: Trajectory, time: float, rate: float, sign: float) -> float:
    """The greatest size of ṙ, with that ``sign``, that keeps the limits all through the next step."""
    times = time + rate * _STEP * np.array([0.0, 0.5, 1.0])
    _, _, q, v, a = trajectory.at(times)
    inertia, inertial, gravity = path_dynamics(arm, q, v, a).terms
    load = trajectory.load_torques(times)
    steady = inertial * rate**2 + gravity + arm.dynamics.compute_friction(v * max(rate, 1e-12)) + load
    share = _TORQUE_SHARE if np.ndim(load) == 0 else _TORQUE_SHARE / 2  # a load's inertia is not in the arm's
    torques = _solve_greatest_input(
        sign * inertia, steady, *(_TORQUE_SHARE * bound for bound in arm.limits.torque_at(v * rate))
    )
    most = min(torques * share / _TORQUE_SHARE, _solve_greatest_input(sign * v, a * rate**2, *arm.limits.acceleration))
    return float(np.clip(most, 1 / _SLOWEST_CHANGE, 1 / _QUICKEST_CHANGE))


def _solve_greatest_input(slope: Array, steady: Array, lower: Array, upper: Array) -> float:
    """The greatest u for which steady + slope·u stays within its bounds."""
    room = np.where(slope > 0, upper - steady, steady - lower)
    return float((room / np.maximum(np.abs(slope), 1e-12)).min())
