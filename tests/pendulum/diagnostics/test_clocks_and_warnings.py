import dataclasses
import math
import re

import numpy as np
import pytest

from penduwatch import Crossing, Estimator, Settings
from penduwatch.pendulum.diagnostics.drift import ClockDrift
from tests.swings import assert_finds_g, bare, beats, clicks, codes, fed, gate, result, shifted


@pytest.mark.parametrize(
    ("unit", "ticks", "start", "wrap"),
    [
        ("s", 1, 1_700_000_000, None),
        ("ns", 10**9, 1_700_000_000 * 10**9, None),
        ("us", 10**6, 2**32 - 30 * 10**6, 2**32),
        ("ms", 10**3, 2**32 - 30 * 10**3, 2**32),
        ("us", 10**6, 2**30 - 30 * 10**6, 2**30),
        ("ms", 10**3, 2**30 - 30 * 10**3, 2**30),
        ("us", 10**6, 2**30 - 30 * 10**6, 2**32),
    ],
)
def test_units_unix_times_and_wraps(unit, ticks, start, wrap):
    crossings = shifted(gate(gate_width=2), start, ticks)
    if wrap:
        crossings = [dataclasses.replace(c, t=round(c.t) % wrap) for c in crossings]
    summary = result(crossings, time_unit=unit)
    assert_finds_g(summary, 0.01)
    assert (summary["runs"], summary["outliers"], codes(summary)) == (1, 0, [])


def test_a_short_counter_wraps_again_and_again_but_a_silence_is_no_wrap():
    times = [round(1e6 * crossing.t) for crossing in beats(duration=2400, damping=0, drag=0)]
    wrapped, plain = (
        result(bare(np.mod(times, n)), batch=3000, time_unit="us") for n in (2**30, 2**40)
    )
    assert wrapped == plain and plain["used"] == len(times)
    paused = fed(bare([*times[:20], *times[1060:1070]]), time_unit="us", keep_all=True)
    assert [run.used for run in paused.runs()] == [20, 10]


def first_warning(half_period, rate, arrival, seconds):
    """The stream time and text of the first warning, for a clock that counts `rate` a second."""
    drift = ClockDrift()
    for t in np.arange(0.3, seconds, half_period).tolist():
        drift.add(t * rate, arrival(t))
        if drift.rate:
            return t, drift.warning(1)["message"]
    return None


def bunched(every, seed):
    random = np.random.default_rng(seed)
    phase, delays = random.uniform(0, every), random.exponential(0.03, 10_000)
    return lambda t: (n := math.ceil((t + phase) / every)) * every + delays[n]


# With 1.003 s, the quickest message of each bunch creeps for minutes as if the clock drifted.
@pytest.mark.parametrize("half_period", [0.5, 0.71, 0.9967, 1, 1.0003, 1.003, 1.0067, 1.25, 1.42])
def test_a_slow_clock_shows_behind_bunches_and_a_right_one_never_does(half_period):
    for seed in range(5):
        when, message = first_warning(half_period, 0.9933, bunched(5, seed), 600)
        assert "slow" in message
        found, error = map(float, re.findall(r"([\d.]+)%", message)[:2])
        assert abs(found - 0.67) < 3 * error + 0.01, when
        assert not first_warning(half_period, 1 + 2e-5, bunched(5, seed), 20_000)


def live(crossings, arrivals, **settings):
    estimator = Estimator(Settings(length=1, angle=5, **settings))
    for crossing, arrival in zip(crossings, arrivals, strict=True):
        estimator.add(crossing, arrival=1.7e9 + arrival)
    return estimator.summary()


def test_a_slow_clock_is_noticed_and_its_setting_corrects_it():
    true = beats(duration=60)
    arrivals = [c.t for c in true] + np.random.default_rng(0).exponential(0.01, len(true))
    slow = shifted(true, scale=0.9933)
    (warning,) = live(slow, arrivals)["warnings"]
    assert warning["code"] == "clock_drift"
    assert float(warning["message"].split()[-1].rstrip(".")) == pytest.approx(0.9933, abs=1e-3)
    corrected = live(slow, arrivals, clock_rate=0.9933)
    assert_finds_g(corrected, 0.005)
    assert codes(corrected) == []
    assert codes(live(shifted(slow, replay=True), arrivals)) == ["gravity_mismatch"]


@pytest.mark.parametrize("rate", [0.97, 0.94, 0.88, 1.06])
def test_a_clock_that_is_far_off_is_named_and_nothing_else(rate):
    true = beats(duration=60)
    (warning,) = live(shifted(true, scale=rate), [c.t + 0.01 for c in true])["warnings"]
    assert warning["code"] == "clock_drift"
    assert float(warning["message"].split()[-1].rstrip(".")) == pytest.approx(rate, abs=1e-3)


@pytest.mark.parametrize(
    "arrival",
    [
        lambda t: t / 1000,
        lambda t: t / 2,
        lambda t: max(t, 70 + t / 1000),
        lambda t: t + 5 * (t > 50),
    ],
    ids=["flat out", "double speed", "backlog", "clock step"],
)
def test_backlogs_and_fast_replays_are_no_clock_drift(arrival):
    crossings = beats(duration=120)
    assert codes(live(crossings, [arrival(crossing.t) for crossing in crossings])) == []


@pytest.mark.parametrize("model", ["timing", "angle"])
@pytest.mark.parametrize("periods", [0.5, 1])
@pytest.mark.parametrize(
    ("scale", "settings", "words"),
    [
        (1, {"length": 100}, "centimetres"),
        (1, {"length": 1000}, "millimetres"),
        (1e3, {}, "'time_unit' to 'ms'"),
        (1e6, {}, "'time_unit' to 'us'"),
        (1, {"time_unit": "ms"}, "'time_unit' to 's'"),
    ],
)
def test_a_wrong_length_or_unit_is_named(model, periods, scale, settings, words):
    crossings = shifted(clicks(periods_per_event=periods, duration=90), scale=scale)
    warning = result(crossings, model=model, angle=5, **settings)["warnings"][0]
    assert warning["code"] == "wrong_scale"
    assert words in warning["message"]


@pytest.mark.parametrize("length", [0.01, 0.5, 2, 3, 5, 39.4])
def test_a_length_far_off_is_never_silent(length):
    assert {"wrong_scale", "poor_fit"} & {*codes(result(beats(duration=90), length=length))}


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("rate", [0.4, 1, 3])
def test_random_events_are_a_poor_fit(seed, rate):
    times = np.random.default_rng(seed).exponential(1 / rate, 80).cumsum()
    assert "poor_fit" in codes(result(bare(times)))


@pytest.mark.parametrize("noise", [1e-4, 0.03])
@pytest.mark.parametrize("rise", [0.04, 0.12])
def test_a_rising_period_is_a_poor_fit(noise, rise):
    times = np.linspace(1, 1 + rise, 60).cumsum() + np.random.default_rng(0).normal(0, noise, 60)
    assert "poor_fit" in codes(result(bare(times)))


def test_two_runs_that_contradict_each_other_are_a_poor_fit():
    assert "poor_fit" in codes(result([*gate(), *shifted(gate(g=9.5), 1000)]))


def test_swapped_and_one_sided_edges_are_named():
    swapped = [Crossing(c.t, edge="clear" if c.edge == "blocked" else "blocked") for c in gate()]
    assert "swapped" in result(swapped)["warnings"][0]["message"]
    assert codes(result(gate()[::2])) == ["unpaired_edges", "no_result"]


def test_gaps_in_seq_are_counted_until_they_are_filled():
    crossings = [dataclasses.replace(c, seq=n) for n, c in enumerate(beats())]
    summary = result([*crossings[:10], *crossings[13:20], crossings[11], *crossings[20:]])
    assert (summary["seq_gaps"], summary["missed"], codes(summary)) == (2, 2, ["messages_lost"])
