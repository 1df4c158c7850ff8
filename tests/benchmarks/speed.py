"""The table of speeds, each beside its baseline. It needs Mosquitto and the git history.

python -m tests.benchmarks.speed PEER_PYTHON [PART...]
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from penduwatch import Estimator, Settings
from tests.benchmarks import live
from tests.benchmarks.recompute import RELEASE, release
from tests.rig import COMMAND, ROOT, TABLE_1
from tests.swings import beats, gate

EXACT_MEAN = 9.10641
ROUNDS = 5


def peer(formula="ellipj", **job):
    command = [sys.argv[1], Path(__file__).with_name("peer.py")]
    given = json.dumps({"formula": formula, **job}).encode()
    return json.loads(subprocess.check_output(command, input=given))


def timed(crossings, seed):
    """For each event, the seconds of its update and of its summary."""
    estimator, seconds = Estimator(Settings(length=1, seed=seed)), []
    for crossing in crossings:
        began = time.perf_counter()
        estimator.add(crossing)
        updated = time.perf_counter()
        estimator.summary()
        if crossing.edge != "blocked":
            seconds.append((updated - began, time.perf_counter() - updated))
    return np.array(seconds)


def updates():
    """The sides take turns, and each figure is the median over the rounds."""
    clean = beats(duration=1010, damping=0, drag=0, jitter=1e-3)[:1000]
    edges = gate(duration=1010, damping=0.002)[:2000]
    job, sides = {"length": 1, "times": [c.t for c in clean], "seeds": 1}, {}
    for seed in range(ROUNDS):
        ours = timed(clean, seed)
        for label, seconds in {
            "peer, ellipj": peer(**job)[0]["seconds"],
            "peer, Fourier": peer("Fourier", **job)[0]["seconds"],
            "ours with its summary": ours.sum(axis=1),
            "ours alone": ours[:, 0],
            "ours on a dying swing through a gate": timed(edges, seed).sum(axis=1),
        }.items():
            sides.setdefault(label, []).append((np.median(seconds), sum(seconds), max(seconds)))
    baseline = np.median(sides["peer, ellipj"], axis=0)
    for label, rounds in sides.items():
        median, total, slowest = figures = np.median(rounds, axis=0)
        ratios = baseline / figures
        print(
            f"1,000 crossings, {label}: median {1e3 * median:.3f} ms ({ratios[0]:.2f}×), all "
            f"{total:.2f} s ({ratios[1]:.1f}×), slowest {1e3 * slowest:.0f} ms"
        )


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
    for formula in ("ellipj", "Fourier"):
        theirs, error = score(peer(formula, length=7.4, times=TABLE_1, seeds=100))
        print(
            f"  peer, {formula}: {1e3 * theirs:.1f} ms, RMSE {error:.4f}; "
            f"{theirs * error**2 / (seconds * rmse**2):.0f}× in time × squared error"
        )


def latency():
    ours, echo = live.in_a_rig(live.latency)
    print(f"Publish to posterior: median {ours:.2f} ms; echo {echo:.2f} ms ({ours / echo:.2f}×)")


def capacity():
    """Raises the number of pendulums until the p99, in ms, is over the limit."""
    for age, limit, counts in (
        (1100, 100, (200, 300, 400, 600, 1000)),
        (0, 250, (30, 50, 100, 300)),
    ):
        for count in counts:
            if live.in_a_rig(live.capacity, count, age) > limit:
                break


def day():
    """The tower clock if it is at hand, else a simulated day like it. Whole processes."""
    with release() as folder:
        path = Path(os.environ.get("PENDUWATCH_RECORDINGS", folder), "clock-one-day.txt").resolve()
        if not path.exists():
            path, noise = Path(folder, "simulated.txt"), np.random.default_rng(0).normal
            np.savetxt(path, noise(1.7e9 + 3 * np.arange(28_800), 1e-4), fmt="%.6f")
        command = [*COMMAND, "fit", path, "--length=2.237", "--angle=2.65", "--json"]
        seconds = np.zeros((ROUNDS, 2))
        for turn, side in np.ndindex(seconds.shape):
            began = time.perf_counter()
            done = subprocess.run(
                command, cwd=(ROOT, folder)[side], capture_output=True, check=True
            )
            seconds[turn, side] = time.perf_counter() - began
            assert json.loads(done.stdout)["received"] == 28_800
    now, then = np.median(seconds, axis=0)
    print(f"fit on {path.name}: {now:.2f} s; {RELEASE} {then:.2f} s ({then / now:.2f}× as fast)")


if __name__ == "__main__":
    for part in (updates, table_1, latency, capacity, day):
        if part.__name__ in sys.argv[2:] or not sys.argv[2:]:
            part()
