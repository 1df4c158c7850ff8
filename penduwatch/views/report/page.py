"""Puts together the report of one pendulum, and that of a class."""

from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from penduwatch.pendulum.analysis.run_table import RunRow
from penduwatch.pendulum.estimator import Estimator
from penduwatch.pendulum.history.timeline import HOUR
from penduwatch.pendulum.physics.earth import is_on_earth
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.summary import Summary
from penduwatch.views import pages, plots, text, trends
from penduwatch.views.classroom import Bench, Classroom
from penduwatch.views.report import measurement, working
from penduwatch.views.report.files import File, data_url, files_of
from penduwatch.views.report.measurement import DataSource

# Seconds of swinging. For less, the charts of the measurement show all there is.
MIN_HISTORY = HOUR
MAX_TRACES = 4
MAX_RUNS_OF_A_BENCH = 10
SETTINGS_ALWAYS_SHOWN = ("length", "length_sd", "model", "prior_mean", "prior_sd", "particles")


def pendulum_report(
    estimator: Estimator, summary: Summary, label: str = "", sources: Sequence[DataSource] = ()
) -> str:
    """Return one pendulum's report as HTML. It is fullest if the estimator is `for_report`."""
    settings = estimator.settings
    runs = estimator.run_table()
    data = estimator.plot_data()
    verdicts = estimator.verdicts()
    trace = estimator.history()
    excerpt = trends.latest(estimator.timeline())
    is_long = trends.duration(excerpt) >= MIN_HISTORY
    shown = sources[:MAX_TRACES]
    traces = [measurement.trace_chart(each.name, each.trace) for each in shown if each.trace]
    comparison = None
    if summary["error_budget"]:
        local = summary["local_gravity"]["g"] if summary["local_gravity"] else None
        comparison = working.comparison(summary["g"], local, is_on_earth(settings))
    sampler = pages.posterior_charts(estimator, summary)
    if len(trace) > 1 and summary["resamples"]:
        sampler += pages.with_data([plots.ess(summary, trace), plots.acceptance(trace)])
    return _render(
        "report/pendulum.html",
        sources=sources,
        label=label,
        summary=summary,
        settings=settings,
        basis=_basis(summary, settings, runs),
        comparison=comparison,
        pictures=[
            File(e.name, "JPEG", data_url("image/jpeg", e.picture)) for e in shown if e.picture
        ],
        traces=traces,
        charts=[*measurement.charts(estimator, summary, runs, data)],
        steps=working.steps(summary, settings, runs, data.trials),
        runs=runs,
        history=[*trends.charts(excerpt, settings)] if is_long else [],
        set_aside=[verdict for verdict in verdicts if verdict.reason],
        sampler=sampler,
        shown_settings=_shown_settings(settings),
    )


def class_report(benches: Sequence[Bench], sources: Sequence[DataSource] = ()) -> str:
    """Return the report of several pendulums as HTML. The benches must have their runs."""
    room = Classroom(benches)
    return _render(
        "report/class.html",
        sources=sources,
        room=room,
        chart=room.length_chart(),
        comparison=room.joint and working.comparison(room.joint.g, room.local, bool(room.earth)),
        max_runs=MAX_RUNS_OF_A_BENCH,
    )


def _render(template: str, **values: Any) -> str:
    return pages.render(template, files=files_of, version=version("penduwatch"), **values)


def _basis(summary: Summary, settings: Settings, runs: Sequence[RunRow]) -> dict[str, str]:
    """Return what the result rests on, as labels and their text."""
    used = [run for run in runs if not run.reason]
    facts = text.facts(summary)
    error = f"± {1e3 * settings.length_sd:.3g} mm" if settings.length_sd else "taken as exact"
    basis = {
        "Times": facts["crossings"],
        "Length": f"{_range([run.length for run in used] or [settings.length])} m, {error}",
    }
    if summary["outliers"] or summary["missed"]:
        basis["Faults"] = facts["faults"]
    angles = [run.amplitude for run in used if run.amplitude is not None]
    if len(angles) > 1:
        basis["Start angle"] = f"about {_range([round(angle) for angle in angles])}°"
    elif angles or settings.angle is not None:
        basis["Start angle"] = f"{angles[0] if angles else settings.angle:.1f}°"
    elif used:
        basis["Start angle"] = "not known, which the error allows for"
    if all(run.is_trials for run in used):
        facts.pop("timing noise", None)  # Their charts show the scatter.
    for name in ("not counted", "timing noise", "rate"):
        if name in facts:
            basis[name.capitalize()] = facts[name]
    return basis


def _range(values: Sequence[float]) -> str:
    low, high = min(values), max(values)
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"


def _shown_settings(settings: Settings) -> list[tuple[str, object, str | None]]:
    return [
        (key, value, field.description)
        for key, field in Settings.model_fields.items()
        if (value := getattr(settings, key)) != field.default or key in SETTINGS_ALWAYS_SHOWN
    ]
