"""Time, memory and checkpoint size, against the number of crossings and of runs."""

import gc
import time
import tracemalloc
from pathlib import Path

import numpy as np

from penduwatch import Crossing, Estimator, Settings

TIMED = 2000


def measure(label, crossings, marks):
    """Times the updates just before each mark. The memory is what a restored copy holds."""
    estimator, seconds, waiting = Estimator(Settings(length=1)), 0.0, []
    for count, crossing in enumerate(crossings, 1):
        waiting.append(crossing)
        if any(0 <= mark - count < TIMED for mark in marks):
            estimator.add(waiting[:-1])
            began = time.perf_counter()
            estimator.add(waiting[-1])
            estimator.summary()
            seconds, waiting = seconds + time.perf_counter() - began, []
        elif len(waiting) == TIMED:
            estimator.add(waiting)
            waiting = []
        if count in marks:
            saved, summary = estimator.save(), estimator.summary()
            assert summary["used"] > 0.99 * count and not summary["warnings"]
            tracemalloc.start()
            copy = Estimator(estimator.settings)
            copy.restore(saved)
            gc.collect()
            held = tracemalloc.get_traced_memory()[0]
            tracemalloc.stop()
            resident = Path("/proc/self/status").read_text().split("VmRSS:")[1].split()[0]
            print(
                f"{marks[count]:>9,} {label}: {1e3 * seconds / TIMED:.3f} ms an update, "
                f"estimator {held / 1e3:.0f} kB, process {int(resident) / 1e3:.0f} MB, "
                f"checkpoint {len(saved) / 1e3:.0f} kB"
            )
            seconds = 0.0


def swings(runs, each):
    rng = np.random.default_rng(0)
    for run in range(runs):
        for swing in range(each):
            yield Crossing(0.5 + 1.0035 * swing + rng.normal(0, 1e-3), f"run {run}", swing)


if __name__ == "__main__":
    measure("crossings", swings(1, 1_000_000), {10_000: 10_000, 1_000_000: 1_000_000})
    measure("runs of 20", swings(1000, 20), {6000: 300, 20_000: 1000})
