"""Finds a wrong unit, sign or order of joints in a log, where the data show one. A fit would hide it."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from experiments.calibration.signals import Motion, Piece, filter_low
from sim import Arm, InputError
from sim.arrays import Array, even_indices
from sim.motion.path_dynamics import compute_frictionless_torques

_SAMPLES, _FEWEST = 2000, 30
_CLEARLY_BETTER = 0.5
"""A change must leave less than this share of some joint's error, and make no other joint's much worse."""
_LARGE_ERROR = 0.25
"""A share of a torque's own spread. A joint whose error is less is taken to be right."""
_WRONG_SCALE = 4.0


class _Change(NamedTuple):
    """Joint j takes the column ``motion[j]`` times ``motion_signs[j]``, and likewise for the torques."""

    words: str
    motion: Array
    motion_signs: Array
    torque: Array
    torque_signs: Array


def require_plausible_motion(piece: Piece, arm: Arm) -> None:
    cutoff = max(5.0, 0.002 / piece.dt)  # times in too large a unit must not have all the motion filtered away
    slopes = np.gradient(filter_low(piece.q, cutoff, piece.dt), piece.dt, axis=0)
    for joint, name in enumerate(arm.joints):
        where, q, (lower, upper) = f"{piece.name}: joint '{name}'", piece.q[:, joint], arm.position_range[:, joint]
        is_far_out = max(lower - q.min(), q.max() - upper) > upper - lower
        speed_limit = arm.limits.velocity[1, joint] or np.inf
        if is_far_out or np.percentile(np.abs(slopes[:, joint]), 95) > _WRONG_SCALE * speed_limit:
            advice = "in metres" if arm.prismatic[joint] else "in radians, or give --unit deg"
            raise InputError(
                f"{where} goes from {q.min():.4g} to {q.max():.4g}, at up to {np.abs(slopes[:, joint]).max():.3g} a "
                f"second, far beyond its limits. Check that the times are in seconds and the positions {advice}"
            )
        if piece.v is not None and np.abs(slopes[:, joint]).max() > 0.1:
            own = filter_low(piece.v[:, joint], cutoff, piece.dt)
            if np.linalg.norm(own - slopes[:, joint]) > 0.5 * np.linalg.norm(slopes[:, joint]):
                ratio = own @ slopes[:, joint] / (slopes[:, joint] @ slopes[:, joint])
                raise InputError(
                    f"{where} has speeds that are about {ratio:.3g} times the rate of change of its positions. Check "
                    "their unit, sign and order, and the unit of the times. Or leave the speeds out"
                )


def require_plausible_torques(motions: Sequence[Motion], cutoff: float, arm: Arm) -> None:
    """For the pieces of one log."""
    name, smooth = motions[0].name, [filter_low(one.tau, cutoff, one.dt) for one in motions]
    columns = [np.vstack([getattr(one, key) for one in motions]) for key in ("q", "v", "a", "moves")]
    rows = even_indices(len(columns[0]), min(len(columns[0]), _SAMPLES))
    q, v, a, moves, tau = (values[rows] for values in (*columns, np.vstack(smooth)))
    for joint in np.flatnonzero(~tau.any(axis=0) & moves.any(axis=0)).tolist():
        raise InputError(f"{name}: joint '{arm.joints[joint]}' moves, but its torque is always 0. Was it recorded?")

    def measure_errors(change: _Change) -> Array:
        """Return the error of each column of torques, under the best gain, rotor, friction and offset for it."""
        own = [values[:, change.motion] * change.motion_signs for values in (q, v, a)]
        rigid, errors = compute_frictionless_torques(arm, *own), np.zeros(arm.dof)
        for joint, column in enumerate(change.torque):
            kept = moves[:, change.motion[joint]]
            terms = np.column_stack([rigid[:, joint], own[2][:, joint], own[1][:, joint], np.sign(own[1][:, joint])])
            wanted = change.torque_signs[joint] * tau[kept, column]
            if len(wanted) >= _FEWEST and np.ptp(wanted) > 0:
                terms, wanted = terms[kept] - terms[kept].mean(axis=0), wanted - wanted.mean()
                errors[column] = nnls(terms, wanted)[1] / np.linalg.norm(wanted)
        return errors

    as_given, *changes = _list_changes(arm.joints)
    errors = measure_errors(as_given)
    if errors.max() > _LARGE_ERROR:
        is_seen, best, best_gain = errors > 0, None, 0.0
        for change in changes:
            ratios = np.where(is_seen, (measure_errors(change) + 0.02) / (errors + 0.02), 1.0)
            helps = (ratios[errors > _LARGE_ERROR] < _CLEARLY_BETTER).any() and ratios.max() < 1.2
            if helps and (gain := -np.log(ratios).sum()) > 1.05 * best_gain:
                best, best_gain = change, gain
        if best:
            raise InputError(f"{name} fits the model far better if {best.words}. Check its joints' order and signs")
    _require_plausible_sizes(name, arm, tau, compute_frictionless_torques(arm, q, v, a))


def _require_plausible_sizes(name: str, arm: Arm, tau: Array, rigid: Array) -> None:
    advice = (
        "Check that they are in N·m at the joints. For currents or the motors' own torques, give --torque-constants"
    )
    peaks = np.percentile(np.abs(tau), 99, axis=0)
    for joint in np.flatnonzero(peaks > _WRONG_SCALE / 2 * np.abs(arm.limits.torque).max(axis=0)).tolist():
        raise InputError(
            f"{name}: joint '{arm.joints[joint]}' has torques of {peaks[joint]:.4g}, where its limit is "
            f"{arm.limits.torque[1, joint]:.4g}. {advice}"
        )
    ratio = np.linalg.norm(tau) / (np.linalg.norm(rigid) + 1e-300)
    if ratio < 1 / _WRONG_SCALE and not arm.description.estimated:
        raise InputError(
            f"{name}: its torques are only {ratio:.2g} of what the model's masses need for this motion. {advice}"
        )


def _list_changes(joints: Sequence[str]) -> Iterator[_Change]:
    """First none; and then the simpler before the others."""
    same, plus = np.arange(len(joints)), np.ones(len(joints))
    yield _Change("", same, plus, same, plus)
    for joint, name in enumerate(joints):
        flipped = np.where(same == joint, -1.0, 1.0)
        yield _Change(f"the torque of joint '{name}' has the opposite sign", same, plus, same, flipped)
        yield _Change(f"the position of joint '{name}' has the opposite sign", same, flipped, same, plus)
        yield _Change(
            f"joint '{name}' counts the other way round, in position and torque", same, flipped, same, flipped
        )
    yield _Change("all its torques have the opposite sign", same, plus, same, -plus)
    orders = {"the joints are in the reverse order": same[::-1]}
    for first, second in itertools.combinations(range(len(joints)), 2):
        orders[f"joints '{joints[first]}' and '{joints[second]}' are swapped"] = order = same.copy()
        order[[first, second]] = second, first
    for words, order in orders.items():
        yield _Change(f"{words} in its torques", same, plus, order, plus)
        yield _Change(f"{words} in its positions", order, plus, same, plus)
        yield _Change(words, order, plus, order, plus)
