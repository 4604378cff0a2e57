"""What no timing of a program could mend, and what its user should be told of."""

from collections.abc import Callable, Sequence

import numpy as np

from planners.clearance import TOO_CLOSE_TO_TELL, gap_in_words
from planners.program import Carry, Program, Rest, Step, StepId
from planners.programs.intrusions import PathChecker, in_a_cycle
from planners.programs.order import StepOrder
from planners.programs.watches import Watch, Watches
from planners.timing.nominal import require_holding
from sim.arrays import Array
from sim.contact.handling import PartScene
from sim.errors import InfeasibleError, note, warn
from sim.geometry.poses import pose
from sim.model.cell import Cell
from sim.model.workpiece import AT_REST, Posed, holding
from sim.motion.path import JointPath
from sim.proximity import MOUNTING_GAP

_DROP = 0.01
"""Metres. A part that could fall so far has nothing under it."""


def clear_of_the_start(
    cell: Cell, arm: int, homes: Sequence[Array], steps: Sequence[Sequence[Step]], clearance: float, heeds_all: bool
) -> Callable[[JointPath], bool]:
    """Tells whether an arm's links keep clear of all that never moves: obstacles, idle arms, and parts that none picks.

    If it ``heeds_all``, that is also the other arms' homes, and the first pose of each part that it does not pick.
    """
    picked = {step.pick for k, own in enumerate(steps) for step in own if k == arm or not heeds_all}
    rests = [Rest(part, part.pose, None, None) for part in cell.workpieces if part.name not in picked]
    watches = Watches(cell, [home[None] for home in homes], [], rests, clearance, repeats=False)
    others = [k for k, own in enumerate(steps) if k != arm and (heeds_all or not any(step.moves for step in own))]
    pairs = [pair for watch in watches.all if watch.arm == arm for pair in watch.pairs]
    watch = Watch(arm, range(0), pairs + [pair for other in others for pair in watches.link_pairs(arm, other)])
    return lambda path: (
        not watch.pairs or not any(PathChecker(watches, arm, path).intrusions(watch, clearance, (0, 1), {}))
    )


def require_clear_steps(program: Program, watches: Watches) -> None:
    """Of all that is always there."""
    checkers = [PathChecker(watches, arm, routine.path) for arm, routine in enumerate(program.routines)]
    for watch in (watch for watch in watches.all if watch.rest is None):
        routine = program.routines[watch.arm]
        for found in in_a_cycle(checkers[watch.arm], watch, routine.edges, watches.clearance):
            moved, other = found.labels
            where = routine.step_at(found.span[0])
            step = routine.steps[where] if routine.steps else None
            if found.level < 0 or (found.distance < 0 and watch.carry and not watch.may_graze):
                meets = f"goes {-1000 * found.distance:.1f} mm deep into"
            else:
                meets = gap_in_words(found.distance, found.level)
            advice = "No timing can help: change the step, or move what is in the way"
            if found.distance >= found.level:
                advice = TOO_CLOSE_TO_TELL
            elif step and (step.goal is not None or step.tool_goal is not None):
                advice = "No way round was found: change the goal, or add a step on the way"
            if watch.carry and found.distance <= 0:
                advice += f'. If they are meant to overlap, give the part ignore = ["{other}"]'
            raise InfeasibleError(f"{routine.steps_in_words(*found.span)}: {moved} {meets} {other}. {advice}")


def require_holding_at_the_end(cell: Cell, program: Program, torque_margin: float) -> None:
    """Every other pose with a load is the end of a leg that has it, and is checked as that is timed."""
    for index, (arm, routine) in enumerate(zip(cell.arms, program.routines, strict=True)):
        if routine.steps and (name := routine.steps[-1].pick):
            held = [carry.posed for carry in program.carries if carry.pick.arm == index and carry.place is None]
            try:
                require_holding(holding(arm, held), routine.path, 1.0, torque_margin)
            except InfeasibleError as error:
                raise InfeasibleError(f"with part '{name}', {error}") from None


def say_what_is_near(program: Program, watches: Watches) -> None:
    for watch in (watch for watch in watches.all if watch.carry):
        moved, other = (watches.scene.cell.parts[index].label for index in watch.pairs[0])
        for excuse in watch.excuses:
            if moved != other and MOUNTING_GAP <= excuse.gap < watches.clearance:
                note(
                    f"at {program.words(StepId(watch.arm, excuse.step))}, part '{moved}' is {1000 * excuse.gap:.1f} mm "
                    f"from {other}. Until they have drawn apart they keep no clearance, but may not touch"
                )


def warn_of_parts_in_the_air(program: Program, watches: Watches, order: StepOrder) -> None:
    """What a part ignores may be what holds it."""
    for carry in program.carries:
        if carry.place and not carry.part.ignore and not _is_supported(carry, carry.place, watches, order):
            warn(
                f"{program.words(carry.place)} leaves part '{carry.part.name}' with nothing under it. It stays there, "
                "as if in a fixture that the cell does not show"
            )


def _is_supported(carry: Carry, place: StepId, watches: Watches, order: StepOrder) -> bool:
    """Whether it would meet anything that may be there then, if it fell a little."""

    def may_be_there(rest: Rest) -> bool:
        is_gone = rest.picked and order.precedes(rest.picked, place)
        return rest.part is not carry.part and not (is_gone or (rest.placed and order.precedes(place, rest.placed)))

    fallen = (Posed(carry.part, AT_REST, pose((0, 0, -drop)) @ carry.destination) for drop in (0.0, _DROP))
    others = [Posed(rest.part, AT_REST, rest.pose) for rest in watches.rests if may_be_there(rest)]
    scene = PartScene(watches.cell, [*fallen, *others])
    each = [*scene.fixed(0).values(), *scene.solids[2:]]
    gaps = np.reshape([[scene.gap(own, other, watches.homes) for own in scene.solids[:2]] for other in each], (-1, 2))
    return bool((gaps[:, 1] < gaps[:, 0].clip(max=0) - 1e-5).any())
