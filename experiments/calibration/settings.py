"""The tuning of the fit."""

from typing import NamedTuple


class SignalSettings(NamedTuple):
    """For turning a log into smooth positions, speeds and accelerations."""

    standing_speed: float = 0.02
    """rad/s, or a tenth of that in m/s. Slower samples are left out, since friction may then have any value."""
    cutoff_ratio: float = 6.0
    """The default cutoff, over the frequency below which the speeds have 99% of their power."""
    lowest_cutoff: float = 4.0
    highest_cutoff: float = 40.0
    """Hz. Above this, gears are no longer rigid."""
    longest_step: float = 1 / 15
    """The usual seconds between samples may be no more."""
    longest_gap: float = 0.1
    """Seconds without a sample, or ten usual steps, after which a log is split."""
    longest_piece: int = 30_000
    """Samples that are worked on at once."""


class FitSettings(NamedTuple):
    held_out_share: float = 0.3
    """Of each log, if no others are given to validate with."""
    prior_spread: float = 1.5
    """By how much a model's inertias are taken to be uncertain, as a share."""
    mass_spread: float = 0.15
    """The same for the masses, which makers can weigh. The last body is left out, since it may carry a tool."""
    payload_spread: float = 100.0
    """The same for a payload, of which nothing is known."""
    least_noise: float = 1e-3
    """A share of a joint's RMS torque. No log is trusted further."""
    usual_noise: float = 0.01
    most_distrust: float = 8.0
    """An error above the usual noise is mostly the model's, and does not average out. So it counts as larger by their
    ratio, up to this many times."""
    least_gain_of_an_offset: float = 0.05
    least_gain_of_a_coupling: float = 0.25
    """The share of its joints' squared error that such a term must explain, to be kept."""
    poor_error: float = 0.2
    """A held-out error, as a share of the measured RMS torque, above which there is a warning."""


SIGNALS, FIT = SignalSettings(), FitSettings()
