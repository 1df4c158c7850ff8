"""How the amplitude may have gone during a run, and so how much it lengthened the period.

The excess is period / period at zero amplitude - 1. A course is the excess over the run, as a
share of that at the start.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from penduwatch.pendulum.physics import energy, energy_for_stretch, period_stretch
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.timing.segments import Rows
from penduwatch.smc.particles import Array

GRID = np.linspace(0, 1, 65)
# log(first amplitude / last), and the part of the drag at the start that goes as speed squared.
DECAYS = np.geomspace(0.005, 5, 40)
QUADRATIC_SHARES = (0.0, 0.5, 0.9)
LAWS = len(QUADRATIC_SHARES) + 1
USUAL_DECAY_PER_HALF_PERIOD, DECAY_LOG_SD = 0.002, 1.5
DRIVEN_CHANCE = 0.05
# The excess at about 11 degrees, and at 45.
USUAL_EXCESS, WIDE_EXCESS = 0.0022, 0.04
TILTS = np.linspace(-4, 4, 41)


class Courses(NamedTuple):
    """`bends` is a course's integral over GRID, less the straight line to its end, `means`."""

    bends: Array
    means: Array
    ends: Array
    log_priors: Array
    measured: bool


@functools.lru_cache
def starting_excess(settings: Settings, released: bool) -> Array:
    """The prior, as rows of weight, mean and sd: normal distributions that are cut at zero."""
    if settings.angle is None:
        return np.array([[0.999, 0, USUAL_EXCESS], [0.001, 0, WIDE_EXCESS]])
    sd = 0.05 * settings.angle if settings.angle_sd is None else settings.angle_sd
    low, mean, high = (
        period_stretch(energy(math.radians(min(max(settings.angle + shift, 0), 179.5)))) - 1
        for shift in (-sd, 0, sd)
    )
    # A run that began by itself may be the rest of a swing that had already decayed.
    other = 1e-4 if settings.angle_sd is not None else 0.02
    other = other if released else 0.4
    return np.array(
        [
            [1 - other, mean, max((high - low) / 2, 1e-9)],
            [other, 0, max(mean, 1e-6)],
            [1e-6, 0, WIDE_EXCESS],
        ]
    )


def by_drag(half_periods: int) -> Courses:
    """Without a gate: a driven pendulum, dry friction, and mixes of linear and quadratic drag."""
    deviation = np.log(DECAYS / (half_periods * USUAL_DECAY_PER_HALF_PERIOD)) / DECAY_LOG_SD
    cell = math.log(DECAYS[1] / DECAYS[0]) / (DECAY_LOG_SD * math.sqrt(math.tau))
    each = math.log(cell / LAWS) - deviation**2 / 2
    log_priors = np.concatenate([[math.log(DRIVEN_CHANCE)], *[each] * LAWS])
    return Courses(*_drag_table(), log_priors, measured=False)


def by_gate(rows: Rows, last: int, half_period: float, excess: float) -> Courses:
    """From the blocked times, tilted within their error. `excess` is a guess at the start's."""
    assert rows.log_blocked is not None
    omega, position = math.pi / half_period, rows.swing / last
    # A harmonic swing of amplitude A blocks a gate of width w for this long: w = 2 A * crossed.
    crossed = np.sin(np.minimum(omega * np.exp(rows.log_blocked) / 2, 1.5))
    log_energy = -2 * np.log(crossed * np.cos(np.minimum(np.abs(omega * rows.lead), 1.2)))

    centred = position - position.sum() / position.size
    slope = centred @ log_energy / (centred @ centred)
    rest = log_energy - log_energy.sum() / position.size - slope * centred
    kinks = rest[2:] - 2 * rest[1:-1] + rest[:-2]
    noise = float(kinks @ kinks) / (6 * kinks.size)
    course = slope * GRID
    if rest @ rest > 3 * noise * rest.size:  # Else noise would pass for changes of amplitude.
        before = rest[0] - position[0] * (rest[1] - rest[0]) / (position[1] - position[0])
        course += np.interp(GRID, [-1e-9, *position], [before, *rest]) - before

    swing = energy_for_stretch(1 + max(excess, 1e-6))
    stretched = period_stretch(np.minimum(swing * np.exp(np.minimum(course, 20)), 0.999)) - 1
    tilts = np.multiply.outer(TILTS * math.sqrt(noise / (centred @ centred)), GRID)
    courses = stretched / stretched[0] * np.exp(np.minimum(tilts, 20))
    return Courses(*_integrate(courses), -(TILTS**2) / 2, measured=True)


@functools.cache
def _drag_table() -> tuple[Array, Array, Array]:
    courses = [np.ones((1, GRID.size)), (1 + np.multiply.outer(np.expm1(-DECAYS), GRID)) ** 2]
    for share in QUADRATIC_SHARES:
        # dA = -(rate * A + ratio * rate * A²), with the rate that gives each total decay.
        ratio = share / (1 - share)
        growth = ((np.exp(DECAYS) + ratio) / (1 + ratio))[:, None] ** GRID
        courses.append(((1 + ratio) * growth - ratio) ** -2.0)
    return _integrate(np.vstack(courses))


def _integrate(courses: Array) -> tuple[Array, Array, Array]:
    areas = (courses.cumsum(axis=1) - (courses + courses[:, :1]) / 2) * GRID[1]
    return (areas - areas[:, -1:] * GRID).T, areas[:, -1], courses[:, -1]
