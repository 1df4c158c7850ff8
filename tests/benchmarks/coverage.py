"""How often the 95% interval holds the true g, and how sharp it is.

python -m tests.benchmarks.coverage [CASES]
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

KINDS = ("stopwatch", "gate", "faulty gate")


def case(kind, seed):
    """A random rig with an exact length. Even seeds give the angle, as read to 5%."""
    rng = np.random.default_rng([KINDS.index(kind), seed])

    def between(low, high):
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    length = between(0.5, 10)
    half_period = math.pi * math.sqrt(length / 9.8)
    rig = {
        "length": length,
        "g": rng.uniform(9.6, 10),
        "damping": between(3e-4, 1e-2) / half_period,
        "drag": between(1e-3, 3e-2),
        "seed": seed,
    }
    if kind == "stopwatch":
        periods = rng.choice([0.5, 1, 2])
        rig |= {"sensor": "stopwatch", "angle": rng.uniform(2, 15), "periods_per_event": periods}
        rig |= {"duration": between(10, 60) * 2 * periods * half_period}
        rig |= {"jitter": between(0.02, 0.1 * half_period)}
    else:
        angle = between(3, 45)
        rig |= {"angle": angle, "duration": between(50, 400) * half_period}
        rig |= {"jitter": between(1e-5, 5e-4), "gate_offset": rng.uniform(0, 0.05) * angle}
        rig |= {"gate_width": rng.uniform(0.02, 0.1) * angle}
    if kind == "faulty gate":
        rig |= {"missed": 0.05, "stray": 0.05}
    told = rig["angle"] * rng.normal(1, 0.05) if seed % 2 == 0 else None
    return Scenario(**rig), Settings(length=length, angle=told, seed=seed)


def estimate(scenario, settings):
    estimator, crossings = Estimator(settings), list(simulate(scenario))
    for start in range(0, len(crossings), 20):
        estimator.add(crossings[start : start + 20])
    return estimator.summary()


def outcome(kind, seed):
    """Whether the interval holds the truth, the error in sd, and whether it warns."""
    scenario, settings = case(kind, seed)
    summary = estimate(scenario, settings)
    g = summary["g"]
    holds = g["ci95"][0] <= scenario.g <= g["ci95"][1]
    return holds, (g["mean"] - scenario.g) / g["sd"], bool(summary["warnings"])


def against_least_squares(clicks, seed):
    """A stopwatch run's sd, over the error of a straight line's slope through the same times."""
    scenario = Scenario(sensor="stopwatch", length=2, angle=5, duration=1.42 * clicks, seed=seed)
    times = [crossing.t for crossing in simulate(scenario)]
    (slope, _), covariance = np.polyfit(range(len(times)), times, 1, cov=True)
    g = estimate(scenario, Settings(length=2, angle=5))["g"]
    return g["sd"] / (2 * g["mean"] * math.sqrt(covariance[0, 0]) / slope)


def ten_minutes(angle, seed):
    """The relative sd and error of g from a gate at 5 degrees with 50 µs of jitter."""
    g = estimate(Scenario(angle=5, duration=600, seed=seed), Settings(length=1, angle=angle))["g"]
    return g["sd"] / 9.81, abs(g["mean"] / 9.81 - 1)


def main(cases):
    with ProcessPoolExecutor() as pool:
        for kind in KINDS:
            holds, errors, warns = np.array([*pool.map(outcome, [kind] * cases, range(cases))]).T
            print(
                f"{kind}: {holds.mean():.1%} of {cases} hold the truth; error / sd has rms "
                f"{np.sqrt(np.mean(errors**2)):.2f}, at most {np.abs(errors).max():.1f}; "
                f"{warns.sum():.0f} warn"
            )
        for clicks in (10, 20, 40, 100):
            ratios = [*pool.map(against_least_squares, [clicks] * 40, range(40))]
            print(
                f"{clicks} clicks: sd / least squares, median {np.median(ratios):.2f}, "
                f"at most {max(ratios):.2f} in 40"
            )
        for angle in (5, None):
            sd, error = np.max([*pool.map(ten_minutes, [angle] * 10, range(10))], axis=0)
            print(f"Ten minutes, angle {angle}: sd at most {sd:.1e}, error {error:.1e} in 10")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
