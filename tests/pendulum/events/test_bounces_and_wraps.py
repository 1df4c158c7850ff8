"""Gates that chatter, and counters of 16 bits."""

import numpy as np
import pytest

from penduwatch import Crossing
from tests.swings import assert_finds_g, bare, beats, codes, gate, result

OTHER = {"blocked": "clear", "clear": "blocked"}


def chattering(edges, within, seed, sees_all=True):
    """Each edge fires 3 to 7 times. A slow reader sees only the state that lasts."""
    rng = np.random.default_rng(seed)
    for edge in edges:
        yield edge
        delays = np.sort(rng.uniform(0, within, rng.choice([2, 4, 6])))
        for number, delay in enumerate(delays.tolist()):
            state = OTHER[edge.edge] if sees_all and number % 2 == 0 else edge.edge
            yield Crossing(edge.t + delay, edge=state)


@pytest.mark.parametrize("batch", [1, 1000])
@pytest.mark.parametrize(("within", "sees_all"), [(1e-4, True), (0.004, True), (3e-4, False)])
def test_a_chattering_gate_gives_what_a_clean_one_does(within, sees_all, batch):
    edges = gate(gate_width=2, duration=50, jitter=1e-6)
    noisy = list(chattering(edges, within, seed=batch, sees_all=sees_all))
    clean, summary = result(edges, batch=1000), result(noisy, batch=batch)
    assert summary["relative_amplitude"] == pytest.approx(clean["relative_amplitude"], rel=1e-3)
    assert (summary["used"], summary["outliers"], codes(summary)) == (clean["used"], 0, [])
    assert summary["ignored"] == len(noisy) - len(edges)
    assert_finds_g(summary, 0.01)


def test_a_gate_that_is_blocked_for_under_a_millisecond_loses_nothing():
    edges = gate(gate_width=0.02, duration=30, jitter=1e-6)
    summary = result(edges, batch=1)
    assert (summary["used"], summary["waiting"], summary["ignored"]) == (len(edges) // 2, 0, 0)


@pytest.mark.parametrize("lowest", [0, -(2**15)])
@pytest.mark.parametrize("periods", [0.5, 2])
def test_a_counter_of_16_bits_gives_what_a_long_one_does(lowest, periods):
    swing = beats(length=2.3, duration=300, periods_per_event=periods)
    times = np.array([round(1000 * crossing.t) + 9000 for crossing in swing])
    plain, wrapped = (
        result(bare(each), length=2.3, time_unit="ms", batch=400)
        for each in (times, (times - lowest) % 2**16 + lowest)
    )
    assert wrapped == plain
    assert (plain["runs"], plain["used"]) == (1, len(times))


def test_a_stopwatch_that_starts_again_is_no_wrap():
    times = [round(1000 * c.t) + seed for seed in (0, 7) for c in beats(duration=58, seed=seed)]
    summary = result(bare(times), time_unit="ms")
    assert (summary["runs"], summary["outliers"]) == (2, 0)
