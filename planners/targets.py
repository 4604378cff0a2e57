"""Targets that arms share, as a user gives them; and the record of which arm took which."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from planners.steps import Step
from sim.arrays import finite_array
from sim.errors import InfeasibleError, InputError, located
from sim.model.arm import check_name
from sim.model.tolerance import Tolerance
from sim.motion.pose_curve import FreeAxis, PoseCurve

MAX_TARGETS = 1000
ANY_ASSIGNMENT = "any assignment"
"""What the ``lower_bound`` of a task with targets is for."""


@dataclass(frozen=True, eq=False)
class Target:
    """A pose at which some arm's tool has to stop. The planner chooses the arm, the order and the joint positions.

    Args:
        name: for ``after``, messages and files. The step in which an arm stands there has this name.
        tool_goal: x y, x y z, or x y z roll pitch yaw of the tool, in m and rad.
        dwell: seconds for which the arm stands there.
        free: "z" if any rotation about the tool's z will do.
        tolerance: how far the tool may be from its pose. The planner may use all of it, to save time.
        frame: what the pose is relative to: an obstacle, a part that is never picked or a link of the arm by its name,
            or a (4, 4) pose. Default: the world.
        arms: the names of the arms that may take it. Default: any arm that has a home and no steps.
        after: what must have ended before its dwell begins: other targets by name, and steps as "arm.step".
        optional: whether to leave it out, with a warning, if no arm can do it.
        touch, touch_depth, approach, uninterrupted: as for a `Step` in which the arm stands there.

    Raises:
        InputError: if a value is not of its kind.
    """

    name: str
    tool_goal: ArrayLike
    dwell: float = 0.0
    free: FreeAxis | None = None
    tolerance: Tolerance | None = None
    frame: str | ArrayLike | None = None
    arms: Sequence[str] | None = None
    after: Sequence[str] = ()
    optional: bool = False
    touch: Sequence[Sequence[str]] = ()
    touch_depth: float | None = None
    approach: float | None = None
    uninterrupted: bool = False

    def __post_init__(self) -> None:
        check_name(self.name, "a target")
        for key in ("arms", "after"):
            if isinstance(getattr(self, key), str):
                object.__setattr__(self, key, (getattr(self, key),))
        with located(f"target '{self.name}'"):
            PoseCurve([finite_array(self.tool_goal, "tool_goal", (None,))], free=self.free)
            make_standing_step(self, ())
            if not isinstance(self.tolerance, Tolerance | None):
                raise InputError("tolerance must be a Tolerance")
            if self.arms is not None and not self.arms:
                raise InputError("arms is empty. Name at least one, or leave it out to allow any")


def make_standing_step(target: Target, after: Sequence[str]) -> Step:
    """Return the step in which an arm stands at a target, ``after`` some steps that are named as "arm.step"."""
    return Step(
        target.name,
        dwell=target.dwell,
        after=after,
        touch=target.touch,
        touch_depth=target.touch_depth,
        approach=target.approach,
        uninterrupted=target.uninterrupted,
    )


class Visit(NamedTuple):
    """An arm stands at the ``target`` with this name, with the joint positions ``q`` in rad or m.

    If it ``then_goes_home``, it does so before its next target, to make way for another arm.
    """

    target: str
    q: tuple[float, ...]
    then_goes_home: bool = False


class Assignment(NamedTuple):
    """The ``visits`` of each arm that shares the targets, in order; and why each target that is ``left_out`` is so.

    Both go by name.
    """

    visits: Mapping[str, Sequence[Visit]]
    left_out: Mapping[str, str]


class UnreachableTargetsError(InfeasibleError):
    """No arm can do some targets. ``count`` says how many, including the optional ones."""

    count = 0


def list_target_figures(assignment: Assignment, targets: Sequence[Target]) -> dict[str, dict[str, Any]]:
    """Return the ``targets`` entry of ``summary.json``. `read_assignment` does the reverse."""
    entries: dict[str, dict[str, Any]] = {
        name: {"arm": None, "reason": reason} for name, reason in assignment.left_out.items()
    }
    for arm, visits in assignment.visits.items():
        for order, visit in enumerate(visits, 1):
            entries[visit.target] = {"arm": arm, "order": order, "q": list(visit.q)}
            entries[visit.target] |= {"then_goes_home": True} if visit.then_goes_home else {}
    return {target.name: entries[target.name] for target in targets}


def read_assignment(entries: Mapping[str, Mapping[str, Any]], arms: Sequence[str]) -> Assignment:
    """From the ``targets`` entry of a summary, and the names of the ``arms`` that share them."""
    visits: dict[str, list[Visit]] = {arm: [] for arm in arms}
    done = [name for name, entry in entries.items() if entry["arm"] is not None]
    for name in sorted(done, key=lambda name: entries[name]["order"]):
        entry = entries[name]
        visits[entry["arm"]].append(Visit(name, tuple(map(float, entry["q"])), bool(entry.get("then_goes_home"))))
    return Assignment(visits, {name: str(entry["reason"]) for name, entry in entries.items() if entry["arm"] is None})
