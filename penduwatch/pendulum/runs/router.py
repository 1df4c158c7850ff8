"""Sends each event to its run, and begins new runs."""

from dataclasses import dataclass, field
from typing import NamedTuple

from penduwatch.pendulum.events.event import Event
from penduwatch.pendulum.physics.bob import as_simple
from penduwatch.pendulum.physics.period import expected_half_period, half_period_spread
from penduwatch.pendulum.runs.phase import Expectation
from penduwatch.pendulum.runs.run import (
    MIN_EVENTS_UNANNOUNCED,
    Run,
    RunUpdate,
    SettledEvent,
    run_label,
)
from penduwatch.pendulum.runs.tick import TickEstimator
from penduwatch.pendulum.runs.tracker import Tracker
from penduwatch.pendulum.settings import Settings

# Unless all are wanted, the current run's records are cut back to the first at the second number.
KEPT_RECORDS, MAX_RECORDS = 200, 240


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
    is the length that `new_run` gave.
    """

    runs: list[Run] = field(default_factory=list)
    unnamed_is_over: bool = False
    next_length: float | None = None
    labelled: int = 0
    made: int = 0


class Router:
    """Works on one pendulum's `OpenRuns`. With `keep_all`, runs keep a record of every event."""

    def __init__(self, state: OpenRuns, settings: Settings, keep_all: bool) -> None:
        self._state = state
        self._settings = settings
        self._keep_all = keep_all

    def add(self, event: Event) -> Routing:
        """Adds an event to the run that it belongs to."""
        state = self._state
        routing = Routing([], [])
        run = state.runs[-1] if state.runs else None
        if not run or not _belongs(event, run) or (state.unnamed_is_over and not run.name):
            run = self._switch(event, routing)
        run = self._follow(run, run.add(event), routing)
        if len(run.records) > MAX_RECORDS and not self._keep_all:
            del run.records[:-KEPT_RECORDS]
        return routing

    def new_run(self, length: float | None) -> None:
        """Makes the next event with no run name begin a run, of this length."""
        self._state.unnamed_is_over = True
        self._state.next_length = length

    def length_for(self, event: Event) -> float:
        """Returns the length that holds for a trial, or for a run that begins with this event."""
        return event.length or self._state.next_length or self._settings.length

    def _follow(self, run: Run, update: RunUpdate, routing: Routing) -> Run:
        """Begins a run for any events that this one gave up. Returns the run that is current."""
        routing.changed.append((run, update.settled))
        if update.released:
            run = self._split(run, update.released[0].t, routing)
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
        length = self.length_for(event)
        state.next_length = None
        return self._begin(event.run, event.t, length, routing, announced=True)

    def _split(self, old: Run, origin: float, routing: Routing) -> Run:
        """Begins a run for a new release. A false start hands its place on, and is no run."""
        is_false_start = old.tracker.used < MIN_EVENTS_UNANNOUNCED
        announced = old.announced and is_false_start
        if is_false_start:
            old.announced = False
            self._state.labelled -= 1
        self._leave_current()
        run = self._begin(old.name, origin, old.length, routing, announced)
        if is_false_start:
            run.label = old.label
        run.pairing, old.pairing = old.pairing, None
        return run

    def _leave_current(self) -> None:
        for run in self._state.runs[-1:]:
            run.tracker.suspend()
            if not self._keep_all:
                run.records.clear()

    def _begin(
        self, name: str | None, origin: float, length: float, routing: Routing, announced: bool
    ) -> Run:
        state = self._state
        settings = as_simple(self._settings, length)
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
            origin=origin,
            tracker=Tracker(expectation),
            clock=TickEstimator(settings.clock_rate, settings.tick),
            gate_angle=settings.gate_width and settings.gate_width / length,
            announced=announced,
        )
        state.runs.append(run)
        return run


def _belongs(event: Event, run: Run) -> bool:
    return run.name == event.run and event.length in (None, run.length)
