"""Writes an assignment as an ordinary task of steps."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from planners.program import count_whole_turns
from planners.protocol import Job, Task
from planners.steps import Step
from planners.targets import Assignment, Target, make_standing_step
from sim.model.cell import Cell

_LONGEST_NAME = 60


def write_steps(cell: Cell, task: Task, assignment: Assignment) -> Task:
    """Return the task with no targets. An arm has a move and a standing step for each of its own, and a move home."""
    targets = {target.name: target for target in task.targets}
    steps_at = {visit.target: f"{arm}.{visit.target}" for arm, own in assignment.visits.items() for visit in own}
    jobs = list(task.jobs)
    for index, arm in enumerate(cell.arms):
        if arm.name not in assignment.visits:
            continue
        home, visits = np.asarray(jobs[index].start), assignment.visits[arm.name]
        steps, taken = list[Step](), set(targets)
        for name, q, then_goes_home in visits:
            awaited = list_awaited(targets[name], task.targets, assignment.left_out)
            steps.append(Step(_choose_name(f"to {name}", taken), goal=q))
            steps.append(make_standing_step(targets[name], [steps_at.get(one, one) for one in awaited]))
            is_last = name == visits[-1].target
            if then_goes_home or is_last:
                nearest_home = home + count_whole_turns(arm, q - home)
                label = "home" if is_last else f"leave {name}"
                steps.append(Step(_choose_name(label, taken), goal=tuple(nearest_home.tolist())))
        jobs[index] = Job(start=home, steps=steps)
    return replace(task, jobs=jobs, targets=())


def list_awaited(target: Target, targets: Sequence[Target], left_out: Collection[str]) -> list[str]:
    """Return the names in a target's ``after``. A target that is ``left_out`` gives way to those in its own."""
    names = list(dict.fromkeys(target.after))
    for name in names:  # it grows
        if name in left_out:
            names += [other for other in next(one for one in targets if one.name == name).after if other not in names]
    return [name for name in names if name not in left_out]


def _choose_name(wanted: str, taken: set[str]) -> str:
    name, number = wanted[:_LONGEST_NAME], 1
    while name in taken:
        number += 1
        name = f"{wanted[: _LONGEST_NAME - 1]} {number}"
    taken.add(name)
    return name
