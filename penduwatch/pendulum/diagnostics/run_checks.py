"""The warnings about the timing model's runs."""

import math
from collections.abc import Mapping, Sequence

from penduwatch.errors import quoted
from penduwatch.pendulum.diagnostics.catalog import (
    ANGLE_MISMATCH,
    COARSE_CLOCK,
    POOR_FIT,
    RUN_SET_ASIDE,
    Notice,
)
from penduwatch.pendulum.diagnostics.scale import trials_warning
from penduwatch.pendulum.pooling.pool import PooledPeriod
from penduwatch.pendulum.pooling.posterior import PooledPosterior
from penduwatch.pendulum.pooling.selection import RAGGED, JudgedRun, is_ragged
from penduwatch.pendulum.pooling.trials import Trials
from penduwatch.pendulum.runs.observation import APERIODIC, MIN_EVENTS_TO_JUDGE, TOO_SHORT
from penduwatch.pendulum.runs.release import MIN_EVENTS
from penduwatch.pendulum.runs.run import plain_label
from penduwatch.pendulum.settings import Settings

# Runs may differ by so many times their errors.
MAX_SCATTER = 5
# If more than this share of all events are in faulty runs, the rest are not to be trusted either.
MAX_FAULTY_SHARE = 0.75
# A finer tick, in seconds, is never worth a warning, and a coarser one, in half periods, always.
FINE_TICK, HOPELESS_TICK = 0.004, 0.25


def run_warnings(
    runs: Sequence[JudgedRun], trials: Trials, pooled: PooledPosterior, settings: Settings
) -> list[Notice]:
    """Returns the warnings about the open runs, the trials, and how they agree."""
    if pooled.line and not pooled.line.is_straight:
        of_fit: Notice | None = POOR_FIT.notice(
            "T² is no straight line against the length, so do not trust g. Check each length "
            "and its count of periods, and correct or drop the run that is wrong."
        )
    else:
        of_fit = _fit_warning(runs, pooled.periods)
    found = (
        _coarse_clock(runs, pooled.periods, settings),
        trials_warning(trials, settings),
        of_fit,
        _angle_mismatch(runs, settings),
    )
    return [notice for notice in found if notice]


def _fit_warning(runs: Sequence[JudgedRun], periods: Mapping[float, PooledPeriod]) -> Notice | None:
    faults = [(each.run, fault) for each in runs if (fault := _fault(each))]
    faulty = sum(run.tally.received for run, _ in faults)
    total = sum(each.run.tally.received for each in runs)
    spoils_g = faults and (
        any(not each.exclusion_reason and each.unsteadiness for each in runs)
        or not periods
        or faulty > MAX_FAULTY_SHARE * total
    )
    if spoils_g or is_ragged([each.run for each in runs]):
        run, fault = faults[-1] if faults else (runs[-1].run, RAGGED)
        label = quoted(plain_label(run.label))
        return POOR_FIT.notice(
            f"This is no steady pendulum, so do not trust g. In {label}, {fault}. "
            "Check the length, the pivot and the sensor, and let the bob swing freely."
        )
    scatters = [math.sqrt(p.chi_square / (p.runs - 1)) for p in periods.values() if p.runs > 1]
    if scatters and max(scatters) > MAX_SCATTER:
        return POOR_FIT.notice(
            f"The runs differ by {max(scatters):.0f} times their errors, so do not trust g. If "
            "the pendulum was changed, reset it, or correct each run's 'length_m'."
        )
    if faults:
        run, fault = faults[-1]
        others = f", as are {len(faults) - 1} more" if len(faults) > 1 else ""
        label = quoted(plain_label(run.label))
        return RUN_SET_ASIDE.notice(f"{label} is left out of g{others}: {fault}.")
    return _few_used(runs) if periods else None


def _few_used(runs: Sequence[JudgedRun]) -> Notice | None:
    """Returns `poor_fit` if g rests on under half of the events, leaving bounces aside."""
    tallies = [each.run.tally for each in runs]
    events = sum(each.received - each.doubled - each.inside_beam + each.singles for each in tallies)
    used = sum(each.run.tracker.used for each in runs if each.counts_as_used)
    if events < MIN_EVENTS_TO_JUDGE or 2 * used >= events:
        return None
    return POOR_FIT.notice(
        f"Only {used} of {events} events keep time with one another, so do not trust g. They must "
        "come a fixed number of periods apart: check the sensor, and 'periods_per_event'."
    )


def _angle_mismatch(runs: Sequence[JudgedRun], settings: Settings) -> Notice | None:
    """Warns if the timing of the latest run that counts contradicts the angle that was given."""
    judged = next((each for each in reversed(runs) if each.is_pooled), None)
    if not (judged and (fit := judged.fit) and fit.contradicts_angle and fit.first_amplitude):
        return None
    told = (settings.angle or 0) if judged.run.angle is None else judged.run.angle
    side = "wider" if fit.first_amplitude > told else "narrower"
    return ANGLE_MISMATCH.notice(
        f"The timing shows a swing {side} than the 'angle' of {told:g}°: about "
        f"{fit.first_amplitude:.0f}° at the start. g allows for that. Measure the angle again, "
        "between the string and the vertical."
    )


def _fault(judged: JudgedRun) -> str | None:
    run = judged.run
    if run.tally.received < MIN_EVENTS_TO_JUDGE:
        return None
    if run.tally.inside_beam >= MIN_EVENTS_TO_JUDGE and run.tracker.used < MIN_EVENTS:
        return "the gate is blocked most of the time; 'blocked' and 'clear' may be swapped"
    fault = judged.exclusion_reason or judged.unsteadiness
    return APERIODIC if fault == TOO_SHORT else fault


def _coarse_clock(
    runs: Sequence[JudgedRun], periods: Mapping[float, PooledPeriod], settings: Settings
) -> Notice | None:
    """Returns `coarse_clock` if the tick is what limits g."""
    long_runs = [each for each in runs if each.run.tally.received >= MIN_EVENTS_TO_JUDGE]
    if not long_runs:
        return None
    run, fit, _ = max(long_runs, key=lambda each: each.run.clock.tick)
    tick = run.clock.tick
    half = run.tracker.expectation.half_period
    if tick < FINE_TICK:
        return None
    if tick > HOPELESS_TICK * half:
        effect = f"too coarse for a swing that passes every {half:.2g} s, so do not trust g"
    elif (pooled := periods.get(run.length)) and fit and tick > 2 * fit.noise:
        others = math.hypot(pooled.timing_error, settings.length_sd / run.length / 2)
        if pooled.rounding_error < others / 2:
            return None
        effect = "which limits g. The interval allows for it"
    else:
        return None
    remedy = "" if settings.tick else " If the clock is finer than that, set 'tick'."
    return COARSE_CLOCK.notice(
        f"The times go in steps of {tick:.3g} s, {effect}. Use a finer clock.{remedy}"
    )
