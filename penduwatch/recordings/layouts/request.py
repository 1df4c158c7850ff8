"""What a layout is asked, and what it answers."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from penduwatch.pendulum.events.crossing import Crossing
from penduwatch.pendulum.units import TimeUnit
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


class LayoutResult(NamedTuple):
    """A table's crossings, and how they were read.

    `description` finishes the sentence "Read 4 times in 1 run from".
    """

    crossings: Iterable[LabelledCrossing]
    description: str
