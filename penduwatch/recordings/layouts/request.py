"""What a layout is asked, and what it answers."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from penduwatch.pendulum.events.crossing import Crossing
from penduwatch.pendulum.settings import MAX_LENGTH, Settings
from penduwatch.pendulum.units import TICKS_PER_SECOND, TimeUnit
from penduwatch.recordings.options import ReadOptions

# The label of a crossing's run, or None if the crossing names its run itself; and the crossing.
LabelledCrossing = tuple[str | None, Crossing]

# The label in a file that names no runs.
ONLY_RUN = "run 1"


@dataclass(frozen=True)
class Request:
    """The options, and what is known of the pendulum. `g` is only for telling units apart."""

    options: ReadOptions
    time_unit: TimeUnit | None = None
    periods_per_event: float | None = None
    length: float | None = None
    g: float = 10.0

    @classmethod
    def of(cls, options: ReadOptions, stated: Mapping[str, Any]) -> "Request":
        """Makes one from a pendulum's settings, which may lack a length. Raises InputError."""
        known = Settings(**{"length": MAX_LENGTH, **stated})
        length = known.length if "length" in stated else None
        return cls(options, known.time_unit, known.periods_per_event, length, known.prior_mean)

    @property
    def period(self) -> float | None:
        """About the period in seconds, if the length is known."""
        return self.length and math.tau * math.sqrt(self.length / self.g)

    def per_second(self, unit: TimeUnit | None) -> float:
        """Returns how many of a file's units of time, or of its frames, make a second."""
        return self.options.frame_rate or TICKS_PER_SECOND[unit or "s"]


class TracePlot(NamedTuple):
    """The start of a trace, for a report: its samples, and each crossing's centre and amplitude.

    `label` names the signal. Times are in seconds.
    """

    label: str
    samples: Sequence[tuple[float, float]]
    crossings: Sequence[tuple[float, float, float]]


class LayoutResult(NamedTuple):
    """A table's crossings, and how they were read.

    `description` finishes the sentence "Read 4 times in 1 run from". `picture` is a film's frame
    with the track on it, as JPEG.
    """

    crossings: Iterable[LabelledCrossing]
    description: str
    trace: TracePlot | None = None
    picture: bytes | None = None
