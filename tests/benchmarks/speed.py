"""The filter and `fit` against the peer. The argument is the Python of the peer's environment."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from penduwatch import Estimator, Settings
from tests.rig import TABLE_1, fit
from tests.swings import beats

EXACT_MEAN = 9.10641
FORMULAS = ("ellipj", "Fourier")


def peer(**job):
    command = [sys.argv[1], Path(__file__).with_name("peer.py")]
    return json.loads(subprocess.check_output(command, input=json.dumps(job).encode()))


def table_1():
    def ours(seed):
        began = time.perf_counter()
        estimator = Estimator(Settings(model="angle", length=7.4, angle=5, seed=seed))
        for t in TABLE_1:
            estimator.add(t)
        return {"mean": estimator.summary()["g"]["mean"], "seconds": [time.perf_counter() - began]}

    def score(runs):
        errors = [run["mean"] - EXACT_MEAN for run in runs]
        return np.median([sum(run["seconds"]) for run in runs]), np.sqrt(np.mean(np.square(errors)))

    seconds, rmse = score([ours(seed) for seed in range(100)])
    print(f"Table 1, 100 seeds: {1e3 * seconds:.1f} ms, RMSE {rmse:.4f}")
    for formula in FORMULAS:
        theirs, error = score(peer(formula=formula, length=7.4, times=TABLE_1, seeds=100))
        print(
            f"  peer, {formula}: {1e3 * theirs:.1f} ms ({theirs / seconds:.1f}×), "
            f"RMSE {error:.4f}; {theirs * error**2 / (seconds * rmse**2):.0f}× "
            "in time × squared error"
        )


def fit_a_day():
    """The tower clock if it is at hand, else a simulated day like it."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(os.environ.get("PENDUWATCH_RECORDINGS", folder), "clock-one-day.txt")
        label = "the tower clock"
        if not path.exists():
            path, label = Path(folder, "day.txt"), "a simulated clock"
            times = 1.7e9 + 3 * np.arange(28_800) + np.random.default_rng(0).normal(0, 1e-4, 28_800)
            np.savetxt(path, times, fmt="%.6f")
        seconds = []
        for _ in range(3):
            began = time.perf_counter()
            assert fit(path, "--length", 2.237, "--angle", 2.65)["received"] == 28_800
            seconds.append(time.perf_counter() - began)
    print(f"fit on 28,800 crossings of {label}, the whole process: {np.median(seconds):.2f} s")
    return np.median(seconds)


def stream():
    times = [c.t for c in beats(duration=10_100, damping=0, drag=0, jitter=1e-3)][:10_000]
    estimator, seconds = Estimator(Settings(length=1)), []
    for t in times:
        began = time.perf_counter()
        estimator.add(t)
        estimator.summary()
        seconds.append(time.perf_counter() - began)
    median, slowest = np.median(seconds), max(seconds)
    print(
        f"timing model, 10,000 updates with their summaries: median {1e3 * median:.3f} ms, mean "
        f"{1e3 * np.mean(seconds):.3f} ms, slowest {1e3 * slowest:.1f} ms; median of the first "
        f"100 {1e3 * np.median(seconds[:100]):.2f} ms"
    )
    day = fit_a_day()
    for formula in FORMULAS:
        theirs = peer(formula=formula, length=1, times=times, seeds=1)[0]["seconds"]
        print(
            f"  peer, {formula}: median {1e3 * np.median(theirs):.3f} ms "
            f"({np.median(theirs) / median:.1f}×), slowest {max(theirs):.1f} s "
            f"({max(theirs) / slowest:.0f}×), all {sum(theirs):.0f} s "
            f"({sum(theirs) / day:.0f}× fit)"
        )


if __name__ == "__main__":
    table_1()
    stream()
