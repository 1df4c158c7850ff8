"""Public recordings, against least-squares fits with the exact finite-amplitude period."""

import json
import math

import numpy as np
import pytest

from penduwatch import Estimator, Settings
from penduwatch.recordings.layouts.request import Request
from penduwatch.recordings.options import ReadOptions
from penduwatch.recordings.reading import read_recordings
from tests.rig import fit, penduwatch, recording
from tests.swings import codes, result

pytestmark = pytest.mark.slow

GARCHING = {"length": 7.4, "angle": 5, "latitude": 48.25, "altitude": 482}
LONG = {"length": 18.3958, "length_sd": 0.0011, "latitude": 55.7}
SETTINGS = {
    "garching-58-runs.txt": GARCHING,
    "copenhagen-short.dat": {"length": 1.8125, "length_sd": 0.001, "latitude": 55.7},
    "copenhagen-long.dat": LONG,
    "copenhagen-unsteady.dat": LONG,
    "karlsruhe-counted.txt": {"length": 2.355, "length_sd": 0.003, "latitude": 49.01},
    "pisa-wide-swing.txt": {"length": 1.111, "length_sd": 0.002, "latitude": 43.72},
    "pisa-off-centre.txt": {"length": 1.124, "length_sd": 0.001, "latitude": 43.72},
    "padova-periods.csv": {"length": 1.024, "angle": 11},
    "clock-one-day.txt": {"length": 2.237, "angle": 2.65},
    "gate-sixty-degrees.csv": {"length": 0.5707, "time_unit": "ms"},
}
GATES = ["pisa-wide-swing.txt", "pisa-off-centre.txt"]


def flags(name):
    return [f"--{key.replace('_', '-')}={value}" for key, value in SETTINGS[name].items()]


def fitted(name, *more):
    return fit(recording(name), *flags(name), *more)


def holds_local_gravity(summary):
    low, high = summary["g"]["ci95"]
    return low < summary["local_gravity"]["g"] < high


def test_garching():
    summary = fitted("garching-58-runs.txt")
    assert (summary["runs"], summary["received"], codes(summary)) == (58, 502, ["gravity_mismatch"])
    assert 8.84 < summary["g"]["mean"] < 8.93
    assert summary["g"]["sd"] < 0.04
    assert 8.1 < summary["local_gravity"]["implied_length"] < 8.2


def test_garching_under_the_papers_model():
    g = fitted("garching-58-runs.txt", "--model=angle")["g"]
    assert (g["mean"], g["sd"]) == pytest.approx((8.952, 0.032), abs=0.003)


@pytest.mark.parametrize(
    "name", ["copenhagen-short.dat", "copenhagen-long.dat", "karlsruhe-counted.txt"]
)
def test_teaching_labs(name):
    summary = fitted(name)
    assert 9.80 < summary["g"]["mean"] < 9.87
    assert summary["outliers"] <= 2
    assert (summary["missed"], codes(summary)) == (0, [])


def test_a_long_pendulum_by_hand_is_sharp_without_its_angle():
    g = fitted("copenhagen-long.dat")["g"]
    assert g["sd"] < 0.015
    assert g["ci95"][0] < 9.8156 < g["ci95"][1]


def test_one_edge_from_sixty_degrees():
    period = fitted("gate-sixty-degrees.csv")["period"]
    assert 1.497 < period["mean"] < 1.506
    assert period["sd"] < 0.004


def test_an_unsteady_pendulum_is_a_poor_fit():
    assert "poor_fit" in codes(fitted("copenhagen-unsteady.dat"))


def test_pisa_wide_swing():
    name, evidence = "pisa-wide-swing.txt", set()
    estimator = Estimator(Settings(**SETTINGS[name]))
    for edge in read_recordings([recording(name)], Request(ReadOptions()))[0].crossings:
        estimator.add(edge)
        evidence.add((summary := estimator.summary())["log_evidence"])
    assert len(evidence) > 0.99 * 845
    assert (summary["received"], codes(summary)) == (845, [])
    assert 2.112 < summary["period"]["mean"] < 2.119
    assert 9.77 < summary["g"]["mean"] < 9.85
    assert summary["g"]["sd"] < 0.04
    assert holds_local_gravity(summary)


def test_pisa_off_centre():
    summary = fitted("pisa-off-centre.txt")
    assert (summary["received"], codes(summary)) == (561, [])
    assert summary["period"]["mean"] == pytest.approx(2.1285, abs=0.0005)
    assert 9.78 < summary["g"]["mean"] < 9.82
    assert holds_local_gravity(summary)


def test_times_alone_agree_with_the_gate_that_gave_them():
    name = "pisa-off-centre.txt"
    edges = read_recordings([recording(name)], Request(ReadOptions()))[0].crossings
    middles = [(a.t + b.t) / 2 for a, b in zip(edges[::2], edges[1::2], strict=False)]
    whole, bare = (result(c, batch=2000, **SETTINGS[name])["period"] for c in (edges, middles))
    assert bare["sd"] < 0.001
    assert abs(bare["mean"] - whole["mean"]) < 2 * bare["sd"]


def test_padova_periods():
    summary = fitted("padova-periods.csv")
    assert 2.0295 < summary["period"]["mean"] < 2.0312
    assert codes(summary) == []


def test_a_day_of_a_tower_clock():
    summary = fitted("clock-one-day.txt")
    assert (summary["runs"], codes(summary)) == (1, [])
    assert summary["used"] >= 0.99 * 28_800
    assert summary["period"]["mean"] == pytest.approx(2.9996, abs=0.0002)
    assert summary["period"]["sd"] >= 1e-6


@pytest.mark.parametrize("name", GATES)
def test_early_estimates_agree_with_the_final_one_and_seeds_with_each_other(name):
    crossings = read_recordings([recording(name)], Request(ReadOptions()))[0].crossings
    finals = [result(crossings, batch=2000, seed=seed, **SETTINGS[name]) for seed in range(4)]
    assert np.ptp([summary["g"]["mean"] for summary in finals]) < finals[0]["g"]["sd"] / 4
    final = finals[0]["period"]
    for share in (4, 2):
        early = result(crossings[: len(crossings) // share], batch=2000, **SETTINGS[name])["period"]
        assert abs(early["mean"] - final["mean"]) < 3 * math.hypot(early["sd"], final["sd"])


@pytest.mark.parametrize("name", ["garching-58-runs.txt", "pisa-wide-swing.txt"])
def test_replay_through_the_daemon_gives_what_fit_gives(rig, name):
    expected = fitted(name)
    daemon = rig.daemon(None, *flags(name))
    penduwatch("replay", recording(name), "--broker", daemon.url, "--speed", 0)
    assert daemon.summary(received=expected["received"]) == expected
    assert json.loads(penduwatch("status", "--json", "--state", daemon.state).stdout) == [expected]
