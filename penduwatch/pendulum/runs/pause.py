"""Spots a second release in times taken by hand, which are too rough for it to misfit."""

import math
from collections.abc import Sequence

import numpy as np

from penduwatch.pendulum.events.event import Event
from penduwatch.pendulum.runs.phase import PRECISE_NOISE
from penduwatch.pendulum.runs.release import MIN_EVENTS
from penduwatch.pendulum.runs.tracker import Numbered
from penduwatch.smc.particles import Array

# The chance of a new release at any one event, and the highest odds that a pause gives it.
RELEASE_CHANCE, MAX_ODDS = 0.0005, 2.0
# A hand is taken to miss one event in so many, until its own misses show more.
USUALLY_ONE_IN = 20
# The line and its scatter need so many events in all.
MIN_EVENTS_IN_ALL = 12

# A swing number and its time.
Timed = tuple[int, float]


def is_new_release(before: Sequence[Timed], after: Sequence[Timed], step: float) -> bool:
    """Tells whether the times after a pause are more likely out of phase with those before it.

    It sets one straight line against two parallel ones, whose distance is uniform over a `step`.
    """
    count = len(before) + len(after)
    if min(len(before), len(after)) <= MIN_EVENTS or count < MIN_EVENTS_IN_ALL:
        return False
    swings, times = np.array([*before, *after]).T
    is_after = np.arange(count) >= len(before)
    # The third column takes up the unequal halves of a sensor off the centre.
    design = np.column_stack([swings**0, swings - swings.mean(), (-1.0) ** swings, is_after])
    inverse = np.linalg.pinv(design)
    residuals = times - design @ (inverse @ times)
    freedom = count - design.shape[1]
    noise_variance = residuals @ residuals / freedom
    if noise_variance < (PRECISE_NOISE * step) ** 2:
        return False  # A new release would not have fitted.
    jump = inverse[-1] @ times
    jump_variance = noise_variance * (inverse[-1] @ inverse[-1]) + 1e-12

    # Student's law for the jump, since the scatter is learnt from the same few times.
    at_zero = (1 + jump**2 / jump_variance / freedom) ** (-(freedom + 1) / 2)
    at_zero /= math.sqrt(math.tau * jump_variance)
    return bool(_prior_odds(swings, len(before)) / step > at_zero)


def _prior_odds(swings: Array, position: int) -> float:
    """Returns the odds that the pause before this event is a release, and not just misses."""
    missed = np.diff(swings) - 1
    in_pause = missed[position - 1]
    miss_chance = (missed.sum() - in_pause + 1) / (swings[-1] - swings[0] + USUALLY_ONE_IN)
    return min(RELEASE_CHANCE / float(miss_chance**in_pause), MAX_ODDS)


def released_after_pause(
    earlier: Sequence[Timed], window: Sequence[Numbered], step: float
) -> list[Event]:
    """Returns the window's events after a pause, if they are a new release.

    `earlier` are the latest events that have left the window.
    """
    used = [*earlier, *((swing, event.t) for event, swing in window if swing is not None)]
    for position in range(max(len(earlier), 1), len(used)):
        last_swing, last_t = used[position - 1]
        next_swing, _ = used[position]
        if next_swing - last_swing > 1 and is_new_release(used[:position], used[position:], step):
            return [event for event, _ in window if event.t > last_t]
    return []
