"""What a model reports. Each stage fills in its own part, and the summary reads them."""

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


class GravityEstimate(NamedTuple):
    """The posterior of g, and that of the period at `length`.

    `errors` is None while that is still the prior. `offset` and `points` need two lengths.
    """

    length: float
    g: Estimate
    period: Estimate
    log_evidence: float = 0.0
    errors: Errors | None = None
    offset: Estimate | None = None
    points: Sequence[LengthPoint] = ()


class Counts(NamedTuple):
    """The summary's fields of these names."""

    runs: int
    received: int
    used: int
    missed: int = 0


class FilterHealth(NamedTuple):
    """How the particle filter is doing; see the summary's fields of these names."""

    ess: float
    acceptance_rate: float | None = None
    resamples: int = 0
    log_evidence: float = 0.0


class Measured(NamedTuple):
    """A figure with its sd."""

    mean: float
    sd: float


class LatestRun(NamedTuple):
    """The summary's fields of these names, which describe the latest run that counts."""

    amplitude: float | None = None
    relative_amplitude: float | None = None
    measured_period: Measured | None = None
    noise: float | None = None
    quality_factor: float | None = None


class ModelResult(NamedTuple):
    """A model's part of the summary."""

    gravity: GravityEstimate
    counts: Counts
    health: FilterHealth
    latest: LatestRun = LatestRun()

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
