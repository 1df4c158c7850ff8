import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from penduwatch.views import pages
from penduwatch.views.chart import Axis
from penduwatch.views.plots import smoothed
from penduwatch.views.report.page import pendulum_report
from tests.swings import bare, beats, fed


@given(st.floats(-1e6, 1e6), st.floats(1e-5, 1e6))
def test_each_tick_says_where_it_is(low, span):
    ticks = Axis("", low, low + span).ticks()
    assert 1 <= len(ticks) <= 7
    for place, label in ticks:
        value = float(label.replace(",", "").replace("−", "-"))
        assert place == pytest.approx(100 * (value - low) / span, abs=0.02)


def test_the_density_of_weighted_particles_is_the_true_one():
    values, grid = np.linspace(-5, 5, 50_000), np.linspace(-4, 4, 160)
    weights = stats.norm.pdf(values) / stats.norm.pdf(values).sum()
    assert smoothed(values, weights, grid) == pytest.approx(stats.norm.pdf(grid), abs=0.006)


@settings(max_examples=40)
@given(
    st.lists(st.floats(-1e18, 1e18) | st.floats(0, 20), max_size=20),
    st.sampled_from([{}, {"model": "angle", "angle": 5}, {"method": "sis", "latitude": 0}]),
)
def test_any_times_give_a_report_with_no_nan(times, options):
    estimator = fed(bare(times), batch=1, keep_all=True, particles=16, **options)
    html = pendulum_report(estimator, estimator.summary())
    html = (
        re.sub(r'href="data:[^"]*"', "", html)
        + pages.result(estimator, estimator.summary()).unescape()
    )
    assert "No result" in html or "Posterior of g" in html
    assert not re.search(r"(?<![a-z])(nan|inf|None)(?![a-z])", html)


def test_the_posteriors_trace_is_thinned_evenly_and_ends_with_the_summary():
    estimator = fed(beats(duration=1500, damping=0.001), batch=1, particles=100)
    trace, summary = estimator.history(), estimator.summary()
    assert 100 <= len(trace) <= 200
    assert set(np.diff([point.received for point in trace[:-1]])) == {8}
    last = trace[-1]
    assert (last.received, last.mean) == (summary["received"], summary["g"]["mean"])
    assert [last.low, last.high] == list(summary["g"]["ci95"])
    assert trace[0].ess < 75  # The first resampling is not thinned away.
