"""Finds the frame that a step's poses are given in: an obstacle, a link of its arm, or a part wherever that then is."""

from collections.abc import Callable, Sequence

import numpy as np

from planners.program import StepId
from planners.programs.moves import Move
from planners.programs.order import StepOrder
from planners.programs.parts import list_holds, locate_part
from planners.steps import Step
from sim.arrays import Array
from sim.errors import InputError, unknown_name
from sim.model.arm import Mount
from sim.model.cell import Cell
from sim.model.chain import WORLD
from sim.motion.tool_path import locate_frame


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
        step = StepId(arm, index)
        holds = list_holds(cell, self._steps, self._order)[frame]
        poses = []
        for other, home in enumerate(self._homes):
            moves = earlier if other == arm else self._compile_start(other, self._order.count_done(other, step))
            poses.append(np.array([home, *(move.end for move in moves)]))
        return Mount(WORLD, locate_part(cell, part, holds, poses, self._order, step))
