"""Learns the step of a coarse clock from the gaps between a run's events."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

# Seconds: decimal clocks and polls, film and video, and floats.
USUAL_TICKS = sorted(
    {
        *(1e-4, 1e-3, 0.002, 0.005, 0.01, 0.02, 0.04, 0.05, 0.1, 0.2, 0.25, 0.5, 1, 2, 5, 10, 60),
        *(1 / rate for rate in (15, 24, 30, 60, 120, 240, 24 / 1.001, 30 / 1.001, 60 / 1.001)),
        *(2.0**-power for power in range(3, 9)),
    },
    reverse=True,
)
# Seconds. Times are exact within EXACT, or within PRINTED if written to the millisecond.
EXACT, PRINTED = 2e-6, 1e-3
# Any finer step would divide some gaps by chance.
MIN_UNUSUAL_TICK = 0.004
MAX_DIVISIONS = 4096
# Before the first slip, equal gaps may come from a poll at any multiple of this, up to the limit.
POLL_STEP, SLOWEST_UNUSUAL_POLL = 0.005, 0.1
# The sd of the gaps about whole ticks, as a share of one. Gaps at random have 0.29.
MAX_JITTER, HOPELESS_JITTER = 0.08, 0.2
MIN_GAPS = 6
# After the first gaps, one more changes little unless it is a slip, and a review is costly.
EARLY_GAPS, REVIEW_GAPS = 32, 32
# A network's timer and the sensor's clock may differ in rate by this much.
RATE_MISMATCH = 1e-4


@dataclass
class _Candidate:
    """One of the usual ticks, with sums of how far the gaps are from its multiples."""

    tick: float
    total: float = 0.0
    squares: float = 0.0
    slipped: bool = False


@dataclass
class TickEstimator:
    """`tick` is the clock's step in true seconds, and is 0 while the times show none.

    `rate` and `given` are the settings `clock_rate` and `tick`. A slip is a gap that differs from
    the usual one by a tick.
    """

    rate: float = 1.0
    given: float | None = None
    tick: float = 0.0
    candidates: list[_Candidate] = field(default_factory=lambda: [*map(_Candidate, USUAL_TICKS)])
    last: float | None = None
    latest_gaps: list[float] = field(default_factory=list)
    gaps: int = 0
    duration: float = 0.0
    # The largest step that divides all gaps exactly, or 0, and whether they differ by it.
    divisor: float = 0.0
    slipped: bool = False

    @property
    def may_be_coarse(self) -> bool:
        """Whether a tick has been found, or still could be."""
        return bool(self.tick or self.candidates or self.divisor)

    def add(self, t: float, on_arrival: bool) -> None:
        """Takes the next time. `on_arrival` says that the daemon timed it."""
        last = self.last
        self.last = t
        if self.given is not None:
            self.tick = self.given / self.rate
            return
        gap = 0 if last is None else abs(t - last) * self.rate
        if gap <= EXACT:
            return
        self.gaps += 1
        self.duration += gap
        before = bool(self.divisor), self.slipped
        self._divide(gap)
        has_changed = self._try_candidates(gap) or before != (bool(self.divisor), self.slipped)
        if has_changed or self.gaps < EARLY_GAPS or self.gaps % REVIEW_GAPS == 0:
            self._review(on_arrival)

    def add_steady(self, times: Sequence[float], on_arrival: bool) -> None:
        """Takes times that keep a steady beat, and so hold no slip that stands out from noise."""
        if self.last is None or self.given is not None or self.divisor:
            for t in times:
                self.add(t, on_arrival)
            return
        gaps = np.diff(times, prepend=self.last) * self.rate
        for candidate in self.candidates:
            remainders = gaps - candidate.tick * np.rint(gaps / candidate.tick)
            candidate.total += float(remainders.sum())
            candidate.squares += float(remainders @ remainders)
        self.last = times[-1]
        self.latest_gaps = gaps[-2:].tolist()
        self.gaps += gaps.size
        self.duration += float(gaps.sum())
        self._review(on_arrival)

    def _review(self, on_arrival: bool) -> None:
        if self.gaps >= MIN_GAPS:
            self.candidates = [c for c in self.candidates if not self._is_hopeless(c)]
        tick = self._largest(on_arrival) / self.rate if self.gaps > 1 else 0.0
        self.tick = float(f"{tick:.4g}")

    def _divide(self, gap: float) -> None:
        """Lowers the divisor until it divides this gap too."""
        if self.gaps == 1:
            self.divisor = gap
        elif self.divisor:
            # The divisor is known as well as the ends of all the gaps before.
            tolerance = EXACT * (1 + gap / max(self.duration - gap, EXACT))
            if abs(math.remainder(gap, self.divisor)) > tolerance:
                divisions = np.arange(2, min(self.divisor / MIN_UNUSUAL_TICK, MAX_DIVISIONS))
                steps = self.divisor / divisions
                fitting = steps[np.abs(gap - steps * np.rint(gap / steps)) <= tolerance]
                self.divisor = float(fitting[0]) if fitting.size else 0.0
                self.slipped = True
            if self.divisor:
                self.divisor = self.duration / max(round(self.duration / self.divisor), 1)

    def _try_candidates(self, gap: float) -> bool:
        """Adds the gap to each candidate, and tells whether one has slipped for the first time."""
        # Against the gap before last, since unequal halves alternate.
        earlier = self.latest_gaps[0] if len(self.latest_gaps) == 2 else gap
        self.latest_gaps = [*self.latest_gaps[-1:], gap]
        largest_slip = 3 * abs(gap - earlier)
        has_slipped = False
        for candidate in self.candidates:
            tick = candidate.tick
            remainder = math.remainder(gap, tick)
            candidate.total += remainder
            candidate.squares += remainder * remainder
            if tick < largest_slip and not candidate.slipped and (ticks := round(gap / tick)) > 2:
                candidate.slipped = abs(ticks - round(earlier / tick)) == 1
                has_slipped |= candidate.slipped
        return has_slipped

    def _jitter(self, candidate: _Candidate) -> float:
        return math.sqrt(max(candidate.squares - candidate.total**2 / self.gaps, 0) / self.gaps)

    def _is_hopeless(self, candidate: _Candidate) -> bool:
        creep = abs(candidate.total) - 10 * self._jitter(candidate) - 2 * PRINTED
        scatters = candidate.squares > self.gaps * (HOPELESS_JITTER * candidate.tick) ** 2
        return scatters or creep > 2 * RATE_MISMATCH * self.duration

    def _largest(self, on_arrival: bool) -> float:
        usual = next((c.tick for c in self.candidates if self._fits(c, on_arrival)), 0.0)
        if self.slipped or not self.divisor:
            # An exact step beats one of much the same size that fits only with jitter.
            return self.divisor if self.gaps > 2 and 2 * self.divisor > usual else usual
        polls = (POLL_STEP * k for k in range(round(SLOWEST_UNUSUAL_POLL / POLL_STEP), 0, -1))
        poll = next((p for p in polls if abs(math.remainder(self.divisor, p)) < EXACT), 0.0)
        return max(usual, poll)

    def _fits(self, candidate: _Candidate, on_arrival: bool) -> bool:
        jitter = self._jitter(candidate)
        creep = abs(candidate.total)
        if jitter <= EXACT and creep <= 2 * EXACT:
            return True
        is_current = math.isclose(candidate.tick, self.tick * self.rate, rel_tol=1e-3)
        hysteresis = 2 if is_current else 1
        if self.gaps < MIN_GAPS or jitter > hysteresis * MAX_JITTER * candidate.tick:
            return False
        # Jitter cancels between one gap and the next. A true period that is merely near adds up.
        if candidate.slipped:
            return creep <= hysteresis * (4 * jitter + RATE_MISMATCH * self.duration)
        # With no slip, a steady pendulum looks the same, so it takes a reason to expect jitter.
        if on_arrival:
            return creep <= hysteresis * 4 * jitter
        printed = jitter < PRINTED and creep <= PRINTED + EXACT
        return printed and any(
            c.tick == PRINTED and self._jitter(c) <= EXACT for c in self.candidates
        )
