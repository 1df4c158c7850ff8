"""Which runs to believe, and when to tell the user not to believe the result."""

import math
from collections.abc import Mapping, Sequence

from penduwatch.errors import quoted
from penduwatch.pendulum.bob import equivalent_length
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.timing.pooling import Pool, Term, dissenters
from penduwatch.pendulum.timing.run import LEAST_USED_UNPROMPTED, NO_RHYTHM, TOO_SHORT, Run

MOST_NOISE = 0.17
MOST_SCATTER = 5
ENOUGH_TO_JUDGE = 8
LEAST_SHARE_USED = 0.72
# Echoes are a bouncing contact, and harmless, if they are clearly more than a swing could make.
MOST_SET_ASIDE, BOUNCES_PER_HALF_PERIOD = 0.45, 1.5
# A finer tick is never worth a warning, and a coarser one, in half periods, always.
FINE_TICK, HOPELESS_TICK = 0.004, 0.25

CONTRADICTS = "its period contradicts the other runs"
RAGGED = "too many of its events are stray or missed"
BUNCHED = "most of its events come in bunches, as if they were held up on the way"
IMPLAUSIBLE = "its period gives a g far outside the prior"


def objections(
    runs: Sequence[Run], closed: Mapping[float, Pool], settings: Settings
) -> list[str | None]:
    """For each run, why it stays out of the posterior, or None. `closed` is by length."""
    found = [run.objection or _implausibility(run, settings) for run in runs]
    is_pooled = any(pool.runs for pool in closed.values())
    if len(runs) == 1 and not is_pooled:
        return found
    doubts = [objection or unsteadiness(run) for run, objection in zip(runs, found, strict=True)]
    if is_pooled or None in doubts:
        found = doubts
    for length in {run.length for run in runs}:
        candidates = [i for i, run in enumerate(runs) if run.length == length and not found[i]]
        fits = [(fit, runs[i].tracker.used) for i in candidates if (fit := runs[i].fit)]
        for position in dissenters(closed.get(length, Pool()), fits):
            found[candidates[position]] = CONTRADICTS
    return found


def counts_as_used(run: Run, objection: str | None) -> bool:
    """The first events of a run are on their way into the posterior, not set aside."""
    return objection is None or (objection == TOO_SHORT and run.prompted)


def counts_as_run(run: Run) -> bool:
    return run.prompted or run.tracker.used >= LEAST_USED_UNPROMPTED


def unsteadiness(run: Run) -> str | None:
    fit, rhythm = run.fit, run.tracker.rhythm
    if not fit or not rhythm:
        return None
    if rhythm.used < ENOUGH_TO_JUDGE:
        flawless = run.bursts == rhythm.used and not run.missed
        return None if run.prompted or flawless else TOO_SHORT
    if fit.drift:
        return f"its period wanders by about {fit.drift:.1%}, which no dying swing explains"
    if fit.noise > MOST_NOISE * rhythm.step:
        return "its times scatter too widely to be sure of the rhythm"
    if _is_bunched(run):
        return BUNCHED
    return RAGGED if _is_ragged([run]) else None


def warnings(
    judged: Sequence[tuple[Run, str | None]], terms: Mapping[float, Term]
) -> tuple[tuple[str, str], ...]:
    faults = [
        (run, fault)
        for run, objection in judged
        if run.received >= ENOUGH_TO_JUDGE and (fault := _fault(run, objection))
    ]
    runs = [run for run, _ in judged]
    term = max(
        terms.values(), key=lambda term: term.chi_square / max(term.runs - 1, 1), default=None
    )
    faulty, total = sum(run.received for run, _ in faults), sum(run.received for run in runs)
    believed = faults and any(not objection and unsteadiness(run) for run, objection in judged)
    if _is_ragged(runs) or (faults and (believed or not term or faulty > 0.75 * total)):
        run, fault = faults[-1] if faults else (runs[-1], RAGGED)
        message = (
            f"This is no steady pendulum, so do not trust g. In {quoted(run.label)}, {fault}. "
            "Check the length, the pivot and the sensor, and let the bob swing freely."
        )
        return (("poor_fit", message),)
    if term and term.chi_square > MOST_SCATTER**2 * (term.runs - 1) > 0:
        message = (
            f"The runs differ by {math.sqrt(term.chi_square / (term.runs - 1)):.0f} times their "
            "errors, so do not trust g. If the pendulum was changed, reset it, or give each "
            "run its 'length_m'."
        )
        return (("poor_fit", message),)
    if faults and term:
        run, fault = faults[-1]
        others = f", as are {len(faults) - 1} more" if len(faults) > 1 else ""
        return (("run_set_aside", f"{quoted(run.label)} is left out of g{others}: {fault}."),)
    return ()


def coarse_clock(
    runs: Sequence[Run], terms: Mapping[float, Term], settings: Settings
) -> str | None:
    """A message if the tick is what limits g."""
    run = max(runs, key=lambda run: run.clock.tick * (run.received >= ENOUGH_TO_JUDGE))
    tick, half = run.clock.tick, run.tracker.expectation.half_period
    if tick < FINE_TICK or run.received < ENOUGH_TO_JUDGE:
        return None
    if tick > HOPELESS_TICK * half:
        effect = f"too coarse for a swing that passes every {half:.2g} s, so do not trust g"
    elif (term := terms.get(run.length)) and run.fit and tick > 2 * run.fit.noise:
        others = math.hypot(term.timing_error, settings.length_sd / run.length / 2)
        if term.rounding_error < others / 2:
            return None
        effect = "which limits g. The interval allows for it"
    else:
        return None
    cure = "" if settings.tick else " If the clock is finer than that, set 'tick'."
    return f"The times go in steps of {tick:.3g} s, {effect}. Use a finer clock.{cure}"


def _is_bunched(run: Run) -> bool:
    rhythm = run.tracker.rhythm
    assert rhythm
    events = run.received - run.inside_beam - len(run.misfits)
    bounces = events > BOUNCES_PER_HALF_PERIOD * rhythm.stride * (rhythm.swing + 1)
    return rhythm.used < (1 - MOST_SET_ASIDE) * events and not bounces


def _is_ragged(runs: Sequence[Run]) -> bool:
    """Random events can be made to fit a rhythm, if enough are passed over."""
    chances = sum(run.bursts_in_rhythm + run.missed for run in runs)
    # Every new start that nobody asked for was one more way to fit.
    chances += 2 * sum(not run.prompted for run in runs[1:])
    return sum(run.tracker.used for run in runs) < LEAST_SHARE_USED * chances - 3


def _fault(run: Run, objection: str | None) -> str | None:
    if run.inside_beam >= ENOUGH_TO_JUDGE and run.tracker.used < 3:
        return "the gate is blocked most of the time; 'blocked' and 'clear' may be swapped"
    fault = objection or unsteadiness(run)
    return NO_RHYTHM if fault == TOO_SHORT else fault


def _implausibility(run: Run, settings: Settings) -> str | None:
    if not run.fit:
        return None
    g = equivalent_length(settings, run.length)[0] * (math.tau / math.exp(run.fit.log_period)) ** 2
    spread = 2 * math.hypot(run.fit.timing_error, run.fit.model_error)
    slack = 4 * g * math.hypot(spread, settings.length_sd / run.length)
    far = abs(g - settings.prior_mean) > max(5 * settings.prior_sd, 0.3 * settings.prior_mean)
    inside = settings.prior_min - slack < g < settings.prior_max + slack
    return IMPLAUSIBLE if far or not inside else None
