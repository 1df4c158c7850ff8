import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from penduwatch.smc import Independence, Normal, Particles, Prior, RandomWalk
from penduwatch.smc.moves import metropolis
from penduwatch.smc.resampling import resample
from penduwatch.smc.uniforms import shifted_lattice


@pytest.mark.parametrize("scheme", ["multinomial", "stratified", "systematic"])
def test_resampling_is_unbiased(scheme):
    rng, weights = np.random.default_rng(0), np.array([0.05, 0, 0.5, 0.32, 0.13, 0])
    chosen = np.concatenate([resample(weights, scheme, rng, 7) for _ in range(3000)])
    shares = np.bincount(chosen, minlength=6) / chosen.size
    assert shares == pytest.approx(weights, abs=0.01)
    assert shares[1] == shares[5] == 0


@given(st.lists(st.floats(1e-9, 1), min_size=1, max_size=40), st.integers(0, 1000))
def test_systematic_counts_are_within_one_of_their_expectation(raw, seed):
    weights = np.array(raw) / sum(raw)
    chosen = resample(weights, "systematic", np.random.default_rng(seed), 50)
    assert np.abs(np.bincount(chosen, minlength=len(raw)) - 50 * weights).max() <= 1 + 1e-9


@pytest.mark.parametrize("move", [RandomWalk(), RandomWalk(2.0), Independence()])
def test_a_move_reaches_a_skewed_target_from_the_wrong_start(move):
    rng, prior = np.random.default_rng(5), Prior(x=stats.gamma(3))
    start = rng.uniform(0.5, 7, (1, 4000))
    propose = move.fit(Particles(("x",), start, np.full(4000, 1 / 4000)))
    moved, _, accepted = metropolis(
        start, np.zeros(4000), prior, lambda v: np.zeros(4000), propose, 60, shifted_lattice, rng
    )
    assert stats.kstest(moved[0], stats.gamma(3).cdf).pvalue > 0.01
    assert 0.2 < accepted < 0.95


def test_the_cut_normal_matches_scipy():
    ours, theirs = Normal(1, 2, 0, 4), stats.truncnorm(-0.5, 1.5, 1, 2)
    levels, values = np.linspace(0.01, 0.99, 9), np.linspace(-1, 5, 14)
    assert ours.ppf(levels) == pytest.approx(theirs.ppf(levels))
    assert ours.logpdf(values) == pytest.approx(theirs.logpdf(values))
