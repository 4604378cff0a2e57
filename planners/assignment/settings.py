"""The tuning of the search for an assignment. Distances are in metres."""

from typing import NamedTuple


class PoseSettings(NamedTuple):
    """For the poses in which an arm can stand at a target."""

    guesses: int = 96
    """For the inverse kinematics, in each attempt."""
    guesses_for_a_pose: int = 6
    """More guesses are made if there are endless solutions, so as to have this many for each pose that is kept."""
    attempts: int = 3
    """If no guess gave a pose in range, though one came near the target."""
    near_miss: float = 0.05
    """A target that all the first guesses miss by more than this is out of reach."""
    escapes: int = 12
    """Rounds of pushing poses out of collision, if none is free."""
    thorough_escapes: int = 60
    """Likewise, for a target that no arm can do otherwise."""
    escaping_poses: int = 12
    """That are pushed in each round."""
    room: float = 0.004
    """Beyond the clearance, that a pose keeps if it can. Paths to a pose with less are hard to find."""
    range_margin: float = 0.01
    """rad or m that spare joints keep from the ends of their ranges."""
    tolerance_share: float = 0.98
    """Of a target's tolerance, that is used. The rest is for the servos."""
    distinct: float = 0.18
    """rad or m, in some joint, between two of the first poses."""
    family: float = 0.3
    """rad or m. A later pose that is this near an earlier one is expected to need the same detours."""
    all_poses: int = 4000
    """The first poses of all the arms at all the targets together, as far as the next two allow."""
    fewest_poses: int = 16
    """For each arm at each target."""
    most_poses: int = 48
    """Likewise."""
    later_poses: int = 12
    """That each may have besides."""
    neighbour_guesses: int = 24
    """For poses that suit a target's neighbours in a route."""
    decimals: int = 7
    """Of a joint position, so that the program is short to read and exact when it is read again."""


class Outlook(NamedTuple):
    """How the model judges the arms' waits.

    Attributes:
        margin: beyond the clearance, within which two arms are in each other's way.
        mean_weight: of the arms' mean time beside the longest. It rewards making room for the arm that ends last.
        deadlock_share: what each deadlock costs, as a share of the longest route.
        uses_the_grid: whether to find each pair's best way past each other, where that can stand for the timetable.
    """

    margin: float
    mean_weight: float
    deadlock_share: float
    uses_the_grid: bool


class ModelSettings(NamedTuple):
    """For the estimates of moves and of waits."""

    line_samples: int = 8
    """The most at which a straight move is first checked against what is fixed."""
    thorough_line_samples: int = 48
    """Likewise, if its routes are then the best so far."""
    line_spacing: float = 0.03
    """rad or m between those, if the move is short."""
    short_line: float = 0.3
    """rad or m. A shorter move gets only that second check."""
    rough_samples: int = 8
    """At which a move is first checked against another arm's."""
    fine_samples: int = 16
    """Likewise, if the routes then still look good."""
    waiting_stride: int = 2
    """An arm may wait on its way at every so many of those."""
    usual: Outlook = Outlook(0.008, 0.25, 0.5, False)
    """At first."""
    wider_margins: tuple[float, ...] = (0.02, 0.035)
    """After conflicts were missed."""
    hopeful: tuple[Outlook, ...] = (Outlook(0.0, 0.02, 0.5, True), Outlook(0.0, 0.02, 0.05, True))
    """At the end of a small problem's pass. The second finds routes whose deadlock other paths might undo."""
    search_detour: float = 0.7
    """Until it is chosen again, a move that needs a search is taken to last this share of a usual move longer."""
    first_detour: float = 0.2
    """The share by which a blocked move is taken to outlast a straight one, before any has been planned."""
    cache_size: int = 2**18
    """Entries of each cache."""
    most_cycles: int = 3
    """That are simulated, if the program repeats."""
    no_path_seconds: float = 1e4
    """What a move costs if it has no path."""


class AnnealingSettings(NamedTuple):
    """For the search among routes. Work is counted in estimates of a move, so that it does not depend on a clock."""

    change_work: int = 50
    """What making a change counts as, besides its estimates."""
    booking_work: int = 2
    """What booking a move counts as, for each arm."""
    grid_work: int = 500
    """What a search of two arms' grid counts as."""
    batch_work: int = 40
    """What checking a batch of poses counts as."""
    distance_work: int = 25
    """What an exact distance counts as."""
    triangle_work: int = 150
    """Likewise, to a mesh of triangles."""
    neighbours: int = 10
    """A target is put only beside one of so many nearest ones, or at an end of a route."""
    most_removed: int = 10
    """Targets that are taken out at once."""
    insertion_tries: int = 4
    """To find a target a place whose moves do not turn out to be blocked."""
    focus_share: float = 0.4
    """Of the changes, that are made at a target which holds up the others."""
    reversal_share: float = 0.15
    """Of the changes, that reverse a stretch of a route."""
    pose_share: float = 0.1
    """Of the changes, that choose the poses of a stretch again."""
    longest_stretch: int = 4
    """Targets whose poses are chosen again at once."""
    final_heat: float = 0.02
    """The temperature at the end of a run, as a share of that at its start."""
    elite: int = 12
    """The number of best assignments that a run keeps."""


class Round(NamedTuple):
    """One run of the annealing, after which the best routes' moves are planned.

    Attributes:
        heat: the temperature at its start, as a share of the usual time of a move.
        caution: how many times its expected detour a blocked move counts for, if it has no path yet.
        novelty: the share of the usual time of a move that is added to any that has no path yet.
    """

    heat: float
    caution: float
    novelty: float


class RoundSettings(NamedTuple):
    """For the rounds of one pass."""

    first: Round = Round(0.3, 0.8, 0.002)
    """The others go from this to the ``last`` by even factors."""
    last: Round = Round(0.06, 1.5, 0.015)
    """Before the closing ones."""
    closing: Round = Round(0.03, 20.0, 0.04)
    """It is repeated until its routes' moves bring no surprise."""
    hopeful: Round = Round(0.3, 1.0, 0.0)
    """For the model's hopeful outlooks."""
    most_closing: int = 4
    """In a row."""
    most: int = 20
    """If the routes keep getting better, or their moves keep bringing surprises. Otherwise rounds are skipped."""
    rounds_times_targets: int = 1000
    """The most, since a round takes longer with more targets."""
    fewest: int = 4
    """That this allows."""
    hurried: int = 2
    """For the first plan under a time budget."""
    surprise: float = 0.005
    """A cost that changes by less than this share counts as the same."""
    caution_growth: float = 1.3
    """By which the caution rises after a round whose blocked moves did not pay, and falls after one that gained."""
    most_caution_growth: float = 3.0
    """In all."""
    first_share: float = 0.7
    """Of a round's work, that is done before more poses are added."""
    second_heat: float = 0.25
    """After that, as a share of the round's."""
    straight_moves: int = 40
    """That are planned after a round. Their estimates are good, so the others wait until the end."""
    most_proposals: int = 48
    """Routes that are kept from round to round."""
    most_completions: int = 4
    """Routes whose moves are all planned, in search of the next to try."""


class PassSettings(NamedTuple):
    """For the passes, and for the trials in the pipeline with which each ends."""

    work_for_a_choice: float = 2.5e5
    """In one round: for each target and each arm that can do it."""
    least_work: float = 3e6
    """In one round."""
    most_work: float = 4e7
    """In one round."""
    first_share: float = 0.15
    """Of that work, in the first pass under a time budget."""
    trial_size: int = 200
    """So many targets times arms may go through the pipeline in a pass, but always one assignment."""
    most_trials: int = 12
    """In a pass."""
    small_size: int = 30
    """With up to so many targets times arms, a pass ends with trials of routes that the model may have misjudged."""
    hopeful_trials: int = 8
    """The most of those, for each of the model's hopeful outlooks."""
    hopeful_wait_share: float = 0.7
    """They must promise a gain if their waits are only this share of the model's."""
    most_corrections: int = 4
    """Further trials, each after the model has been found wrong and has been corrected."""
    surprise: float = 0.03
    """The model is wrong if the arms wait so much longer than it says, as a share of a cycle."""
    blamed_share: float = 0.5
    """Of a wait that the model missed, that is added to the move. The other arm's move is to blame too."""
    deadlock_share: float = 0.15
    """Of the longest route's time, that is added to a move which the pipeline finds in a deadlock."""
    worthwhile_gain: float = 0.003
    """An assignment is tried only if it might save this share of the time."""
    trial_reserve: float = 1.5
    """Of a time budget, so many times as long as the last trial took is kept for the next."""
    least_budget: float = 0.5
    """Seconds that the pipeline gets, even if the time budget is spent."""
    most_failures: int = 3
    """Passes with no plan, before the search gives up."""
    patience: int = 4
    """Passes in a row that gain nothing, after which the rest of a time budget is not used."""


POSES = PoseSettings()
MODEL = ModelSettings()
ANNEALING = AnnealingSettings()
ROUNDS = RoundSettings()
PASSES = PassSettings()
