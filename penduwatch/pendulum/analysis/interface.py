"""What the estimator asks of a model."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from penduwatch.pendulum.diagnostics.catalog import Notice
from penduwatch.pendulum.events.event import Event
from penduwatch.pendulum.history.timeline import Span, Timeline
from penduwatch.pendulum.models.result import ModelResult, RunResult
from penduwatch.pendulum.runs.verdicts import Verdict
from penduwatch.smc import Particles


class RunDetails(NamedTuple):
    """A run's public row, with its length and its period as measured."""

    result: RunResult
    length: float
    measured: Span | None = None


class Analysis(Protocol):
    """A model at work. All that it must keep is in its particles and the dataclass `state`."""

    @property
    def state(self) -> Any:
        """What is saved as JSON."""

    @property
    def ess(self) -> float:
        """The effective sample size of the latest update."""

    @property
    def posterior(self) -> Particles:
        """The particles, with g first."""

    def add(self, events: Sequence[Event]) -> None:
        """Takes events in one update."""

    def new_run(self, length: float | None) -> None:
        """Makes the next event with no run name begin a run, of this length."""

    def result(self) -> ModelResult:
        """Returns its part of the summary."""

    def warnings(self) -> list[Notice]:
        """Returns the warnings that only this model can give."""

    def verdicts(self) -> list[Verdict]:
        """Returns what became of each event that it has a record of."""

    def runs(self) -> list[RunDetails]:
        """Returns each run that it has a record of."""

    def timeline(self) -> Timeline:
        """Returns a copy of the history."""

    def save_particles(self) -> bytes:
        """Returns what `state` leaves out."""

    def restore(self, state: Any, particles: bytes | None) -> None:
        """Continues from a state and its particles. Raises ValueError if they are damaged.

        Without particles, it fits the state's data again.
        """
