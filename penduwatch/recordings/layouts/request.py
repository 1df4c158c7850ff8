"""What a layout is asked, and what it answers."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from penduwatch.pendulum.crossing import TimeUnit
from penduwatch.recordings.options import ReadOptions
from penduwatch.recordings.spool import Event


@dataclass(frozen=True)
class Request:
    """The options, and what is known of the pendulum. `g` is only for telling units apart."""

    options: ReadOptions
    time_unit: TimeUnit | None = None
    periods_per_event: float | None = None
    length: float | None = None
    g: float = 10.0


class Reading(NamedTuple):
    """`how` finishes the sentence "Read 4 times in 1 run from"."""

    events: Iterable[Event]
    how: str
