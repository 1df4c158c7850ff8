"""Missed, doubled, stray and late events, and the ways in which runs begin."""

import dataclasses
import re

import numpy as np
import pytest

from penduwatch import Crossing, Estimator, Settings
from tests.swings import G, assert_finds_g, bare, beats, clicks, codes, fed, gate, result, shifted


@pytest.mark.parametrize("source", [clicks, beats])
@pytest.mark.parametrize("position", [0, 1, 2, 20])
@pytest.mark.parametrize("fault", ["missed", "doubled", "stray", "delayed", "swapped", "wild"])
@pytest.mark.slow
def test_one_bad_event_anywhere_changes_little(source, position, fault):
    clean = source(seed=position)
    times = [crossing.t for crossing in clean]
    t, after = times[position : position + 2]
    times[position : position + 2] = {
        "missed": [after],
        "doubled": [t, t + 0.08, after],
        "stray": [t, t + 0.55, after],
        "delayed": [t + 0.4, after],
        "swapped": [after, t],
        "wild": [1e9, t, after],
    }[fault]
    estimator, expected = Estimator(Settings(length=1, angle=5)), result(clean, angle=5)
    for time in times:
        estimator.add(time)
        g = estimator.summary()["g"]
        assert abs(g["mean"] - G) < 5 * g["sd"]
    summary = estimator.summary()
    assert summary["g"]["mean"] == pytest.approx(expected["g"]["mean"], abs=expected["g"]["sd"])
    assert summary["outliers"] == (fault not in ("missed", "swapped"))
    assert summary["missed"] == (fault in ("missed", "delayed") and position > 0)
    assert (summary["runs"], codes(summary)) == (1, [])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("source", "sd"), [(gate, 0.003), (beats, 0.003), (clicks, 0.02)])
def test_every_fault_at_once(source, sd, seed):
    faults = {"missed": 0.1, "stray": 0.1, "doubled": 0.1, "late": 0.1}
    summary = result(source(angle=5, duration=150, seed=seed, **faults), angle=5)
    assert_finds_g(summary, sd)
    assert (summary["runs"], codes(summary)) == (1, [])


@pytest.mark.parametrize("source", [clicks, beats, gate])
@pytest.mark.parametrize("periods", [0.5, 1, 2])
def test_one_event_per_half_whole_or_second_period(source, periods):
    summary = result(source(periods_per_event=periods, duration=80))
    assert_finds_g(summary, 0.09 if source is clicks else 0.05)  # A hand shows no amplitude.
    assert (summary["missed"], summary["outliers"], codes(summary)) == (0, 0, [])


def test_one_event_in_ten_periods_needs_its_setting():
    crossings = clicks(periods_per_event=10, duration=300)
    assert "periods_per_event" in result(crossings)["warnings"][0]["message"]
    assert_finds_g(result(crossings, periods_per_event=10, angle=5), 0.01)


def test_a_sensor_that_always_bounces():
    times = [crossing.t + delay for crossing in beats() for delay in (0, 0.004, 0.011)]
    summary = result(bare(times), angle=5)
    assert_finds_g(summary, 0.005)
    assert (summary["used"], codes(summary)) == (len(times) // 3, [])


def test_unpaired_edges_cost_only_their_own_crossings():
    edges = gate()
    kept = [edge for number, edge in enumerate(edges) if number not in (0, 31, 60, 91, 92)]
    summary = result(kept[:-1])
    assert_finds_g(summary, 0.003)
    assert (summary["used"], summary["missed"]) == (len(edges) // 2 - 6, 4)


def test_a_burst_of_noise_and_a_dropout_do_not_lose_the_lock():
    times = [crossing.t for crossing in beats(duration=150)]
    noise = np.random.default_rng(0).uniform(40, 50, 60)
    summary = result(bare(sorted([*times[:90], *noise, *times[110:]])), angle=5)
    assert_finds_g(summary, 0.003)
    assert (summary["runs"], summary["missed"], summary["outliers"]) == (1, 20, 60)


@pytest.mark.parametrize("offset", [0, 0.3, 1, 2])
def test_a_swing_that_dies_inside_or_beside_the_beam(offset):
    crossings = gate(angle=12, damping=0.03, duration=400, gate_width=1.5, gate_offset=offset)
    summary = result(crossings)
    assert_finds_g(summary, 0.01)
    assert codes(summary) == []


@pytest.mark.parametrize("source", [clicks, beats, gate])
@pytest.mark.parametrize("start", [0, 20.3, 500, 1e6], ids=["reboot", "back", "silence", "days"])
def test_a_new_release_starts_a_run_unprompted(source, start):
    first, second = source(duration=60, seed=1), source(duration=60, seed=2)
    summary = result([*first, *shifted(second, start)], angle=5 if source is not gate else 10)
    assert_finds_g(summary, 0.02)
    assert (summary["runs"], summary["outliers"], codes(summary)) == (2, 0, [])


@pytest.mark.parametrize("source", [beats, gate])
@pytest.mark.parametrize("pause", [0.2, 0.45, 0.9, 3.3, 12.6])
@pytest.mark.slow
def test_a_fresh_push_starts_a_run(source, pause):
    first = source(angle=6, duration=60)
    summary = result([*first, *shifted(source(angle=15, duration=60), first[-1].t + pause)])
    assert_finds_g(summary, 0.02 if source is gate else 0.035)
    assert (summary["runs"], codes(summary)) == (2, [])
    assert summary["outliers"] <= 1


def test_runs_by_command_and_by_interleaved_names_pool_alike():
    first, second = clicks(seed=1), clicks(seed=2)
    estimator = fed(first, angle=5, angle_sd=0.25)
    alone = estimator.summary()
    estimator.new_run()
    estimator.add(second)
    pairs = zip(shifted(first, run="a"), shifted(second, run="b"), strict=True)
    by_name = result([crossing for pair in pairs for crossing in pair], angle=5, angle_sd=0.25)
    assert by_name["runs"] == estimator.summary()["runs"] == 2
    assert by_name["g"]["sd"] < 0.9 * alone["g"]["sd"]
    assert by_name["g"]["mean"] == pytest.approx(estimator.summary()["g"]["mean"], abs=0.002)


@pytest.mark.parametrize("position", [0, 2, 4])
@pytest.mark.parametrize("bad", [clicks(g=9.0), gate(g=9.6)], ids=["clicks", "precise"])
def test_one_bad_run_does_not_spoil_the_rest(position, bad):
    runs = [clicks(seed=seed) for seed in range(4)]
    runs.insert(position, bad)
    summary = result([c for n, run in enumerate(runs) for c in shifted(run, run=str(n))], angle=5)
    assert_finds_g(summary, 0.015)
    assert (summary["runs"], codes(summary)) == (5, ["run_set_aside"])


def test_runs_that_scatter_more_than_their_errors_widen_the_interval():
    values = np.random.default_rng(1).normal(G, 0.04, 12)
    runs = [shifted(clicks(g=g, seed=n), run=str(n)) for n, g in enumerate(values)]
    summary = result([crossing for run in runs for crossing in run], angle=5, angle_sd=0.25)
    assert summary["g"]["sd"] == pytest.approx(values.std(ddof=1) / 12**0.5, rel=0.4)


def test_each_event_set_aside_has_its_reason():
    times = [crossing.t for crossing in beats()]
    extra = {times[5] + 0.05: "doubled", times[30] + 0.5: "off the rhythm"}
    verdicts = fed([*bare(sorted([*times, *extra])), Crossing(9e5)], keep_all=True).verdicts()
    reasons = [verdict.reason for verdict in verdicts if verdict.reason]
    assert reasons == [*extra.values(), "too late, or far from the other times"]
    assert max(abs(verdict.residual) for verdict in verdicts if not verdict.reason) < 5e-4


@pytest.mark.slow
def test_state_is_flat_in_crossings_and_in_runs():
    long = beats(duration=6000, damping=0, drag=0)

    def size(estimator):
        """The history fills up over years, and has a test of its own."""
        return len(re.sub(rb'"tiers":.*"latest"', b"", estimator.save()))

    sizes = [size(fed(long[:count], batch=500)) for count in (1500, 6000)]
    assert sizes[1] < 1.1 * sizes[0]
    # The table of runs fills up first.
    many = [dataclasses.replace(c, run=str(n)) for n in range(480) for c in long[:6]]
    sizes = [size(fed(many[:n], batch=120, particles=32, moves=1)) for n in (1440, 2880)]
    assert sizes[1] < 1.1 * sizes[0]
