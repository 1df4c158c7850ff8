"""A month with every crossing against its truth, and a year's history beside a day's for speed."""

import time

import numpy as np

from penduwatch import Estimator, Settings
from tests import months
from tests.benchmarks.live import in_a_rig

ROUNDS = 40
PATHS = ("/?pendulum={}", "/?pendulum={}&range=all", "/api/pendulums/{}/history")


def month():
    estimator = Estimator(Settings(**months.SETTINGS))
    for batch in months.batches(months.beats(30)):
        estimator.add(batch)
    spans = [span for _, span in estimator.timeline().excerpt().spans]
    periods, sds = np.array([span.period for span in spans]).T
    scores = (periods - [months.true_period(span.first, span.last) for span in spans]) / sds
    print(
        f"A month, {len(spans)} hours: error / sd has rms {np.sqrt(np.mean(scores**2)):.2f}, at "
        f"most {abs(scores).max():.1f}; median sd {np.median(sds / periods):.1e} of the period; "
        f"checkpoint {len(estimator.save()) / 1e3:.0f} kB; {estimator.summary()['warnings']}"
    )


def answers(rig):
    """The last five weeks, and ten minutes of each day before, fill it as a whole year would."""
    lab, coming, sent = rig.lab(), {}, {}
    for name, days in (("day", 1), ("year", 365)):
        lab.add(name, **months.SETTINGS)
        times = months.beats(days, periods=2)
        is_kept = (times % months.DAY < 600) | (times > times[-1] - 36 * months.DAY)
        past, coming[name] = np.split(times[is_kept], [-ROUNDS * len(PATHS)])
        for start in range(0, past.size, 5000):
            lab.write("POST", f"/{name}/crossings", past[start : start + 5000].tolist())
            sent[name] = lab.summary(name, min(start + 5000, past.size))["received"]
    seconds = np.zeros((ROUNDS, len(PATHS), 2))
    for step, (turn, path) in enumerate(np.ndindex(ROUNDS, len(PATHS))):
        for side, name in enumerate(coming):
            # A new crossing each time, so that no page comes from a cache.
            lab.write("POST", f"/{name}/crossings", coming[name][step])
            lab.summary(name, sent[name] + step + 1)
            began = time.perf_counter()
            assert lab.get(PATHS[path].format(name))[0] == 200
            seconds[turn, path, side] = time.perf_counter() - began
    for path, (day, year) in zip(PATHS, 1e3 * np.median(seconds, axis=0), strict=True):
        print(f"{path}: a day {day:.1f} ms, a year {year:.1f} ms ({year / day:.2f}×)")


if __name__ == "__main__":
    month()
    in_a_rig(answers)
