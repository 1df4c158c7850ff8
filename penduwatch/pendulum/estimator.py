"""The estimator that `fit`, the daemon and scripts all use."""

import functools
import json
from collections.abc import Callable, Iterable, Iterator
from typing import Any, cast

import numpy as np
from pydantic import TypeAdapter

from penduwatch.pendulum.analysis import Analysis, Findings, RunResult, Verdict
from penduwatch.pendulum.angle import AngleAnalysis
from penduwatch.pendulum.crossing import Crossing
from penduwatch.pendulum.drift import Drift
from penduwatch.pendulum.history import History, Point
from penduwatch.pendulum.marginals import Marginals
from penduwatch.pendulum.scale import Intervals
from penduwatch.pendulum.sensor import Sensor
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.summary import Summary, summarise
from penduwatch.pendulum.timing.analysis import TimingAnalysis
from penduwatch.smc import Particles

# Raise this whenever saved state changes shape or meaning: old checkpoints are then recomputed.
STATE_VERSION = 2


class Estimator:
    """One pendulum's posterior. It depends only on the settings and the calls, in their order."""

    def __init__(
        self, settings: Settings, name: str = "pendulum", *, keep_all: bool = False
    ) -> None:
        self.settings = settings
        self.name = name
        self._sensor, self._marginals = Sensor(), Marginals(settings)
        self._intervals, self._drift, self._history = Intervals(), Drift(), History()
        self._keep_all = keep_all
        self._analysis = self._new_analysis()

    def add(
        self, crossings: Crossing | float | Iterable[Crossing | float], arrival: float | None = None
    ) -> int:
        """Takes a crossing, a bare time, or a batch in one update. Returns how many were new."""
        several = isinstance(crossings, Iterable) and not isinstance(crossings, str | bytes | dict)
        batch = [_crossing(item) for item in cast(Any, crossings if several else [crossings])]
        fresh = [crossing for crossing in batch if not self._sensor.is_repeat(crossing)]
        passages = [p for crossing in fresh if (p := self._sensor.read(crossing, self.settings))]
        for passage in passages:
            self._intervals.add(passage)
        if passages:
            self._analysis.add(passages)
            if arrival is not None and not fresh[-1].replay:
                self._drift.add(passages[-1].t, arrival)
            self._history.count(len(passages), self._analysis.filter.ess)
            if self._history.is_due:
                self._history.record(self.summary())
        return len(fresh)

    def new_run(self) -> None:
        """The next crossing without a run name belongs to a new release."""
        self._sensor.new_run()
        self._analysis.new_run()

    def summary(self) -> Summary:
        findings = self._analysis.findings()
        findings = findings._replace(
            warnings=(*self._sensor_warnings(findings), *findings.warnings)
        )
        smc = self._analysis.filter
        return summarise(
            self.name, self.settings, smc, self._marginals, findings, self._sensor.seq_gaps
        )

    @property
    def posterior(self) -> Particles:
        return self._analysis.filter.posterior

    def history(self) -> list[Point]:
        """Up to 200 evenly spaced points, the last of them current."""
        return self._history.up_to(self.summary())

    def verdicts(self) -> list[Verdict]:
        return self._analysis.verdicts()

    def runs(self) -> list[RunResult]:
        return self._analysis.runs()

    def save(self) -> bytes:
        """Lines of JSON, then the filter's arrays."""
        lines = [_adapter(type(part)).dump_json(part) for part in self._parts()]
        return b"\n".join([self._header(), *lines, self._analysis.filter.save()])

    def restore(self, saved: bytes) -> None:
        """Raises ValueError, and changes nothing, for state that it cannot use."""
        header, *lines, arrays = saved.split(b"\n", 6)
        if header != self._header():
            raise ValueError("The state was saved with other settings, or by another version.")
        analysis, pairs = self._new_analysis(), zip(self._parts(), lines, strict=True)
        parts = [_adapter(type(part)).validate_json(line) for part, line in pairs]
        analysis.filter.restore(arrays)
        self._sensor, self._intervals, self._drift, self._history, analysis.state = parts
        self._analysis = analysis

    def _parts(self) -> tuple[Any, ...]:
        return self._sensor, self._intervals, self._drift, self._history, self._analysis.state

    def _new_analysis(self) -> Analysis:
        if self.settings.model == "angle":
            return AngleAnalysis(self.settings)
        return TimingAnalysis(self.settings, self._keep_all)

    def _sensor_warnings(self, findings: Findings) -> Iterator[tuple[str, str]]:
        # The timing model shows by itself whether the rhythm suits; the angle model takes any.
        troubled = not findings.informed or any(code == "poor_fit" for code, _ in findings.warnings)
        if troubled or self.settings.model == "angle":
            leeway = 1.2 if troubled else 2.5
            if message := self._intervals.misfit(self.settings, leeway):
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

    def _header(self) -> bytes:
        # The place only affects the comparison in the summary, so changing it costs nothing.
        settings = self.settings.model_dump(exclude={"latitude", "altitude"})
        # 0 and 0.0 are one setting, whether it was given or is the default.
        plain = {k: float(v) if type(v) is int else v for k, v in settings.items()}
        return json.dumps([STATE_VERSION, plain], sort_keys=True).encode()


def _crossing(item: Any) -> Crossing:
    if isinstance(item, Crossing):
        return item
    return Crossing(item.item() if isinstance(item, np.generic) else item)


_adapter: Callable[[type], TypeAdapter[Any]] = functools.cache(TypeAdapter)
