"""What a model reports. Each stage fills in its own part, and the summary reads them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from penduwatch.pendulum.models.mixture import Estimate


class LengthPoint(NamedTuple):
    """The square of the period at zero amplitude for one length, its sd, and the line's value."""

    length: float
    square: float
    sd: float
    fitted: float


class Errors(NamedTuple):
    """The parts of g's error, in proportion to one another."""

    timing: float
    length: float
    model: float = 0.0
    bob: float = 0.0


class Measured(NamedTuple):
    """A figure with its sd."""

    mean: float
    sd: float


class FreeLine(NamedTuple):
    """The line of T² against length with no prior on its offset: s²/m, s², and g from the first."""

    gradient: Measured
    intercept: Measured
    g: Measured


class GravityEstimate(NamedTuple):
    """The posterior of g, and that of the period at `length`.

    `errors` is None while that is still the prior. `offset`, `points` and `line` need two
    lengths.
    """

    length: float
    g: Estimate
    period: Estimate
    log_evidence: float = 0.0
    errors: Errors | None = None
    offset: Estimate | None = None
    points: Sequence[LengthPoint] = ()
    line: FreeLine | None = None

    def period_at(self, length: float) -> float:
        """Returns the fitted period at zero amplitude, for a length that has been measured."""
        squares = (point.fitted for point in self.points if point.length == length)
        return math.sqrt(max(next(squares, self.period["mean"] ** 2), 0))

    @property
    def budget(self) -> Errors | None:
        """The parts of g's sd in m/s², which add up to it in quadrature."""
        if not self.errors or not any(self.errors):
            return None
        scale = self.g["sd"] / math.hypot(*self.errors)
        return Errors(*(part * scale for part in self.errors))


class Counts(NamedTuple):
    """The summary's fields of these names, and how many of `received` are in dropped runs."""

    runs: int
    received: int
    used: int
    missed: int = 0
    dropped: int = 0


class FilterHealth(NamedTuple):
    """How the particle filter is doing; see the summary's fields of these names."""

    ess: float
    acceptance_rate: float | None = None
    resamples: int = 0
    log_evidence: float = 0.0


class LatestRun(NamedTuple):
    """The summary's fields of these names, which describe the latest run that counts."""

    amplitude: float | None = None
    relative_amplitude: float | None = None
    measured_period: Measured | None = None
    noise: float | None = None
    quality_factor: float | None = None
    quality_factor_sd: float | None = None
    mean_period: Measured | None = None


class Assumptions(NamedTuple):
    """What g rests on besides the settings, for the checks and the advice.

    An event, or with `paired` two, spans `stride` half periods.
    The amplitude is taken to have lengthened the period by
    the share `correction`, and the period changed by the share `shift` besides. `angle` is the
    run's own release angle.
    """

    stride: float | None = None
    correction: float = 0.0
    amplitude_is_measured: bool = False
    shift: float = 0.0
    paired: bool = False
    angle: float | None = None


class ModelResult(NamedTuple):
    """A model's part of the summary."""

    gravity: GravityEstimate
    counts: Counts
    health: FilterHealth
    latest: LatestRun = LatestRun()
    assumptions: Assumptions = Assumptions()

    @property
    def informed(self) -> bool:
        """Whether any data has changed the prior."""
        return self.gravity.errors is not None


class RunResult(NamedTuple):
    """One run by itself. Seconds and degrees; None where the model has no figure."""

    name: str
    received: int
    used: int
    missed: int = 0
    period: float | None = None
    period_sd: float | None = None
    amplitude: float | None = None
    noise: float | None = None
    note: str | None = None
