"""The estimator that `fit`, the daemon and scripts all use."""

import functools
import json
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, cast

import numpy as np
from pydantic import TypeAdapter

from penduwatch.pendulum import upgrade
from penduwatch.pendulum.analysis import (
    Analysis,
    Findings,
    LengthPoint,
    RunDetails,
    RunResult,
    Verdict,
)
from penduwatch.pendulum.angle import AngleAnalysis
from penduwatch.pendulum.crossing import Crossing, check_reading
from penduwatch.pendulum.drift import Drift
from penduwatch.pendulum.progress import Point, Progress
from penduwatch.pendulum.scale import Intervals
from penduwatch.pendulum.sensor import Sensor
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.summary import Summary, summarise
from penduwatch.pendulum.timeline import Timeline
from penduwatch.pendulum.timing.analysis import TimingAnalysis
from penduwatch.smc import Particles

# Raise this whenever saved state changes shape or meaning, and teach upgrade.py the old shape.
STATE_VERSION = 4


class Estimator:
    """One pendulum's posterior. It depends only on the settings and the calls, in their order."""

    def __init__(
        self, settings: Settings, name: str = "pendulum", *, keep_all: bool = False
    ) -> None:
        self.settings = settings
        self.name = name
        self._sensor = Sensor()
        self._intervals, self._drift, self._progress = Intervals(), Drift(), Progress()
        self._keep_all = keep_all
        self._analysis = self._new_analysis()

    def add(
        self, crossings: Crossing | float | Iterable[Crossing | float], arrival: float | None = None
    ) -> int:
        """Takes a crossing, a bare time, or a batch in one update. Returns how many were new."""
        several = isinstance(crossings, Iterable) and not isinstance(crossings, str | bytes | dict)
        batch = [_crossing(item) for item in cast(Any, crossings if several else [crossings])]
        fresh = [c for c in batch if not self._sensor.is_repeat(c, self.settings.time_unit)]
        self._sensor.repeats += len(batch) - len(fresh)
        read = (self._sensor.read(crossing, self.settings, arrival) for crossing in fresh)
        passages = [passage for passage in read if passage]
        for passage in passages:
            if passage.trial_periods is None:
                self._intervals.add(passage)
        if passages:
            self._analysis.add(self._sensor.dating.dated(passages, arrival))
            if arrival is not None and not fresh[-1].replay and fresh[-1].trial_periods is None:
                for passage in passages[-2:]:  # Two show that they came in a bunch.
                    self._drift.add(passage.t, arrival)
            self._progress.count(len(passages), self._analysis.ess)
            if self._progress.is_due:
                self._progress.record(self._analysis.findings())
        return len(fresh)

    def new_run(self, length_m: float | None = None) -> None:
        """The next crossing without a run name belongs to a new release, of this length."""
        check_reading("length_m", length_m)
        self._sensor.new_run()
        self._analysis.new_run(length_m)

    def summary(self) -> Summary:
        findings = self._analysis.findings()
        warnings = *self._sensor_warnings(findings), *findings.warnings
        if self._sensor.recent and not findings.informed:
            warnings += (("no_result", self._why_no_result(findings)),)
        return summarise(self.name, self.settings, findings, self._sensor, warnings)

    @property
    def posterior(self) -> Particles:
        return self._analysis.posterior

    def history(self) -> list[Point]:
        """Up to 200 evenly spaced points, the last of them current."""
        return self._progress.up_to(self._analysis.findings())

    def measured_history(self) -> list[Point]:
        """The points since g was last the prior."""
        points = self.history()
        since = self._progress.prior_until if self._analysis.findings().informed else math.inf
        return [point for point in points if point.received > since]

    def relative_amplitudes(self) -> dict[int, float]:
        """By the count of crossings, at the points of `history`."""
        return dict(self._progress.relative_amplitudes)

    def verdicts(self) -> list[Verdict]:
        return self._analysis.verdicts()

    def runs(self) -> list[RunResult]:
        return [run.result for run in self._analysis.runs()]

    def run_details(self) -> list[RunDetails]:
        return self._analysis.runs()

    def timeline(self) -> Timeline:
        """A copy, which later crossings leave alone."""
        return self._analysis.timeline()

    def length_points(self) -> Sequence[LengthPoint]:
        """Empty unless there are two lengths or more."""
        return self._analysis.findings().points

    def measured_points(self) -> Sequence[LengthPoint]:
        """The same, with the point of a single length too."""
        found = self._analysis.findings()
        if found.points or not found.informed:
            return found.points
        period, sd = found.period["mean"], found.period["sd"]
        return [LengthPoint(found.length, period**2, 2 * period * sd, period**2)]

    def save(self) -> bytes:
        """Lines of JSON, then the filter's arrays."""
        lines = [_adapter(type(part)).dump_json(part) for part in self._parts()]
        return b"\n".join([self._header(), *lines, self._analysis.save_particles()])

    def restore(self, saved: bytes) -> None:
        """Raises ValueError, and changes nothing, for state that it cannot use."""
        header, *lines, arrays = saved.split(b"\n", 6)
        analysis, is_old = self._new_analysis(), header != self._header()
        if is_old and not self._suits_old(header):
            raise ValueError("The state was saved with other settings, or by a later version.")
        refits = is_old and isinstance(analysis, TimingAnalysis)
        if refits:
            lines[-1] = upgrade.timing_state(lines[-1], arrays, self.settings)
        pairs = zip(self._parts(), lines, strict=True)
        *parts, analysis.state = [_adapter(type(part)).validate_json(line) for part, line in pairs]
        if refits:
            cast(TimingAnalysis, analysis).refit_all()
        else:
            analysis.restore_particles(arrays)
        self._sensor, self._intervals, self._drift, self._progress = parts
        self._analysis = analysis

    def _suits_old(self, header: bytes) -> bool:
        return bool(upgrade.settings_of(header, self.settings) == json.loads(self._header())[1])

    def _parts(self) -> tuple[Any, ...]:
        return self._sensor, self._intervals, self._drift, self._progress, self._analysis.state

    def _new_analysis(self) -> Analysis:
        if self.settings.model == "angle":
            return AngleAnalysis(self.settings)
        return TimingAnalysis(self.settings, self._keep_all)

    def _sensor_warnings(self, findings: Findings) -> Iterator[tuple[str, str]]:
        # The timing model shows by itself whether the rhythm suits; the angle model takes any.
        troubled = not findings.informed or any(code == "poor_fit" for code, _ in findings.warnings)
        if troubled or self.settings.model == "angle":
            leeway = 1.2 if troubled else 2.5
            latest = self.settings.model_copy(update={"length": findings.length})
            if message := self._intervals.misfit(latest, leeway):
                yield "wrong_scale", message
        if message := self._drift.message(self.settings.clock_rate):
            yield "clock_drift", message
        unpaired = self._sensor.unpaired_edges
        if unpaired > max(4, self._sensor.edges / 5):
            message = (
                f"{unpaired} of {self._sensor.edges} gate edges have no partner. Send both "
                "'blocked' and 'clear', or leave 'edge' out."
            )
            yield "unpaired_edges", message

    def _why_no_result(self, findings: Findings) -> str:
        if self._sensor.repeats > max(findings.received, 2):
            cause = (
                f"{self._sensor.repeats} times were the same as earlier ones. The clock may be too "
                "coarse, as a 32-bit float is for Unix time"
            )
        elif findings.used == findings.received < 3 and self.settings.model == "timing":
            cause = "It takes three crossings, each with a time of its own"
        else:
            cause = "No crossing could be used so far"
        return f"There is no result: g is still the prior. {cause}."

    def _header(self) -> bytes:
        # These only affect comparisons in the summary, so changing them costs nothing.
        settings = self.settings.model_dump(exclude={"latitude", "altitude", "nominal_period"})
        # 0 and 0.0 are one setting, whether it was given or is the default.
        plain = {k: float(v) if type(v) is int else v for k, v in settings.items()}
        return json.dumps([STATE_VERSION, plain], sort_keys=True).encode()


def is_current(saved: bytes) -> bool:
    """Whoever has the crossings does better to recompute an older state than to restore it."""
    return saved.startswith(b"[%d," % STATE_VERSION)


def _crossing(item: Any) -> Crossing:
    if isinstance(item, Crossing):
        return item
    return Crossing(item.item() if isinstance(item, np.generic) else item)


_adapter: Callable[[type], TypeAdapter[Any]] = functools.cache(TypeAdapter)
