"""The filter against models whose posterior is known in closed form."""

import math

import numpy as np
import pytest
from scipy import stats

from penduwatch.smc import Filter, Independence, Normal, Prior, RandomWalk, Uniform


class Location:
    def __init__(self, noise=1.0):
        self.prior, self.noise = Prior(m=Normal(0, 1)), noise

    def log_likelihood(self, parameters, observations):
        return sum(stats.norm.logpdf(y, parameters["m"], self.noise) for y in observations)

    def exact(self, data):
        variance = 1 / (1 + len(data) / self.noise**2)
        covariance = np.eye(len(data)) * self.noise**2 + 1
        evidence = stats.multivariate_normal(cov=covariance, allow_singular=True).logpdf(data)
        return variance * sum(data) / self.noise**2, math.sqrt(variance), evidence


class Parabola:
    prior = Prior(a=Normal(0, 2), b=Normal(0, 2), c=Normal(0, 2))

    def log_likelihood(self, p, observations):
        x, y = np.array(observations).T[:, :, None]
        return stats.norm.logpdf(y, p["a"] + p["b"] * x + p["c"] * x**2, 0.1).sum(axis=0)


@pytest.mark.parametrize("count", [1, 5, 50])
def test_importance_sampling_degenerates_as_the_closed_form_says(count):
    data = np.random.default_rng(1).normal(0.7, 1, count)
    smc = Filter(Location(), method="sis", particles=20_000)
    for y in data:
        smc.update(y)
    total = data.sum()
    exponent = total**2 * (2 / (2 * count + 1) - 1 / (count + 1))
    second_moment = (count + 1) / math.sqrt(2 * count + 1) * math.exp(exponent)
    assert smc.ess / 20_000 == pytest.approx(1 / second_moment, rel=0.005)
    assert (smc.resamples, smc.acceptance_rate) == (0, None)


@pytest.mark.parametrize("resampling", ["multinomial", "stratified", "systematic"])
@pytest.mark.parametrize("move", [RandomWalk(), Independence()])
@pytest.mark.parametrize("batch", [1, 20])
def test_correlated_parameters_get_their_exact_posterior_and_evidence(resampling, move, batch):
    x = np.linspace(1, 3, 20)
    y = 1 - 0.5 * x + 0.3 * x**2 + np.random.default_rng(2).normal(0, 0.1, 20)
    design = np.vander(x, 3, increasing=True)
    covariance = np.linalg.inv(design.T @ design / 0.01 + np.eye(3) / 4)
    mean, sd = covariance @ design.T @ y / 0.01, np.sqrt(np.diag(covariance))
    evidence = stats.multivariate_normal(cov=4 * design @ design.T + 0.01 * np.eye(20)).logpdf(y)

    smc = Filter(Parabola(), particles=4000, resampling=resampling, move=move)
    for group in np.column_stack([x, y]).reshape(-1, batch, 2):
        smc.update(*group)
    cloud = smc.posterior
    assert np.abs((cloud.values @ cloud.weights - mean) / sd).max() < 0.1
    assert np.cov(cloud.values, aweights=cloud.weights) == pytest.approx(covariance, rel=0.12)
    assert smc.log_evidence == pytest.approx(evidence, abs=0.25)


def test_tempering_carries_an_observation_a_million_times_sharper_than_the_prior():
    model = Location(noise=1e-6)
    smc = Filter(model)
    smc.update(1.5)
    mean, sd, evidence = model.exact([1.5])
    assert smc.posterior.mean("m") == pytest.approx(mean, abs=0.1 * sd)
    assert smc.posterior.sd("m") == pytest.approx(sd, rel=0.1)
    assert smc.log_evidence == pytest.approx(evidence, abs=0.3)
    assert smc.ess > 0.3 * 2500


@pytest.mark.parametrize("from_prior", [False, True])
def test_revising_forgets_the_replaced_observations(from_prior):
    smc = Filter(Location())
    smc.update(0.2, 0.4)
    smc.revise(1.0, 1.2, 0.9, from_prior=from_prior)
    found = smc.posterior.mean("m"), smc.posterior.sd("m"), smc.log_evidence
    assert found == pytest.approx(Location().exact([1.0, 1.2, 0.9]), abs=0.04)


def test_a_restored_filter_continues_bit_for_bit():
    first, second = Filter(Location(0.3), seed=3), Filter(Location(0.3), seed=4)
    first.update(0.5, 0.6)
    second.restore(first.save())
    for smc in (first, second):
        for y in (0.1, 1.4, 1.2, 1.9):
            smc.update(y)
    assert first.resamples > 2
    assert np.array_equal(first.posterior.values, second.posterior.values)
    assert (first.log_evidence, first.ess) == (second.log_evidence, second.ess)
    with pytest.raises(ValueError, match="particle count"):
        Filter(Location(), particles=100).restore(first.save())


def test_a_failed_update_changes_nothing():
    smc = Filter(Location())
    before = smc.save()
    with pytest.raises(ValueError, match="NaN"):
        smc.update(math.nan)
    assert smc.save() == before


def test_a_model_never_sees_values_outside_its_prior():
    class Rate:
        prior = Prior(rate=Uniform(0, 5))

        def log_likelihood(self, p, waits):
            return len(waits) * np.log(p["rate"]) - p["rate"] * sum(waits)

    smc = Filter(Rate(), move=RandomWalk(2.0), move_always=True)
    smc.update(4.0, 6.0)
    assert smc.posterior.mean("rate") == pytest.approx(0.3, abs=0.02)


def test_questions_about_the_posterior():
    cloud = Filter(Location()).posterior
    assert cloud.quantiles("m", [0.025, 0.5]) == pytest.approx([-1.96, 0], abs=0.01)
    assert cloud.probability(lambda p: p["m"] > 1) == pytest.approx(0.1587, abs=0.001)
    assert cloud.mean(lambda p: p["m"] ** 2) == pytest.approx(1, abs=0.01)
    assert stats.kstest(cloud.sample(500, seed=1)["m"], "norm").pvalue > 0.01
