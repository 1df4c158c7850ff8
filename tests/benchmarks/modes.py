"""Whether the filter finds the right mode: with the angle told wrong, and against more particles.

python -m tests.benchmarks.modes [CASES]
"""

import math
import os
import sys
from concurrent.futures import ProcessPoolExecutor

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from penduwatch import Estimator, Settings
from penduwatch.recordings.scenario import Scenario
from penduwatch.recordings.simulation import simulate
from tests.benchmarks import coverage

MAX_FACTOR = 2.5


def misjudged(seed):
    """Bare times good to 1 ms, from a swing of 5 to 40 degrees whose angle is told wrong."""
    rng = np.random.default_rng([99, seed])

    def between(low, high):
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    length = between(0.3, 3)
    half_period = math.pi * math.sqrt(length / 9.8)
    scenario = Scenario(
        sensor="stopwatch",
        length=length,
        g=rng.uniform(9.78, 9.83),
        angle=between(5, 40),
        damping=between(1e-3, 2e-2) / half_period,
        drag=between(1e-3, 3e-2),
        duration=between(40, 300) * half_period,
        jitter=between(1e-4, 1e-3),
        seed=seed,
    )
    told = scenario.angle * between(1 / MAX_FACTOR, MAX_FACTOR)
    return scenario.g, list(simulate(scenario)), Settings(length=length, angle=told, seed=seed)


def live(crossings, settings):
    """One update for each crossing, in which a mode is most easily lost."""
    estimator = Estimator(settings)
    for crossing in crossings:
        estimator.add(crossing)
    return estimator.summary()


def misjudged_outcome(seed):
    truth, crossings, settings = misjudged(seed)
    return coverage.verdict(truth, live(crossings, settings))


def from_large_run(seed):
    """How many sds the default is from 100 times its particles. Every other stream is hard."""
    kind = coverage.KINDS[seed // 2 % len(coverage.KINDS)]
    _, crossings, settings = misjudged(seed) if seed % 2 else coverage.case(kind, seed)
    more = settings.model_copy(update={"particles": 100 * settings.particles})
    large = coverage.estimate(crossings, more)["g"]
    return abs(live(crossings, settings)["g"]["mean"] - large["mean"]) / large["sd"]


def main(cases):
    with ProcessPoolExecutor() as pool:
        outcomes = [*pool.map(misjudged_outcome, range(3 * cases))]
        coverage.show("angle told wrong", outcomes)
        unwarned = sum(abs(error) > 3 and not warns for _, error, _, warns in outcomes)
        print(f"{unwarned} are off by over 3 sd with no warning", flush=True)
        gaps = np.array([*pool.map(from_large_run, range(cases // 2))])
        print(
            f"Against 100 times the particles: {np.mean(gaps < 1):.0%} of {gaps.size} are within "
            f"1 sd; the median is {np.median(gaps):.2f} sd and the largest {gaps.max():.2f}"
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
