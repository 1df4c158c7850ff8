"""Spots a second release in times taken by hand, which are too rough for it to misfit."""

import math
from collections.abc import Sequence

import numpy as np

from penduwatch.pendulum.events.event import Event
from penduwatch.pendulum.runs.release import MIN_EVENTS
from penduwatch.pendulum.runs.tracker import Numbered

# The prior odds that a pause hides a new release, if one event is missed in it, and if more are.
ODDS_AFTER_ONE, ODDS_AFTER_MORE = 0.03, 1.0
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
    jump = inverse[-1] @ times
    jump_variance = max(residuals @ residuals / freedom * (inverse[-1] @ inverse[-1]), 1e-12)

    # Student's law for the jump, since the scatter is learnt from the same few times.
    at_zero = (1 + jump**2 / jump_variance / freedom) ** (-(freedom + 1) / 2)
    at_zero /= math.sqrt(math.tau * jump_variance)
    missed = swings[len(before)] - swings[len(before) - 1] - 1
    odds = ODDS_AFTER_MORE if missed > 1 else ODDS_AFTER_ONE
    return bool(odds / step > at_zero)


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
