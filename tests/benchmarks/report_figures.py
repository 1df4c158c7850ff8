"""How often the intervals of `mean_period`, `line` and Q hold the truth, over simulated rigs."""

import math
import sys
import tempfile
from pathlib import Path

import numpy as np

from penduwatch import Crossing
from tests.forms import G, motion, period, read, summary_of, text_of
from tests.swings import clicks, gate, result, shifted


def within(figure, truth):
    return abs(figure["mean"] - truth) < 1.96 * figure["sd"]


def by_hand(rng, seed):
    swing = {"length": rng.uniform(0.4, 2), "angle": rng.uniform(3, 15), "seed": seed}
    swing["duration"] = rng.uniform(20, 60)
    exact = [each.t for each in clicks(jitter=0, **swing)]
    truth = 2 * np.polyfit(np.arange(len(exact)), exact, 1)[0]
    times = exact + rng.normal(0, rng.uniform(0.01, 0.05), len(exact))
    return within(result(times.tolist(), length=swing["length"])["mean_period"], truth)


def repeated_trials(rng, _seed):
    durations = 10 * period(1, 5) + rng.normal(0, rng.uniform(0.03, 0.2), rng.integers(5, 30))
    trials = [Crossing(round(t, 2), trial_periods=10, seq=i) for i, t in enumerate(durations)]
    return within(result(trials)["mean_period"], period(1, 5))


def several_lengths(rng, seed):
    """Each length is read to 2 mm, and all are short by the same amount."""
    offset = rng.normal(0, 0.02)
    crossings = []
    for number, length in enumerate(np.linspace(0.4, 1.3, rng.integers(4, 7)).tolist()):
        swing = clicks(length=length, seed=10 * seed + number, jitter=0.03, angle=8)
        stated = length - offset + rng.normal(0, 0.002)
        crossings += shifted(swing, run=str(number), length_m=stated)
    line = result(crossings, angle=8, length_sd=0.002, batch=1000)["line"]
    gradient = math.tau**2 / G
    truths = {"gradient": gradient, "intercept": gradient * offset, "g": G}
    return np.mean([within(line[key], truth) for key, truth in truths.items()])


def decay(rng, seed):
    """The true amplitudes follow from the speeds through a gate whose clock has no noise."""
    length = rng.uniform(0.5, 1.5)
    swing = {"length": length, "angle": rng.uniform(8, 35), "duration": rng.uniform(40, 120)}
    swing |= {"damping": rng.uniform(0.004, 0.03), "drag": rng.uniform(0, 0.02), "seed": seed}
    exact = [edge.t for edge in gate(jitter=0, **swing)]
    blocked = np.diff(exact)[::2]
    half_gate, omega = math.radians(0.25), math.sqrt(G / length)
    first, last = 2 * np.arcsin(half_gate / 2 / np.sin(omega * blocked[[0, -1]] / 2))
    truth = math.pi * (blocked.size - 1) / 2 / math.log(first / last)
    summary = result(gate(jitter=10 ** rng.uniform(-5, -3.7), **swing), length=length, batch=1000)
    return holds_quality_factor(summary, truth)


def decay_of_a_trace(rng, _seed):
    """The signal is the angle, the position or the speed. With linear drag alone, Q is known."""
    damping = rng.uniform(0.005, 0.04)
    times = np.arange(0, rng.uniform(30, 120), 0.04)
    angles, speeds = motion(times, angle=rng.uniform(8, 35), damping=damping)
    signals = {"angle (rad)": angles, "x": np.sin(angles), "sensor": speeds / 3}
    name = rng.choice(list(signals))
    noisy = signals[name] + rng.normal(0, 0.002, times.size)
    content = text_of(f"time (s),{name}", zip(times.tolist(), noisy.tolist(), strict=True))
    with tempfile.TemporaryDirectory() as folder:
        summary = summary_of(read(Path(folder, "trace.csv"), content, length=1))
    return holds_quality_factor(summary, math.sqrt(G) / damping)


def holds_quality_factor(summary, truth):
    if summary["quality_factor"] is None:
        return math.nan
    return within({"mean": summary["quality_factor"], "sd": summary["quality_factor_sd"]}, truth)


KINDS = {
    "mean_period, by hand": by_hand,
    "mean_period, trials": repeated_trials,
    "line": several_lengths,
    "quality_factor, gate": decay,
    "quality_factor, trace": decay_of_a_trace,
}


def coverage(kind, rigs):
    return np.nanmean([KINDS[kind](np.random.default_rng(seed), seed) for seed in range(rigs)])


if __name__ == "__main__":
    rigs = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    for kind in KINDS:
        print(f"{kind}: {coverage(kind, rigs):.1%} of {rigs} within 1.96 sd", flush=True)
