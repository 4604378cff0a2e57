"""The streams' cost for a knot, beside SciPy's cubic spline on a sliding window."""

import time
import tracemalloc

import numpy as np
from scipy.interpolate import CubicSpline

from experiments.benchmarks.measure import Result
from experiments.papers.cho_suh import seconds_per_knot
from experiments.papers.stopwatch import best_time
from planners import SplineStream
from planners.online.methods import METHODS


def streaming() -> Result:
    rows = np.random.default_rng(0).normal(size=(1000, 6))
    costs = {method: seconds_per_knot(method) for method in METHODS}
    slowest, stream, blocks = max(costs, key=costs.__getitem__), SplineStream(), []
    for block in range(100):
        began = time.perf_counter()
        for k in range(block * 10_000, (block + 1) * 10_000):
            stream.push(0.01 * k, rows[k % 1000])
        blocks.append((time.perf_counter() - began) / 10_000)
    tracemalloc.start()
    for k in range(1_000_000, 1_100_000):
        stream.push(0.01 * k, rows[k % 1000])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    results = {
        "`lspb+3-2`, the first 100,000 of a million knots": np.median(blocks[:10]),
        f"The last 100,000 (another 100,000 take {peak / 1000:.1f} kB at their peak)": np.median(blocks[-10:]),
        f"The slowest method, `{slowest}`": costs[slowest],
        "SciPy's `CubicSpline` on the last four knots": best_time(lambda: CubicSpline(np.arange(4), rows[:4]), 500),
    }
    table = [[name, f"{1e6 * seconds:.1f} µs"] for name, seconds in results.items()]
    return Result("Online splines", "Six joints, pushed one knot at a time from Python.", ["Work", "A knot"], table)


BENCHMARKS = [streaming]
