"""A driven 20 m pendulum whose period follows the day, with its truth in closed form."""

import math

import numpy as np

from penduwatch import Crossing

START = 1_767_225_600  # The first of January 2026.
DAY, PERIOD, CYCLE = 86_400, 8.9722, 20e-6
SETTINGS = {"length": 20, "angle": 3}


def true_period(first, last):
    """The mean between two dates."""
    w = math.tau / DAY
    return PERIOD * (1 + CYCLE * (math.cos(w * first) - math.cos(w * last)) / (w * (last - first)))


def beats(days, periods=0.5, noise=2e-4, lead=0.02, seed=0):
    """Unix times of an event every so many periods, from a sensor that is off the centre."""
    even = np.arange(0, days * DAY, periods * PERIOD)
    times = even + CYCLE * DAY / math.tau * (1 - np.cos(math.tau * even / DAY))
    times += lead * (-1.0) ** np.rint(2 * even / PERIOD)
    return START + times + np.random.default_rng(seed).normal(0, noise, times.size)


def batches(times, size=5000, **fields):
    for start in range(0, len(times), size):
        yield [Crossing(t, **fields) for t in times[start : start + size].tolist()]
