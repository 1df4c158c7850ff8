"""Pendulums that are not as told, or not as the model has them."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.special import ellipk

from penduwatch import Crossing
from tests.benchmarks import modes
from tests.swings import G, bare, beats, codes, result


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("told", "true", "side"), [(14, 32, "wider"), (50, 22, "narrower")])
def test_a_misjudged_angle_is_found_with_every_seed_and_named(told, true, side, seed):
    times = beats(angle=true, damping=0.02, duration=90, jitter=3e-4)
    summary = result(times, batch=3, angle=told, seed=seed)
    assert abs(summary["g"]["mean"] - G) < 3 * summary["g"]["sd"]
    (warning,) = summary["warnings"]
    assert warning["code"] == "angle_mismatch"
    assert side in warning["message"]


@pytest.mark.slow
def test_few_rigs_with_a_misjudged_angle_are_far_off_with_no_warning():
    """So few rigs can only show that the share is not plainly over 3%. `make bench` measures it."""
    outcomes = map(modes.misjudged_outcome, range(1000, 1030))
    unwarned = sum(abs(error) > 3 and not warns for _, error, _, warns in outcomes)
    assert stats.binomtest(unwarned, 30, 0.03, alternative="greater").pvalue > 0.05


def stiff_gate(per_fold, knee, count=1400):
    """From 30 degrees. Below `knee`, the period falls by `per_fold` for each e-fold."""
    amplitudes = np.radians(30) * np.exp(-np.arange(count) / 430)
    halves = 2 * ellipk(np.sin(amplitudes / 2) ** 2) / math.sqrt(G)
    halves *= 1 + per_fold * np.minimum(np.log(amplitudes / math.radians(knee)), 0)
    times = halves.cumsum() + np.random.default_rng(0).normal(0, 2e-5, count)
    blocked = 0.004 / np.sin(amplitudes / 2) / math.sqrt(G)
    return [Crossing(t, blocked=b) for t, b in zip(times.tolist(), blocked.tolist(), strict=True)]


@pytest.mark.parametrize(("per_fold", "knee"), [(0.0015, 8), (0.0006, 12)])
def test_a_stiff_pivot_widens_the_interval_and_is_named(per_fold, knee):
    crossings = stiff_gate(per_fold, knee)
    whole = result(crossings, batch=1400)
    assert codes(whole) == ["period_shift"]
    assert abs(whole["g"]["mean"] - G) < 3 * whole["g"]["sd"]
    for count in (100, 350, 700, 1000):
        part = result(crossings[:count], batch=1400)["g"]
        assert abs(part["mean"] - whole["g"]["mean"]) < 3 * math.hypot(part["sd"], whole["g"]["sd"])


def test_a_free_pivot_keeps_its_narrow_interval():
    summary = result(stiff_gate(0, 10), batch=1400)
    assert (codes(summary), summary["g"]["sd"] < 0.003) == ([], True)


@pytest.mark.parametrize(("warming", "adjustment"), [(3e-5, -1e-4), (-4e-5, -6e-5), (-6e-5, 0)])
@pytest.mark.slow
def test_a_driven_pendulums_change_of_rate_is_no_decay(warming, adjustment):
    n = np.arange(16_000)
    rates = warming * np.sin(n / 7000) + adjustment * (n > 9000)
    half = 2 * ellipk(math.sin(math.radians(2)) ** 2) / math.sqrt(G)
    times = (half * (1 + rates)).cumsum() + np.random.default_rng(0).normal(0, 2e-4, n.size)
    summary = result(bare(times), batch=2000, angle=4)
    assert summary["amplitude"] in (4, None)
    assert (summary["quality_factor"], codes(summary)) == (None, [])
