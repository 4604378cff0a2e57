"""The figures that a regression test records, and how far a run has moved from them."""

from collections.abc import Iterator, Mapping
from typing import Any

from experiments.schema import ToleranceKeys

_PER_ARM = {"peak_torque_ratio": "torque_ratio", "max_tracking_error": "tracking_error"}


def metrics(summary: Mapping[str, Any]) -> dict[str, float]:
    """The figures that a regression test watches, flat, with an arm's under ``ARM.figure``."""
    found = {key: summary.get(key) for key in ("duration", "min_clearance", "contacts")}
    for arm, figures in summary["arms"].items():
        found |= {f"{arm}.{key}": figures.get(key) for key in _PER_ARM}
    found["payload.max_tracking_error"] = summary.get("payload", {}).get("max_tracking_error")
    return {name: value for name, value in found.items() if value is not None}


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
