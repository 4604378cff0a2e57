"""Interlocks for arms with servos of their own: wider regions, later gates, and where it must be, slower arms."""

import contextlib
import functools
from collections.abc import Sequence
from dataclasses import replace

from planners.budget import Budget
from planners.coordination.conflicts.finder import ConflictFinder
from planners.coordination.full_cover.strategy import coordinate_by_full_cover
from planners.coordination.interlocking.servo_allowance import ServoAllowance, measure_servo
from planners.coordination.interlocking.settings import ALLOWANCE
from planners.coordination.job_shop import Coordination, JobShop
from planners.coordination.scheduling.chain_timing import ChainTiming
from planners.timing.legs import ProgramTiming
from sim.errors import InfeasibleError, note, silence, warn
from sim.model.arm import Arm
from sim.model.cell import Cell

_ADVICE = "Raise its position_gain or its feedforward, shorten its period, or raise planner.torque_margin"


def interlock_with_servos(
    cell: Cell, shop: JobShop, finder: ConflictFinder, torque_margin: float, budget: Budget
) -> tuple[JobShop, Coordination]:
    """Return the arms as they were slowed, and their motion. Raises `InfeasibleError` if none is found."""
    shares, arms = ALLOWANCE.levels, range(len(cell.arms))
    has_servo = [not arm.servo.is_default and one.path.moves for arm, one in zip(cell.arms, shop.timings, strict=True)]
    if not any(has_servo):
        return shop, coordinate_by_full_cover(shop, finder, budget)

    @functools.cache
    def try_level(arm: int, level: int) -> tuple[ProgramTiming, ServoAllowance]:
        if not has_servo[arm]:
            return shop.timings[arm], ServoAllowance()
        budget.report(f"trying the servo of arm '{cell.arms[arm].name}'")
        torque_share, speed_share = shares[level]
        with silence():  # the run itself gives the servo's warnings
            weaker = _retime_with_less_torque(cell.arms[arm], shop.timings[arm], torque_share, torque_margin)
            timing = (weaker or shop.timings[arm]).slowed(speed_share)
            allowance = measure_servo(cell, arm, shop.program, ChainTiming.of(timing))
        return timing, allowance._replace(torque_share=torque_share if weaker else 1.0, speed_share=speed_share)

    def find_first_level(arm: int) -> int:
        """Return the fastest at which the arm is safe from all but the other arms."""
        deviation = try_level(arm, 0)[1].deviation
        depths = [touch.depth for step, touch in shop.program.touches if step.arm == arm]
        reserve_helps = (
            deviation > ALLOWANCE.small_deviation
            and try_level(arm, 1)[1].deviation < ALLOWANCE.worthwhile_ratio * deviation
        )
        for level in range(int(reserve_helps), len(shares)):
            if _is_safe_alone(cell, try_level(arm, level)[1], finder.clearance, depths):
                return level
        _report_unsafe_servo(cell.arms[arm].name, try_level(arm, level)[1], finder.clearance)
        return level

    levels = list(map(find_first_level, arms))
    while True:
        timings, allowances = zip(*map(try_level, arms, levels), strict=True)
        slowed = shop.with_timings(timings, allowances)
        may_slow = [arm for arm in arms if has_servo[arm] and levels[arm] < len(shares) - 1]
        # A finer cover takes long, so it waits until slowing could gain little more room.
        may_refine = all(allowances[arm].deviation < ALLOWANCE.negligible_deviation for arm in may_slow)
        try:
            found = coordinate_by_full_cover(slowed, finder, budget, may_refine)
            return slowed, replace(found, figures={**found.figures, "servo_allowance": _report(cell, slowed)})
        except InfeasibleError as error:
            if not may_slow:
                with silence():
                    coordinate_by_full_cover(shop, finder, budget)  # its refusal would be the plainer one
                room = 1000 * sum(sorted(one.deviation for one in allowances)[-2:])
                raise InfeasibleError(
                    f"the arms could be interlocked, but not with the {room:.2g} mm by which their servos stray even "
                    f"at {shares[-1][1]:.0%} of their speed. {_ADVICE}. With that allowance, {error}"
                ) from None
            levels[max(may_slow, key=lambda arm: allowances[arm].deviation)] += 1


def _retime_with_less_torque(
    arm: Arm, timing: ProgramTiming, share: float, torque_margin: float
) -> ProgramTiming | None:
    """Return None if the arm could not hold its poses or keep its durations with that share of its planned torque."""
    with contextlib.suppress(InfeasibleError):
        weaker = timing if share == 1 else ProgramTiming.alone(arm, timing.path, 1 - share * (1 - torque_margin))
        legs = zip(timing.legs, weaker.legs, strict=True)
        weaker = weaker.with_legs([given if given.is_uninterrupted else slower for given, slower in legs])
        return weaker if ChainTiming.of(weaker).can_stop else None
    return None


def _is_safe_alone(cell: Cell, allowance: ServoAllowance, clearance: float, depths: Sequence[float]) -> bool:
    """Parts and touches are not in the trials. With either, the arm may use up only half of the clearance.

    Nor may it stray by more than any of the ``depths`` of its touches.
    """
    most = min(ALLOWANCE.most_deviation, max(clearance / 2, ALLOWANCE.obstacle_tolerance), *depths)
    is_near_its_path = allowance.deviation <= (most if cell.workpieces or depths else ALLOWANCE.most_deviation)
    return is_near_its_path and allowance.obstacle_distance >= clearance - ALLOWANCE.obstacle_tolerance


def _report_unsafe_servo(name: str, allowance: ServoAllowance, clearance: float) -> None:
    subject = f"even at {allowance.speed_share:.0%} of its speed, the servo of arm '{name}'"
    if allowance.deviation > ALLOWANCE.most_deviation:
        strays = "is unstable" if allowance.deviation > 1 else f"lets it stray {1000 * allowance.deviation:.0f} mm"
        raise InfeasibleError(f"{subject} {strays}, so it cannot be interlocked. Check its gains and its period")
    warn(
        f"{subject} lets it stray {1000 * allowance.deviation:.1f} mm, which may take it inside the clearance of "
        f"{1000 * clearance:g} mm from an obstacle or a part. {_ADVICE}"
    )


def _report(cell: Cell, shop: JobShop) -> dict[str, dict[str, float]]:
    figures = {}
    for arm, (deviation, lag, torque, speed, _) in zip(cell.arms, shop.allowances, strict=True):
        if deviation:
            figures[arm.name] = {"deviation": deviation, "lag": lag, "torque_share": torque, "speed_share": speed}
            slowed = f", and plan it at {torque:.0%} of its torque and {speed:.0%} of its speed" * (torque * speed < 1)
            note(
                f"for the servo of arm '{arm.name}', the interlocks allow {1000 * deviation:.1f} mm off its path and "
                f"{1000 * lag:.0f} ms of lag{slowed}. Those figures are estimated from trials on its model"
            )
    return figures
