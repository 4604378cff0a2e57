"""A speed that is set for the tool: where a timing holds it, and why the joints cannot.

The solver only keeps the tool from going faster. Its fastest profile rides that cap, unless another limit is lower.
At a constant tool speed v, with σ = |dp/ds|, the path speed is ṡ = v/σ and s̈ = −v²σ′/σ³. So every row of the limits
is a quadratic in v, and a jerk is a cubic, which gives the greatest speed that can be held at each place.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from planners.checks.clearance import describe_point
from planners.program import Leg, ToolSpeed
from planners.timing.constraints import SET_SPEED, Constraints, Label
from planners.timing.nominal import arm_profile
from planners.timing.solver import LIMIT_MARGIN, SpeedProfile
from sim.arrays import Array
from sim.errors import InfeasibleError, InputError, silence
from sim.model.ik import measure_tool_speeds, tool_kinematics
from sim.motion.path import subdivide

HELD_SHARE = 0.993
"""Of a set speed. A plan never falls below this between its run-up and its run-down."""
_SHORTEST = 1e-4
"""Metres. A tool that goes less far between two stops only turns, and has no speed to hold."""
_SAMPLES_IN_A_PANEL = 6
_SLOWEST = 1e-4
"""m/s. No lower speed is worth advising."""
_BRIEF_RAMP = 0.25
"""Seconds."""
_PRECISION = 1.02


class _Shortfall(NamedTuple):
    """At this ``s`` of a ``stretch``, a ``limit`` allows only this ``speed`` in m/s; or the move ``is_too_short``."""

    speed: float
    s: float
    stretch: ToolSpeed
    limit: Label
    is_too_short: bool = False


def require_set_speeds(leg: Leg, profile: SpeedProfile, torque_margin: float) -> None:
    """Raise an `InfeasibleError` that gives a speed which works, unless the ``profile`` holds the leg's set speeds."""
    for span in (span for span in leg.tool_speeds if span.speed and _measure_length(leg, span) < _SHORTEST):
        raise InputError(f"{span.words} has a speed, but the tool's origin does not move in it. Give it a duration")
    if (shortfall := _find_shortfall(leg, leg.tool_speeds, profile)) is None:
        return
    _, s, stretch, (kind, subject), is_too_short = shortfall
    step = next(
        span for span in leg.tool_speeds if span.speed and span.begin <= s <= span.end and span.end > stretch.begin
    )
    point = tool_kinematics(leg.arm, leg.path(np.array([s])), step.frame).poses[0, :3, 3]
    share = _measure_length(leg, step._replace(end=s)) / _measure_length(leg, step)
    place = f"at {describe_point(point)}, {share:.0%} of the way along"
    why = f"{place}, that takes more {kind} than {subject} may use"
    if is_too_short:
        why = f"the move is too short to get up to that speed: {place}, the {kind} of {subject} holds it back"
    speed = _find_working_speed(leg, shortfall.speed, step, torque_margin)
    advice = f"The greatest speed that would work is {speed:.3g} m/s" if speed else "No speed was found that would work"
    raise InfeasibleError(f"{step.words} cannot hold speed = {step.speed:g} m/s: {why}. {advice}")


def list_held_stretches(leg: Leg, profile: SpeedProfile) -> Iterator[ToolSpeed]:
    """Yield each stretch from the end of a run-up to the start of a run-down."""
    for stretch in _list_stretches(leg, leg.tool_speeds, profile.constraints):
        s, shares = _sample_shares(leg, stretch, profile)
        if len(held := s[shares >= HELD_SHARE]):
            yield stretch._replace(begin=float(held[0]), end=float(held[-1]))


def _list_stretches(leg: Leg, spans: Sequence[ToolSpeed], constraints: Constraints) -> Iterator[ToolSpeed]:
    """Yield the stretches with one set speed, from one rest or change of speed to the next."""
    rests = constraints.jerk.stops() if constraints.jerk else leg.path.stops
    merged: list[ToolSpeed] = []
    for span in (span for span in spans if span.speed):
        if merged and (merged[-1].end, merged[-1].speed, merged[-1].frame.body) == (
            span.begin,
            span.speed,
            span.frame.body,
        ):
            span = span._replace(begin=merged.pop().begin)
        merged.append(span)
    for span in merged:
        edges = [span.begin, *rests[(span.begin < rests) & (rests < span.end)].tolist(), span.end]
        stretches = (span._replace(begin=begin, end=end) for begin, end in itertools.pairwise(edges))
        yield from (stretch for stretch in stretches if _measure_length(leg, stretch) >= _SHORTEST)


def _measure_length(leg: Leg, span: ToolSpeed) -> float:
    points = tool_kinematics(leg.arm, leg.path(np.linspace(span.begin, span.end, 257)), span.frame).poses[:, :3, 3]
    return float(np.linalg.norm(np.diff(points, axis=0), axis=1).sum())


def _measure_rates(leg: Leg, span: ToolSpeed, s: Array) -> Array:
    """Return σ, the metres that the tool moves for a unit of s."""
    q, tangent = leg.path.derivatives(s, 2)
    return measure_tool_speeds(leg.arm, q, tangent, span.frame)


def _sample_shares(leg: Leg, stretch: ToolSpeed, profile: SpeedProfile) -> tuple[Array, Array]:
    """Return values of s in a stretch, and the share of its set speed that the tool has at each."""
    law = profile.law
    first, last = law.time_at(np.array([stretch.begin, stretch.end]))
    nodes = np.array([first, *law.t[(first < law.t) & (law.t < last)], last])
    s, speed, _ = law(subdivide(nodes, np.full(len(nodes) - 1, 4))[1:-1])
    return s, speed * _measure_rates(leg, stretch, s) / (stretch.speed or 0.0)


def _find_shortfall(leg: Leg, spans: Sequence[ToolSpeed], profile: SpeedProfile) -> _Shortfall | None:
    """Return the place with the lowest speed, of those at which a set speed is not held."""
    found = (_check_stretch(leg, stretch, profile) for stretch in _list_stretches(leg, spans, profile.constraints))
    return min(filter(None, found), key=lambda one: one.speed, default=None)


def _check_stretch(leg: Leg, stretch: ToolSpeed, profile: SpeedProfile) -> _Shortfall | None:
    """A brief run-up may pass a place at which the speed could not be held, as at a singularity. A long one may not."""
    assert stretch.speed is not None
    s, shares = _sample_shares(leg, stretch, profile)
    held, judged = np.flatnonzero(shares >= HELD_SHARE), [(stretch.begin, stretch.end)]
    worst = held[0] + shares[held[0] : held[-1] + 1].argmin() if len(held) else shares.argmax()
    if len(held):
        ramps = [(stretch.begin, float(s[held[0]])), (float(s[held[-1]]), stretch.end)]
        judged = [ramp for ramp in ramps if np.ptp(profile.law.time_at(np.array(ramp))) > _BRIEF_RAMP]
        judged += [(ramps[0][1], ramps[1][0])] * bool(shares[worst] < HELD_SHARE)
    if not judged:
        return None
    each = (_find_greatest_steady_speed(leg, stretch._replace(begin=a, end=b), profile.constraints) for a, b in judged)
    lowest = min(each, key=lambda one: one.speed)
    if lowest.speed < stretch.speed * HELD_SHARE:
        return lowest
    if shares[worst] >= HELD_SHARE:
        return None
    limit = lowest.limit
    if not len(held) and (jerk := profile.constraints.jerk):
        limit = Label("jerk", jerk.subjects[int(jerk.shares(leg.path(s[worst], 1)).argmax())])
    elif not len(held):
        interval = np.searchsorted(profile.s[1:-1], (s[worst] + stretch.begin) / 2)
        limit = profile.constraints.labels[profile.binding[interval] // 2]
    return _Shortfall(float(shares[worst] * stretch.speed), float(s[worst]), stretch, limit, not len(held))


def _find_greatest_steady_speed(leg: Leg, stretch: ToolSpeed, constraints: Constraints) -> _Shortfall:
    edges = constraints.panels.edges
    edges = np.array(
        [stretch.begin, *edges[(stretch.begin + 1e-9 < edges) & (edges < stretch.end - 1e-9)], stretch.end]
    )
    shares = np.linspace(0.002, 0.998, _SAMPLES_IN_A_PANEL)
    s, step = (edges[:-1, None] + np.diff(edges)[:, None] * shares).ravel(), np.diff(edges).repeat(len(shares)) * 0.0019
    before, rate, after = (np.maximum(_measure_rates(leg, stretch, s + k * step), 1e-12)[:, None] for k in (-1, 0, 1))
    slope, bend = (after - before) / (2 * step[:, None]), (after - 2 * rate + before) / step[:, None] ** 2

    a, b, f, c = constraints.terms(s)
    speeds = np.full(a.shape, np.inf)
    for sign, bound in zip((-1, 1), constraints.bounds, strict=True):
        square, linear, room = (
            sign * (b / rate**2 - a * slope / rate**3),
            sign * f / rate,
            sign * (bound - c).clip(-1e20, 1e20),
        )
        discriminant = linear**2 + 4 * square * room
        denominator = linear + np.sqrt(discriminant.clip(min=0))
        crosses = (discriminant >= 0) & (denominator > 0)
        speeds = np.minimum(
            speeds, np.where(crosses, 2 * room / np.where(crosses, denominator, 1.0), np.inf).clip(min=0)
        )
    labels = list(constraints.labels)
    speeds[:, [label.kind == SET_SPEED for label in labels]] = np.inf
    if jerk := constraints.jerk:
        first, second, third = jerk.derivatives(s)
        at_unit_speed = (
            third / rate**3 - 3 * second * slope / rate**4 + first * (3 * slope**2 / rate**5 - bend / rate**4)
        )
        speeds = np.hstack([speeds, np.maximum(jerk.shares(at_unit_speed), 1e-30) ** (-1 / 3)])
        labels += [Label("jerk", subject) for subject in jerk.subjects]
    sample, row = divmod(int(speeds.argmin()), len(labels))
    return _Shortfall(float(speeds[sample, row]), float(s[sample]), stretch, labels[row])


def _find_working_speed(leg: Leg, estimate: float, step: ToolSpeed, torque_margin: float) -> float | None:
    """Return the greatest speed, to within 2%. It is confirmed by timing the leg, in both ways that a user may take it.

    Those are to lower every faster step of the leg, and to lower only this ``step``.
    """
    refused = step.speed or 0.0

    def holds(spans: Sequence[ToolSpeed], judged: Sequence[ToolSpeed]) -> bool:
        with silence():
            profile = arm_profile(leg.arm, leg.path, torque_margin, tool_speeds=spans)
        return profile is not None and _find_shortfall(leg, judged, profile) is None

    def works(speed: float) -> bool:
        slowed = step._replace(speed=speed)
        every = [span._replace(speed=span.speed and min(span.speed, speed)) for span in leg.tool_speeds]
        only = [slowed if span is step else span for span in leg.tool_speeds]
        is_the_same = [span.speed for span in only] == [span.speed for span in every]
        return holds(every, every) and (is_the_same or holds(only, [slowed]))

    def round_down(speed: float) -> float:
        unit = 10.0 ** (math.floor(math.log10(speed)) - 2)
        return math.floor(speed * (1 + 5 * LIMIT_MARGIN) / unit) * unit

    # The estimate is right unless it is for a place that a brief run-up can pass, and there it may even be zero.
    low, high = round_down(estimate if estimate > _SLOWEST else refused / 2), refused
    while not works(low):
        low, high = round_down(low * (0.97 if high == refused else 0.6)), low
        if low < _SLOWEST:
            return None
    trial = round_down(low * _PRECISION)
    while high > _PRECISION * low and trial > low:
        low, high = (trial, high) if works(trial) else (low, trial)
        trial = round_down(math.sqrt(low * high))
    return low
