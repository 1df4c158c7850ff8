"""What a model gets to know of a run: its rows, and what holds for all of them."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from penduwatch.pendulum.physics.period import amplitude_at_gate, energy, excess
from penduwatch.pendulum.runs.release import MIN_EVENTS
from penduwatch.pendulum.runs.rows import MIN_LAG_ERROR, Row
from penduwatch.pendulum.runs.run import MIN_EVENTS_UNANNOUNCED, Run

# With fewer events, nothing is held against a run but that it is short.
MIN_EVENTS_TO_JUDGE = 8
# A run is periodic if it uses this share of its bursts, and has gaps after at most this share.
MIN_SHARE_USED, MAX_SHARE_OF_GAPS = 0.55, 0.7
# Three events may line up by chance to within this share of a half period. Each further one makes
# that less likely by the factor.
CHANCE_ALIGNMENT, ALIGNMENT_PER_EVENT = 0.018, 0.4
# A blocked time that shrinks by this much in log(energy) may be a swing that grazes the beam.
GRAZING = 0.2
# A gate's width is seldom known to better than 5%, and so the lag that it gives to twice that.
GATE_LAG_ERROR = 0.1
# In radians. The period grows without bound towards π.
MAX_GATE_AMPLITUDE = 3

APERIODIC = "it keeps no rhythm that suits the length"
TOO_SHORT = "it is too short"


class Setup(NamedTuple):
    """What holds for all of a run's rows. `rounding` adds to one event's variance."""

    stride: int
    gated: bool
    announced: bool
    rounding: float
    paired: bool = False


class Observation(NamedTuple):
    """All the data of a run. `min_noise` is the smallest that so few events could show."""

    setup: Setup
    rows: Sequence[Row]
    min_noise: float


def observe(run: Run) -> Observation | str:
    """Returns the run's data for a model, or else the reason why it shows no period yet."""
    best = run.tracker.best
    if not best or best.used < (MIN_EVENTS if run.announced else MIN_EVENTS_UNANNOUNCED):
        return TOO_SHORT if run.tally.received < MIN_EVENTS_TO_JUDGE else APERIODIC
    if not _is_periodic(run):
        return APERIODIC
    half = run.tracker.expectation.half_period
    rows = run.sums.rows(best.stride, half)
    if len(rows) < MIN_EVENTS:
        return TOO_SHORT
    if 2 * run.amplitude_error > MIN_LAG_ERROR:
        rows = [row._replace(lag_error=2 * run.amplitude_error) for row in rows]
    gated = _is_gated(rows, best.stride)
    if gated and run.gate_angle and run.has_sized_gate:
        rows[0] = _with_gate_lag(rows[0], rows[1], run.gate_angle)
    rounding = run.rounding.variance(run.clock.tick)
    setup = Setup(best.stride, gated, run.announced, rounding, paired=run.tally.pairs > 0)
    min_noise = CHANCE_ALIGNMENT * half * ALIGNMENT_PER_EVENT ** (best.used - MIN_EVENTS)
    return Observation(setup, rows, round(min_noise, 7))


def _is_periodic(run: Run) -> bool:
    tracker = run.tracker
    gaps = 0
    if tracker.missed:
        swings = [tracker.settled.swing if tracker.settled else 0]
        swings += [swing for swing in tracker.hypotheses[0].swings if swing is not None]
        gaps = run.tally.settled_gaps + sum(b - a > 1 for a, b in pairwise(swings))
    uses_enough = tracker.used >= MIN_SHARE_USED * run.tally.bursts_to_last_used
    return uses_enough and gaps <= MAX_SHARE_OF_GAPS * (tracker.used - 1)


def _is_gated(rows: Sequence[Row], stride: int) -> bool:
    """Tells whether most rows have a level that follows the amplitude."""
    levels = [row.level for row in rows if row.level is not None]
    if 2 * len(levels) <= len(rows):
        return False
    # Once a period, ever more briefly: a dying swing that only just reaches an off-centre gate.
    return not (stride % 2 == 0 and levels[-1] > levels[0] + GRAZING)


def _with_gate_lag(first: Row, second: Row, gate_angle: float) -> Row:
    """Gives the first row the lag of the amplitude that its level and the gate's width show."""
    if first.level is None or first.lag is not None:
        return first
    amplitude = min(amplitude_at_gate(first.level, gate_angle), MAX_GATE_AMPLITUDE)
    period_excess = excess(energy(amplitude))
    lag = period_excess * (second.t - first.t) / (second.n - first.n) / (1 + period_excess)
    return first._replace(lag=lag, lag_share=first.level_share, lag_error=GATE_LAG_ERROR)
