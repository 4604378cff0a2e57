"""Works out one cycle of all the arms' steps, and writes out cycles that differ one after another."""

import contextlib
import copy
import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from planners.program import PartTransfer, Precedence, Seat, StepId, StepTouch
from planners.programs.frames import FrameLocator
from planners.programs.moves import Frames, Move, MoveCompiler
from planners.programs.order import StepOrder
from planners.programs.parts import Carry, PartLife, list_holds
from planners.programs.surroundings import FixedSurroundings, Terms, describe_surroundings
from planners.steps import TOUCH_DEPTH, NumberedStep, Step, compute_pattern_offset, describe_step, number_step
from sim.arrays import Array, finite_array
from sim.contact.touches import check_touch
from sim.control import Touch
from sim.errors import InfeasibleError, InputError, located
from sim.model.cell import Cell
from sim.model.obstacle import find_obstacle_names
from sim.motion.path import JointPath


class Draft(NamedTuple):
    """Each arm's ``steps`` and their ``moves``, the ``precedences`` between them, and the ``carries`` of the parts."""

    steps: Sequence[Sequence[Step]]
    moves: Sequence[Sequence[Move]]
    precedences: Sequence[Precedence]
    carries: Sequence[PartTransfer]


class CycleCompiler:
    """For arms with these ``homes``. An arm with one of the ``paths`` has that as its only step.

    ``avoids_parked`` is as in `StepSearch`.
    """

    def __init__(
        self,
        cell: Cell,
        homes: Sequence[Array],
        paths: Sequence[JointPath | None],
        repeats: bool,
        clearance: float,
        avoids_parked: bool,
    ) -> None:
        self._cell, self._homes, self._paths, self._repeats = cell, homes, paths, repeats
        self._clearance, self._avoids_parked = clearance, avoids_parked
        self._surroundings: dict[int, list[FixedSurroundings]] = {}

    def compile(self, steps: Sequence[Sequence[Step]]) -> Draft:
        cell, order = self._cell, StepOrder([arm.name for arm in self._cell.arms], steps)

        @cache
        def compile_start(arm: int, count: int) -> list[Move]:
            return self._compile_moves(
                arm, steps, count, Frames(partial(frames.locate, arm), partial(frames.advise_on_order, arm))
            )

        frames = FrameLocator(cell, self._homes, steps, order, compile_start)
        moves = [compile_start(arm, len(own)) for arm, own in enumerate(steps)]
        poses = list_poses(self._homes, moves)
        moving = [np.array([move.complete(move.path).moves for move in own], dtype=bool) for own in moves]
        holds, carries = list_holds(cell, steps, order), list[Carry]()
        for part in cell.workpieces:
            for hold in holds[part.name]:
                if self._repeats and hold.place is None:
                    raise InputError(
                        f"{order.words(hold.pick)} picks part '{part.name}', which it never places. The program "
                        "repeats, so the hand must be empty at the end"
                    )
            life = PartLife(cell, part, poses, order, moving, is_removed=self._repeats and not part.stays)
            own = life.list_carries(holds[part.name])
            if self._repeats and own and own[-1].transfer.place is None:
                raise InputError(
                    f"part '{part.name}' is left riding on arm '{cell.arms[own[-1].transfer.pick.arm].name}' at the "
                    "end of a cycle, which a program that repeats cannot do. Have an arm pick it, or make it a shape "
                    "of that arm's tooling"
                )
            order.add([one for one in life.list_precedences(own) if one not in order.precedences])
            carries += own
        frames.require_parts_in_place(moves, poses)
        return _add_implied_steps(Draft(steps, moves, order.precedences, ()), carries, poses)

    def _compile_moves(self, arm: int, steps: Sequence[Sequence[Step]], count: int, frames: Frames) -> list[Move]:
        """Of inverse solutions, those that keep clear come first. If none does, the proof says why."""
        own = steps[arm][:count]
        if (path := self._paths[arm]) is not None:
            return [Move(path, path(1.0), frame=frames.locate(0, []))] if own else []
        repeats = self._repeats and count == len(steps[arm])
        compiler = MoveCompiler(self._cell.arms[arm], self._homes[arm], own, repeats, frames)
        searches = (False, True) if any(step.tool is not None for step in own) else (False,)
        *attempts, last = itertools.product(self._list_surroundings(arm, steps), searches)
        for attempt in attempts:
            with contextlib.suppress(InputError, InfeasibleError):
                return compiler.compile(*attempt)
        return compiler.compile(*last)

    def _list_surroundings(self, arm: int, steps: Sequence[Sequence[Step]]) -> list[FixedSurroundings]:
        """From the most cautious to none at all. They are the same in every cycle."""
        if arm not in self._surroundings:
            touches = list_touches(self._cell, steps)
            terms = Terms(self._cell, arm, self._clearance, {one.touch for one in touches if one.step.arm == arm})
            has_a_choice = any(step.tool_goal is not None or step.tool is not None for step in steps[arm])
            cautions = dict.fromkeys((self._avoids_parked, False)) if has_a_choice else {}
            known = [describe_surroundings(terms, self._homes, steps, caution, touches) for caution in cautions]
            self._surroundings[arm] = [*known, FixedSurroundings(terms)]
        return self._surroundings[arm]


def list_poses(homes: Sequence[Array], moves: Sequence[Sequence[Move]]) -> list[Array]:
    """Return each arm's (steps + 1, joints) poses: as each step begins, and at the end."""
    return [np.array([home, *(move.end for move in own)]) for home, own in zip(homes, moves, strict=True)]


def list_touches(cell: Cell, steps: Sequence[Sequence[Step]]) -> list[StepTouch]:
    touches = []
    for arm, own in enumerate(steps):
        name = cell.arms[arm].name
        for index, step in enumerate(own):
            for link, obstacle in step.touch:
                for member in find_obstacle_names(obstacle, cell.obstacles):
                    touch = Touch(f"{name}/{link.removeprefix(f'{name}/')}", member, step.touch_depth or TOUCH_DEPTH)
                    with located(describe_step(name, own, index)):
                        check_touch(cell, touch)
                    touches.append(StepTouch(StepId(arm, index), touch))
    return touches


def write_out_cycles(
    compiler: CycleCompiler, steps: Sequence[Sequence[Step]], homes: Sequence[Array], cycles: int
) -> Draft:
    """Return so many cycles as one long one. Each has its own places in the patterns, and its own copy of each part."""
    every_step, every_move = [list[Step]() for _ in steps], [list[Move]() for _ in steps]
    precedences, carries = list[Precedence](), list[PartTransfer]()
    for cycle in range(cycles):
        draft = compiler.compile([list(_list_steps_of_cycle(own, cycle)) for own in steps])
        firsts = [len(own) for own in every_step]
        draft = _renumber(draft, lambda arm, index, firsts=firsts: firsts[arm] + index)  # type: ignore[misc]
        copies = {carry.part: copy.copy(carry.part) for carry in draft.carries}
        carries += [carry._replace(part=copies[carry.part], cycle=cycle) for carry in draft.carries]
        precedences += draft.precedences
        for arm, home in enumerate(homes):
            turned = every_move[arm][-1].end - home if every_move[arm] else 0 * home
            every_step[arm] += draft.steps[arm]
            every_move[arm] += [move.shift(turned) for move in draft.moves[arm]]
    return Draft(every_step, every_move, precedences, carries)


def _list_steps_of_cycle(steps: Sequence[Step], cycle: int) -> Iterator[NumberedStep]:
    for index, step in enumerate(steps):
        moved = {}
        for key in ("tool", "tool_goal", "via") if step.pattern else ():
            if step.pattern and (given := getattr(step, key)) is not None:
                rows = finite_array(given, key, (None, None) if key == "tool" else (None,)).copy()
                offset = compute_pattern_offset(step.pattern, cycle)
                if offset[rows.shape[-1] :].any():
                    raise InputError(
                        f"the pattern of step {index + 1} has layers along z, but its poses have only x and y"
                    )
                rows[..., :3] += offset[: rows.shape[-1]]
                moved[key] = rows
        yield number_step(steps, index, cycle=cycle, **moved)


def _renumber(draft: Draft, convert: Callable[[int, int], int]) -> Draft:
    """Return a draft whose precedences and carries have other indices of steps, from an arm and the old index."""

    def convert_step(step: StepId | None) -> StepId | None:
        return step and StepId(step.arm, convert(*step))

    def convert_seat(seat: Seat | None) -> Seat | None:
        return seat and seat._replace(first=convert(seat.arm, seat.first), end=convert(seat.arm, seat.end))

    precedences = [
        Precedence(StepId(a.arm, convert(*a)), StepId(b.arm, convert(*b)), part) for a, b, part in draft.precedences
    ]
    carries = [
        carry._replace(
            pick=StepId(carry.pick.arm, convert(*carry.pick)),
            place=convert_step(carry.place),
            grip=convert_step(carry.grip),
            release=convert_step(carry.release),
            pick_seat=convert_seat(carry.pick_seat),
            place_seat=convert_seat(carry.place_seat),
        )
        for carry in draft.carries
    ]
    return draft._replace(precedences=precedences, carries=carries)


class _Implied(NamedTuple):
    """The pick or else the place of the ``carry`` with that index, which comes just ``before`` a given step."""

    before: StepId
    carry: int
    is_a_pick: bool


def _add_implied_steps(draft: Draft, carries: Sequence[Carry], poses: Sequence[Array]) -> Draft:
    """Each implied pick or place becomes a step that takes no time."""
    implied = [_Implied(one.transfer.pick, k, True) for k, one in enumerate(carries) if one.is_pick_implied]
    implied += [
        _Implied(one.transfer.place, k, False)
        for k, one in enumerate(carries)
        if one.is_place_implied and one.transfer.place
    ]
    implied.sort(key=lambda one: (one.before, one.carry, not one.is_a_pick))
    draft = draft._replace(carries=[one.transfer for one in carries])
    if not implied:
        return draft

    def convert(arm: int, index: int) -> int:
        return index + sum(one.before.arm == arm and one.before.step <= index for one in implied)

    renumbered = _renumber(draft, convert)
    transfers, precedences = list(renumbered.carries), list(renumbered.precedences)
    steps: list[list[Step]] = [[number_step(own, k) for k in range(len(own))] for own in draft.steps]
    moves = [list(own) for own in draft.moves]
    for rank, ((arm, index), carry, is_a_pick) in enumerate(implied):
        step = StepId(arm, index + sum(one.before.arm == arm for one in implied[:rank]))
        beside = number_step(draft.steps[arm], min(index - (not is_a_pick), len(draft.steps[arm]) - 1))
        steps[arm].insert(
            step.step, NumberedStep(beside.name, dwell=0.0, number=beside.number, cycle=beside.cycle, is_implied=True)
        )
        moves[arm].insert(step.step, Move(JointPath.through([poses[arm][index]]), poses[arm][index]))
        transfers[carry] = transfers[carry]._replace(pick=step) if is_a_pick else transfers[carry]._replace(place=step)
    for giver, taker in itertools.pairwise(transfers):
        if giver.part is taker.part and giver.place and giver.place.arm != taker.pick.arm:
            precedences += {Precedence(giver.place, taker.grip or taker.pick, giver.part.name)} - {*precedences}
            precedences += [Precedence(giver.release, taker.pick, giver.part.name)] if giver.release else []
    return Draft(steps, moves, precedences, transfers)
