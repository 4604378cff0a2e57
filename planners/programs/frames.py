"""Finds the frame that a step's poses are given in: an obstacle, a link of its arm, or a part wherever that then is."""

import functools
import itertools
from collections.abc import Callable, Sequence

import numpy as np

from planners.program import StepId
from planners.programs.moves import Move
from planners.programs.order import StepOrder
from planners.programs.parts import Hold, list_holds, locate_part
from planners.steps import Step, step_label
from sim.arrays import Array
from sim.errors import InputError, unknown_name
from sim.model.arm import Mount
from sim.model.cell import Cell
from sim.model.chain import WORLD
from sim.motion.tool_path import locate_frame

_SAME_PLACE = 1e-3
"""Metres, or radians."""


class FrameLocator:
    """For one cycle. ``compile_start`` gives the moves of the arm with some index, for so many of its first steps."""

    def __init__(
        self,
        cell: Cell,
        homes: Sequence[Array],
        steps: Sequence[Sequence[Step]],
        order: StepOrder,
        compile_start: Callable[[int, int], Sequence[Move]],
    ) -> None:
        self._cell, self._homes, self._steps, self._order, self._compile_start = (
            cell,
            homes,
            steps,
            order,
            compile_start,
        )

    def locate(self, arm: int, index: int, earlier: Sequence[Move]) -> Mount:
        """For one step of an arm that has made the ``earlier`` moves."""
        cell, frame = self._cell, self._steps[arm][index].frame
        if not isinstance(frame, str):
            return locate_frame(cell.arms[arm], frame)
        solids = {one.name: one.pose for one in cell.obstacles} | {one.name: one.pose for one in cell.workpieces}
        if frame not in solids:
            if frame.removeprefix(f"{cell.arms[arm].name}/") not in cell.arms[arm].mounts:
                raise InputError(unknown_name("frame", frame, [*solids, *cell.arms[arm].mounts]))
            return locate_frame(cell.arms[arm], frame)
        if frame in cell.arms[arm].mounts:
            raise InputError(
                f"frame '{frame}' is both a link of the arm and an obstacle or a part. For the link, give "
                f"'{cell.arms[arm].name}/{frame}'. For the other, rename it"
            )
        if (part := next((one for one in cell.workpieces if one.name == frame), None)) is None:
            return Mount(WORLD, solids[frame])
        step, poses = StepId(arm, index), []
        for other, home in enumerate(self._homes):
            moves = earlier if other == arm else self._compile_start(other, self._order.count_done(other, step))
            poses.append(np.array([home, *(move.end for move in moves)]))
        return Mount(WORLD, locate_part(cell, part, self._holds[frame], poses, self._order, step))

    @functools.cached_property
    def _holds(self) -> dict[str, list[Hold]]:
        return list_holds(self._cell, self._steps, self._order)

    def advise_on_order(self, arm: int, index: int) -> str:
        """Return a sentence to append, if a step's frame is a part that another arm may have moved by then."""
        step, frame = StepId(arm, index), self._steps[arm][index].frame
        places = [hold.place for hold in self._holds.get(frame, ()) if hold.place] if isinstance(frame, str) else []
        for place in places:
            if not (self._order.precedes(place, step) or self._order.precedes(step, place)):
                name = f"{self._cell.arms[place.arm].name}.{step_label(self._steps[place.arm], place.step)}"
                return (
                    f". Its frame is where part '{frame}' lies after the steps that it is told to come after. If "
                    f'that should be where another arm puts it, give it after = ["{name}"]'
                )
        return ""

    def require_parts_in_place(self, moves: Sequence[Sequence[Move]], poses: Sequence[Array]) -> None:
        """Check each part that is a frame again, now that the order includes what the parts themselves imply."""
        for part, (arm, own) in itertools.product(self._cell.workpieces, enumerate(self._steps)):
            for index in (k for k, step in enumerate(own) if isinstance(step.frame, str) and step.frame == part.name):
                step = StepId(arm, index)
                known = [all_poses[: self._order.count_done(k, step) + 1] for k, all_poses in enumerate(poses)]
                there = locate_part(self._cell, part, self._holds[part.name], known, self._order, step)
                if not np.allclose(there, moves[arm][index].frame.body_from_link, atol=_SAME_PLACE):
                    raise InputError(
                        f"{self._order.words(step)} has part '{part.name}' as its frame, but that has been moved by "
                        "then. Give the step an after that names the last step to move the part"
                    )
