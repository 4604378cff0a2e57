"""Ways in which an arm left its plan that the tolerances let pass. Each is a warning."""

import numpy as np

from experiments.verdict.achieved import goal_tolerances
from sim import Arm
from sim.arrays import Array
from sim.log import Disagreement

_LEAST_MOVE = 0.1
"""Of a joint's tolerance. Less than this is no job of the joint's."""
_STANDING = 0.1
"""Of its planned range of motion. A joint that covers less has not moved."""


def describe_deviation(arm: Arm, t: Array, q: Array, planned: Array, given_tolerance: float | None) -> str | None:
    """From (steps,) times in seconds, and (steps, joints) measured and planned positions in rad or m."""
    tolerances, units = goal_tolerances(arm, given_tolerance), np.where(arm.prismatic, "m", "rad")
    advice = "To fail such a run, set expect.max_tracking_error"
    planned_range, measured_range = np.ptp(planned, axis=0), np.ptp(q, axis=0)
    is_frozen = (planned_range > _LEAST_MOVE * goal_tolerances(arm)) & (measured_range < _STANDING * planned_range)
    if is_frozen.any():
        joint = int(is_frozen.argmax())
        return (
            f"joint '{arm.joints[joint]}' of arm '{arm.name}' did not move, though its plan moves it by "
            f"{planned_range[joint]:.3g} {units[joint]}. That is within the tolerance of its goal. {advice}"
        )
    errors = np.abs(q - planned)
    step, joint = divmod(int((errors / tolerances).argmax()), arm.dof)
    if errors[step, joint] <= tolerances[joint]:
        return None
    return (
        f"joint '{arm.joints[joint]}' of arm '{arm.name}' strayed {errors[step, joint]:.3g} {units[joint]} from its "
        f"plan at t = {t[step]:.4g} s. {advice}"
    )


def describe_disagreement(found: Disagreement) -> str:
    theirs = f"an overlap of {1000 * found.overlap:.2f} mm" if found.overlap > 0 else "no contact"
    return (
        f"at t = {found.start:.4g} s the engine found {theirs} between {found.link_a} and {found.link_b}, where our "
        f"own minimum distance is {1000 * found.distance:.2f} mm. Either counts as a contact. The summary's "
        "contact_disagreements has every such stretch"
    )
