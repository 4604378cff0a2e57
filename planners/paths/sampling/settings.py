"""The tuning of the search for paths by sampling. A step is one row of a `CoarseMotion`."""

from typing import NamedTuple


class SearchSettings(NamedTuple):
    """For the search as a whole."""

    rows_per_span: int = 30
    """A motion has room to take this many times as long as the straight one."""
    last_shortcuts: int = 75
    """At the end, for each of the ``optima``."""
    self_contact_retries: int = 4
    """How often a search is repeated with more care, if an arm's true surfaces touch."""
    patience_with_a_budget: int = 4
    """How many times as patient the neighbourhood search is under a time budget."""
    uncertainty_for_gjk: float = 0.02
    """Metres. Subdivide until a body pair's distance uncertainty is below this, then run GJK."""
    gap_for_gjk: float = 0.002
    """Metres. Simple shapes that have more to spare than this are cleared by subdivision alone."""
    gap_for_parts: float = 0.005
    """Metres. Two clusters that have more to spare than this are not taken apart."""
    batches_remembered: int = 300
    """A body pair that was too near within so many is checked first."""
    most_stretches_in_a_batch: int = 2
    """Each gets an equal share of the lanes."""


class SingleArmSettings(NamedTuple):
    """For each arm's paths, as if it were alone."""

    quick_shortcuts: int = 55
    """For a path that is the only guess."""
    first_shortcuts: int = 80
    """For each of several guesses."""
    polish_shortcuts: int = 150
    """For the best guesses, in each round."""
    still_gaining_ratio: float = 0.98
    """Polishing goes on while a round leaves no more than this share of the cost."""
    trees: tuple[tuple[float, int], ...] = ((1.5, 300), (2.2, 1000), (4, 4000), (100, 8000), (3, 20_000), (100, 30_000))
    """Each attempt at a first path: how many times the straight path's steps it may take, and its samples."""
    brief_attempts: int = 3
    """Of those, in a brief search."""
    pushes: int = 40
    """To move a guess out of collision."""
    deformation: float = 1.5
    """Steps by which a further guess differs from the straight path."""
    rounds: tuple[tuple[float, float, int], ...] = (
        (0.03, 0.25, 600),
        (0.09, 0.5, 800),
        (0.2, 0.25, 4000),
        (0.4, 0.25, 8000),
    )
    """If the best path costs this share over the straight one: this share of the guesses, with so many samples."""
    push_reach: tuple[float, float] = (0.15, 0.6)
    """The least and the greatest share of a motion that a push deforms on either side."""


class RrtConnectSettings(NamedTuple):
    """For RRT-Connect."""

    longest_edge: float = 10.0
    """Steps."""
    guided_share: float = 0.4
    """Of the samples, that are drawn near the guiding motion."""
    coarseness: float = 4.0
    """Most edges are never used, so they are checked this coarsely, and the path again."""
    most_brief_draws: int = 4000
    """Trees with no more samples than this are grown whatever the budget, so that an easy problem is never refused."""
    draws_at_a_time: int = 512
    """Between two looks at the clock."""


class ShortcutSettings(NamedTuple):
    """For random shortcuts."""

    travel_weight: float = 0.1
    """Of the joints' travel beside the time. Many motions take as long, and the shortest is wanted."""
    worthwhile_gain: float = 2e-3
    """Steps."""
    row_value: float = 0.1
    """What a row that is left out is worth by itself, even if it was only a wait."""
    pushes: int = 4
    """To move a shortcut out of collision."""
    push_overshoot: float = 1.3
    """A check stops at the first contact that it finds, which is seldom the deepest."""


class TimeRefinementSettings(NamedTuple):
    """For deforming a path to suit the true dynamics."""

    sizes: tuple[float, ...] = (1.2, 0.5)
    """Steps, of the deformations in one pass over the joints and in the next."""
    worthwhile_ratio: float = 0.998
    """A smaller gain may be only the timing's own error."""
    pushes: int = 4
    """To move a deformed path out of collision."""
    most_repeats: int = 4
    """Of a deformation that pays."""


class PrioritySettings(NamedTuple):
    """For planning the arms one after another, and for the neighbourhood search after that."""

    attempts: int = 12
    """At an order of the arms, in each of two threads."""
    brief_attempts: int = 2
    """Of those, that are made whatever the budget."""
    shortcuts: int = 150
    """For an arm that has been fitted in."""
    grace: int = 6
    """Steps for which an arm that is not planned yet keeps its start, so that it can get away."""
    delay_step: int = 2
    """Steps between the start delays that are tried."""
    slacks: tuple[float, ...] = (1.3, 1.8, 2.6)
    """How many times its own time a tree allows an arm. Shortcuts win most of that back."""
    samples: int = 150
    """For one arm's trees."""
    group_samples: int = 3000
    """For the trees of several arms together."""
    group_limits: tuple[int, ...] = (2, 100)
    """How many times the straight path's steps those may take."""
    reorderings: int = 2
    """Before any arms are grouped, times the root of their number."""
    neighbourhoods: int = 2
    """In each round, side by side."""
    neighbourhood_shortcuts: int = 100
    """For each arm that is planned again."""
    most_blockers: int = 2
    """Arms that are planned again with the last one."""


SEARCH = SearchSettings()
SINGLE_ARM = SingleArmSettings()
RRT = RrtConnectSettings()
SHORTCUTS = ShortcutSettings()
TIME_REFINEMENT = TimeRefinementSettings()
PRIORITIES = PrioritySettings()
