"""How often the interval holds the truth, for tables of lengths as a class would time them."""

import numpy as np

from penduwatch import Crossing, Estimator, Settings
from tests.benchmarks.coverage import show, verdict
from tests.forms import G, period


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


if __name__ == "__main__":
    show("tables of lengths", map(outcome, range(200)))
