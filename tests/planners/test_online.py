import itertools
import runpy
import tracemalloc

import numpy as np
import pytest

from experiments.papers import cho_suh
from experiments.run import plan_scenario, run_scenario
from experiments.scenario import load_scenario
from planners import Knot, SplineStream
from planners.online.methods import METHODS
from sim import InputError

LOOK_AHEAD = dict(zip(METHODS, [1, 3, 3, 2, 3, 2, 2, 3, 2, 3, 2, 4, 4], strict=True))
# On nine knots, the inner ones at which the acceleration is continuous.
SMOOTH_KNOTS = {
    "3-3": {1, 3, 5, 7}, "4-3-3-4": {1, 3, 5, 7}, "4-3-2-4": {1, 7}, "lspb+3-3": {2, 4, 6}, "linear+3-3": {2, 4, 6},
    "4-3-4": {1, 2, 3, 4, 5, 6, 7}, "3-5-3": {1, 2, 3, 4, 5, 6, 7}, "linear": {1, 2, 3, 4, 5, 6, 7},
}  # fmt: skip


def random_knots(seed, count, joints=3):
    random = np.random.default_rng(seed)
    times, rows = random.uniform(0.1, 1, count).cumsum(), random.normal(size=(count, joints))
    return [Knot(t, q, k == count - 1) for k, (t, q) in enumerate(zip(times, rows, strict=True))]


def continuous_at(segments, derivative):
    pairs = enumerate(itertools.pairwise(segments), start=1)
    return {k for k, (before, after) in pairs if np.allclose(before(1.0, derivative), after(0.0, derivative))}


def test_table_2():
    matched = 0
    for method, printed in cho_suh.TABLE_2.items():
        for column, (paper, ours) in enumerate(zip(printed, cho_suh.table_2_row(method), strict=True)):
            if paper is not None:
                digits = 3 if column < 4 else 2
                matches = abs(round(ours, digits) - paper) < 1.01 * 10**-digits
                assert matches != ((method, column) in cho_suh.MISMATCHES), (method, column, ours)
                matched += matches
    assert matched == 90


@pytest.mark.parametrize("method", METHODS)
def test_any_length_passes_through_its_knots_with_the_claimed_continuity(method):
    for count in range(2, 13):
        knots = random_knots(count, count, joints=count % 7 + 1)
        segments = list(SplineStream(method).segments(knots))
        assert np.allclose([segment.start for segment in segments], [knot.t for knot in knots[:-1]])
        assert np.allclose(
            [segment([0, 1]) for segment in segments], [(a.q, b.q) for a, b in itertools.pairwise(knots)]
        )
        assert continuous_at(segments, 1) == (set() if method == "linear" else set(range(1, count - 1)))
        assert np.allclose([segments[0](0, 1), segments[-1](1, 1)], 0) != METHODS[method].jumps
        if method in ("4-3-3-4", "4-3-2-4"):
            assert np.allclose([segments[0](0, 2), segments[-1](1, 2)], 0)
        if count == 9:
            assert continuous_at(segments, 2) == SMOOTH_KNOTS.get(method, set())
        for segment in segments:
            for u, derivative in itertools.product(segment.breaks[1:], (0, 1)):
                assert np.allclose(segment(u, derivative), segment(u + 1e-8, derivative), atol=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_a_segment_waits_for_its_look_ahead_and_no_knot_beyond(method):
    knots, stream = random_knots(0, 16), SplineStream(method)
    came_with = [index for index, knot in enumerate(knots) for _ in stream.push(*knot)]
    assert max(index - start for start, index in enumerate(came_with)) == stream.look_ahead == LOOK_AHEAD[method]
    original = list(SplineStream(method).segments(knots))
    for start in range(10):
        seen = start + stream.look_ahead + 1
        altered = knots[:seen] + [Knot(knot.t + 1, -knot.q, knot.last) for knot in knots[seen:]]
        assert np.array_equal(
            list(SplineStream(method).segments(altered))[start].coefficients, original[start].coefficients
        )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("known", [2, 3, 4, 5, 6, 7])
def test_a_dry_source_stops_smoothly_and_resumes(method, known):
    knots, stream = random_knots(1, 12), SplineStream(method)
    before = list(stream.segments(knots[:known]))
    stopping = before[-1:] + stream.stop()
    assert continuous_at(stopping, 1) == set(range(1, len(stopping)))
    assert np.allclose([stopping[-1](1.0), stopping[-1](1.0, 1)], [knots[known - 1].q, np.zeros(3)])
    assert stream.stop() == []
    after = list(stream.segments(knots[known:]))
    assert np.allclose([after[0](0.0), after[-1](1.0)], [knots[known - 1].q, knots[-1].q])


@pytest.mark.parametrize("method", METHODS)
def test_stretching_keeps_the_limits(method):
    acceleration = None if METHODS[method].jumps else 2.0
    for seed in range(5):
        knots, u = random_knots(seed, 15), np.linspace(0, 1, 1001)
        segments = list(SplineStream(method, velocity=[1, 2, 0.5], acceleration=acceleration).segments(knots))
        assert np.allclose([segment(1.0) for segment in segments], [knot.q for knot in knots[1:]])
        assert 0.5 < max(np.abs(segment(u, 1) / [1, 2, 0.5]).max() for segment in segments) <= 1
        assert max(np.abs(segment(u, 2)).max() for segment in segments) <= (acceleration or np.inf)


@pytest.mark.parametrize(
    ("t", "q", "words"),
    [
        (0.0, [0, 0, 0], "not after"),
        (np.nan, [0, 0, 0], "time nan"),
        (9, [0, np.nan, 0], "not finite"),
        (9, [0, 0], "2 joints"),
        (9, "up", "numbers"),
    ],
)
def test_a_bad_knot_is_refused_and_the_stream_goes_on(t, q, words):
    knots, stream = random_knots(2, 8), SplineStream("3-3")
    segments = list(stream.segments(knots[:4]))
    with pytest.raises(InputError, match=f"knot 4 .*{words}"):
        stream.push(t, q)
    segments += stream.segments(knots[4:])
    assert np.array_equal(
        [s.coefficients for s in segments], [s.coefficients for s in SplineStream("3-3").segments(knots)]
    )


def test_memory_stays_constant():
    stream = SplineStream("3-5-3")
    list(stream.segments(Knot(k - 10, np.zeros(6)) for k in range(10)))
    tracemalloc.start()
    for k in range(5000):
        stream.push(k, np.full(6, k % 3))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000


@pytest.mark.parametrize("method", ["linear", "3-3", "lspb+3-2", "3-5-3"])
def test_inserted_knots_bound_the_distance_from_the_line(method):
    run = plan_scenario(load_scenario("scara-online-line", {"planner.method": method, "planner.tolerance": 2e-4}))
    t = np.linspace(0, 3.2, 3000)
    tips = [run.scenario.cell.arms[0].link_pose(q)[:2, 3] for q in run.solution.plan[0].position(t)]
    assert 2e-5 < np.linalg.norm(tips - np.linspace([0.22, 0.46], [0.52, 0.01], len(t)), axis=1).max() < 2e-4


def test_the_streamed_run_follows_the_plan_and_stretches_when_hurried():
    hurried = {"arm.0.path.duration": 0.2, "arm.0.limits.acceleration": 10, "planner.stretch": True, "expect": {}}
    for changes in ({}, hurried):
        run = run_scenario(load_scenario("scara-online-line", changes))
        assert run.summary["arms"]["arm"]["max_tracking_error"] < 1e-5
        assert run.summary["source_stalls"] == 0
    assert run.duration > 0.5
    assert np.abs(np.diff(run.log.v, axis=0)).max() < 10 * 1e-3


def test_the_moving_target_example():
    example = runpy.run_module("experiments.examples.moving_target")
    log = example["log"]
    assert max(example["misses"]) < 1e-3
    assert log.report["source_stalls"] == 1
    assert np.abs(log.v[(log.t > 2.5) & (log.t < 3)]).max() < 1e-4
    assert np.allclose(example["arm"].link_pose(log.q[-1])[:2, 3], example["target"](4.9), atol=1e-5)
