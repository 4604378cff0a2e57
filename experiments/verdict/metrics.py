"""The figures of a summary that `[expect]` bounds and a baseline records."""

from experiments.formats.files import Summary

_PER_ARM = ("peak_torque_ratio", "max_tracking_error")


def metrics(summary: Summary) -> dict[str, float]:
    """The figures that a regression test watches, flat, with an arm's under ``ARM.figure``."""
    found = {key: summary.get(key) for key in ("duration", "min_clearance", "contacts")}
    found["cycle_time"] = summary.get("cycle_time") if "idle_share" in summary else None  # and not a plugin's own
    for arm, figures in summary["arms"].items():
        found |= {f"{arm}.{key}": figures.get(key) for key in _PER_ARM}
    found["payload.max_tracking_error"] = summary.get("payload", {}).get("max_tracking_error")
    return {name: value for name, value in found.items() if value is not None}
