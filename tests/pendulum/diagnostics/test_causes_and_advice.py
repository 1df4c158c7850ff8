"""A g that is not the Earth's, the causes that are named for it, and the advice."""

import math
import re

import numpy as np
import pytest

from penduwatch.views import text
from tests.swings import G, beats, clicks, codes, gate, result, shifted

# The words of each cause, and how a user would act on them without checking anything.
REMEDIES = {
    r"give it in metres, ([\d.e-]+\d)": lambda found: {"length": float(found)},
    r"set 'time_unit' to '(\w+)'": lambda found: {"time_unit": found},
    r"time (?:about )?([\d.]+) periods at once": lambda found: {"periods_per_event": float(found)},
    r"A length of ([\d.]+) m instead": lambda found: {"length": float(found)},
    r"A swing of about (\d+)°": lambda found: {"angle": float(found)},
    r"runs ([\d.]+)% slow": lambda found: {"clock_rate": 1 - float(found) / 100},
    r"runs ([\d.]+)% fast": lambda found: {"clock_rate": 1 + float(found) / 100},
}
METRES = {"centimetres": 0.01, "millimetres": 0.001, "inches": 0.0254, "feet": 0.3048}
FAULTS = [*METRES, "time_unit", "periods_per_event", "A length", "A swing", "clock_rate"]


def causes(summary):
    return " ".join(warning["message"] for warning in summary["warnings"])


def advised(summary):
    return {advice["code"]: advice["message"] for advice in summary["advice"]}


def expected_sd(message):
    return float(re.search(r"± ([\d.]+)", message)[1])


def faulty(fault, seed):
    """A rig with one mistake, as crossings and settings."""
    rng = np.random.default_rng([FAULTS.index(fault), seed])
    length = round(math.exp(rng.uniform(-1, 1.5)), 3)
    rig = {"length": length, "duration": 50 * length**0.5, "jitter": 0.02, "seed": seed}
    rig |= {"damping": 5e-4, "drag": 5e-4, "periods_per_event": rng.choice([0.5, 1])}
    settings, scale = {"length": length}, 1
    if fault in METRES:
        settings["length"] = length / METRES[fault]
    elif fault == "time_unit":
        scale = rng.choice([1e3, 1e6]).item()
    elif fault == "periods_per_event":
        periods = rng.choice([3, 5, 10]).item()
        rig |= {"periods_per_event": periods, "duration": 25 * periods * length**0.5}
    elif fault == "A length":
        settings["length"] = length * rng.choice([0.8, 0.93, 1.06, 1.2]).item()
    elif fault == "A swing":
        rig |= {"angle": rng.uniform(42, 55), "duration": 20 * length**0.5}
    else:
        scale = rng.uniform(0.93, 0.97)
    return shifted(clicks(**rig), scale=scale), settings


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("fault", FAULTS)
def test_the_true_cause_is_named_and_no_remedy_ends_at_a_wrong_g_with_no_warning(fault, seed):
    crossings, settings = faulty(fault, seed)
    named = causes(result(crossings, **settings))
    assert fault in named
    changes = [act(found) for words, act in REMEDIES.items() for found in re.findall(words, named)]
    assert changes
    for change in changes:
        after = result(crossings, **settings | change)
        g = after["g"]
        assert after["warnings"] or abs(g["mean"] - G) < 3 * g["sd"] + 0.05, change
        assert abs(g["mean"] / G - 1) < 0.05, change


def test_a_g_that_no_place_on_earth_has_is_warned_of_with_no_latitude():
    summary = result(gate(length=0.4), length=0.31)
    assert (codes(summary), summary["local_gravity"]) == (["gravity_mismatch"], None)
    assert re.search(r"length of 0.(399|400)", causes(summary))
    assert not {*METRES} & {*re.findall(r"\w+", causes(summary))}


@pytest.mark.parametrize("g", [9.77, 9.83])
def test_any_g_on_earth_is_not(g):
    assert codes(result(gate(g=g))) == []


@pytest.mark.parametrize(("g", "sd"), [(1.62, 1), (3.7, 0.5), (8.87, 0.1)])
def test_nor_is_another_worlds(g, sd):
    assert codes(result(gate(g=g), prior_mean=g, prior_sd=sd)) == []


def test_a_film_in_slow_motion_is_named():
    assert "slow motion, about 8" in causes(result(shifted(beats(), scale=8)))


def test_a_swing_that_the_gate_has_measured_is_not_blamed():
    assert "swing" not in causes(result(gate(angle=20), length=0.97))


def test_advice_says_that_the_length_is_exact_and_that_the_angle_would_help():
    taps = clicks(angle=10, duration=80)
    summary = result(taps)
    advice = advised(summary)
    assert list(advice) == ["give_angle", "give_length_sd"]
    assert all(message in text.describe(summary) for message in advice.values())
    for code, change in [
        ("give_angle", {"angle": 10, "angle_sd": 0.5}),
        ("give_length_sd", {"length_sd": 0.001}),
    ]:
        after = result(taps, **change)["g"]["sd"]
        assert after == pytest.approx(expected_sd(advice[code]), rel=0.4)


def test_advice_follows_the_largest_error_and_its_sd_comes_true():
    advice = advised(result(gate(), length_sd=0.006, batch=300))
    assert list(advice) == ["measure_length"]
    after = result(gate(), length_sd=0.002, batch=300)["g"]["sd"]
    assert after == pytest.approx(expected_sd(advice["measure_length"]), rel=0.1)
    told = {"length_sd": 0.001, "angle": 5}
    advice = advised(result(clicks(duration=12), **told))
    assert result(clicks(duration=48), **told)["g"]["sd"] < expected_sd(advice["more_swings"])


def test_a_further_length_is_advised_only_where_it_helps():
    def at(*lengths):
        runs = [shifted(gate(length=each), run=str(each), length_m=each) for each in lengths]
        return result([edge for run in runs for edge in run], length_sd=0.0005, batch=500)

    assert "add_length" not in advised(at(1))
    assert "add_length" not in advised(at(0.3, 0.6, 0.9, 1.2, 1.5))
    message = advised(at(0.9, 1))["add_length"]
    assert "0.45 m" in message
    assert at(0.9, 1, 0.45)["g"]["sd"] == pytest.approx(expected_sd(message), rel=0.3)


def test_there_is_no_advice_with_no_result_or_one_in_doubt():
    assert result([])["advice"] == []
    assert result(beats(), length=100)["advice"] == []
