"""Clocks that round, networks that bunch, and data that gives no result."""

import math

import numpy as np
import pytest

from penduwatch import Crossing, Estimator, Settings
from penduwatch.pendulum.runs.tick import TickEstimator
from penduwatch.views import text
from penduwatch.views.report.page import pendulum_report
from tests.benchmarks import coverage
from tests.swings import assert_finds_g, bare, beats, clicks, codes, fed, gate, result

TRUE = np.array([crossing.t for crossing in beats(duration=201, jitter=1e-5)])
JITTER = np.random.default_rng(0).exponential(0.002, TRUE.size)


def floored(tick, times=TRUE):
    return np.floor(times / tick) * tick


def learnt(times, on_arrival=False):
    clock = TickEstimator()
    for t in times:
        clock.add(float(t), on_arrival)
    return clock.tick


CLOCKS = {
    "tenths": (floored(0.1), 0.1),
    "50 ms poll": (floored(0.05) + 0.013, 0.05),
    "70 ms poll": (floored(0.07), 0.07),
    "30 frames a second, written to the ms": (floored(1 / 30).round(3), 1 / 30),
    "float32 after a week": ((TRUE + 604_800).astype(np.float32), 1 / 16),
    "network that delivers every 200 ms": (1.7e9 + floored(0.2) + JITTER, 0.2),
}


@pytest.mark.parametrize("name", CLOCKS)
def test_the_tick_is_learnt_and_its_slips_are_used(name):
    times, tick = CLOCKS[name]
    assert learnt(times) == pytest.approx(tick, rel=1e-3)
    summary = result(bare(times), angle=5, batch=100)
    assert_finds_g(summary, 0.15 * tick)
    assert (summary["runs"], summary["outliers"], codes(summary)) == (1, 0, ["coarse_clock"])


def test_a_bunching_network_with_an_odd_beat_is_learnt_from_its_slips():
    summary = result(bare(floored(0.1024) + JITTER / 4), angle=5, batch=100)
    assert_finds_g(summary, 0.05)


def test_whole_seconds_are_wide_and_warned():
    summary = result(bare(floored(1)), angle=5, batch=100)
    assert_finds_g(summary, 0.2)
    assert codes(summary) == ["coarse_clock"]


@pytest.mark.parametrize("ticks_off", [0, 0.002, 0.5])
@pytest.mark.parametrize(("tick", "length"), [(0.1, 0.25), (1 / 30, 2)])
def test_at_a_resonance_the_error_bar_holds(tick, length, ticks_off):
    assert abs(coverage.coarse(tick, length, ticks_off)[1]) < 3.5


def test_before_any_slip_the_period_is_known_to_about_a_tick_over_the_run():
    times = bare(1.03 * np.arange(40))
    summary = result(times, angle=0, tick=0.103, batch=40)
    assert summary["period"]["sd"] / 2.06 == pytest.approx(0.103 / 41, rel=0.4)
    assert codes(summary) == ["coarse_clock", "gravity_mismatch"]  # These times give 9.3.
    assert result(times, angle=0, tick=0, batch=40)["period"]["sd"] < 1e-4


def test_jitter_about_a_round_gap_is_a_network_only_if_the_daemon_timed_it():
    times = 1.7e9 + np.arange(50) + JITTER[:50]
    assert (learnt(times), learnt(times, on_arrival=True)) == (0, 1)


@pytest.mark.parametrize("seed", range(20))
def test_fine_clocks_show_no_coarse_tick(seed):
    rig = {"length": 0.5 + seed / 10, "gate_offset": seed % 3 / 4, "seed": seed}
    for source in (clicks, beats):
        times = np.array([crossing.t for crossing in source(**rig)])
        assert (learnt(times), learnt(times.round(4))) == (0, 1e-4)


def test_a_millisecond_gate_is_not_warned_of():
    edges = [Crossing(round(1000 * c.t), edge=c.edge) for c in gate(gate_width=2)]
    summary = result(edges, time_unit="ms", batch=100)
    assert_finds_g(summary, 0.005)
    assert codes(summary) == []


@pytest.mark.parametrize("every", [2, 3, 4, 5])
def test_events_that_come_in_bunches_are_never_tight_and_unwarned(every):
    times = np.ceil(TRUE[:70] / every) * every + 1e-4 * (np.arange(70) % every) + JITTER[:70] / 50
    assert {"poor_fit", "no_result"} & {*codes(result(bare(np.sort(times)), batch=70))}


@pytest.mark.parametrize(
    ("times", "words"),
    [((TRUE + 1.7e9).astype(np.float32), "32-bit float"), (TRUE[:2], "three crossings")],
)
def test_data_that_leaves_the_prior_says_so_and_no_view_shows_it(times, words):
    estimator = fed(bare(times), keep_all=True)
    summary = estimator.summary()
    assert codes(summary)[-1] == "no_result"
    assert words in summary["warnings"][-1]["message"]
    prior = text.plus_minus(summary["g"]["mean"], summary["g"]["sd"])
    for view in (text.describe(summary), pendulum_report(estimator, summary)):
        assert "o result" in view
        assert prior not in view and text.interval(summary["g"]) not in view


def test_before_any_data_there_is_nothing_to_warn_of():
    summary = Estimator(Settings(length=1)).summary()
    assert codes(summary) == []
    assert summary["period"]["median"] == pytest.approx(math.tau / 10**0.5, rel=1e-3)
