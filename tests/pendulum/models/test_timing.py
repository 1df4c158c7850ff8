"""The timing model on simulated swings: what it learns, and how sure it claims to be."""

import math

import numpy as np
import pytest

from tests.benchmarks import coverage
from tests.swings import G, assert_finds_g, bare, beats, clicks, codes, gate, result


@pytest.mark.slow
@pytest.mark.parametrize("kind", coverage.KINDS)
def test_the_interval_holds_the_truth_and_clean_data_raises_no_warning(kind):
    holds, errors, _, warns = np.array([coverage.outcome(kind, seed) for seed in range(16)]).T
    assert holds.sum() >= 14
    assert np.sqrt(np.mean(errors**2)) < 1.2
    assert not warns.any()


@pytest.mark.parametrize("count", [10, 40])
def test_a_stopwatch_run_is_near_the_least_squares_error(count):
    ratios = [coverage.against_least_squares(count, seed) for seed in range(8)]
    assert 1 < min(ratios) <= np.median(ratios) < 1.7 and max(ratios) < 2.5


def test_ten_minutes_of_gate_edges_give_one_part_in_ten_thousand():
    assert max(coverage.ten_minutes(None, 0)) < 1e-4


@pytest.mark.parametrize("angle", [10, 30, 60])
def test_a_gate_learns_the_amplitude_and_the_noise(angle):
    summary = result(gate(angle=angle, damping=0.02, drag=0, duration=100, gate_offset=1))
    assert_finds_g(summary, 0.06 * (angle / 80) ** 2)
    assert summary["amplitude"] == pytest.approx(angle / math.e, rel=0.1)
    assert summary["noise"] == pytest.approx(50e-6 / math.sqrt(2), rel=0.35)
    assert (summary["runs"], summary["outliers"], summary["missed"]) == (1, 0, 0)


def test_a_wide_swing_without_blocked_times_shows_its_amplitude_by_its_period():
    summary = result(beats(angle=40, damping=0.01, drag=0.02, duration=300))
    assert_finds_g(summary, 0.05)
    assert codes(summary) == []


@pytest.mark.parametrize("seed", range(3))
def test_noise_in_a_driven_pendulums_blocked_times_is_not_taken_for_decay(seed):
    summary = result(gate(angle=8, damping=0, drag=0, duration=300, seed=seed), batch=300)
    assert_finds_g(summary, 0.1)
    assert summary["g"]["sd"] > 0.04  # Nothing shows the amplitude, so the prior's doubt remains.


def test_unequal_halves_do_not_bias_the_period():
    summary = result(clicks(gate_offset=1.5, jitter=0.01, duration=22), angle=5)
    assert_finds_g(summary, 0.015)
    assert summary["outliers"] == 0


def test_the_lengths_error_reaches_g_but_not_the_period():
    summary = result(gate(), length_sd=0.002)
    assert summary["g"]["sd"] == pytest.approx(0.002 * G, rel=0.08)
    assert summary["period"]["sd"] < 3e-4
    budget = summary["error_budget"]
    assert budget["length"] > 10 * budget["model"] > 10 * budget["timing"]
    assert math.hypot(*budget.values()) == pytest.approx(summary["g"]["sd"])


def test_separately_timed_periods_get_the_error_of_their_mean():
    rng = np.random.default_rng(3)
    period = math.tau / math.sqrt(G)
    summary = result(bare(np.cumsum(rng.normal(period, 0.02, 100))), angle=0)
    assert summary["period"]["sd"] == pytest.approx(0.002, rel=0.5)
    assert (summary["runs"], codes(summary)) == (1, [])


def test_away_from_earth():
    crossings = gate(g=1.62, duration=200)
    assert_finds_g(result(crossings, prior_mean=1.7, prior_sd=0.4), 0.001, g=1.62)


@pytest.mark.parametrize("options", [{"proposal": "walk"}, {"resampling": "multinomial"}])
def test_other_filter_settings_agree(options):
    usual, other = (
        result(clicks(), length_sd=0.005, particles=2500, **extra)["g"] for extra in ({}, options)
    )
    assert other["mean"] == pytest.approx(usual["mean"], abs=0.15 * usual["sd"])
    assert other["sd"] == pytest.approx(usual["sd"], rel=0.1)


def test_importance_sampling_alone_says_that_it_has_collapsed():
    assert "low_ess" in codes(result(gate(), method="sis"))
