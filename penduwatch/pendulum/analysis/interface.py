"""What the estimator asks of a model."""

from collections.abc import Sequence
from typing import Any, Protocol

from penduwatch.pendulum.analysis.plot_data import PlotData
from penduwatch.pendulum.analysis.run_table import RunRow
from penduwatch.pendulum.diagnostics.catalog import Notice
from penduwatch.pendulum.events.event import Event
from penduwatch.pendulum.history.timeline import Timeline
from penduwatch.pendulum.models.result import ModelResult, RunResult
from penduwatch.pendulum.runs.verdicts import Verdict
from penduwatch.smc import Particles


class Analysis(Protocol):
    """A model at work. All that it must keep is in its particles and the dataclass `state`.

    That has the `corrections` that it was made with.
    """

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

    def new_run(self, length: float | None, angle: float | None) -> None:
        """Makes the next event with no run name begin a run, of this length and angle."""

    def result(self) -> ModelResult:
        """Returns its part of the summary."""

    def warnings(self) -> list[Notice]:
        """Returns the warnings that only this model can give."""

    def verdicts(self) -> list[Verdict]:
        """Returns what became of each event that it has a record of."""

    def runs(self) -> list[RunResult]:
        """Returns each open run and each series of trials, and the closed runs that it keeps."""

    def run_rows(self) -> list[RunRow]:
        """Returns a row for each of the latest runs, in any order."""

    def plot_data(self) -> PlotData:
        """Returns the measurements of the runs and trials that count, as far as they are kept."""

    def run_starts(self) -> list[tuple[str | None, int]]:
        """Returns the name and the first crossing of each of `run_rows`, at far less cost."""

    def timeline(self) -> Timeline:
        """Returns a copy of the history."""

    def save_particles(self) -> bytes:
        """Returns what `state` leaves out."""

    def restore(self, state: Any, particles: bytes | None) -> None:
        """Continues from a state and its particles. Raises ValueError if they are damaged.

        Without particles, it fits the state's data again.
        """
