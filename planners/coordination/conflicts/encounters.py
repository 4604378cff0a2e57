"""Lists the pairs of things that two arms move and that could meet, each with its coordination space.

An arm's links are there all through its cycle, and a part that it carries only for a stretch.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planners.checks.clearance import require_clear_of_obstacles
from planners.coordination.conflicts.space import Axis, CoordinationSpace, build_coordination_spaces
from planners.program import Program, join_paths, list_inner_stops
from planners.programs.collision_rules import CollisionRules, Pairs
from planners.programs.intrusions import Span
from sim.arrays import Array
from sim.contact.handling import pairs_of
from sim.model.cell import Cell
from sim.motion.chained_law import spread
from sim.motion.path import JointPath


class Mover(NamedTuple):
    """An arm's links, or the part of the ``carry`` with that index, along an ``axis``.

    The axis is a ``span`` of the arm's cycle, in u. ``rests`` are the values of its own s at which legs meet.
    """

    axis: Axis
    span: Span = (0.0, 1.0)
    carry: int | None = None
    rests: Array = np.empty(0)

    def convert_to_u(self, s: Array) -> Array:
        return spread(s, *self.span)


class Encounter(NamedTuple):
    movers: tuple[Mover, Mover]
    space: CoordinationSpace


def list_move_encounters(cell: Cell, paths: Sequence[JointPath], clearance: float) -> list[Encounter]:
    """Return one for each two arms that make single moves. A path that an obstacle blocks is refused."""
    axes = [Axis.of(cell, arm, path) for arm, path in enumerate(paths)]
    for axis in axes:
        require_clear_of_obstacles(cell, axis.arm, axis.path, axis.travel, clearance)
    return [Encounter((Mover(one.axes[0]), Mover(one.axes[1])), one) for one in build_coordination_spaces(cell, axes)]


def list_program_encounters(program: Program, rules: CollisionRules) -> list[Encounter]:
    movers = [_make_mover(program, rules, arm, None) for arm in range(len(program.routines))]
    movers += [_make_mover(program, rules, carry.pick.arm, index) for index, carry in enumerate(program.carries)]
    movers.sort(key=lambda mover: mover.axis.arm)
    return [
        Encounter((a, b), CoordinationSpace(rules.scene.cell, a.axis, b.axis, pairs))
        for a, b in itertools.combinations(movers, 2)
        if a.axis.arm != b.axis.arm and (pairs := _list_pairs(rules, a, b))
    ]


def _make_mover(program: Program, rules: CollisionRules, arm: int, carry: int | None) -> Mover:
    routine, begin, end = program.routines[arm], 0.0, 1.0
    if carry is not None:
        steps = rules.steps_of(program.carries[carry])
        begin, end = routine.edges[[steps.start, steps.stop]].tolist()
    legs = [leg for leg in routine.legs if begin <= leg.begin < end]
    paths = [leg.path for leg in legs]
    edges = (np.array([begin, *(leg.end for leg in legs)]) - begin) / (end - begin)
    path = JointPath(join_paths(paths, edges), np.union1d(edges[1:-1], list_inner_stops(paths, edges)))
    return Mover(Axis.of(rules.scene.cell, arm, path), (begin, end), carry, edges[1:-1])


def _list_pairs(rules: CollisionRules, a: Mover, b: Mover) -> Pairs:
    scene = rules.scene
    if a.carry is None:
        if b.carry is None:
            return rules.link_pairs(a.axis.arm, b.axis.arm)
        return pairs_of(scene.links(b.carry, a.axis.arm), scene.solids[b.carry])
    if b.carry is None:
        return pairs_of(scene.solids[a.carry], scene.links(a.carry, b.axis.arm))
    is_one_part = rules.carries[a.carry].part is rules.carries[b.carry].part and not rules.repeats
    return [] if is_one_part else pairs_of(scene.solids[a.carry], scene.solids[b.carry])
