"""What the later stages know of one passing of the bob."""

from typing import NamedTuple


class Event(NamedTuple):
    """A crossing in true seconds, with its gate edges paired. The fields are `Crossing`'s.

    `on_arrival` says that the daemon timed it. `date` is a Unix time, where one is known.
    `number` counts the pendulum's crossings from 1.
    """

    t: float
    blocked: float | None = None
    run: str | None = None
    release: float = 0.0
    amplitude: float | None = None
    on_arrival: bool = False
    relative_amplitude: float | None = None
    length: float | None = None
    trial_periods: float | None = None
    date: float | None = None
    amplitude_sd: float | None = None
    angle: float | None = None
    number: int = 0
