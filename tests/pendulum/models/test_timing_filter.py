"""The timing model's particles and Kalman filters, against independent oracles."""

import dataclasses
import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from scipy.special import ellipk, logsumexp

from penduwatch import Crossing, Estimator, InputError, Settings
from penduwatch.pendulum.models.mixture import Mixture
from penduwatch.pendulum.models.timing import kalman, priors
from penduwatch.pendulum.models.timing.likelihood import CachedKalman
from penduwatch.pendulum.models.timing.period_fit import MAX_DRIFT
from penduwatch.pendulum.models.timing.run_filter import RunFilter
from penduwatch.pendulum.pooling.gravity import gravity
from penduwatch.pendulum.pooling.pool import PooledPeriod
from penduwatch.pendulum.pooling.posterior import from_period
from penduwatch.pendulum.runs.observation import Observation, Setup
from penduwatch.pendulum.runs.rows import Row
from tests.swings import G, assert_finds_g, beats, clicks, codes, fed, gate, result

SETTINGS = Settings(length=1, angle=12)
HALF = math.pi / math.sqrt(10) * 2 / math.pi * ellipk(math.sin(math.radians(6)) ** 2)
SETUP = Setup(stride=1, gated=False, announced=True, rounding=0)


def single_rows(times):
    return [Row(n, 0, 0, t, 1, (-1) ** n, 0, 0, None, 0, None, 0, 0) for n, t in enumerate(times)]


def test_the_kalman_filter_gives_the_joint_normal_density_of_the_times():
    """The oracle writes out every covariance, with the law error switched off."""
    times = np.array([c.t for c in clicks(angle=12, jitter=0.003, duration=20)])
    values = np.random.default_rng(0).normal(size=(len(priors.NAMES), 20))
    values[priors.NAMES.index("law_error")] = -7
    values[priors.NAMES.index("noise")] /= 3
    values[priors.NAMES.index("drag")] /= 3
    equations = kalman.Kalman(SETTINGS, values, SETUP)
    n, fine = np.arange(times.size), np.arange(50 * times.size - 49) / 50
    early, late = np.minimum.outer(n, n), np.maximum.outer(n, n)
    lag_sd = priors.amplitude_prior(SETTINGS, True).lag_sd
    expected = []
    for p in map(priors.Physics._make, zip(*equations.physics, strict=True)):
        ratio = p.quadratic_ratio
        shrunk = (1 + ratio) * np.exp(p.drag / (1 + ratio) * fine) - ratio
        shrunk /= 1 - p.friction * (shrunk - 1)
        energies = (math.sin(math.radians(p.amplitude) / 2) / shrunk) ** 2
        lag = (2 / math.pi * ellipk(energies) - 1) * math.pi / math.sqrt(10)
        lagged = (lag.cumsum() - (lag + lag[0]) / 2)[::50] / 50
        effects = [
            2 * HALF * n**0,
            kalman.H_SD * HALF * n,
            lag_sd * lagged,
            kalman.LEAD_SD * HALF * (-1) ** n * shrunk[::50],
            kalman.DELAY_SD * HALF * shrunk[::50],
        ]
        covariance = sum(np.outer(effect, effect) for effect in effects)
        covariance += p.noise**2 * np.eye(n.size) + p.walk**2 * early
        covariance += p.wander**2 * early**2 * (3 * late - early) / 6
        mean = times[0] + (HALF - lag[0]) * n + lagged + kalman.DELAY_MEAN * HALF * shrunk[::50]
        expected.append(stats.multivariate_normal.logpdf(times, mean, covariance, True))
    found = -0.5 * equations.filter(single_rows(times)).deviance
    assert found == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("told", [None, 3, 12, 60])
def test_the_weights_turn_the_particles_amplitudes_into_the_prior(told):
    settings = Settings(length=1, angle=told)
    values = np.zeros((len(priors.NAMES), 100_000))
    values[0] = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    angles = priors.physics(values, settings, announced=True).amplitude
    weights = priors.amplitude_weights(values, settings, announced=True)
    assert weights.mean() == pytest.approx(1, abs=0.02)
    if told is None:
        law = stats.gamma(2.2, scale=8 / stats.gamma(2.2).median())
        assert np.mean(weights * (angles > 25)) == pytest.approx(law.sf(25), rel=0.1)
    else:
        is_far = abs(angles / told - 1) > 0.2
        assert 0.08 < np.mean(weights * is_far) < 0.14
        assert is_far.mean() > 0.3


def test_the_particles_agree_with_plain_importance_sampling_from_the_prior():
    rows = single_rows([c.t for c in clicks(angle=12, jitter=0.004, duration=24, damping=0.02)])
    values = np.random.default_rng(1).normal(size=(len(priors.NAMES), 60_000))
    oracle = CachedKalman(kalman.Kalman(SETTINGS, values, SETUP))
    log_weights = oracle.log_likelihood(rows, 0) + priors.deviance_from_first_draws(values) / 2
    log_weights += np.log(priors.amplitude_weights(values, SETTINGS, announced=True))
    weights = np.exp(log_weights - logsumexp(log_weights))
    assert 1 / (weights @ weights) > 1500
    state, wander = oracle.filter(rows).state, oracle.kalman.physics.wander
    steady = weights * (wander * rows[-1].n ** 0.5 < MAX_DRIFT * HALF)
    halves = state.mean[kalman.H]
    variances = state.covariance[kalman.H][kalman.H] + wander**2 * rows[-1].n / 3
    mean = np.average(halves, weights=steady)
    sd = math.sqrt(np.average((halves - mean) ** 2 + variances, weights=steady))

    particles = RunFilter(SETTINGS, 1)
    for count in range(3, len(rows) + 1):
        particles.update(Observation(SETUP, rows[:count], 0))
    assert particles.filter.resamples > 3
    assert math.exp(particles.posterior.mean) / 2 == pytest.approx(mean, abs=0.1 * sd)
    assert math.sqrt(particles.posterior.variance) * mean == pytest.approx(sd, rel=0.12)
    evidence = logsumexp(log_weights) - math.log(weights.size)
    assert particles.log_evidence == pytest.approx(evidence, abs=0.3)
    for found, exact in zip(particles.filter.posterior.values, values, strict=True):
        assert particles.posterior.weights @ found == pytest.approx(weights @ exact, abs=0.2)


@pytest.mark.parametrize(
    "options",
    [{}, {"length_sd": 0.004}, {"prior_mean": 9.78, "prior_sd": 0.05}, {"prior_min": 9.8}],
)
def test_g_and_the_period_are_those_of_quadrature_over_the_mixture(options):
    rng, settings = np.random.default_rng(0), Settings(length=1, **options)
    parts = np.full(300, 1 / 300), 0.6965 - rng.gamma(1, 0.002, 300), rng.gamma(2, 5e-7, 300)
    g = np.linspace(max(9.5, settings.prior_min), 10.3, 1600)[:, None]
    lengths = 1 + settings.length_sd * stats.norm.ppf((np.arange(101) + 0.5) / 101)
    periods = math.tau * np.sqrt(lengths / g)
    grid = np.linspace(0.66, 0.73, 3000)
    density = stats.norm.pdf(grid[:, None], parts[1], np.sqrt(parts[2])) @ parts[0]
    weights = np.interp(np.log(periods), grid, density)
    weights *= stats.norm.pdf(g, settings.prior_mean, settings.prior_sd)
    weights = weights.ravel() / weights.sum()
    found = gravity(settings, Mixture(*parts).merged()).estimates()
    for estimate, values in zip(found, (g + 0 * lengths, periods), strict=True):
        values = values.ravel()
        mean, order = weights @ values, values.argsort()
        sd = math.sqrt(weights @ (values - mean) ** 2)
        ends = np.interp([0.025, 0.5, 0.975], weights[order].cumsum(), values[order])
        assert (estimate["mean"], estimate["sd"]) == pytest.approx((mean, sd), abs=0.06 * sd)
        low, high = estimate["ci95"]
        assert [low, estimate["median"], high] == pytest.approx(ends, abs=0.13 * sd)


@pytest.mark.parametrize("length_sd", [0, 0.002])
@pytest.mark.parametrize("shape", [6, 0.7])
def test_the_shortcut_for_a_wide_prior_gives_the_same_figures(length_sd, shape):
    rng, settings = np.random.default_rng(0), Settings(length=1, length_sd=length_sd)
    means = 0.7 - rng.gamma(shape, 7e-4 / shape**0.5, 300)
    parts = Mixture(np.full(300, 1 / 300), means, np.full(300, 3e-7))
    mean, variance = parts.moments()
    whole, term = gravity(settings, parts), PooledPeriod(1, mean, variance**0.5, 0, 0, 0, 0)
    only = SimpleNamespace(log_period=parts, mean=mean, variance=variance)
    *quick, log_evidence = from_period(settings, term, only)
    assert log_evidence == pytest.approx(whole.log_evidence, abs=1e-3)
    for found, exact in zip(quick, whole.estimates(), strict=True):
        for key in exact:
            assert found[key] == pytest.approx(exact[key], abs=0.05 * exact["sd"])


def test_every_arrival_updates_the_filter_and_a_disturbance_shows_in_the_ess():
    times = [crossing.t for crossing in beats(duration=300)]
    calm = fed(times[:250], batch=250, angle=5)
    nudged = Estimator(calm.settings)
    nudged.restore(calm.save())
    seen = {calm: [], nudged: []}
    for number, t in enumerate(times[250:262]):
        for estimator, late in ((calm, 0), (nudged, 3e-4 * number)):
            estimator.add(t + late)
            seen[estimator].append(estimator.summary())
    assert len({summary["log_evidence"] for summary in seen[calm]}) == 12
    assert seen[nudged][-1]["outliers"] == 0
    usual = {key: np.median([s["ess"] for s in summaries]) / 500 for key, summaries in seen.items()}
    assert usual[nudged] < calm.settings.ess_threshold < usual[calm]
    assert seen[nudged][-1]["resamples"] > seen[calm][-1]["resamples"] + 3


def test_the_particles_keep_their_names_and_agree_with_the_summary():
    for crossings in ([], clicks(), [*clicks(), *clicks(seed=1)]):
        estimator = fed(crossings, batch=50, length_sd=0.003, particles=800)
        cloud, g = estimator.posterior, estimator.summary()["g"]
        assert cloud.names[:3] == ("g", "length", "log_scatter")
        assert cloud.values.shape == (3 + len(priors.NAMES), 800)
        assert (cloud.mean("g"), cloud.sd("g")) == pytest.approx(
            (g["mean"], g["sd"]), abs=g["sd"] / 10
        )
        assert cloud.sd("length") == pytest.approx(0.003, rel=0.1)


def test_the_usual_particle_count_follows_the_model():
    assert Settings(length=1).particles == 500
    assert Settings(length=1, model="angle", angle=5).particles == 2500


@pytest.mark.parametrize("source", [gate, beats])
def test_q_is_that_of_the_equation_of_motion(source):
    summary = result(source(angle=20, damping=0.01, drag=0, duration=150), batch=300)
    assert summary["quality_factor"] == pytest.approx(math.sqrt(G) / 0.01, rel=0.1)


def test_q_is_null_where_nothing_shows_it():
    assert result(clicks(), angle=5, batch=50)["quality_factor"] is None
    assert result(gate(damping=0, drag=0), batch=300)["quality_factor"] is None


@pytest.mark.parametrize("every", [1, 7])
def test_measured_amplitudes_take_the_place_of_the_angle(every):
    rng = np.random.default_rng(0)
    measured = [
        dataclasses.replace(c, amplitude_deg=30 * math.exp(-0.005 * c.t) * rng.normal(1, 0.02))
        if number % every == 0
        else c
        for number, c in enumerate(clicks(angle=30, damping=0.01, drag=0, duration=60, jitter=0.02))
    ]
    summary = result(measured, batch=60)
    assert_finds_g(summary, 0.02)
    assert summary["amplitude"] == pytest.approx(30 * math.exp(-0.3), rel=0.05)
    assert codes(summary) == []


@pytest.mark.parametrize("bad", [-1, 180, math.nan, "5", True])
def test_an_amplitude_that_is_no_angle_is_refused(bad):
    with pytest.raises(InputError, match="amplitude_deg"):
        Crossing(1.0, amplitude_deg=bad)
