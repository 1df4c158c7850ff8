"""The class's joint g, against quadrature and in simulated classes."""

import numpy as np
import pytest
from scipy.stats import lognorm, norm

from penduwatch.pendulum.pooling.benches import SCATTER_LOG_SD, USUAL_SCATTER, Measurement, join

G = 9.81


def test_it_is_the_posterior_of_a_random_effects_model():
    benches = [(9.78, 0.02), (9.85, 0.01), (9.80, 0.05), (9.83, 0.015), (9.74, 0.03)]
    g, scatter = np.meshgrid(np.linspace(9.4, 10.2, 1601), np.geomspace(1e-4, 3, 300))
    density = scatter * lognorm.pdf(scatter, SCATTER_LOG_SD, scale=USUAL_SCATTER * 9.80)
    for mean, sd in benches:
        density *= norm.pdf(mean, g, np.hypot(sd, scatter))
    marginal = density.sum(axis=0) / density.sum()
    ends = np.interp([0.025, 0.975], marginal.cumsum() - marginal / 2, g[0])
    joint = join([Measurement(mean, sd, 0) for mean, sd in benches])
    assert joint.g["mean"] == pytest.approx(marginal @ g[0], abs=1e-4)
    assert joint.g["ci95"] == pytest.approx(ends, abs=5e-4)


@pytest.mark.parametrize("count", [2, 4, 12, 30])
@pytest.mark.parametrize("scatter", [0, 0.03, 0.1])
def test_its_interval_holds_with_scatter_and_blunders(count, scatter):
    random, held = np.random.default_rng(count), 0
    for _ in range(300):
        sd = random.uniform(0.02, 0.08, count)
        g = random.normal(G, np.hypot(sd, scatter))
        g *= 1 + (random.random(count) < 0.05) * random.normal(0, 0.1, count)
        low, high = join([Measurement(*pair, 0) for pair in zip(g, sd, strict=True)]).g["ci95"]
        held += low < G < high
    assert held / 300 > 0.92


def test_blunders_are_left_out_but_a_split_class_is_not_decided():
    sound = [Measurement(G + 0.01 * step, 0.03, 0) for step in range(-3, 4)]
    joint = join([*sound, Measurement(1.03 * G, 0.03, 0), Measurement(0.6 * G, 0.01, 0)])
    assert joint.left_out == [False] * 7 + [True] * 2
    split = join([Measurement(g, 0.01, 0) for g in (9.5, 9.5, 9.81, 9.81)])
    assert not any(split.left_out) and split.g["sd"] > 0.05


def test_an_error_that_all_share_does_not_average_out():
    assert join([Measurement(G, 0.03, 0.02)] * 30).g["sd"] > 0.02
