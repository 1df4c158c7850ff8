"""The paper's model against an ODE solve, and its posterior against quadrature."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

from penduwatch import Crossing, Estimator, Settings
from penduwatch.pendulum.physics.earth import local_gravity
from penduwatch.pendulum.physics.motion import UndampedMotion
from tests.rig import TABLE_1

PAPER = {"model": "angle", "length": 7.4, "angle": 5}


def solved_angles(squared_frequencies, angle, speed, times):
    count = len(squared_frequencies)

    def motion(_t, y):
        return np.concatenate([y[count:], -squared_frequencies * np.sin(y[:count])])

    start = np.repeat([angle, speed], count)
    solution = solve_ivp(motion, (0, times[-1]), start, "DOP853", times, rtol=1e-13, atol=1e-14)
    return solution.y[:count].T


@pytest.fixture(scope="module")
def quadrature():
    """Mean, sd, log evidence and SIS ESS share after each crossing."""
    g = np.linspace(4, 16, 2401)
    angles = solved_angles(g / 7.4, math.radians(5), 0, TABLE_1)
    prior = stats.truncnorm(-10, 10, 10, 1).pdf(g) * (g[1] - g[0])
    rows = []
    for likelihood in np.exp(stats.norm.logpdf(angles, 0, 0.05).cumsum(axis=0)):
        evidence = prior @ likelihood
        mean = prior @ (likelihood * g) / evidence
        sd = math.sqrt(prior @ (likelihood * (g - mean) ** 2) / evidence)
        rows.append((mean, sd, math.log(evidence), evidence**2 / (prior @ likelihood**2)))
    return np.array(rows)


@pytest.mark.parametrize("degrees", [1, 5, 20, 60, 90, 120])
@pytest.mark.parametrize("speed", [0, 0.3, -0.5, 3])
def test_the_closed_form_matches_an_ode_solve(degrees, speed):
    times, omega = np.linspace(0, 25, 60), np.array([0.9, 1.15])
    expected = solved_angles(omega**2, math.radians(degrees), speed, times)
    assert (
        np.abs(UndampedMotion(math.radians(degrees), speed).angles(omega, times) - expected).max()
        < 1e-9
    )


@pytest.mark.parametrize(
    "options",
    [
        {"method": "sis"},
        {},
        {"proposal": "walk", "resampling": "stratified"},
        {"proposal_width": 0.25, "resampling": "multinomial", "move_always": True},
    ],
)
def test_every_step_agrees_with_quadrature_within_monte_carlo_error(quadrature, options):
    found = np.empty((20, 10, 3))
    for seed in range(20):
        estimator = Estimator(Settings(**PAPER, seed=seed, **options))
        for step, t in enumerate(TABLE_1):
            estimator.add(t)
            summary = estimator.summary()
            found[seed, step] = summary["g"]["mean"], summary["g"]["sd"], summary["log_evidence"]
    errors = found - quadrature[:, :3]
    assert np.all(np.abs(errors.mean(axis=0)) < 4.5 * errors.std(axis=0) / math.sqrt(20) + 1e-4)
    assert np.sqrt((errors**2).mean(axis=0)).max() < 0.03


def test_the_final_sis_ess_is_a_fifth(quadrature):
    estimator = Estimator(Settings(**PAPER, method="sis"))
    estimator.add(TABLE_1)
    assert quadrature[-1] == pytest.approx([9.10641, 0.23546, 18.4460, 0.1974], abs=1e-4)
    assert estimator.summary()["ess"] / 2500 == pytest.approx(0.1974, abs=0.002)


def test_runs_with_their_own_releases_feed_one_posterior(quadrature):
    estimator = Estimator(Settings(**PAPER))
    estimator.add(Crossing(100 + t, run="a", release=100) for t in TABLE_1[:4])
    estimator.add(Crossing(900 + t, run="b", release=900) for t in TABLE_1[4:])
    summary = estimator.summary()
    assert (summary["runs"], summary["used"]) == (2, 10)
    assert summary["g"]["mean"] == pytest.approx(quadrature[-1, 0], abs=0.02)


def test_a_mismatch_with_local_gravity_names_the_length_that_explains_it():
    estimator = Estimator(Settings(**PAPER, latitude=48.25, altitude=482))
    assert estimator.summary()["warnings"] == []
    estimator.add(TABLE_1)
    summary = estimator.summary()
    assert local_gravity(48.25, 482) == pytest.approx(9.80819, abs=1e-5)
    assert summary["local_gravity"]["implied_length"] == pytest.approx(7.97, abs=0.01)
    assert [warning["code"] for warning in summary["warnings"]] == ["gravity_mismatch"]
