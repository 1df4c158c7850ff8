"""What the timing model reports: the figures for the summary, and a row for each run."""

import math
from collections.abc import Iterator, Sequence

from penduwatch.pendulum.analysis import (
    Findings,
    Health,
    RunDetails,
    RunResult,
)
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.timing import judgement, spans
from penduwatch.pendulum.timing.conclusion import Conclusion
from penduwatch.pendulum.timing.line import Line
from penduwatch.pendulum.timing.run import Run
from penduwatch.pendulum.timing.state import State


def findings(state: State, found: Conclusion, settings: Settings) -> Findings:
    judged = state.judged
    counted = [run for run, objection in judged if judgement.counts_as_used(run, objection)]
    evidence = state.closed_evidence + sum(run.log_evidence for run in state.open_runs)
    series, line = state.trials.series.values(), found.line
    latest = next((run for run in reversed(counted) if run.fit), None)
    fit = latest.fit if latest else None
    several = line if line and len({point.length for point in line.points}) > 1 else None
    return Findings(
        found.length,
        found.g,
        found.period,
        Health(
            state.ess or float(settings.particles),
            state.acceptance_rate,
            state.resamples,
            evidence + found.log_evidence,
        ),
        runs=state.closed_runs + sum(map(judgement.counts_as_run, state.open_runs)) + len(series),
        received=state.received,
        used=state.closed_used + sum(r.tracker.used for r in counted) + sum(s.used for s in series),
        missed=state.closed_missed + sum(run.missed for run in counted),
        amplitude=latest.amplitude if latest else None,
        relative_amplitude=latest.relative_amplitude if latest else None,
        measured_period=latest.meter.recent_period if latest else None,
        noise=latest.noise if latest else line.noise if line and series else None,
        quality_factor=fit.quality_factor if fit else None,
        errors=found.errors,
        offset=several.offset if several else None,
        points=several.points if several else (),
        warnings=tuple(_warnings(state, line, settings)),
    )


def _warnings(state: State, line: Line | None, settings: Settings) -> Iterator[tuple[str, str]]:
    judged = state.judged
    if judged and (coarse := judgement.coarse_clock(state.open_runs, state.terms, settings)):
        yield "coarse_clock", coarse
    if misfit := state.trials.misfit(settings):
        yield "wrong_scale", misfit
    if line and not line.is_straight:
        message = (
            "T² is no straight line against the length, so do not trust g. Check each length "
            "and its count of periods."
        )
        yield "poor_fit", message
    else:
        yield from judgement.warnings(judged, state.terms)


def run_details(judged: Sequence[tuple[Run, str | None]]) -> list[RunDetails]:
    results = []
    for run, objection in judged:
        used = run.tracker.used if judgement.counts_as_used(run, objection) else 0
        result = RunResult(run.label, run.received, used, run.missed, note=objection)
        if fit := run.fit:
            period = math.exp(fit.log_period)
            result = result._replace(
                period=period,
                period_sd=period * math.hypot(fit.timing_error, fit.model_error),
                amplitude=fit.first_amplitude,
                noise=run.noise,
            )
        results.append(RunDetails(result, run.length, spans.whole(run)))
    return results
