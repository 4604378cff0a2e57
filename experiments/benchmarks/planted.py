"""Cells built round a timing that is known to be safe, and only just: a planner that refuses one is wrong."""

import functools
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from experiments.benchmarks.cells import ring, sweeping_path
from planners import retime
from planners.timing.constraints import Constraints, Panels
from planners.timing.joint_rows import arm_rows
from planners.timing.solver import find_fastest_profile
from planners.tracking import stack_positions
from sim import Arm, Cell, JointPath, Proximity, TimeLaw, Trajectory, load_arm, pose
from sim.arrays import Array
from sim.contact.swept_check import swept_check
from sim.motion.travel import travel_along

MARGIN = 0.1
LEAST_GAP = 2e-4
_WIDEST_CLEARANCE = 0.12
_ROUNDING = 5e-6

Generator = np.random.Generator


class Planted(NamedTuple):
    """A ``plan`` of this ``kind`` that keeps the ``clearance`` with a ``gap`` to spare, in metres."""

    kind: str
    cell: Cell
    plan: Sequence[Trajectory]
    clearance: float
    gap: float

    @property
    def duration(self) -> float:
        return max(trajectory.duration for trajectory in self.plan)


class _Draft(NamedTuple):
    """Its ``clearance`` is None if that is to be set by how near the plan comes."""

    cell: Cell
    plan: Sequence[Trajectory]
    clearance: float | None = None


def planted_cell(seed: int) -> Planted:
    """The kinds take turns. Half the gaps are the least, and the others up to 5 mm."""
    generator = np.random.default_rng(seed)
    kind = list(KINDS)[seed % len(KINDS)]
    gap = LEAST_GAP * (1 if generator.random() < 0.5 else 25 ** generator.random())
    while True:
        cell, plan, clearance = KINDS[kind](generator, gap)
        least = _least_distance(Proximity(cell), plan)
        clearance = least - gap if clearance is None else clearance
        if 0 <= clearance < min(_WIDEST_CLEARANCE, least) and _keeps(cell, plan, clearance + gap - 2 * _ROUNDING):
            return Planted(kind, cell, plan, clearance, least - clearance)


def _least_distance(proximity: Proximity, plan: Sequence[Trajectory]) -> float:
    """Among samples, and then among closer ones round the least."""
    t = np.linspace(0, max(trajectory.duration for trajectory in plan), 1000)
    for _ in range(3):
        distances = proximity.along(stack_positions(plan, t)).distance
        t = t[distances.argmin()] + (t[1] - t[0]) * np.linspace(-1, 1, 21)
    return float(distances.min())


def _keeps(cell: Cell, plan: Sequence[Trajectory], distance: float) -> bool:
    travels = [travel_along(cell, arm, trajectory.path) for arm, trajectory in enumerate(plan)]

    def motion(t: Array) -> tuple[Array, Array]:
        travelled = [travel(one.law.s_at(t)) for travel, one in zip(travels, plan, strict=True)]
        return stack_positions(plan, t), np.sum(travelled, axis=0)

    end = max(trajectory.duration for trajectory in plan)
    return not swept_check(Proximity(cell), motion, end, distance, _ROUNDING).breached.any()


def _fastest(arm: Arm, path: JointPath) -> Trajectory:
    return retime(path, arm, torque_margin=MARGIN)


def _delayed(trajectory: Trajectory, seconds: float) -> Trajectory:
    return Trajectory(trajectory.path, trajectory.law.delayed(seconds))


def _in_step(cell: Cell, paths: Sequence[JointPath]) -> list[Trajectory]:
    """The fastest motion in which all the arms have the same s. The paths share their knots and corners."""
    panels = Panels.along(paths[0], np.ones(paths[0].dof, dtype=bool), [np.linspace(0, 1, 40)])
    rows = [arm_rows(arm, path, panels.samples, MARGIN, arm.joints) for arm, path in zip(cell.arms, paths, strict=True)]
    general, speeds = ([one for own in kind for one in own] for kind in zip(*rows, strict=True))
    law = find_fastest_profile(Constraints.fit(panels, general, speeds)).law
    return [Trajectory(path, law) for path in paths]


def _passing(generator: Generator, _: float) -> _Draft:
    """Two to four SCARAs, PUMAs and UR5s sweep past each other at random delays."""
    models = generator.choice(["scara", "puma560", "ur5"], generator.integers(2, 5)).tolist()
    cell = ring(models, generator.uniform(0.55, 0.85))
    paths = [sweeping_path(model, arm, generator) for model, arm in zip(models, cell.arms, strict=True)]
    plan = [_delayed(_fastest(*both), generator.uniform(0, 1.5)) for both in zip(cell.arms, paths, strict=True)]
    return _Draft(cell, plan)


def _backing_off(generator: Generator, _: float) -> _Draft:
    """A SCARA stands in another's way, but for a moment at which it has backed off."""
    base = pose((generator.uniform(0.95, 1.2), generator.uniform(-0.1, 0.1), 0), (0, 0, np.pi))
    cell = Cell([load_arm("scara", "left"), load_arm("scara", "right", base=base)])
    working, backed_off = generator.uniform(-0.1, 0.1, (2, 2)), generator.uniform([0.4, -0.3], [1.0, 0.6])
    across = generator.uniform([[-1.6, -0.2], [1.2, -0.2]], [[-1.2, 0.2], [1.6, 0.2]])
    left = _fastest(cell.arms[0], JointPath.through(across))
    right = _fastest(cell.arms[1], JointPath.through([working[0], backed_off, working[1]], "linear"))
    law, corner = right.law, int(np.searchsorted(right.law.s, right.path.stops[0]))
    twice = np.insert(np.arange(len(law.s)), corner, corner)
    paused = TimeLaw(law.t[twice] + left.duration * (np.arange(len(twice)) > corner), law.s[twice], law.speed[twice])
    return _Draft(cell, [_delayed(left, law.t[corner]), Trajectory(right.path, paused)])


def _lockstep(generator: Generator, gap: float) -> _Draft:
    """A pin between the tines of a fork, on slides or turntables with unlike motors. Each also rises and falls."""
    clearance, width = generator.choice([0.0, 0.005, 0.02]), generator.choice([0.001, 0.02])
    kind, apart = generator.choice(["prismatic", "revolute"]), width + clearance + gap
    arms = []
    for name, offsets in (("pin", [0.0]), ("fork", [-apart, apart])):
        boxes = [((0.5, offset, 0), (0.04, width, 0.4)) for offset in offsets]
        axis = "0 1 0" if kind == "prismatic" else "0 0 1"
        effort, speed = generator.uniform([8, 0.4], [60, 1.5])
        arms.append(load_arm(_two_joint_arm(kind, axis, effort, speed, boxes), name))
    along = np.cumsum(generator.uniform(0.1, 0.3, 4) * generator.choice([1, 1, -1], 4))[: generator.integers(2, 5)]
    s, is_linear = np.linspace(0, 1, len(along)), generator.random() < 0.5
    rows = [np.column_stack([along, generator.uniform(-0.1, 0.1, len(along))]) for _ in arms]
    paths = [JointPath.interpolating(s, points, "linear" if is_linear else "spline") for points in rows]
    return _Draft(Cell(arms), _in_step(Cell(arms), paths), clearance)


def _thin_rods(generator: Generator, gap: float) -> _Draft:
    """Rods 1 mm thick swing past each other as they rise and fall, with no clearance."""
    rod = _two_joint_arm("revolute", "0 0 1", 10, 3, [((0.35, 0, 0), (0.6, 0.001, 0.001))])
    base = pose((generator.uniform(0.8, 1.1), 0, 0), (generator.uniform(-0.3, 0.3), 0, np.pi))
    cell = Cell([load_arm(rod, "a"), load_arm(rod, "b", base=base)])
    turns = [np.linspace(-1.7, 1.7, 4) * generator.choice([-1, 1]) for _ in cell.arms]
    paths = [JointPath.through(np.column_stack([turn, generator.uniform(-0.05, 0.05, 4)])) for turn in turns]
    first, second = (_fastest(*both) for both in zip(cell.arms, paths, strict=True))
    proximity = Proximity(cell)

    def is_wide(delay: float) -> bool:
        return _least_distance(proximity, [first, _delayed(second, delay)]) > gap

    near = next((delay for delay in generator.uniform(0, first.duration / 2, 8) if not is_wide(delay)), None)
    if near is None:
        return _thin_rods(generator, gap)
    wide = first.duration
    for _ in range(18):
        middle = (near + wide) / 2
        near, wide = (near, middle) if is_wide(middle) else (middle, wide)
    return _Draft(cell, [first, _delayed(second, wide)], 0.0)


def _cycle_of_three(generator: Generator, _: float) -> _Draft:
    """Three SCARAs make the same motion in step, each into the place that the next is leaving."""
    radius, angles = generator.uniform(0.45, 0.62), 2 * np.pi * np.arange(3) / 3
    bases = [pose((-radius * np.cos(angle), -radius * np.sin(angle), 0), (0, 0, angle)) for angle in angles]
    cell = Cell([load_arm("scara", f"arm{k}", base=base) for k, base in enumerate(bases)])
    path = JointPath.through(
        generator.uniform([[0.3, -1], [-0.5, -2.4], [-1.2, -2.4]], [[1.2, 1], [0.5, 2.4], [0, 2.4]])
    )
    inside = not list(path.excursions(cell.arms[0].position_range))
    return _Draft(cell, [_fastest(cell.arms[0], path)] * 3) if inside else _cycle_of_three(generator, 0)


@functools.cache
def _folder() -> tempfile.TemporaryDirectory:
    return tempfile.TemporaryDirectory(prefix="armduet-planted-")


def _two_joint_arm(kind: str, axis: str, effort: float, speed: float, boxes: Sequence[tuple[tuple, tuple]]) -> str:
    """The URDF of a first joint with this motor, then a lift that carries boxes: each a centre and a size."""
    inertial = '<inertial><mass value="1"/><inertia ixx="1" iyy="1" izz="1" ixy="0" ixz="0" iyz="0"/></inertial>'
    shapes = "".join(
        f'<collision><origin xyz="{x} {y} {z}"/><geometry><box size="{a} {b} {c}"/></geometry></collision>'
        for (x, y, z), (a, b, c) in boxes
    )
    text = f"""<robot name="planted"><link name="base"/><link name="carriage">{inertial}</link>
      <link name="tool">{inertial}{shapes}</link>
      <joint name="first" type="{kind}"><parent link="base"/><child link="carriage"/><axis xyz="{axis}"/>
        <limit lower="-3" upper="3" effort="{effort}" velocity="{speed}"/></joint>
      <joint name="lift" type="prismatic"><parent link="carriage"/><child link="tool"/><axis xyz="0 0 1"/>
        <limit lower="-1" upper="1" effort="30" velocity="0.5"/></joint></robot>"""
    return write_temporary_urdf(text)


def write_temporary_urdf(text: str) -> str:
    """Returns the path of a file that lasts as long as the process."""
    file = Path(_folder().name) / f"{abs(hash(text))}.urdf"
    file.write_text(text, encoding="utf-8")
    return str(file)


KINDS: dict[str, Callable[[Generator, float], _Draft]] = {
    "passing": _passing,
    "backing off": _backing_off,
    "lockstep": _lockstep,
    "thin rods": _thin_rods,
    "cycle of three": _cycle_of_three,
}
