"""The tuning of the search for the coolest timing."""

from typing import NamedTuple


class HeatSettings(NamedTuple):
    most_intervals: int = 120
    fewest_intervals: int = 20
    intervals_of_an_arm: int = 1500
    """A move has between the fewest and the most intervals, so that all of an arm's moves have about this many."""
    intervals_in_a_panel: int = 3
    """A winding path has more."""
    watched_share: float = 0.6
    """A limit is in the quadratic program where this share of it is used."""
    longest_step: float = 0.7
    """The share by which one step may change ṡ². It shrinks at a node whose steps go to and fro."""
    most_steps: int = 60
    most_restarts: int = 3
    time_error: float = 2e-5
    cost_change: float = 3e-4
    """Shares of the period and of the cost. The steps end when both are this small."""
    penalty: float = 2e3
    """The cost of missing a gate, a rating or the target by a whole period or rating. The heat costs about 1."""
    tie_break: float = 2e-3
    """The weight of the heat, when the time is what counts."""
    wait_cost: float = 5.0
    """Of waiting for a whole period, for arms that cannot be told to wait. They creep instead."""
    first_room: float = 5e-5
    room_growth: float = 1.4
    most_room: float = 1e-3
    """Shares of the period, which are left at each gate. There is more after each timing that was not proved."""
    most_rounds: int = 25
    most_smooth_rounds: int = 8
    """With a jerk limit, where a round takes longer and begins with more room."""
    rating_margin: float = 3e-3
    """The share of each RMS rating that is kept in hand for the grid and the engine's step."""
    gentle_allowances: tuple[float, ...] = (5e-4, 3e-3)
    """Shares of the shortest duration that ``gentle`` tries to add. A timing with no room cannot be smoothed."""
    near_target: float = 4e-3
    most_reruns: int = 7
    """A motion that must be run to be known is tried so often, until it is within that share under its target."""
    rating_steps: tuple[float, ...] = (1.005, 1.02, 1.05, 1.1, 1.2, 1.5, 2.0, 4.0)
    """Such a motion is given this much more time than the ideal one needs, until it keeps its ratings."""


HEAT = HeatSettings()
