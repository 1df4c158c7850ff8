"""Learns the step of a coarse clock, and how much its rounding hides.

Rounding is not independent noise. Where the events come a near-whole number of ticks apart, they
keep a false rhythm and then slip by one tick, and only the slips tell the period.
"""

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
LEAST_UNUSUAL_TICK = 0.004
# Before the first slip, equal gaps may come from a poll at any multiple of this, up to the limit.
POLL_STEP, SLOWEST_UNUSUAL_POLL = 0.005, 0.1
# The sd of the gaps about whole ticks, as a share of one. Gaps at random have 0.29.
MOST_JITTER, HOPELESS_JITTER = 0.08, 0.2
ENOUGH_GAPS = 6
# After the first gaps, one more changes little unless it is a slip, and a review is dear.
YOUNG_GAPS, REVIEW_GAPS = 32, 32
# A network's timer and the sensor's clock may differ in rate by this much.
RATE_MISMATCH = 1e-4
# A false rhythm may also take two or three events to repeat.
HARMONICS = (1, 2, 3)


@dataclass
class _Candidate:
    """Sums of how far the gaps are from whole ticks."""

    tick: float
    total: float = 0.0
    squares: float = 0.0
    slipped: bool = False


@dataclass
class Clock:
    """`tick` is in true seconds, and is 0 while the times show none."""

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

    def add(self, t: float, on_arrival: bool) -> None:
        last, self.last = self.last, t
        if self.given is not None:
            self.tick = self.given / self.rate
        elif last is not None and (gap := abs(t - last) * self.rate) > EXACT:
            self.gaps, self.duration = self.gaps + 1, self.duration + gap
            before = bool(self.divisor), self.slipped
            self._divide(gap)
            is_news = self._try_candidates(gap) or before != (bool(self.divisor), self.slipped)
            if is_news or self.gaps < YOUNG_GAPS or self.gaps % REVIEW_GAPS == 0:
                self._review(on_arrival)

    def _review(self, on_arrival: bool) -> None:
        if self.gaps >= ENOUGH_GAPS:
            self.candidates = [c for c in self.candidates if not self._is_hopeless(c)]
        tick = self._largest(on_arrival) / self.rate if self.gaps > 1 else 0.0
        self.tick = float(f"{tick:.4g}")

    def _divide(self, gap: float) -> None:
        if self.gaps == 1:
            self.divisor = gap
        elif self.divisor:
            # The divisor is known as well as the ends of all the gaps before.
            tolerance = EXACT * (1 + gap / max(self.duration - gap, EXACT))
            if abs(math.remainder(gap, self.divisor)) > tolerance:
                steps = self.divisor / np.arange(2, min(self.divisor / LEAST_UNUSUAL_TICK, 4096))
                fitting = steps[np.abs(gap - steps * np.rint(gap / steps)) <= tolerance]
                self.divisor, self.slipped = float(fitting[0]) if fitting.size else 0.0, True
            if self.divisor:
                self.divisor = self.duration / max(round(self.duration / self.divisor), 1)

    def _try_candidates(self, gap: float) -> bool:
        """Returns whether one has slipped for the first time."""
        # Against the gap before last, since unequal halves alternate.
        earlier = self.latest_gaps[0] if len(self.latest_gaps) == 2 else gap
        self.latest_gaps, reach, is_news = (
            [*self.latest_gaps[-1:], gap],
            3 * abs(gap - earlier),
            False,
        )
        for candidate in self.candidates:
            tick = candidate.tick
            off = math.remainder(gap, tick)
            candidate.total += off
            candidate.squares += off * off
            if tick < reach and not candidate.slipped and (ticks := round(gap / tick)) > 2:
                candidate.slipped = abs(ticks - round(earlier / tick)) == 1
                is_news |= candidate.slipped
        return is_news

    def _jitter(self, candidate: _Candidate) -> float:
        return math.sqrt(max(candidate.squares - candidate.total**2 / self.gaps, 0) / self.gaps)

    def _is_hopeless(self, candidate: _Candidate) -> bool:
        creep = abs(candidate.total) - 10 * self._jitter(candidate) - 2 * PRINTED
        ragged = candidate.squares > self.gaps * (HOPELESS_JITTER * candidate.tick) ** 2
        return ragged or creep > 2 * RATE_MISMATCH * self.duration

    def _largest(self, on_arrival: bool) -> float:
        usual = next((c.tick for c in self.candidates if self._fits(c, on_arrival)), 0.0)
        if self.slipped or not self.divisor:
            # An exact step beats one of much the same size that fits only with jitter.
            return self.divisor if self.gaps > 2 and 2 * self.divisor > usual else usual
        polls = (POLL_STEP * k for k in range(round(SLOWEST_UNUSUAL_POLL / POLL_STEP), 0, -1))
        poll = next((p for p in polls if abs(math.remainder(self.divisor, p)) < EXACT), 0.0)
        return max(usual, poll)

    def _fits(self, candidate: _Candidate, on_arrival: bool) -> bool:
        jitter, tick = self._jitter(candidate), candidate.tick
        if jitter <= EXACT and abs(candidate.total) <= 2 * EXACT:
            return True
        patience = 2 if math.isclose(tick, self.tick * self.rate, rel_tol=1e-3) else 1
        if self.gaps < ENOUGH_GAPS or jitter > patience * MOST_JITTER * tick:
            return False
        # Jitter cancels between one gap and the next. A true rhythm that is merely near adds up.
        if candidate.slipped:
            return abs(candidate.total) <= patience * (4 * jitter + RATE_MISMATCH * self.duration)
        # With no slip, a steady pendulum looks the same, so it takes a reason to expect jitter.
        if on_arrival:
            return abs(candidate.total) <= patience * 4 * jitter
        printed = jitter < PRINTED and abs(candidate.total) <= PRINTED + EXACT
        return printed and any(
            c.tick == PRINTED and self._jitter(c) <= EXACT for c in self.candidates
        )


@dataclass
class FalseRhythm:
    """The longest stretch of events for which the rounding error crept on without a slip."""

    longest: float = 0.0
    # For each harmonic, the time per swing of the present stretch and the swing that began it.
    stretches: list[tuple[float, int]] = field(default_factory=lambda: [(0.0, 0)] * len(HARMONICS))

    def add(self, latest: Sequence[tuple[int, float]], tick: float) -> None:
        """`latest` are swing numbers and times, of which the last is new."""
        (swing, t), slip = latest[-1], max(tick / 3, EXACT)
        for index, back in enumerate(HARMONICS[: len(latest) - 1]):
            earlier, then = latest[-1 - back]
            pace, began = self.stretches[index]
            if abs(t - then - pace * (swing - earlier)) > slip:
                self.stretches[index] = pace, began = (t - then) / (swing - earlier), earlier
            if (length := (swing - began) / (back * back)) > self.longest:
                self.longest = length

    def rounding(self, tick: float) -> float:
        """The variance of independent noise that would hide as much.

        With no slip, that leaves the time per swing uncertain by 0.7 to 1 tick over the run. It
        goes in steps, since every change of it makes the filter go through all its rows.
        """
        return tick**2 / 12 * 2.0 ** math.floor(math.log2(max(self.longest, 1)))
