"""How often the 95% interval holds the truth, and how wide it is, on simulated swings.

python -m tests.benchmarks.coverage [CASES]
"""

import math
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from penduwatch import Crossing, Estimator, Settings
from penduwatch.recordings.scenario import Scenario
from penduwatch.recordings.simulation import simulate

KINDS = ("by hand, angle told", "by hand, no angle", "gate", "faulty gate", "one edge")
TICKS = (0.001, 0.01, 1 / 30, 0.05, 1 / 16, 0.1, 0.2, 1)


def case(kind, seed):
    """A random rig with an exact length. A told angle is read to 5%; half the gates are told."""
    rng = np.random.default_rng([KINDS.index(kind), seed])

    def between(low, high):
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    is_told = kind == "by hand, angle told" or ("gate" in kind and seed % 2 == 0)
    length = between(0.5, 10 if is_told or "gate" in kind else 3)
    half_period = math.pi * math.sqrt(length / 9.8)
    rig = {
        "length": length,
        "g": rng.uniform(9.78, 9.83),
        "damping": between(3e-4, 1e-2) / half_period,
        "drag": between(1e-3, 3e-2),
        "seed": seed,
    }
    if "hand" in kind:
        periods = rng.choice([0.5, 1, 2])
        rig |= {"sensor": "stopwatch", "angle": rng.uniform(3, 15 if is_told else 25)}
        rig |= {"duration": between(10, 60) * 2 * periods * half_period}
        rig |= {"jitter": between(0.02, 0.1 * half_period), "periods_per_event": periods}
    else:
        angle = rng.uniform(4, 30) if kind == "one edge" else between(3, 45)
        duration = 300 if kind == "one edge" else between(50, 400) * half_period
        rig |= {"angle": angle, "duration": duration}
        rig |= {"jitter": between(1e-5, 5e-4), "gate_offset": rng.uniform(0, 0.05) * angle}
        rig |= {"gate_width": rng.uniform(0.02, 0.1) * angle}
    if kind == "faulty gate":
        rig |= {"missed": 0.05, "stray": 0.05}
    told = rig["angle"] * rng.normal(1, 0.05) if is_told else None
    scenario = Scenario(**rig)
    crossings = list(simulate(scenario))
    if kind == "one edge":
        crossings = [Crossing(c.t) for c in crossings if c.edge == "blocked"]
    return scenario.g, crossings, Settings(length=length, angle=told, seed=seed)


def estimate(crossings, settings):
    """In one update, which is quickest. The posterior is the same, but for Monte Carlo error."""
    estimator = Estimator(settings)
    estimator.add(crossings)
    return estimator.summary()


def verdict(truth, summary):
    """Whether the interval holds the truth, the error in sd, the sd, and whether it warns."""
    g = summary["g"]
    holds = g["ci95"][0] <= truth <= g["ci95"][1]
    return holds, (g["mean"] - truth) / g["sd"], g["sd"], bool(summary["warnings"])


def outcome(kind, seed):
    truth, crossings, settings = case(kind, seed)
    return verdict(truth, estimate(crossings, settings))


def coarse(tick, length, ticks_off):
    """200 crossings at 5 degrees, with the length moved to this far from a resonance."""
    half_period = math.pi * math.sqrt(length / 9.81)
    if ticks_off is not None:
        half_period = (max(round(half_period / tick), 1) + ticks_off) * tick
        length = 9.81 * (half_period / math.pi / 1.0003) ** 2
    swing = Scenario(
        sensor="stopwatch", length=length, angle=5, jitter=1e-5, duration=200 * half_period
    )
    phase = np.random.default_rng(round(1e6 * length)).uniform(0, tick)
    times = [math.floor((c.t + phase) / tick) * tick for c in simulate(swing)]
    return verdict(9.81, estimate(times, Settings(length=length, angle=5)))


def against_least_squares(clicks, seed, angle_sd=0.25):
    """A stopwatch run's sd, over the error of a straight line's slope through the same times."""
    scenario = Scenario(sensor="stopwatch", length=2, angle=5, duration=1.42 * clicks, seed=seed)
    times = [crossing.t for crossing in simulate(scenario)]
    (slope, _), covariance = np.polyfit(range(len(times)), times, 1, cov=True)
    g = estimate(times, Settings(length=2, angle=5, angle_sd=angle_sd))["g"]
    return g["sd"] / (2 * g["mean"] * math.sqrt(covariance[0, 0]) / slope)


def ten_minutes(angle, seed):
    """The relative sd and error of g from a gate at 5 degrees with 50 µs of jitter."""
    crossings = list(simulate(Scenario(angle=5, duration=600, seed=seed)))
    g = estimate(crossings, Settings(length=1, angle=angle))["g"]
    return g["sd"] / 9.81, abs(g["mean"] / 9.81 - 1)


def show(label, outcomes):
    holds, errors, sds, warns = np.array([*outcomes]).T
    print(
        f"{label}: {holds.mean():.1%} of {holds.size} hold the truth; error / sd has rms "
        f"{np.sqrt(np.mean(errors**2)):.2f}, at most {np.abs(errors).max():.1f} "
        f"({np.abs(errors * (1 - warns)).max():.1f} unwarned); median sd {np.median(sds):.4f}; "
        f"{warns.sum():.0f} warn",
        flush=True,
    )


def main(cases):
    with ProcessPoolExecutor() as pool:
        for kind in KINDS:
            show(kind, pool.map(outcome, [kind] * cases, range(cases)))
        offsets = (None, 0, 0.002, -0.004, 0.01, -0.03, 0.5, 0.336)
        for tick in TICKS:
            rigs = product([tick], (0.25, 0.45, 1, 2), offsets)
            show(f"tick {tick:.3g} s", pool.map(coarse, *zip(*rigs, strict=True)))
        for clicks, angle_sd in product((10, 40, 100), (0.25, None)):
            ratios = [*pool.map(against_least_squares, [clicks] * 40, range(40), [angle_sd] * 40)]
            print(
                f"{clicks} clicks, angle_sd {angle_sd}: sd / least squares, "
                f"median {np.median(ratios):.2f}, at most {max(ratios):.2f} in 40"
            )
        for angle in (5, None):
            sd, error = np.max([*pool.map(ten_minutes, [angle] * 10, range(10))], axis=0)
            print(f"Ten minutes, angle {angle}: sd at most {sd:.1e}, error {error:.1e} in 10")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
