"""One release of the bob: its events, their numbers, and the period that they give."""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from penduwatch.pendulum.analysis import Passage
from penduwatch.pendulum.physics import amplitude_at_gate, energy, excess
from penduwatch.pendulum.timing.clock import Clock, FalseRhythm
from penduwatch.pendulum.timing.meter import Meter
from penduwatch.pendulum.timing.model import Observation, Setup
from penduwatch.pendulum.timing.rows import Row, Sums
from penduwatch.pendulum.timing.run_filter import PeriodFit
from penduwatch.pendulum.timing.tracker import DOUBLED_WITHIN, Tracker

LEAST_USED, LEAST_USED_UNPROMPTED = 3, 4
INSIDE_BEAM = 0.5
MOST_MISFITS = 16
# Reached by three events far from the rhythm, or by five that merely do not fit it.
RELEASE_SCORE = 4.5
# Three events may line up by luck to within this share of a half period. Each further one makes
# that less likely by the factor.
LUCK, LUCK_PER_EVENT = 0.012, 0.4
# A blocked time that shrinks by this much in log(energy) may be a swing that grazes the beam.
GRAZING = 0.2
# A gate's width is seldom known to better than 5%, and so the lag that it gives to twice that.
GATE_LAG_ERROR = 0.1
# Rows of more swings than this blur the present amplitude, and the meter's latest knot is better.
NARROW_ROW = 16

NO_RHYTHM = "it keeps no rhythm that suits the length"
TOO_SHORT = "it is too short"


class Record(NamedTuple):
    """An event's time in its run, and its swing number or else why it has none."""

    t: float
    swing: int | None
    reason: str | None = None


@dataclass
class Run:
    """Times are kept from `origin`, since squares of Unix times have no digits to spare."""

    name: str | None
    label: str
    origin: float
    tracker: Tracker
    number: int
    clock: Clock
    length: float
    prompted: bool = True
    meter: Meter = field(default_factory=Meter)
    # What the blocked times say of log(energy), at first and now.
    levels: tuple[float, float] | None = None
    resumed: bool = False
    received: int = 0
    inside_beam: int = 0
    sums: Sums = field(default_factory=Sums)
    false_rhythm: FalseRhythm = field(default_factory=FalseRhythm)
    records: list[Record] = field(default_factory=list)
    # Events since the rhythm began to fail, which may turn out to be a new release.
    misfits: list[Passage] = field(default_factory=list)
    misfit_score: float = 0.0
    # Doubled events count as one burst. Those after the last used event do not count against it.
    burst_began: float | None = None
    bursts: int = 0
    bursts_in_rhythm: int = 0
    gaps: int = 0
    latest_used: list[tuple[int, float]] = field(default_factory=list)
    jitter_squares: float = 0.0
    jitter_count: int = 0
    fit: PeriodFit | None = None
    objection: str | None = TOO_SHORT
    log_evidence: float = 0.0

    @property
    def missed(self) -> int:
        rhythm = self.tracker.rhythm
        return rhythm.swing + 1 - rhythm.used if rhythm else 0

    @property
    def noise(self) -> float | None:
        if self.jitter_count >= 12:
            return math.sqrt(self.jitter_squares / self.jitter_count)
        return math.hypot(self.fit.noise, self.clock.tick / math.sqrt(12)) if self.fit else None

    @property
    def relative_amplitude(self) -> float | None:
        return math.exp((self.levels[1] - self.levels[0]) / 2) if self.levels else None

    @property
    def amplitude(self) -> float | None:
        """In degrees, at the latest event."""
        if self.levels and (gate := self._gate_angle):
            return math.degrees(amplitude_at_gate(self.levels[1], gate))
        return self.fit.last_amplitude if self.fit else None

    @property
    def _gate_angle(self) -> float | None:
        """Relative amplitudes give levels too, but those have nothing to do with a gate."""
        window = self.tracker.window
        return self.meter.gate_angle if window and window[-1].blocked else None

    def add(self, passage: Passage) -> list[Passage]:
        """Returns the latest events, and gives them up, if they are a new release."""
        tracker, event = (
            self.tracker,
            Passage(passage.t - self.origin, passage.blocked, None, *passage[3:]),
        )
        half = tracker.expectation.half_period
        self.received += 1
        if event.blocked and event.blocked > INSIDE_BEAM * half:
            self.inside_beam += 1
            self.records.append(Record(event.t, None, "the swing barely clears the beam"))
            return []
        doubled = self.burst_began is not None and 0 <= event.t - self.burst_began < (
            DOUBLED_WITHIN * half
        )
        if not doubled:
            self.burst_began = event.t
            self.clock.add(passage.t, passage.on_arrival)
            self._expect_slips()
        used_before, in_order = tracker.used, not tracker.window or event.t > tracker.window[-1].t
        placed = tracker.can_place(event.t)
        if placed:
            tracker.add(event)
            self.bursts += not doubled
            self.sums.revise(tracker.numbered())
            self._follow_rounding()
            while settled := tracker.settle():
                self.sums.settle()
                self._keep(*settled)

        if tracker.used > used_before:
            self.bursts_in_rhythm = self.bursts
            self.misfit_score = max(0.0, self.misfit_score - 0.5 - tracker.used + used_before + 1)
        elif not doubled:
            self.misfit_score += 1.0 if placed and in_order else 1.5
        if not self.misfit_score:
            if self.misfits:
                self._forget_misfits(len(self.misfits))
            if placed:
                return []
        if placed and event not in tracker.window:  # It was so late that it is settled already.
            return []
        self.misfits.append(event)
        self._forget_misfits(len(self.misfits) - MOST_MISFITS)
        return self._new_release() if self.misfit_score >= RELEASE_SCORE else []

    def observe(self) -> Observation | None:
        """What the filter is to know; None, with an `objection`, if that is not yet a rhythm."""
        rhythm, swings = self.tracker.rhythm, self.tracker.readings[0].swings
        self.objection = self._objection([swing for swing in swings if swing is not None])
        if self.objection or not rhythm:
            return None
        half = self.tracker.expectation.half_period
        rows = self.sums.rows(rhythm.stride, half)
        if len(rows) < LEAST_USED:
            self.objection = TOO_SHORT
            return None
        levels = [row.level for row in rows if row.level is not None]
        gated = 2 * len(levels) > len(rows)
        # Once a period, ever more briefly: a dying swing that only just reaches an off-centre gate.
        if gated and rhythm.stride % 2 == 0 and levels[-1] > levels[0] + GRAZING:
            gated = False
        if gated:
            self._follow_levels(rows, levels)
        else:
            self.levels = None
        rounding = self.false_rhythm.rounding(self.clock.tick)
        luck = round(LUCK * half * LUCK_PER_EVENT ** (rhythm.used - LEAST_USED), 7)
        return Observation(Setup(rhythm.stride, gated, self.prompted, rounding), rows, luck)

    def all_records(self) -> list[Record]:
        latest = [Record(event.t, swing) for event, swing in self.tracker.numbered()]
        return [*self.records, *latest, *self._unplaced(self.misfits)]

    def _follow_levels(self, rows: list[Row], levels: list[float]) -> None:
        """With a gate's width, the first level is also an amplitude, which goes into its row."""
        knots, first, latest = self.meter.knots, levels[0], levels[-1]
        if self.sums.width > NARROW_ROW and knots and knots[-1].level is not None:
            latest = knots[-1].level
        self.levels = (self.levels[0] if self.levels and self.sums.width > 2 else first), latest
        row = rows[0]
        if (gate := self._gate_angle) and row.level is not None and row.lag is None:
            longer = excess(energy(min(amplitude_at_gate(row.level, gate), 3)))
            lag = longer * (rows[1].t - row.t) / (rows[1].n - row.n) / (1 + longer)
            rows[0] = row._replace(lag=lag, lag_share=row.level_share, lag_error=GATE_LAG_ERROR)

    def _objection(self, swings: list[int]) -> str | None:
        used, settled = self.tracker.used, self.tracker.settled
        if used < (LEAST_USED if self.prompted else LEAST_USED_UNPROMPTED):
            return TOO_SHORT if self.received < 8 else NO_RHYTHM
        swings = [settled.swing if settled else 0, *swings]
        gaps = self.missed and self.gaps + sum(b - a > 1 for a, b in pairwise(swings))
        if used < 0.55 * self.bursts_in_rhythm or gaps > 0.7 * (used - 1):
            return NO_RHYTHM
        return None

    def _keep(self, event: Passage, swing: int | None) -> None:
        self.records.append(Record(event.t, swing))
        if event in self.misfits:
            self.misfits.remove(event)
        if swing is None or not (rhythm := self.tracker.settled):
            return
        latest, square = self.latest_used, None
        self.gaps += bool(latest) and swing - latest[-1][0] > 1
        latest.append((swing, event.t))
        del latest[:-9]
        if len(latest) == 9 and swing - latest[0][0] == 8:
            # The fourth difference of like swings is free of the period and of its slow change.
            a, b, c, d, e = (t for _, t in latest[::2])
            square = (a + e - 4 * (b + d) + 6 * c) ** 2 / 70
            self.jitter_squares += square
            self.jitter_count += 1
        self.meter.add(event, swing, rhythm.stride, rhythm.step / rhythm.stride, square)

    def _expect_slips(self) -> None:
        tick = self.clock.tick
        # Equal gaps may be a clock as coarse as the rhythm. Until it slips, it is best ignored.
        suspected = tick > 0.4 * self.tracker.expectation.half_period and not self.clock.slipped
        if (tick := 0.0 if suspected else tick) != self.tracker.expectation.tick:
            self.tracker.expect_slips(tick)
            self.sums.revise(self.tracker.numbered())

    def _follow_rounding(self) -> None:
        pending, clock = self.sums.pending, self.clock
        if (clock.tick or clock.candidates or clock.divisor) and pending[-1][1] is not None:
            used = [(swing, event.t) for event, swing in pending[-6:] if swing is not None]
            self.false_rhythm.add(used, self.clock.tick)

    def _forget_misfits(self, count: int) -> None:
        if count > 0:
            self.records += self._unplaced(self.misfits[:count])
            del self.misfits[:count]

    def _unplaced(self, events: list[Passage]) -> list[Record]:
        reason = "too late, or far from the other times"
        return [Record(e.t, None, reason) for e in events if e not in self.tracker.window]

    def _new_release(self) -> list[Passage]:
        misfits, fresh = self.misfits, Tracker(self.tracker.expectation)
        for event in misfits:
            if fresh.can_place(event.t):
                fresh.add(event)
        times = sorted(event.t for event in misfits)
        apart = DOUBLED_WITHIN * fresh.expectation.half_period
        bursts = 1 + sum(b - a >= apart for a, b in pairwise(times))
        in_window = [event for event in misfits if event in self.tracker.window]
        without = Tracker(**{**vars(self.tracker), "readings": []})
        if fresh.used >= max(LEAST_USED, 0.75 * bursts):
            without.remove(in_window)
            # While a run is young, its own rival readings deal with a bad start.
            young = without.used < 5 and len(in_window) == len(misfits)
            if fresh.used >= self.tracker.used - without.used + 3 and not young:
                self.tracker, self.misfits, self.misfit_score = without, [], 0.0
                self.sums.revise(without.numbered())
                self.received -= len(misfits)
                self.bursts_in_rhythm -= min(len(in_window), self.bursts_in_rhythm - without.used)
                return [event._replace(t=event.t + self.origin) for event in misfits]
        self._forget_misfits(len(misfits) - 2)
        self.misfit_score = 2.0
        return []
