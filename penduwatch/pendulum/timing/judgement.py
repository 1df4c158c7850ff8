"""Which runs to believe, and when to tell the user not to believe the result."""

import math
from collections.abc import Sequence

from penduwatch.errors import quoted
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.timing.pooling import Pool, Term, dissenters
from penduwatch.pendulum.timing.run import NO_RHYTHM, TOO_SHORT, Run

MOST_DRIFT = 0.003
MOST_NOISE = 0.13
MOST_SCATTER = 5
ENOUGH_TO_JUDGE = 8

CONTRADICTS = "its period contradicts the other runs"
IMPLAUSIBLE = "its period gives a g far outside the prior"


def objections(runs: Sequence[Run], closed: Pool, settings: Settings) -> list[str | None]:
    """For each run, why it stays out of the posterior, or None."""
    found = [run.objection or _implausibility(run, settings) for run in runs]
    doubts = [objection or unsteadiness(run) for run, objection in zip(runs, found, strict=True)]
    if closed.runs or None in doubts:
        found = doubts
    candidates = [(i, run) for i, run in enumerate(runs) if not found[i]]
    fits = [(run.fit, run.tracker.used) for _, run in candidates if run.fit]
    for position in dissenters(closed, fits):
        found[candidates[position][0]] = CONTRADICTS
    return found


def counts_as_used(run: Run, objection: str | None) -> bool:
    """The first events of a run are on their way into the posterior, not set aside."""
    return objection is None or (objection == TOO_SHORT and run.prompted)


def unsteadiness(run: Run) -> str | None:
    fit, rhythm = run.fit, run.tracker.rhythm
    if not fit or not rhythm or rhythm.used < ENOUGH_TO_JUDGE:
        return None
    if fit.drift > MOST_DRIFT:
        return f"its period wanders by about {fit.drift:.1%}, which no dying swing explains"
    if fit.noise > MOST_NOISE * rhythm.step:
        return "its times scatter too widely to be sure of the rhythm"
    if rhythm.used < 0.7 * run.bursts_in_rhythm - 1 and run.missed > 0.25 * rhythm.used:
        return "too many of its events are stray or missed"
    return None


def warnings(
    judged: Sequence[tuple[Run, str | None]], term: Term | None
) -> tuple[tuple[str, str], ...]:
    faults = [
        (run, fault)
        for run, objection in judged
        if (fault := _fault(run, objection)) and (run.prompted or run.received >= ENOUGH_TO_JUDGE)
    ]
    faulty, total = sum(run.received for run, _ in faults), sum(run.received for run, _ in judged)
    believed = any(run.fit and not objection for run, objection in judged if unsteadiness(run))
    if faults and total >= ENOUGH_TO_JUDGE and (believed or not term or faulty > 0.6 * total):
        run, fault = faults[-1]
        message = (
            f"This is no steady pendulum, so do not trust g. In {quoted(run.label)}, {fault}. "
            "Check the length, the pivot and the sensor, and let the bob swing freely."
        )
        return (("poor_fit", message),)
    if term and term.chi_square > MOST_SCATTER**2 * (term.runs - 1) > 0:
        message = (
            f"The runs differ by {math.sqrt(term.chi_square / (term.runs - 1)):.0f} times their "
            "errors, so do not trust g. If the pendulum was changed, reset it."
        )
        return (("poor_fit", message),)
    if faults and term:
        run, fault = faults[-1]
        others = f", as are {len(faults) - 1} more" if len(faults) > 1 else ""
        return (("run_set_aside", f"{quoted(run.label)} is left out of g{others}: {fault}."),)
    return ()


def _fault(run: Run, objection: str | None) -> str | None:
    if run.inside_beam >= ENOUGH_TO_JUDGE and run.tracker.used < 3:
        return "the gate is blocked most of the time; 'blocked' and 'clear' may be swapped"
    if objection == TOO_SHORT or (objection == NO_RHYTHM and run.received < ENOUGH_TO_JUDGE):
        return NO_RHYTHM if run.received >= ENOUGH_TO_JUDGE else None
    return objection or unsteadiness(run)


def _implausibility(run: Run, settings: Settings) -> str | None:
    if not run.fit:
        return None
    g = settings.length * (math.tau / math.exp(run.fit.log_period)) ** 2
    spread = 2 * math.hypot(run.fit.timing_error, run.fit.model_error)
    slack = 4 * g * math.hypot(spread, settings.length_sd / settings.length)
    far = abs(g - settings.prior_mean) > max(5 * settings.prior_sd, 0.3 * settings.prior_mean)
    inside = settings.prior_min - slack < g < settings.prior_max + slack
    return IMPLAUSIBLE if far or not inside else None
