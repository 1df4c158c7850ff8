"""Two events for each pass, and a second release by hand that nobody announced."""

import numpy as np
import pytest

from penduwatch import Estimator
from tests.swings import G, assert_finds_g, bare, beats, clicks, codes, fed, gate, result, shifted


def ring(share, angle=6, **rig):
    """Bare times at which the bob passes this share of its first swing, on either side."""
    return bare(edge.t for edge in gate(angle=angle, gate_width=2 * share * angle, **rig))


@pytest.mark.parametrize("batch", [1, 500])
@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize(("share", "length"), [(0.05, 0.5), (0.25, 9), (0.6, 2)])
def test_a_ring_or_both_edges_of_a_switch_give_g(share, length, start, batch):
    events = ring(share, length=length, duration=40 * length**0.5)[start:]
    summary = result(events, batch=batch, length=length, angle=6)
    assert_finds_g(summary, 0.01)
    assert (summary["runs"], summary["received"], codes(summary)) == (1, len(events), [])
    assert summary["outliers"] <= 2


def test_on_and_off_once_a_period():
    events = ring(0.15, periods_per_event=1, duration=80)
    summary = result(events, angle=6)
    assert_finds_g(summary, 0.01)
    assert (summary["used"], codes(summary)) == (len(events), [])


@pytest.mark.parametrize("seed", range(5))
def test_taps_at_the_ends_and_at_the_bottom(seed):
    rng = np.random.default_rng(seed)
    bottom = np.array([crossing.t for crossing in beats(length=2, duration=60)])
    taps = np.sort([*bottom, *(bottom[1:] + bottom[:-1]) / 2]) + rng.normal(
        0, 0.04, 2 * len(bottom) - 1
    )
    summary = result(bare(np.delete(taps, [21, 50])), length=2, angle=5)
    assert_finds_g(summary, 0.02)
    assert codes(summary) == []
    assert summary["used"] > 0.9 * summary["received"]


def test_a_ring_goes_on_through_lost_events_a_new_release_and_a_restore():
    first = [event for number, event in enumerate(ring(0.2, duration=50)) if number not in (30, 61)]
    events = [*first, *shifted(ring(0.2, duration=50, seed=1), 57.3)]
    whole = fed(events, batch=1, angle=6)
    resumed = Estimator(whole.settings)
    resumed.restore(fed(events[:41], batch=1, angle=6).save())
    for event in events[41:]:
        resumed.add(event)
    summary = whole.summary()
    assert resumed.summary() == summary
    assert (summary["runs"], codes(summary)) == (2, [])
    assert 0 <= summary["outliers"] <= 4
    assert_finds_g(summary, 0.02)


@pytest.mark.parametrize("length", [1 / 0.3048, 3, 5])
def test_a_length_far_too_long_does_not_pass_for_two_events_a_pass(length):
    assert "wrong_scale" in codes(result(beats(duration=60), length=length))


@pytest.mark.parametrize("run", [None, "named"])
def test_a_second_release_by_hand_is_a_run_of_its_own(run):
    outcomes = []
    for seed, pause in enumerate(np.linspace(3, 8, 12)):
        first, second = (clicks(seed=seed + more, duration=30, jitter=0.04) for more in (0, 50))
        summary = result(shifted([*first, *shifted(second, 30 + pause)], run=run), angle=5)
        assert codes(summary) == []
        assert abs(summary["g"]["mean"] - G) < 3 * summary["g"]["sd"]
        outcomes.append(summary["runs"])
    assert outcomes.count(2) >= 9  # The others happen to be in phase.


def test_a_result_that_rests_on_under_half_of_the_events_warns():
    swings = np.cumsum([8, 9, 7, 9, 8, 8, 8, 7, 9, 7, 7, 7, 8])
    summary = result(bare(1.1 * swings), length=0.3, periods_per_event=7.5)
    assert "poor_fit" in codes(summary)
