"""Simulated swings, and what the estimator makes of them."""

import dataclasses

from penduwatch import Crossing, Estimator, Settings
from penduwatch.recordings.scenario import Scenario
from penduwatch.recordings.simulation import simulate

G = 9.81


def gate(**options):
    return list(simulate(Scenario(**options)))


def clicks(**options):
    return gate(**{"sensor": "stopwatch", "angle": 5, "duration": 40, **options})


def beats(**options):
    """A precise sensor that sends one bare time per crossing."""
    return clicks(**{"jitter": 1e-4, **options})


def shifted(crossings, seconds=0, scale=1, **fields):
    return [dataclasses.replace(c, t=c.t * scale + seconds, **fields) for c in crossings]


def bare(times):
    return [Crossing(float(t)) for t in times]


def fed(crossings, batch=50, keep_all=False, **settings):
    estimator = Estimator(Settings(**{"length": 1, **settings}), keep_all=keep_all)
    for start in range(0, len(crossings), batch):
        estimator.add(crossings[start : start + batch])
    return estimator


def result(crossings, **options):
    return fed(crossings, **options).summary()


def codes(summary):
    return [warning["code"] for warning in summary["warnings"]]


def assert_finds_g(summary, sd_below, g=G):
    assert summary["g"]["sd"] < sd_below, summary["g"]
    assert abs(summary["g"]["mean"] - g) < 3.5 * summary["g"]["sd"], summary["g"]
