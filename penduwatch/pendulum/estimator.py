"""The estimator that `fit`, the daemon and scripts all use."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from penduwatch.pendulum import saved_state
from penduwatch.pendulum.analysis.angle import AngleAnalysis
from penduwatch.pendulum.analysis.interface import Analysis
from penduwatch.pendulum.analysis.plot_data import PlotData
from penduwatch.pendulum.analysis.run_table import RunRow, as_table
from penduwatch.pendulum.analysis.timing import TimingAnalysis
from penduwatch.pendulum.diagnostics.checks import Diagnostics
from penduwatch.pendulum.events.crossing import Crossing, check_reading
from penduwatch.pendulum.events.event import Event
from penduwatch.pendulum.events.sensor import Sensor
from penduwatch.pendulum.history.timeline import Timeline
from penduwatch.pendulum.history.trace import PosteriorTrace, TracePoint
from penduwatch.pendulum.models.result import LengthPoint, RunResult
from penduwatch.pendulum.runs.corrections import Correction, position_id
from penduwatch.pendulum.runs.verdicts import EVERYTHING, FOR_REPORT, LIVE, Verdict
from penduwatch.pendulum.saved_state import SavedState
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.summary import Summary, summarise
from penduwatch.smc import Particles

# A record of up to so many messages is taken one by one, as it was live. A longer one goes in
# blocks of crossings that grow with it, since one crossing then adds next to nothing.
MAX_UNBLOCKED = 2000
MIN_BLOCK, MAX_BLOCK, BLOCK_GROWTH = 500, 8000, 3


class Arrival(NamedTuple):
    """Crossings that came together, when they came, and whether a journal took out the repeats."""

    crossings: Sequence[Crossing]
    time: float | None = None
    has_no_repeats: bool = False


class Estimator:
    """One pendulum's posterior. It depends only on the settings and the calls, in their order.

    Args:
        settings: The pendulum, its prior and its filter.
        name: What the summary calls the pendulum.
        keep_all: Whether to keep every verdict and run, so that its memory grows.
        for_report: Whether to keep as many as a report shows, in bounded memory.
        corrections: The daemon's corrections of the runs that are to come.
    """

    def __init__(
        self,
        settings: Settings,
        name: str = "pendulum",
        *,
        keep_all: bool = False,
        for_report: bool = False,
        corrections: Sequence[Correction] = (),
    ) -> None:
        self.settings = settings
        self.name = name
        bounded = FOR_REPORT if for_report else LIVE
        self._retention = EVERYTHING if keep_all else bounded
        self._sensor = Sensor()
        self._analysis = self._new_analysis(corrections)
        self._diagnostics = Diagnostics()
        self._trace = PosteriorTrace()

    def add(
        self, crossings: Crossing | float | Iterable[Crossing | float], arrival: float | None = None
    ) -> int:
        """Updates the posterior with a crossing, a bare time, or several in one step.

        Args:
            crossings: Times are in the settings' `time_unit`, or else in seconds.
            arrival: When they came, in Unix seconds. It feeds `clock_drift` and dates the history.

        Returns:
            How many were new, and no repeats.

        Raises:
            InputError: One of them is no crossing. Then none is taken.
        """
        return self.add_arrivals([Arrival(_as_crossings(crossings), arrival)])

    def add_arrivals(self, arrivals: Iterable[Arrival]) -> int:
        """Does what `add` does, for several messages in one update. Each keeps its own arrival."""
        sensor, settings = self._sensor, self.settings
        before = sensor.crossings
        events: list[Event] = []
        for crossings, arrival, has_no_repeats in arrivals:
            fresh = crossings if has_no_repeats else sensor.without_repeats(crossings, settings)
            if completed := sensor.events(fresh, settings, arrival):
                events += completed
                is_live = not fresh[-1].replay and fresh[-1].trial_periods is None
                if is_live and arrival is not None:
                    self._diagnostics.add_arrival(completed, arrival)
        if events:
            self._analysis.add(events)
            self._diagnostics.add(events)
            self._trace.count(len(events), self._analysis.ess)
            if self._trace.is_due:
                self._trace.record(self._analysis.result())
        return sensor.crossings - before

    @property
    def block_size(self) -> int:
        """How many crossings of a long record to take next in one update."""
        return min(max(BLOCK_GROWTH * self._sensor.crossings, MIN_BLOCK), MAX_BLOCK)

    def new_run(self, length_m: float | None = None, angle_deg: float | None = None) -> None:
        """Makes the next crossing without a run name begin a new release.

        Args:
            length_m: Its length in metres, if that is not the settings'.
            angle_deg: Its release angle in degrees, likewise.

        Raises:
            InputError: The length or the angle is out of range.
        """
        check_reading("length_m", length_m)
        check_reading("angle_deg", angle_deg)
        self._sensor.new_run()
        self._analysis.new_run(length_m, angle_deg)

    def summary(self) -> Summary:
        """Returns the present result as a new dict, whose fields docs/mqtt.md describes."""
        result = self._analysis.result()
        of_model = self._analysis.warnings()
        settings = self.settings
        if result.assumptions.angle is not None:
            settings = settings.model_copy(update={"angle": result.assumptions.angle})
        warnings = self._diagnostics.warnings(settings, self._sensor, result, of_model)
        return summarise(self.name, settings, result, self._sensor, warnings)

    @property
    def posterior(self) -> Particles:
        """The weighted particles: `g` in m/s², `length` if it has an sd, and the model's own."""
        return self._analysis.posterior

    def history(self) -> list[TracePoint]:
        """Returns the posterior's trace: up to 200 evenly spaced points, the last one current."""
        return self._trace.up_to(self._analysis.result())

    def measured_history(self) -> list[TracePoint]:
        """Returns the points of the trace since g was last the prior."""
        if not self._analysis.result().informed:
            return []
        return [point for point in self.history() if point.received > self._trace.prior_until]

    def relative_amplitudes(self) -> dict[int, float]:
        """Returns the relative amplitude at the trace's points, by their count of crossings."""
        return dict(self._trace.relative_amplitudes)

    def verdicts(self) -> list[Verdict]:
        """Returns what became of each recent crossing, or with `keep_all` of every one."""
        return self._analysis.verdicts()

    def runs(self) -> list[RunResult]:
        """Returns a row for each recent run, or with `keep_all` for every one."""
        return self._analysis.runs()

    def run_table(self) -> list[RunRow]:
        """Returns the latest runs with their ids, or with `keep_all` every one, oldest first."""
        return as_table(self._analysis.run_rows())

    def plot_data(self) -> PlotData:
        """Returns the measurements that a report plots."""
        return self._analysis.plot_data()

    def period_at(self, length: float) -> float:
        """Returns the fitted period at zero amplitude, for a length that has been measured."""
        return self._analysis.result().gravity.period_at(length)

    def run_ids(self) -> set[str]:
        """Returns the ids by which the runs of that table can be corrected."""
        starts = self._analysis.run_starts()
        return {name for name, _ in starts if name} | {position_id(first) for _, first in starts}

    @property
    def corrections(self) -> Sequence[Correction]:
        """Those that it was made with, or else those of the state that it has restored."""
        corrections: Sequence[Correction] = self._analysis.state.corrections
        return corrections

    def timeline(self) -> Timeline:
        """Returns a copy of the history against the date, which later crossings leave alone."""
        return self._analysis.timeline()

    def length_points(self) -> Sequence[LengthPoint]:
        """Returns T² at each length, if there are two lengths or more."""
        return self._analysis.result().gravity.points

    def measured_points(self) -> Sequence[LengthPoint]:
        """Returns T² at each length, even if there is only one."""
        result = self._analysis.result()
        gravity = result.gravity
        if gravity.points or not result.informed:
            return gravity.points
        period = gravity.period["mean"]
        square_sd = 2 * period * gravity.period["sd"]
        return [LengthPoint(gravity.length, period**2, square_sd, fitted=period**2)]

    def save(self) -> bytes:
        """Returns the whole state, for `restore` in this release or any later one."""
        state = SavedState(self._sensor, self._diagnostics, self._trace, self._analysis.state)
        return saved_state.write(self.settings, state, self._analysis.save_particles())

    def restore(self, saved: bytes) -> None:
        """Continues from what `save` gave, in this release or an earlier one.

        Raises:
            ValueError: The bytes are damaged, or were saved with other settings or by a later
                release. The estimator is then unchanged.
        """
        analysis = self._new_analysis(())
        state, particles = saved_state.read(saved, self.settings, type(analysis.state))
        analysis.restore(state.analysis, particles)
        self._analysis = analysis
        self._sensor = state.sensor
        self._diagnostics = state.diagnostics
        self._trace = state.trace

    def _new_analysis(self, corrections: Sequence[Correction]) -> Analysis:
        if self.settings.model == "angle":
            return AngleAnalysis(self.settings, corrections)
        return TimingAnalysis(self.settings, self._retention, corrections)


def _as_crossings(given: Any) -> list[Crossing]:
    is_batch = isinstance(given, Iterable) and not isinstance(given, str | bytes | dict)
    return [_as_crossing(item) for item in (given if is_batch else [given])]


def _as_crossing(item: Any) -> Crossing:
    if isinstance(item, Crossing):
        return item
    return Crossing(item.item() if isinstance(item, np.generic) else item)
