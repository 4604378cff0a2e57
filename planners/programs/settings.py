"""The tuning of the search for a program's paths. Distances are in metres."""

from typing import NamedTuple


class StepPathSettings(NamedTuple):
    """For the moves that have only a goal."""

    arches: tuple[float, ...] = (0.04, 0.08, 0.14, 0.22, 0.35, 0.55)
    """By which an arch's control points lift the tool. It rises by up to three quarters of that."""
    slanting_arches: tuple[tuple[float, float], ...] = ((0.05, 1.0), (0.1, 1.0), (0.05, 0.4), (0.2, 1.0), (0.12, 0.4))
    """Tried first at a touch: each such lift, and the share that its control points keep of a straight path's."""
    lifts: tuple[float, ...] = (0.06, 0.15, 0.0)
    """By which the tool draws straight away from both ends, before a search joins them."""
    turn_weight: float = 0.2
    """What a radian of the tool's turning counts for, in a lift."""
    retreat_margin: float = 0.008
    """Beyond the clearance, to which a link draws straight back from what it touches, before a search."""
    retreat_ratio: float = 3.0
    """A link must be clear of what it touches before the tool has gone this many times as far as that takes."""
    touch_slack: float = 1e-4
    """By which a link may be deeper on the way to what it touches than it is there."""
    most_searches: int = 2
    """For each of those lifts."""
    most_combinations: int = 200
    """Of moves that could be planned together."""
    most_joint_searches: int = 6
    """For one program."""
    budget_share: float = 0.5
    """Of a time budget."""
    most_tries: int = 200
    """Of steps, in search of inverse solutions from which the later steps can be done."""
    most_searched_tries: int = 30
    """Likewise, when each try may search with the spare joints."""


STEP_PATHS = StepPathSettings()
