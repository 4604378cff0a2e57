"""Judges a run's summary: against the scenario's ``[expect]``, and against a recorded baseline."""

from collections.abc import Iterator, Mapping
from typing import Any

from experiments.schema import ExpectKeys, ToleranceKeys

_PER_ARM = {"peak_torque_ratio": "torque_ratio", "max_tracking_error": "tracking_error"}


def metrics(summary: Mapping[str, Any]) -> dict[str, float]:
    """The figures that a regression test watches, flat, with an arm's under ``ARM.figure``."""
    found = {key: summary.get(key) for key in ("duration", "min_clearance", "contacts")}
    for arm, figures in summary["arms"].items():
        found |= {f"{arm}.{key}": figures.get(key) for key in _PER_ARM}
    found["payload.max_tracking_error"] = summary.get("payload", {}).get("max_tracking_error")
    return {name: value for name, value in found.items() if value is not None}


def missed(summary: Mapping[str, Any], expect: ExpectKeys) -> Iterator[str]:
    """Each expectation that was not met, in words. A run that was only planned has just its duration."""
    if "contacts" in summary:
        if summary["contacts"] and not expect.contact:
            first = summary["contact_events"][0]
            yield f"contact at t = {first['start']:.4g} s between {first['link_a']} and {first['link_b']}"
        if expect.contact and not summary["contacts"]:
            yield "a contact was expected, but there was none"
        if expect.deadlock not in (None, bool(summary.get("deadlock"))):
            yield "the expected deadlock did not occur" if expect.deadlock else "the arms ended in a deadlock"
    bounds = {
        "duration": ("max_duration", 1),
        "min_clearance": ("min_clearance", -1),
        "peak_torque_ratio": ("max_torque_ratio", 1),
        "max_tracking_error": ("max_tracking_error", 1),
    }
    for name, value in metrics({"duration": summary["planned_duration"], **summary}).items():
        key, sign = bounds.get(name.rpartition(".")[2], ("", 0))
        bound = getattr(expect, key, None)
        if bound is not None and sign * (value - bound) > 1e-12:
            yield f"{name} is {value:.5g}, {'over' if sign > 0 else 'under'} expect.{key} = {bound:g}"


def moved(now: Mapping[str, float], baseline: Mapping[str, float], tolerance: ToleranceKeys) -> Iterator[str]:
    """Each figure that is further from its baseline than its tolerance, either way."""
    for name in {**baseline, **now}:
        if name not in now or name not in baseline:
            yield f"{name} is {'missing from' if name in baseline else 'new in'} this run"
            continue
        change, figure = now[name] - baseline[name], name.rpartition(".")[2]
        allowed = {"duration": tolerance.duration * baseline[name], "min_clearance": tolerance.clearance, "contacts": 0}
        limit = allowed[figure] if figure in allowed else getattr(tolerance, _PER_ARM[figure])
        if abs(change) > limit:
            share = f", {change / abs(baseline[name]):+.1%}" if abs(baseline[name]) > 1e-6 else ""
            amounts = f"{change:+.3g}{share}; {limit:.3g} is allowed"
            yield f"{name} moved from {baseline[name]:.5g} to {now[name]:.5g} ({amounts})"
