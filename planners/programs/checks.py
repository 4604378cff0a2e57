"""Checks of a program's poses and loads, and what its user should be told of."""

from collections.abc import Sequence

import numpy as np

from planners.program import Program, Rest, Routine, StepId
from planners.programs.collision_rules import CollisionRules
from planners.programs.intrusions import ProgramChecker
from planners.programs.moves import Move
from planners.programs.order import StepOrder
from planners.steps import describe_step, get_cycle, step_label
from planners.timing.nominal import require_holding
from sim.arrays import Array
from sim.contact.handling import EMBEDDED, SINKING, PartScene, limit_depth
from sim.errors import InfeasibleError, note, warn
from sim.geometry.poses import apply, pose
from sim.model.arm import Arm
from sim.model.cell import Cell
from sim.model.ik import Targets
from sim.model.workpiece import AT_REST, Posed, Workpiece, attach_parts
from sim.motion.path import JointPath
from sim.motion.tool_path import warn_of_singularity
from sim.proximity import MOUNTING_GAP

_DROP = 0.01
"""Metres. A part that could fall so far has nothing under it."""


def require_holding_at_the_end(cell: Cell, program: Program, torque_margin: float) -> None:
    """Every other pose with a load is the end of a leg that has it, and is checked as that is timed."""
    for index, (arm, routine) in enumerate(zip(cell.arms, program.routines, strict=True)):
        if routine.steps and (name := routine.steps[-1].pick):
            held = [carry.posed for carry in program.carries if carry.pick.arm == index and carry.place is None]
            try:
                require_holding(attach_parts(arm, held), routine.path, 1.0, torque_margin)
            except InfeasibleError as error:
                raise InfeasibleError(f"with part '{name}', {error}") from None


def warn_of_awkward_moves(arm: Arm, routine: Routine, moves: Sequence[Move]) -> None:
    """Of poses near a singularity, and of corners at which a set speed cannot be kept. Each step is named once."""
    named = set()
    for index, (step, move) in enumerate(zip(routine.steps, moves, strict=True)):
        words, label = describe_step(arm.name, routine.steps, index), step_label(routine.steps, index)
        if move.size and label not in named:
            path = JointPath.through([move.end]) if move.is_free else move.path
            named |= (
                {label}
                if warn_of_singularity(arm, path, Targets(np.eye(4)[None], move.size, move.frame), words)
                else set()
            )
        corners = np.intersect1d(move.path.stops, move.path.waypoints)
        if step.speed and not step.blend and len(corners) and not get_cycle(step):
            warn(
                f"{words} has a speed, but the tool stops at its corner {move.path.place(corners[0])}. To keep "
                "the speed there, give it a blend"
            )
        if step.speed and not get_cycle(step):
            _warn_of_unheld_speed(routine, index, move, words)


def _warn_of_unheld_speed(routine: Routine, index: int, move: Move, words: str) -> None:
    step, following = routine.steps[index], routine.steps[index + 1 : index + 2]
    stops_after_it = any(leg.end == routine.edges[index + 1] for leg in routine.legs)
    if not move.path.moves:
        warn(f"the speed of {words} had no effect, since the step ends where it begins")
    elif stops_after_it and not step.blend and any(one.speed and not get_cycle(one) for one in following):
        warn(f"{words} and the next have a speed, but the tool stops between them. To keep it moving, give a blend")


def require_room_for_parts_that_stay(program: Program, rules: CollisionRules) -> None:
    """No timing can help two parts that end in the same place."""
    final = [rest for rest in rules.rests if rest.placed and not rest.picked and not rest.part.ignore]
    if len(final) < 2:
        return
    scene = PartScene(rules.cell, [Posed(rest.part, AT_REST, rest.pose) for rest in final])
    for index, rest in enumerate(final[1:], 1):
        gaps = scene.measure_gaps(scene.solids[index], scene.solids[:index], rules.homes, 0.0)
        if gaps.min() < -2 * SINKING and rest.placed and (other := final[gaps.argmin()]).placed:
            raise InfeasibleError(
                f"{program.words(rest.placed)} leaves part '{rest.part.name}' {-1000 * gaps.min():.0f} mm deep in "
                f"part '{other.part.name}', which stays where {program.words(other.placed)} left it. Place them "
                "further apart. A pattern needs a pitch as wide as the part, and a place for each cycle"
            )


def note_near_neighbours(program: Program, rules: CollisionRules) -> None:
    for rule in (rule for rule in rules.all if rule.carry):
        moved, other = (rules.scene.cell.parts[index].label for index in rule.pairs[0])
        for allowance in rule.allowances:
            if moved != other and MOUNTING_GAP <= allowance.gap < rules.clearance:
                step = program.words(StepId(rule.arm, allowance.step))
                note(
                    f"at {step}, part '{moved}' is {1000 * allowance.gap:.1f} mm "
                    f"from {other}. Until they have drawn apart they keep no clearance, but may not touch"
                )


def warn_of_hands_through_parts(program: Program, rules: CollisionRules) -> None:
    """A little of that is excused, since a gripper's fingers would be open. A solid hand would knock it over."""
    checker = ProgramChecker(program, rules)
    for rule in rules.all:
        if not any(allowance.is_for_hand for allowance in rule.allowances):
            continue
        owner = rule.rest or rule.carry
        assert owner is not None
        slack = limit_depth(
            owner.part, EMBEDDED if any(allowance.gap < 0 for allowance in rule.allowances) else SINKING
        )
        found = (one for _, one in checker.find_intrusions([rule.without_sinking(slack)], rules.clearance))
        if worst := min((one for one in found if one.level < 0), key=lambda one: one.distance, default=None):
            steps = program.routines[rule.arm].describe_steps(worst.worst, worst.worst)
            warn(
                f"in {steps}, {worst.labels[1 if rule.seat else 0]} goes "
                f"{-1000 * worst.distance:.0f} mm deep through part '{owner.part.name}', which is deeper than at "
                "the grasp. Unless open fingers would miss it, add a step that comes at it, or leaves it, from a "
                "free side"
            )


def warn_of_parts_in_the_air(program: Program, rules: CollisionRules, order: StepOrder) -> None:
    """What a part ignores may be what holds it."""

    def warn_of(step: StepId, part: Workpiece) -> None:
        warn(
            f"{program.words(step)} leaves part '{part.name}' with nothing under it. It stays there, as if in a "
            f"fixture that the cell does not show. A part rides only on a link within {1000 * MOUNTING_GAP:g} mm"
        )

    for carry in program.carries:
        is_held_up = carry.place_seat or carry.release or carry.part.ignore
        if carry.place and carry.destination is not None and not is_held_up:
            others = _others_at(carry.place, carry.part, rules, order)
            if not _is_supported(Posed(carry.part, AT_REST, carry.destination), others, rules):
                warn_of(carry.place, carry.part)
        others = _others_at(carry.pick, carry.part, rules, order)
        tool = rules.cell.arms[carry.pick.arm].link_pose(rules.poses[carry.pick.arm][carry.pick.step])
        taken = Posed(carry.part, AT_REST, tool @ carry.tool_from_part)
        for above in (one for one in others if not one.part.ignore and _could_be_on(one, taken)):
            left = [one for one in others if one.part is not above.part]
            if not _is_supported(above, left, rules) and _is_supported(above, [taken], rules):
                warn_of(carry.pick, above.part)


def _could_be_on(upper: Posed, lower: Posed) -> bool:
    """By their bounding boxes, which spares the distances between all the other parts."""
    (low, high), (floor, top) = _find_bounding_box(upper), _find_bounding_box(lower)
    return bool(low[2] > floor[2] and (low <= top + _DROP).all() and (floor <= high).all())


def _find_bounding_box(posed: Posed) -> tuple[Array, Array]:
    points = apply(posed.pose, np.vstack([hull.points for hull in posed.part.hulls]))
    return points.min(axis=0), points.max(axis=0)


def _others_at(step: StepId, part: Workpiece, rules: CollisionRules, order: StepOrder) -> list[Posed]:
    """All that may be at rest during a step, but for that ``part``."""

    def may_be_there(rest: Rest) -> bool:
        is_gone = rest.picked and order.precedes(rest.picked, step)
        return not (is_gone or (rest.placed and order.precedes(step, rest.placed)))

    return [Posed(one.part, AT_REST, one.pose) for one in rules.rests if one.part is not part and may_be_there(one)]


def _is_supported(posed: Posed, others: Sequence[Posed], rules: CollisionRules) -> bool:
    """Whether it would meet one of the ``others``, or anything fixed, if it fell a little."""
    fallen = (posed._replace(pose=pose((0, 0, -drop)) @ posed.pose) for drop in (0.0, _DROP))
    scene = PartScene(rules.cell, [*fallen, *others])
    each = [*scene.fixed(0).values(), *scene.solids[2:]]
    standing, after_a_fall = (scene.measure_gaps(own, each, rules.homes, _DROP) for own in scene.solids[:2])
    return bool((after_a_fall < standing.clip(max=0) - 1e-5).any())
