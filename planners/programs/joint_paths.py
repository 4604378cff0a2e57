"""Plans moves of several arms together, where each is in the other's way whatever the timing, as in a swap."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from planners.checks.end_poses import PoseChecker
from planners.paths.path_finder import find_paths
from planners.program import Program, StepId, Stretch
from planners.programs.compiler import build_collision_rules
from planners.programs.order import StepOrder
from planners.programs.settings import STEP_PATHS
from planners.programs.transfer_paths import StepSearch, TransferPathFinder
from planners.protocol import Job, Task
from sim.model.cell import Cell
from sim.model.obstacle import Obstacle
from sim.motion.path import JointPath


def find_joint_paths(
    cell: Cell, program: Program, blocked: Sequence[Stretch], search: StepSearch, excluded: Sequence[StepId]
) -> dict[StepId, JointPath]:
    """New paths for one move of each arm that has a ``blocked`` stretch, to be made at about the same time.

    Only moves with a goal can be changed, and none of the ``excluded``. The result is empty if no such moves are found.
    """
    rules = build_collision_rules(cell, program, search.paths.options.clearance)
    names, every_step = [one.name for one in program.routines], [one.steps for one in program.routines]
    order = StepOrder(names, every_step, program.precedences)
    for steps in _list_simultaneous_moves(program, order, blocked, excluded):
        finders = [TransferPathFinder(rules, order, step, program.find_free_ends(step), search) for step in steps]
        if paths := _search_together(finders, search):
            return dict(zip(steps, paths, strict=True))
    return {}


def _list_simultaneous_moves(
    program: Program, order: StepOrder, blocked: Sequence[Stretch], excluded: Sequence[StepId]
) -> Iterator[tuple[StepId, ...]]:
    """Sets of moves, one for each arm, that no precedence keeps apart. Those nearest in their cycles come first."""
    moves_by_arm: dict[int, set[StepId]] = {}
    for arm, begin, end in blocked:
        for index, step in enumerate(program.routines[arm].steps):
            first, last = program.span(move := StepId(arm, index))
            if step.has_only_a_goal and first <= end and begin <= last and move not in excluded:
                moves_by_arm.setdefault(arm, set()).add(move)
    if len(moves_by_arm) < 2:
        return
    combinations = itertools.islice(
        itertools.product(*map(sorted, moves_by_arm.values())), STEP_PATHS.most_combinations
    )
    for steps in sorted(combinations, key=lambda steps: np.ptp([program.span(step).mean() for step in steps])):
        if not any(order.precedes(*pair) for pair in itertools.permutations(steps, 2)):
            yield steps


def _search_together(finders: Sequence[TransferPathFinder], search: StepSearch) -> list[JointPath] | None:
    """None if the arms could not all stand at their starts, or at their goals, at once."""
    arms = [finder.loaded_arm for finder in finders]
    obstacles: list[Obstacle] = []
    for finder in finders:
        foreign = [f"{arm.name}/{link}" for arm in arms if arm is not finder.loaded_arm for link in arm.mounts]
        for obstacle in finder.list_obstacles_apart_from([other.step.arm for other in finders]):
            obstacles.append(replace(obstacle, name=f"solid {len(obstacles)}", ignore=[*obstacle.ignore, *foreign]))
    cell, options = Cell(arms, obstacles), search.paths.options
    own_ends = [finder.draw_back_from_touches() for finder in finders]
    if not PoseChecker(cell, range(len(arms)), options.clearance).are_free(np.hstack(own_ends)).all():
        return None
    found = next(find_paths(cell, Task([Job(start=start, goal=goal) for start, goal in own_ends]), search.paths), None)
    return found and [finder.join_to_ends(path) for finder, path in zip(finders, found.paths, strict=True)]
