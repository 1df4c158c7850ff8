"""The report, and a pendulum's result for it and for the live page. All text is escaped."""

import math
import re
from collections.abc import Sequence
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from penduwatch.pendulum.estimator import Estimator
from penduwatch.pendulum.events.dating import FIRST_DATE
from penduwatch.pendulum.physics.bob import corrections, equivalent_length
from penduwatch.pendulum.runs.verdicts import Verdict
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.summary import Summary
from penduwatch.views import plots, text, trends
from penduwatch.views.chart import Chart
from penduwatch.views.date_axis import local

LIVE_RESIDUALS = 200
SETTINGS_ALWAYS_SHOWN = ("length", "length_sd", "model", "prior_mean", "prior_sd", "particles")

FOLDER = Path(__file__).with_name("templates")
TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(FOLDER),
    autoescape=True,
    auto_reload=False,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
TEMPLATES.globals.update(text=text, math=math, local=local, FIRST_DATE=FIRST_DATE)


def result(estimator: Estimator, summary: Summary, range_name: str | None = None) -> Markup:
    """Return one pendulum's result as HTML, for the live page.

    It has the latest charts, or with a `range_name` from `trends.RANGES`, the history's.
    """
    if range_name:
        return _result(summary, _history_charts(estimator, range_name), [])
    latest = estimator.verdicts()[-LIVE_RESIDUALS:]
    charts = _charts(estimator, summary, [v for v in latest if v.run == latest[-1].run])
    return _result(summary, _history_charts(estimator, max_charts=1), charts)


def report(results: Sequence[tuple[Estimator, Summary]], sources: Sequence[str]) -> str:
    """Return a self-contained HTML report, with a line for each of `sources` under its title.

    The estimators must have been made with `keep_all`.
    """
    sections = [_section(estimator, summary) for estimator, summary in results]
    return _render("report.html", sections=sections, sources=sources, version=version("penduwatch"))


def _section(estimator: Estimator, summary: Summary) -> dict[str, object]:
    """Gather what report.html shows of one pendulum."""
    runs = estimator.run_details()
    verdicts = estimator.verdicts()
    settings = estimator.settings
    offset = summary["length_offset"]["mean"] if summary["length_offset"] else 0
    equivalent_lengths = [equivalent_length(settings, run.length) for run in runs]
    distinct_lengths = sorted({run.length for run in runs} or [settings.length])
    charts = _charts(estimator, summary, verdicts)
    return {
        "name": estimator.name,
        "result": _result(summary, _history_charts(estimator), charts),
        "swinging_lengths": [length + offset for length, _sd in equivalent_lengths],
        "has_lengths": distinct_lengths != [settings.length],
        "corrections": [
            {"length": length, "parts": parts, "total": equivalent_length(settings, length)}
            for length in distinct_lengths
            if (parts := corrections(settings, length))
        ],
        "settings": _settings(estimator.settings),
        "runs": runs,
        "names": _plain_names({run.result.name for run in runs}),
        "set_aside": [verdict for verdict in verdicts if verdict.reason],
    }


def _result(summary: Summary, dated: Sequence[Chart], charts: Sequence[Chart]) -> Markup:
    return Markup(_render("result.html", summary=summary, dated=dated, charts=charts))


def _history_charts(
    estimator: Estimator, range_name: str = "all", max_charts: int | None = None
) -> list[Chart]:
    excerpt = trends.latest(estimator.timeline(), range_name)
    return [*islice(trends.charts(excerpt, estimator.settings), max_charts)]


def _charts(estimator: Estimator, summary: Summary, verdicts: Sequence[Verdict]) -> list[Chart]:
    trace = estimator.history()
    return [
        plots.density(summary, estimator.posterior),
        plots.interval(summary, estimator.measured_history()),
        *plots.lengths(estimator.length_points()),
        plots.residuals(verdicts, summary["received"]),
        plots.amplitude(trace, estimator.relative_amplitudes()),
        plots.ess(summary, trace),
        plots.acceptance(trace),
    ]


def _plain_names(names: set[str]) -> dict[str, str]:
    """Map run names to the same without a file's hash, unless only that tells two apart."""
    plain = {name: re.sub(r"#[0-9a-f]{8}\b", "", name) for name in names}
    return plain if len({*plain.values()}) == len(names) else {name: name for name in names}


def _settings(settings: Settings) -> list[tuple[str, object, str | None]]:
    return [
        (key, value, field.description)
        for key, field in Settings.model_fields.items()
        if (value := getattr(settings, key)) != field.default or key in SETTINGS_ALWAYS_SHOWN
    ]


def _render(template: str, **values: Any) -> str:
    return TEMPLATES.get_template(template).render(values)
