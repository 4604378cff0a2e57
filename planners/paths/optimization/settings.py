"""The tuning of the search for paths of least effort."""

from typing import NamedTuple


class GlobalSearchSettings(NamedTuple):
    """For trying the routes round the obstacles."""

    distinct: float = 0.25
    """Radians. Paths that are never further apart than this, in any joint, take the same route."""
    roughly_free: float = 0.01
    """A guess that intrudes less than this is worth refining."""
    guess_stiffness: float = 30.0
    """A smooth guess must be free to slide out of an obstacle."""
    tree_stiffness: float = 1e3
    """A path from RRT-Connect is clear already, and should stay so."""
    fitted_points: int = 100
    """Of such a path, through which the spline is fitted."""
    default_slowdown: float = 2.5
    """With no duration given, the cost is taken at this many times the straight path's time."""


class RefinementSettings(NamedTuple):
    """For the Gauss-Newton descent with penalties."""

    distance_margin: float = 1e-3
    """Metres beyond the clearance."""
    range_margin: float = 2e-3
    """rad or m inside a joint's range."""
    limit_margin: float = 0.01
    """The share of a torque or speed limit that is left unused."""
    activation_distance: float = 0.03
    """Metres. Pairs this much further off enter a step's model, so that it avoids them."""
    activation_share: float = 0.7
    """Likewise, of a torque or speed limit."""
    metres_per_share: float = 0.2
    """What weighs an excess over a limit against one over a distance."""
    longest_step: float = 0.35
    """rad or m."""
    first_stiffness: float = 3e3
    """Of the penalty. It doubles in each round."""
    greatest_stiffness: float = 1e5
    """Of the penalty."""
    relaxed_stiffnesses: tuple[float, ...] = (0.3, 3.0, 30.0, 300.0)
    """With which the best path is let slide once more."""
    rounds: int = 10
    """Of descending and proving."""


GLOBAL_SEARCH = GlobalSearchSettings()
REFINEMENT = RefinementSettings()
