"""How often the interval holds the truth, for tables of lengths as a class would time them."""

import numpy as np

from penduwatch import Crossing, Estimator, Settings
from tests.benchmarks.coverage import show, verdict
from tests.forms import G, period
from tests.swings import clicks, shifted


def outcome(seed):
    """Four to ten lengths with an offset, each read to 0.5 to 3 mm and timed one to five times."""
    rng = np.random.default_rng(seed)
    angle, offset, noise = rng.uniform(3, 15), rng.normal(0, 0.02), rng.uniform(0.03, 0.25)
    periods, repeats, ruler = (
        int(rng.choice([5, 10, 20])),
        rng.integers(1, 6),
        rng.uniform(5e-4, 3e-3),
    )
    trials = []
    for row, length in enumerate(
        np.linspace(0.3, rng.uniform(0.8, 2), rng.integers(4, 11)).round(3)
    ):
        true = period(length + offset + rng.normal(0, ruler), angle * rng.normal(1, 0.05))
        trials += [
            Crossing(t, str(row), seq, length_m=float(length), trial_periods=periods)
            for seq, t in enumerate(rng.normal(periods * true, noise, repeats).round(2).tolist())
        ]
    # Every other class states its angle and its ruler's error.
    told = {"angle": angle, "length_sd": ruler} if seed % 2 else {}
    estimator = Estimator(Settings(length=1, **told))
    estimator.add(trials)
    return verdict(G, estimator.summary())


def by_hand(lengths, too_short, seed):
    """36 taps at each length, which is read to 3 mm and stated to 5."""
    rng = np.random.default_rng([len(lengths), seed])
    estimator = Estimator(Settings(length=1, length_sd=0.005))
    for number, length in enumerate(lengths):
        true = length + too_short + rng.normal(0, 0.003)
        taps = clicks(length=true, duration=36 * true**0.5, jitter=0.04, seed=10 * seed + number)
        estimator.add(shifted(taps, run=str(number), length_m=length))
    return verdict(G, estimator.summary())


def main():
    show("tables of lengths", map(outcome, range(200)))
    four = (0.3, 0.6, 0.9, 1.2)
    for lengths, too_short in [((1,), 0), ((1, 0.8), 0), ((1, 0.5), 0), (four, 0), (four, 0.03)]:
        outcomes = (by_hand(lengths, too_short, seed) for seed in range(100))
        show(f"{lengths} m by hand, stated {too_short} m short", outcomes)


if __name__ == "__main__":
    main()
