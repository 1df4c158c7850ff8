"""Sends each event to its run, and begins new runs."""

import bisect
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from typing import NamedTuple

from penduwatch.pendulum.events.event import Event
from penduwatch.pendulum.physics.bob import as_simple
from penduwatch.pendulum.physics.period import expected_half_period, half_period_spread
from penduwatch.pendulum.runs.corrections import Conditions, Correction, positions
from penduwatch.pendulum.runs.phase import Expectation, PhaseFilter
from penduwatch.pendulum.runs.run import (
    MIN_EVENTS_UNANNOUNCED,
    Run,
    RunUpdate,
    SettledEvent,
    run_label,
)
from penduwatch.pendulum.runs.tick import TickEstimator
from penduwatch.pendulum.runs.tracker import WINDOW, Tracker
from penduwatch.pendulum.runs.verdicts import Retention
from penduwatch.pendulum.settings import Settings

# A run's records are cut back once they are so many too many, and not at every event.
SPARE_RECORDS = 40
# A shorter stretch of steady events saves nothing.
MIN_STRETCH = 2 * WINDOW


class Routing(NamedTuple):
    """What one event did. It can change several runs, if it shows that a new one has begun.

    `changed` has each such run with its newly settled events. A run has `ended` when a new one
    follows it, though it may yet be resumed.
    """

    changed: list[tuple[Run, list[SettledEvent]]]
    ended: list[Run]


@dataclass
class OpenRuns:
    """The runs that can still grow, with the current one last.

    `labelled` counts the runs that people see, and `made` also the false starts. `next_length`
    and `next_angle` are what `new_run` gave. `latest_number` is that of the latest event.
    """

    runs: list[Run] = field(default_factory=list)
    unnamed_is_over: bool = False
    next_length: float | None = None
    next_angle: float | None = None
    latest_number: int = 0
    labelled: int = 0
    made: int = 0


class Router:
    """Works on one pendulum's `OpenRuns`."""

    def __init__(
        self,
        state: OpenRuns,
        settings: Settings,
        retention: Retention,
        corrections: Sequence[Correction],
    ) -> None:
        self._state = state
        self._settings = settings
        self._retention = retention
        self._corrections = corrections
        self._corrected_starts = positions(corrections)

    def add(self, events: Iterable[Event]) -> Iterator[Routing]:
        """Adds each event to its run, and yields what that did. A steady stretch goes in one step.

        The end of a stretch goes singly, so that the run has rival hypotheses for what follows.
        """
        rest = deque(events)
        while rest:
            stretch = self._steady_stretch(rest) if len(rest) >= MIN_STRETCH else []
            singly = len(stretch) + 1
            if len(stretch) >= MIN_STRETCH:
                run = self._state.runs[-1]
                settled = run.add_stretch(stretch[:-WINDOW])
                for _ in stretch[:-WINDOW]:
                    self._state.latest_number = rest.popleft().number
                singly = WINDOW + 1
                yield Routing([(run, settled)], [])
            for _ in range(min(singly, len(rest))):
                yield self._add_one(rest.popleft())

    def _steady_stretch(self, events: deque[Event]) -> list[tuple[Event, PhaseFilter]]:
        state = self._state
        if not state.runs or (state.unnamed_is_over and not state.runs[-1].name):
            return []
        run = state.runs[-1]
        end = self._corrected_start(events[-1].number) or events[-1].number + 1
        return run.steady_stretch(takewhile(lambda e: e.number < end and _belongs(e, run), events))

    def _add_one(self, event: Event) -> Routing:
        state = self._state
        routing = Routing([], [])
        run = state.runs[-1] if state.runs else None
        if not run or not _belongs(event, run) or (state.unnamed_is_over and not run.name):
            run = self._switch(event, routing)
        # A correction must find its run, even where other settings would not have begun one.
        start = self._corrected_start(event.number)
        if start and start != run.first:
            run = self._begin_after(run, event._replace(number=start), routing, announced=False)
        state.latest_number = event.number
        run = self._follow(run, run.add(event), routing)
        if len(run.records) - SPARE_RECORDS > self._retention.records:
            del run.records[: -self._retention.records]
        return routing

    def new_run(self, length: float | None, angle: float | None) -> None:
        """Makes the next event with no run name begin a run, of this length and angle."""
        self._state.unnamed_is_over = True
        self._state.next_length = length
        self._state.next_angle = angle

    def conditions_of_trial(self, event: Event) -> Conditions:
        """Returns what holds for a trial, with its corrections."""
        self._state.latest_number = event.number
        stated = self._stated(event)
        if event.amplitude is not None:
            stated = stated._replace(angle=event.amplitude)
        return stated.corrected(self._corrections, event.run, event.number)

    def _stated(self, event: Event) -> Conditions:
        state = self._state
        length = event.length or state.next_length or self._settings.length
        return Conditions(length, state.next_angle if event.angle is None else event.angle)

    def _corrected_start(self, up_to: int) -> int | None:
        """Returns the start of a corrected run, if there is one since the latest event."""
        starts = self._corrected_starts
        index = bisect.bisect_right(starts, self._state.latest_number)
        return starts[index] if index < len(starts) and starts[index] <= up_to else None

    def _follow(self, run: Run, update: RunUpdate, routing: Routing) -> Run:
        """Begins a run for any events that this one gave up. Returns the run that is current."""
        routing.changed.append((run, update.settled))
        if update.released:
            run = self._split(run, update.released[0], routing)
            for each in update.released:
                run.tally.pairs += bool(run.pairing)
                run = self._follow(run, run.add_pass(each), routing)
        return run

    def _switch(self, event: Event, routing: Routing) -> Run:
        """Resumes the open run that the event belongs to, or else begins one."""
        state = self._state
        self._leave_current()
        if event.run is None and state.unnamed_is_over:
            state.unnamed_is_over = False
        else:
            for position in reversed(range(len(state.runs))):
                if _belongs(event, state.runs[position]):
                    run = state.runs.pop(position)
                    run.resumed = True
                    state.runs.append(run)
                    return run
        stated = self._stated(event)
        state.next_length = state.next_angle = None
        first = event._replace(number=self._corrected_start(event.number) or event.number)
        return self._begin(first, stated, routing, announced=True)

    def _split(self, old: Run, first: Event, routing: Routing) -> Run:
        """Begins a run for a new release. A false start hands its place on, and is no run."""
        if old.tracker.used >= MIN_EVENTS_UNANNOUNCED:
            return self._begin_after(old, first, routing, announced=False)
        self._state.labelled -= 1
        run = self._begin_after(old, first._replace(number=old.first), routing, old.announced)
        run.label = old.label
        old.announced = False
        return run

    def _begin_after(self, old: Run, first: Event, routing: Routing, announced: bool) -> Run:
        """Begins a run with the name and the sensor of the current one."""
        self._leave_current()
        run = self._begin(first._replace(run=old.name), old.stated, routing, announced)
        run.pairing, old.pairing = old.pairing, None
        return run

    def _leave_current(self) -> None:
        for run in self._state.runs[-1:]:
            run.tracker.suspend()
            if self._retention.runs == 1:
                run.records.clear()

    def _begin(self, first: Event, stated: Conditions, routing: Routing, announced: bool) -> Run:
        state = self._state
        name = first.run
        length, angle, dropped = stated.corrected(self._corrections, name, first.number)
        settings = as_simple(self._settings, length, angle)
        routing.ended.extend(state.runs[-1:])
        state.labelled += 1
        state.made += 1
        label = run_label(name, state.labelled)
        if name and not announced:
            label = f"{name} (run {state.labelled})"
        expectation = Expectation(
            half_period=expected_half_period(settings),
            spread=half_period_spread(settings),
            stride=round(2 * settings.periods_per_event) if settings.periods_per_event else None,
            named=bool(name),
        )
        run = Run(
            name=name,
            label=label,
            number=state.made,
            length=length,
            stated=stated,
            first=first.number,
            angle=angle,
            dropped=dropped,
            origin=first.t,
            tracker=Tracker(expectation),
            clock=TickEstimator(settings.clock_rate, settings.tick),
            gate_angle=settings.gate_width and settings.gate_width / length,
            announced=announced,
        )
        state.runs.append(run)
        return run


def _belongs(event: Event, run: Run) -> bool:
    is_alike = event.length in (None, run.stated.length) and event.angle in (None, run.stated.angle)
    return run.name == event.run and is_alike
