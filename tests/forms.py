"""Simulated versions of what people record: tables of trials, and traces."""

import math

from scipy.integrate import solve_ivp
from scipy.special import ellipk

from penduwatch import Estimator, Settings
from penduwatch.cli.reading import read_files

G = 9.81


def period(length, angle=0.0):
    return 4 * math.sqrt(length / G) * ellipk(math.sin(math.radians(angle) / 2) ** 2)


def text_of(header, rows, separator=","):
    cells = (
        [f"{c:.6f}".rstrip("0").rstrip(".") if isinstance(c, float) else str(c) for c in r]
        for r in rows
    )
    return "\n".join([header] * bool(header) + [separator.join(row) for row in cells]) + "\n"


def motion(times, angle=12, length=1.0, damping=0.02):
    """The angle and its rate, in radians."""
    path = solve_ivp(
        lambda _t, y: (y[1], -G / length * math.sin(y[0]) - damping * y[1]),
        (0, times[-1]),
        (math.radians(angle), 0),
        t_eval=times,
        rtol=1e-9,
        atol=1e-11,
        method="DOP853",
    )
    return path.y


def read(path, content, **flags):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_files([path], flags, flags)[0]


def summary_of(recording, **settings):
    estimator = Estimator(Settings(**{"length": 1, **settings}))
    estimator.add(recording.crossings)
    return estimator.summary()


def times_of(recording):
    return [crossing.t for crossing in recording.crossings]
