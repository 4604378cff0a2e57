"""Follows each part from hand to hand. Where it lies decides which arm picks it next."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planners.checks.clearance import describe_point
from planners.program import PartTransfer, Precedence, Rest, Step, StepId
from planners.programs.order import StepOrder
from sim.arrays import Array
from sim.contact.handling import PartScene
from sim.errors import InfeasibleError, InputError, note, unknown_name
from sim.geometry.convex import Convex
from sim.model.cell import Cell, Part
from sim.model.chain import WORLD
from sim.model.workpiece import AT_REST, Posed, Workpiece


class _Hold(NamedTuple):
    pick: StepId
    place: StepId | None


def list_transfers(
    cell: Cell, steps: Sequence[Sequence[Step]], poses: Sequence[Array], order: StepOrder, repeats: bool
) -> list[PartTransfer]:
    """By part, and then in turn. ``poses`` has each arm's as each step begins. Hand-overs go into the ``order``."""
    holds, carries = _holds(cell, steps, order), []
    for part in cell.workpieces:
        for hold in holds[part.name]:
            if repeats and hold.place is None:
                raise InputError(
                    f"{order.words(hold.pick)} picks part '{part.name}', which it never places. The program repeats, "
                    "so the hand must be empty at the end"
                )
        life = _Life(cell, part, poses, order).carries(part.pose, holds[part.name], 0)
        handed_on = [(a.place, b.pick) for a, b in itertools.pairwise(life) if a.place and a.pick.arm != b.pick.arm]
        order.add([Precedence(place, pick, part.name) for place, pick in handed_on])
        carries += life
    return carries


def list_rests(cell: Cell, carries: Sequence[PartTransfer], repeats: bool) -> list[Rest]:
    rests = []
    for part in cell.workpieces:
        own = [carry for carry in carries if carry.part is part]
        poses = [part.pose, *(carry.destination for carry in own)]
        places, picks = [None, *(carry.place for carry in own)], [*(carry.pick for carry in own), None]
        each = [Rest(part, pose, *steps) for pose, *steps in zip(poses, places, picks, strict=True) if pose is not None]
        rests += each[1:-1] if repeats and own else each
    return rests


def _holds(cell: Cell, steps: Sequence[Sequence[Step]], order: StepOrder) -> dict[str, list[_Hold]]:
    holds: dict[str, list[_Hold]] = {part.name: [] for part in cell.workpieces}
    for arm, own in enumerate(steps):
        held: dict[str, StepId] = {}
        for index, step in enumerate(own):
            here, name = StepId(arm, index), step.place if step.pick is None else step.pick
            if name is None:
                continue
            if name not in holds:
                raise InputError(f"{order.words(here)}: {unknown_name('part', name, holds)}")
            if step.pick and name in held:
                raise InputError(f"{order.words(here)} picks part '{name}', which the arm holds already")
            if step.place and name not in held:
                raise InputError(
                    f"{order.words(here)} places part '{name}', which the arm does not hold. Pick it first"
                )
            if step.pick:
                held[name] = here
            else:
                holds[name].append(_Hold(held.pop(name), here))
        for name, pick in held.items():
            holds[name].append(_Hold(pick, None))
    return holds


class _Life:
    def __init__(self, cell: Cell, part: Workpiece, poses: Sequence[Array], order: StepOrder) -> None:
        self.cell, self.part, self.poses, self.order = cell, part, poses, order

    def carries(self, pose: Array, pending: Sequence[_Hold], turn: int) -> list[PartTransfer]:
        """For the holds that are still ``pending`` when the part lies at this ``pose``."""
        if not pending:
            return []
        ready = [hold for hold in pending if not any(self.order.precedes(other.pick, hold.pick) for other in pending)]
        gaps = {hold: self._gap(hold.pick, pose) for hold in ready}
        in_reach = sorted(
            (hold for hold in ready if gaps[hold] <= self.part.reach), key=lambda hold: round(gaps[hold], 3)
        )
        failures: list[Exception] = []
        for hold in in_reach:
            try:
                life = self._list_later_transfers(hold, pose, [other for other in pending if other is not hold], turn)
            except (InputError, InfeasibleError) as error:
                failures.append(error)
                continue
            if rivals := in_reach[len(failures) + 1 :]:
                early, late = (self.order.words(one.pick) for one in (hold, rivals[0]))
                note(f"part '{self.part.name}' is picked by {early} before {late}. An after would choose otherwise")
            return life
        if failures:
            raise failures[0]
        nearest = min(ready, key=gaps.__getitem__)
        for hold in (hold for hold in pending if hold not in ready and self._gap(hold.pick, pose) <= self.part.reach):
            first = next(other for other in ready if self.order.precedes(other.pick, hold.pick))
            if first.pick.arm != hold.pick.arm:
                raise InputError(
                    f"the steps wait for each other in a circle: {self.order.words(first.pick)} cannot reach part "
                    f"'{self.part.name}' until it has been moved, and {self.order.words(hold.pick)}, which could pick "
                    "it, is to come after that step. Check each after"
                )
        raise InfeasibleError(
            f"{self.order.words(nearest.pick)} cannot pick part '{self.part.name}': it is out of reach, "
            f"{1000 * gaps[nearest]:.0f} mm from the hand, at {describe_point(pose[:3, 3])} with the tool at "
            f"{describe_point(self._tool(nearest.pick)[:3, 3])}. Move the tool there first, or raise the part's "
            f"reach of {self.part.reach:g} m"
        )

    def _list_later_transfers(
        self, hold: _Hold, pose: Array, pending: Sequence[_Hold], turn: int
    ) -> list[PartTransfer]:
        tool_from_part = np.linalg.solve(self._tool(hold.pick), pose)
        if hold.place is None:
            if pending:
                raise InputError(
                    f"{self.order.words(pending[0].pick)} picks part '{self.part.name}', but "
                    f"{self.order.words(hold.pick)} has picked it and never places it"
                )
            return [PartTransfer(self.part, turn, hold.pick, None, tool_from_part, None)]
        there = self._tool(hold.place) @ tool_from_part
        return [PartTransfer(self.part, turn, *hold, tool_from_part, there), *self.carries(there, pending, turn + 1)]

    def _tool(self, step: StepId) -> Array:
        return self.cell.arms[step.arm].link_pose(self.poses[step.arm][step.step])

    def _gap(self, pick: StepId, pose: Array) -> float:
        """Metres from the part to the tool's own point, or to the hand if that is nearer."""
        scene = PartScene(self.cell, [Posed(self.part, AT_REST, pose)])
        hand, _ = scene.hand_and_others(0, pick.arm)
        scene.cell = scene.cell.with_parts([Part("tool", pick.arm, WORLD, Convex(self._tool(pick)[None, :3, 3]))])
        q = np.zeros(self.cell.dof)
        q[self.cell.slices[pick.arm]] = self.poses[pick.arm][pick.step]
        return max(scene.gap([*hand, len(scene.cell.parts) - 1], scene.solids[0], q), 0.0)
