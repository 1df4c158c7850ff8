"""The period and the amplitude against the date, beside simulated truths."""

import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from penduwatch import Estimator, InputError, Settings
from penduwatch.pendulum.history.timeline import RESOLUTIONS, Span, Timeline
from penduwatch.views import trends
from penduwatch.views.date_axis import date_axis
from tests import months
from tests.months import DAY, START
from tests.swings import G, assert_finds_g, bare, beats, fed, gate, result

BY_NAME = {resolution.name: resolution for resolution in RESOLUTIONS}


def spans(estimator, resolution):
    return [span for _, span in estimator.timeline().excerpt(resolution=BY_NAME[resolution]).spans]


def rms_score(found, truth):
    return math.sqrt(np.mean([((s.period[0] - truth(s)) / s.period[1]) ** 2 for s in found]))


@pytest.mark.parametrize("periods", [0.5, 1])
def test_the_errors_are_honest_at_each_resolution(periods):
    estimator = fed(months.beats(1.5, periods).tolist(), batch=10_000, **months.SETTINGS)
    for name, most_sd in (("minute", 1e-4), ("5min", 2e-5), ("hour", 2e-6)):
        found = spans(estimator, name)
        assert 0.7 < rms_score(found, lambda s: months.true_period(s.first, s.last)) < 1.25
        assert np.median([span.period[1] for span in found]) < most_sd
    assert math.sqrt(spans(estimator, "day")[0].noise_square) == pytest.approx(2e-4, rel=0.05)


def test_errors_that_add_up_do_not_cancel():
    times = np.cumsum(np.random.default_rng(0).normal(2.006, 1e-3, 12_000))
    assert 0.7 < rms_score(spans(fed(times.tolist(), batch=6000), "5min"), lambda _: 2.006) < 1.3


def test_a_false_rhythm_is_not_taken_for_precision():
    times = np.floor(np.arange(3000) * 1.0002 / 0.05) * 0.05
    assert rms_score(spans(fed(times.tolist(), batch=500), "minute"), lambda _: 2.0004) < 1.25


def test_daily_runs_show_a_drift_far_below_the_error_that_they_share():
    estimator, random = Estimator(Settings(length=20)), np.random.default_rng(0)
    periods = 8.9722 + 4.5e-4 * np.arange(8) / 7
    for day, period in enumerate(periods):
        times = 3 + np.arange(60) * period / 2 + random.normal(0, 1e-4, 60)
        estimator.new_run()
        estimator.add(bare(times), arrival=START + day * DAY + 36_000)
    found = trends.readings(trends.latest(estimator.timeline()), estimator.settings)
    assert [reading.date[:13] for reading in found] == [f"2026-01-0{n}T09" for n in range(1, 9)]
    for reading, run, period in zip(found, estimator.run_table(), periods, strict=True):
        assert abs(reading.period - period) < 3.5 * reading.period_sd < np.ptp(periods) / 10
        assert abs(run.mean_period.mean - period) < 3.5 * run.mean_period.sd < 2 * np.ptp(periods)
    assert estimator.summary()["period"]["sd"] > 1e-4


def test_a_backlog_keeps_its_dates_and_a_restore_its_history():
    times = [crossing.t for crossing in beats(duration=900, damping=0, drag=0)]
    estimator = Estimator(Settings(length=1, angle=5, particles=50))
    for t in times:
        estimator.add(t, arrival=START + (700 if 100 < t < 700 else t))
    found = spans(estimator, "minute")
    assert len(found) == 15 and all(45 < span.seconds < 75 for span in found[1:-1])
    again = Estimator(estimator.settings.model_copy(update={"nominal_period": 2}))
    again.restore(estimator.save())
    assert spans(again, "minute") == found
    period = math.tau / math.sqrt(G) * (1 + math.radians(5) ** 2 / 16)
    assert again.summary()["rate"] == pytest.approx(DAY * (2 / period - 1), abs=0.5)


@given(st.lists(st.floats(10, 3e7), max_size=40), st.floats(0, 4e8))
def test_every_resolution_keeps_all_the_swings_and_a_range_is_covered(gaps, back):
    timeline, dates = Timeline(), START + np.cumsum(gaps)
    for date in dates:
        timeline.add(Span(date - 10, date, 10, 10, 2e-8, 1e-8))
    for resolution in RESOLUTIONS:
        found = timeline.excerpt(resolution=resolution).spans
        assert sum(span.halves for _, span in found) == 10 * len(dates)
    since = timeline.latest - back
    assert sum(span.halves for _, span in timeline.excerpt(since).spans) >= 10 * sum(dates > since)


@given(st.floats(0, 3e8), st.floats(1, 9))
def test_a_date_axis_always_has_a_few_ticks(start, log_seconds):
    ticks = date_axis(START + start, START + start + 10**log_seconds)[0].ticks()
    assert 1 <= len(ticks) <= 6 and all(0 <= place <= 100 for place, _ in ticks)


def test_years_of_history_are_bounded_and_a_range_picks_its_resolution():
    timeline = Timeline()
    for date in [
        *range(START, START + 1100 * DAY, 3600),
        *range(START + 1100 * DAY, START + 1103 * DAY, 60),
    ]:
        timeline.add(Span(date, date + 10, 10, 10, 2e-8, 1e-8))
    assert [len(tier) for tier in timeline.tiers] == [360, 600, 840, 740, 37, 4]
    chosen = [trends.latest(timeline, name).resolution.name for name in trends.RANGES]
    assert chosen == ["minute", "5min", "hour", "hour", "day", "month"]
    assert timeline.excerpt(START + 900 * DAY, START + 901 * DAY).resolution.name == "day"


@pytest.mark.parametrize(("angle", "offset"), [(4, 0), (10, 2), (50, 0)])
def test_blocked_times_give_the_amplitude_of_the_equation_of_motion(angle, offset):
    crossings = gate(angle=angle, gate_offset=offset, gate_width=1, damping=0.002, drag=0)
    left = math.exp(-0.001 * crossings[-1].t)
    assert result(crossings, batch=300)["relative_amplitude"] == pytest.approx(left, rel=0.02)
    estimator = fed(crossings, batch=300, gate_width=math.radians(1))
    assert estimator.summary()["amplitude"] == pytest.approx(angle * left, rel=0.02)
    for span in spans(estimator, "minute"):
        expected = angle * math.exp(-0.0005 * (span.first + span.last))
        assert span.amplitude == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("width_error", [1, 1.08])
def test_a_gates_width_corrects_g_for_a_driven_swing(width_error):
    crossings = gate(angle=15, gate_width=1, damping=0, drag=0)
    assert result(crossings, batch=300)["relative_amplitude"] == pytest.approx(1, abs=0.01)
    assert_finds_g(result(crossings, batch=300, gate_width=math.radians(width_error)), 0.012)


def test_a_gates_width_is_in_metres_and_means_nothing_to_other_amplitudes():
    with pytest.raises(InputError, match="metres"):
        Settings(length=1, gate_width=20)
    crossings = [dataclasses.replace(c, amplitude_rel=3) for c in beats(damping=0, drag=0)]
    assert result(crossings, gate_width=0.02) == result(crossings)
